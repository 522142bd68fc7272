"""A camera's GenICam features. Every call blocks, for seconds if the camera has died."""

from ctypes import byref, c_double, c_int64
from typing import Any

from swathd.drivers.aravis.library import CameraError, call
from swathd.drivers.camera import Settings

LINE_RATES = ("AcquisitionLineRate", "AcquisitionLineRateAbs")
SHORTENED_DUTY = 0.9  # of the line period, for an exposure that a faster rate leaves no room for
ROUNDING = 1.001


class Features:
    def __init__(self, device: int, camera: int, line_scan: bool) -> None:
        self._device, self._camera = device, camera
        self.block_lines = 1
        # Without one, the line rate is the frame rate times the lines of a block.
        self._line_rate = next((name for name in LINE_RATES if line_scan and self.has(name)), None)

    def ask(self, name: str, *arguments: object) -> Any:
        return call(f"arv_camera_{name}", self._camera, *arguments)

    def has(self, name: str) -> bool:
        return bool(self.ask("is_feature_available", name))

    def text(self, name: str) -> str:
        return str((self.ask("get_string", name) or b"").decode(errors="replace"))

    def set(self, name: str, value: object) -> None:
        if not (node := call("arv_device_get_feature", self._device, name)):
            raise CameraError(f"the camera has no feature {name}; `arv-tool-0.8 features` lists those it has")
        try:
            text = str(value).lower() if isinstance(value, bool) else str(value)
            call("arv_gc_feature_node_set_value_from_string", node, text)
        except CameraError as error:
            raise CameraError(f"the camera refuses {name} = {value}: {error}") from None

    def size_near(self, name: str, wanted: int) -> int:
        """The greatest value up to `wanted` that an integer feature takes, or else its least."""
        low, high = c_int64(), c_int64()
        self.ask("get_integer_bounds", name, byref(low), byref(high))
        step = max(int(self.ask("get_integer_increment", name)), 1)
        return low.value + max(min(wanted, high.value) - low.value, 0) // step * step

    def resize(self, name: str, size: int) -> None:
        if self.ask("get_integer", name) != size:
            if (near := self.size_near(name, size)) != size:
                raise CameraError(f"the configuration needs a {name} of {size}, but the camera's nearest is {near}")
            self.set(name, size)

    def read(self) -> Settings:
        rate_hz: float | None
        if self.has("TriggerMode") and self.text("TriggerMode") == "On":
            rate_hz = None  # whatever the camera says, the trigger sets it
        elif self._line_rate:
            rate_hz = self.ask("get_float", self._line_rate)
        else:
            rate_hz = (self._get("frame_rate") or 0) * self.block_lines
        return Settings(self._get("exposure_time"), self._get("gain"), rate_hz or None)

    def write(self, wanted: Settings) -> None:
        now = self.read()
        exposure_us, rate_hz = wanted.exposure_us, wanted.line_rate_hz or now.line_rate_hz
        if rate_hz and (exposure_us or now.exposure_us or 0) * rate_hz > 1e6 * ROUNDING:
            if exposure_us:
                raise CameraError(f"an exposure of {exposure_us:g} µs is longer than a line, {1e6 / rate_hz:g} µs")
            exposure_us = SHORTENED_DUTY * 1e6 / rate_hz if wanted.line_rate_hz else None
        if wanted.line_rate_hz and not now.line_rate_hz:
            raise CameraError("the camera's line rate cannot be set: it has none, or follows a trigger")
        if wanted.gain_db is not None:
            self._check("gain", wanted.gain_db, self._bounds("gain"), "dB")
        # Each of the two limits the other, so the one that makes room goes first.
        shorter = exposure_us is not None and exposure_us < (now.exposure_us or 0)
        try:
            if exposure_us and shorter:
                self._set_exposure(exposure_us)
            if wanted.line_rate_hz:
                self._set_rate(wanted.line_rate_hz)
            if exposure_us and not shorter:
                self._set_exposure(exposure_us)
        except CameraError:
            if shorter:
                self.ask("set_exposure_time", now.exposure_us)
            elif wanted.line_rate_hz and now.line_rate_hz:
                self._set_rate(now.line_rate_hz)
            raise
        if wanted.gain_db is not None:
            self.ask("set_gain", wanted.gain_db)

    def _set_exposure(self, exposure_us: float) -> None:
        self._check("exposure", exposure_us, self._bounds("exposure_time"), "µs")
        self.ask("set_exposure_time", exposure_us)

    def _set_rate(self, rate_hz: float) -> None:
        if self._line_rate:
            if self.has("AcquisitionLineRateEnable"):
                self.set("AcquisitionLineRateEnable", True)
            self._check("line rate", rate_hz, self._bounds("float", self._line_rate), "Hz")
            self.ask("set_float", self._line_rate, rate_hz)
        else:
            self._check("line rate", rate_hz, [hz * self.block_lines for hz in self._bounds("frame_rate")], "Hz")
            self.ask("set_frame_rate", rate_hz / self.block_lines)

    def _get(self, quantity: str) -> float | None:
        return float(self.ask(f"get_{quantity}")) if self.ask(f"is_{quantity}_available") else None

    def _bounds(self, quantity: str, *name: str) -> list[float]:
        if not name and not self.ask(f"is_{quantity}_available"):
            raise CameraError(f"the camera has no setting for its {quantity.replace('_', ' ')}")
        low, high = c_double(), c_double()
        self.ask(f"get_{quantity}_bounds", *name, byref(low), byref(high))
        return [low.value, high.value]

    @staticmethod
    def _check(what: str, value: float, bounds: list[float], unit: str) -> None:
        if not bounds[0] <= value <= bounds[1]:
            raise CameraError(f"the camera's {what} goes from {bounds[0]:g} to {bounds[1]:g} {unit}, not {value:g}")
