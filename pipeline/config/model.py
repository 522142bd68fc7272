"""A whole configuration, and the rules that span its tables."""

from typing import Annotated

from msgspec import Meta, field

from swathd.pipeline.config.devices import Camera, Nav, Pose
from swathd.pipeline.config.section import Section
from swathd.pipeline.config.sensor import MAX_VIEWS, Map, Mount, Terrain, View
from swathd.pipeline.config.service import Bus, Console, Recording
from swathd.pipeline.config.sync import Sync
from swathd.pipeline.errors import InputError


class Config(Section, frozen=True):
    views: Annotated[tuple[View, ...], Meta(min_length=1, max_length=MAX_VIEWS)]
    map: Map = field(default_factory=Map)
    terrain: Terrain = field(default_factory=Terrain)
    mount: Mount = field(default_factory=Mount)
    camera: Camera | None = None
    nav: Annotated[tuple[Nav, ...], Meta(max_length=8)] = ()
    pose: Pose = field(default_factory=Pose)
    sync: Sync = field(default_factory=Sync)
    recording: Recording = field(default_factory=Recording)
    bus: Bus = field(default_factory=Bus)
    console: Console | None = None

    def __post_init__(self) -> None:
        for table in ("views", "nav"):
            # Without regard to case, because strips get copied to disks that have none.
            names = [entry.name.lower() for entry in getattr(self, table)]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two [[{table}]] tables have the name {twice[0]!r}")
        named = {"pose.position": self.pose.position, "pose.attitude": self.pose.attitude}
        named["sync.nav"] = () if self.sync.nav is None else (self.sync.nav,)
        for key, units in named.items():
            for name in units:
                if name not in (unit.name for unit in self.nav):
                    raise ValueError(f"{key}: no [[nav]] table has the name {name!r}")
                if units.count(name) > 1:
                    raise ValueError(f"{key}: {name!r} is listed twice")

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
        return next(iter(self._sync_unit_first()), None)

    @property
    def position_units(self) -> tuple[str, ...]:
        return self.pose.position or self._sync_unit_first()

    @property
    def attitude_units(self) -> tuple[str, ...]:
        return self.pose.attitude or self._sync_unit_first()

    def _sync_unit_first(self) -> tuple[str, ...]:
        return tuple(sorted((unit.name for unit in self.nav), key=lambda name: name != self.sync.nav))

    def view(self, name: str) -> View:
        for view in self.views:
            if view.name == name:
                return view
        raise InputError(f"there is no view {name!r}; the views are {', '.join(view.name for view in self.views)}")
