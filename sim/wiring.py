"""The daemon's configuration for a bench of simulated devices, and perhaps one real one."""

from collections.abc import Mapping

from msgspec import structs

from swathd.pipeline.config.devices import Nav
from swathd.pipeline.config.model import Config
from swathd.pipeline.config.service import Recording
from swathd.pipeline.errors import ConfigError
from swathd.sim.flight import Flight
from swathd.sim.scenario import CAMERA


def simulated_outputs(flight: Flight) -> dict[str, str]:
    """The output of each device that is not real, by name."""
    scenario, sensor = flight.scenario, flight.sensor
    owned = [CAMERA] * bool(sensor.camera) + [unit.name for unit in sensor.nav]
    if scenario.real is not None and scenario.real not in owned:
        devices = ", ".join(owned) or "none"
        raise ConfigError(f"real: {scenario.real!r} must be a device of your `config`, which has {devices}")
    outputs = {CAMERA: scenario.camera.output, **{unit.name: unit.output for unit in scenario.nav}}
    outputs.pop(scenario.real or "", None)
    if not outputs.get(CAMERA, "tcp://").startswith("tcp://"):
        raise ConfigError(f"camera.output: the line stream needs tcp://HOST:PORT, not {scenario.camera.output!r}")
    for name, url in outputs.items():
        if url.startswith("serial://") and name not in owned:
            raise ConfigError(f"{name} sends to {url}, so `config` needs a [[nav]] of that name with the other end")
    if scenario.camera.pulse_port and scenario.real not in (CAMERA, sync_unit(flight)):
        raise ConfigError("camera.pulse_port is for a `real` camera, or a `real` unit that marks its pulses")
    return outputs


def sync_unit(flight: Flight) -> str | None:
    """The unit that gives marks and poses: the real one if the user's configuration says so."""
    scenario, sensor = flight.scenario, flight.sensor
    if sensor.nav and scenario.real == (sensor.sync.nav or sensor.nav[0].name):
        return scenario.real
    units = sorted(scenario.nav, key=lambda unit: unit.protocol != "applanix")
    return units[0].name if units else None


def wired(flight: Flight, sources: Mapping[str, str]) -> Config:
    """A device that has no source here keeps the user's."""
    scenario, sensor = flight.scenario, flight.sensor
    own = {unit.name: unit for unit in sensor.nav}
    units = {
        unit.name: Nav(name=unit.name, protocol=unit.protocol, source=sources.get(unit.name) or own[unit.name].source)
        for unit in scenario.nav
    }
    if scenario.real in own:
        units[scenario.real] = own[scenario.real]
    return structs.replace(
        sensor,
        camera=structs.replace(flight.clock, source=sources.get(CAMERA, flight.clock.source)),
        nav=tuple(units.values()),
        sync=structs.replace(sensor.sync, nav=sync_unit(flight)),
        recording=Recording(),  # never among real flights
    )
