"""A whole configuration, and the rules that span its tables."""

from typing import Annotated

from msgspec import Meta, field
from msgspec.structs import replace

from swathd.pipeline.config.devices import Camera, Nav, Pose
from swathd.pipeline.config.exposure import Acquisition
from swathd.pipeline.config.inertial import Inertial
from swathd.pipeline.config.limits import Limits
from swathd.pipeline.config.section import Section
from swathd.pipeline.config.sensor import MAX_VIEWS, Map, Mount, Terrain, View
from swathd.pipeline.config.service import Bus, Console, Recording
from swathd.pipeline.config.survey import Survey
from swathd.pipeline.config.sync import Sync
from swathd.pipeline.config.triggers import MAX_TRIGGERS, Trigger, check_triggers
from swathd.pipeline.errors import InputError


class Config(Section, frozen=True):
    views: Annotated[tuple[View, ...], Meta(min_length=1, max_length=MAX_VIEWS)]
    map: Map = field(default_factory=Map)
    terrain: Terrain = field(default_factory=Terrain)
    mount: Mount = field(default_factory=Mount)
    camera: Camera | None = None
    acquisition: Acquisition = field(default_factory=Acquisition)
    nav: Annotated[tuple[Nav, ...], Meta(max_length=8)] = ()
    inertial: Inertial | None = None
    pose: Pose = field(default_factory=Pose)
    sync: Sync = field(default_factory=Sync)
    recording: Recording = field(default_factory=Recording)
    survey: Survey = field(default_factory=Survey)
    limits: Limits = field(default_factory=Limits)
    triggers: Annotated[tuple[Trigger, ...], Meta(max_length=MAX_TRIGGERS)] = ()
    bus: Bus = field(default_factory=Bus)
    console: Console | None = None

    def __post_init__(self) -> None:
        for table in ("views", "nav"):
            # Without regard to case, because strips get copied to disks that have none.
            names = [entry.name.lower() for entry in getattr(self, table)]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two [[{table}]] tables have the name {twice[0]!r}")
        self._check_unit("sync.nav", self.sync.nav)
        if self.inertial:
            self._check_inertial(self.inertial)
        for key, units in (("pose.position", self.pose.position), ("pose.attitude", self.pose.attitude)):
            for name in units:
                if not (self.inertial and name == self.inertial.name):
                    self._check_unit(key, name)
                if units.count(name) > 1:
                    raise ValueError(f"{key}: {name!r} is listed twice")
        inputs = [self.sync.event_input_of(n) for n in range(len(self.cameras)) if self.sync.method == "marks"]
        check_triggers(self.triggers, [unit.name for unit in self.nav], self.sync_unit, inputs)

    def _check_unit(self, key: str, name: str | None) -> None:
        if name is not None and name not in (unit.name for unit in self.nav):
            raise ValueError(f"{key}: no [[nav]] table has the name {name!r}")

    def _check_inertial(self, inertial: Inertial) -> None:
        self._check_unit("inertial.imu", inertial.imu)
        self._check_unit("inertial.gnss", inertial.gnss)
        if inertial.name in (unit.name for unit in self.nav):
            raise ValueError(f"inertial.name: a [[nav]] table already has the name {inertial.name!r}")
        for unit in self.nav:
            if unit.name == inertial.imu and any(unit.misalignment_deg):
                raise ValueError(f"nav {unit.name}: give a raw IMU's `misalignment_deg` as inertial.mounting_deg")
            if unit.name == inertial.gnss != inertial.imu and any(unit.lever_arm_m) and not any(inertial.antenna_m):
                raise ValueError(f"nav {unit.name}: the filter needs the antenna's place as inertial.antenna_m")
        if inertial.gnss is None and (self.terrain.dem or self.map.crs != "auto"):
            raise ValueError("without inertial.gnss the image has no place on Earth: leave out terrain.dem and map.crs")

    @property
    def cameras(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each camera's source, and the indices of its views."""
        views: dict[str, tuple[int, ...]] = {}
        for index, view in enumerate(self.views):
            source = view.source or (self.camera.source if self.camera else "")
            views[source] = (*views.get(source, ()), index)
        return list(views.items())

    @property
    def sync_unit(self) -> str | None:
        if self.inertial:
            return self.sync.nav or self.inertial.gnss or self.inertial.imu
        return self.sync.nav or next((unit.name for unit in self.nav), None)

    @property
    def pose_units(self) -> tuple[Nav, ...]:
        """The [[nav]] tables, and then one for [inertial], whose poses are those of its IMU in the body's axes."""
        if not self.inertial:
            return self.nav
        imu = next(unit for unit in self.nav if unit.name == self.inertial.imu)
        return (*self.nav, replace(imu, name=self.inertial.name, misalignment_deg=(0.0, 0.0, 0.0)))

    @property
    def position_units(self) -> tuple[str, ...]:
        return self.pose.position or self._usual_order()

    @property
    def attitude_units(self) -> tuple[str, ...]:
        return self.pose.attitude or self._usual_order()

    def _usual_order(self) -> tuple[str, ...]:
        names = sorted((unit.name for unit in self.nav), key=lambda name: name != self.sync.nav)
        if not (inertial := self.inertial):
            return tuple(names)
        others = [name for name in names if inertial.gnss and name not in (inertial.imu, inertial.gnss)]
        return (inertial.name, *others)

    def view(self, name: str) -> View:
        for view in self.views:
            if view.name == name:
                return view
        raise InputError(f"there is no view {name!r}; the views are {', '.join(view.name for view in self.views)}")
