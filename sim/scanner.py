"""One view of the camera: turns poses into lines of samples."""

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.sensor import Mount, View
from swathd.sim.earth import geodetic_to_ecef, ned_to_ecef, rotation
from swathd.sim.optics import band_colours, look_directions
from swathd.sim.rays import expose, trace
from swathd.sim.scenario import Camera
from swathd.sim.scene import Scene

WHITE = 0.9  # the share of full scale that the scene's white reaches
NOISE_CHOICES = 1 << 18


class Scanner:
    def __init__(self, view: View, mount: Mount, camera: Camera, scene: Scene, seed: list[int]) -> None:
        self._scene, self._lever_arm_m = scene, np.array(mount.lever_arm_m)
        self._view_to_body = rotation(*mount.boresight_deg) @ rotation(0, view.tilt_deg, 0)
        offsets_px = np.array(view.band_offsets_px or [0.0] * len(view.bands))
        self._ccd_lines = [
            (look_directions(view, px), np.flatnonzero(offsets_px == px)) for px in np.unique(offsets_px)
        ]
        self._shape = (view.pixels, len(view.bands))
        self._dtype = np.dtype("u1" if camera.bits <= 8 else "<u2")
        self._full = 2**camera.bits - 1
        self._gains = band_colours(view) * self._full * WHITE / 255
        # Each line takes its own stretch of one long draw, so it is the same in whatever block it is rendered.
        samples = view.pixels * len(view.bands)
        noise = np.random.default_rng(seed).standard_normal(NOISE_CHOICES + samples, np.float32)
        noise *= self._full * camera.noise_percent / 100
        self._noise = np.lib.stride_tricks.sliding_window_view(noise, samples)

    def render(self, lines: Array, poses: Array) -> Array:
        """Samples shaped (line, pixel, band). The poses should span no more than a second or so."""
        centres, views_to_ecef = self._placed(poses)
        samples = np.empty((len(lines), *self._shape), self._dtype)
        noise = self._noise[lines * 162_013 % NOISE_CHOICES].reshape(samples.shape)
        scene = self._scene
        for directions, bands in self._ccd_lines:
            places = trace(scene, centres, views_to_ecef, directions)
            expose(scene.picture.cells, scene.repeats, places, bands, self._gains, noise, self._full, samples)
        return samples

    def ground_deg(self, pose: Array, pixel: int, band: int) -> tuple[float, float]:
        """The latitude and longitude that a pixel sees."""
        directions = next(directions for directions, bands in self._ccd_lines if band in bands)
        return self._scene.picture.place_deg(*trace(self._scene, *self._placed(pose[None]), directions)[0, pixel])

    def _placed(self, poses: Array) -> tuple[Array, Array]:
        """The projection centres and the view's rotations, in Earth-centred axes."""
        body_to_ecef = ned_to_ecef(poses[:, 0], poses[:, 1]) @ rotation(*poses[:, 3:].T)
        centres = geodetic_to_ecef(*poses[:, :3].T) + body_to_ecef @ self._lever_arm_m
        return centres, body_to_ecef @ self._view_to_body
