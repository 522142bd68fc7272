import asyncio
import subprocess
import sys

import numpy as np
import pytest

from swathd.drivers.api import CameraSetup
from swathd.drivers.cameras import make_camera
from swathd.drivers.devices import check_devices
from swathd.pipeline.config.devices import Camera
from swathd.pipeline.config.exposure import Acquisition
from swathd.pipeline.config.files import load_config
from swathd.pipeline.config.sensor import View
from tests.support import ROOT, free_port


@pytest.mark.parametrize(
    ("name", "pose_unit"), [("3das1-pos-av", "pos"), ("spectrometer-apx15", "apx"), ("ublox-imu", "inertial")]
)
def test_the_example_configurations_are_accepted_as_they_are(name, pose_unit):
    config = load_config(ROOT / "examples" / "configurations" / f"{name}.toml")
    check_devices(config)
    assert config.position_units == config.attitude_units == (pose_unit,)


def test_the_bridge_feeds_the_driver_and_serves_a_restarted_daemon():
    port = free_port()
    source = f"tcp://127.0.0.1:{port}"
    view = View(name="nadir", pixels=640, bands=("r", "g", "b"), focal_length_mm=30.0, pixel_pitch_um=10.0)

    async def receive():
        blocks = asyncio.Queue()
        camera = make_camera(CameraSetup(source, (view,), Camera(source, 1e6), Acquisition(), blocks.put_nowait))
        running = asyncio.create_task(camera.run())
        async with asyncio.timeout(30):
            received = [await blocks.get(), await blocks.get()]
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        assert camera.health.damaged == 0
        return received

    with subprocess.Popen([sys.executable, ROOT / "examples" / "bridge.py", str(port)]) as bridge:
        try:
            first, again = asyncio.run(receive()), asyncio.run(receive())
        finally:
            bridge.kill()
    stamps = np.concatenate([block.stamps for block in first])
    assert stamps.tolist() == [(line, line == 0, line * 5000) for line in range(20)]
    assert again[0].stamps["counter"][0] >= 20
    for block in first + again:
        assert (block.samples[:, :, 2] == (block.stamps["counter"][:, None] + np.arange(640)) % 256).all()
