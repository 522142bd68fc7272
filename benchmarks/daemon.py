"""The daemon at full rate with every level watched, and `rectify` on its strips: python -m benchmarks.daemon [SECONDS]

It records for SECONDS and then for ten times as long, which takes 1.8 GB of disk for each of SECONDS.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import await_ready, cost_of, cpu_s, family, memory_mb, started
from benchmarks.reference import flight_at
from swathd.client import Control, Status, Subscriber, Tile
from swathd.sim.simulator import Simulator


def fly(folder: Path, seconds: float) -> tuple[Path, dict[str, str]]:
    with Simulator(flight_at(35, views=slice(3)), folder, free_ports=True) as simulator:
        bus, began_s = simulator.config.bus, time.perf_counter()
        control = Control(bus.control)
        with (
            started("run", simulator.config_path) as daemon,
            Subscriber(bus.publish, [""]) as subscriber,
        ):
            await_ready(control, daemon)
            ready_s = time.perf_counter() - began_s
            simulator.take_off()
            await_ready(control, daemon, locked=True)
            control.start()
            members = family(daemon.pid)[:2]
            before_s, end_s = [cpu_s(pid) for pid in members], time.monotonic() + seconds
            sizes, lags_s, floors, tiles, due_s = [], [], [], 0, 0.0
            while (now_s := time.monotonic()) < end_s:
                message = subscriber.receive(0.1)
                tiles += isinstance(message, Tile)
                if isinstance(message, Status) and message.state == "recording":
                    lags_s.append(message.imaging["lag_s"])
                    floors.append(message.imaging["finest_level"])
                if now_s > due_s:
                    due_s = now_s + 1
                    sizes.append([memory_mb(daemon.pid, field) for field in ("Pss", "Rss")])
            cores = [(cpu_s(pid) - before) / seconds for pid, before in zip(members, before_s, strict=True)]
            ctl_s = min(cost_of("ctl", "status", "--control", bus.control)[0] for _ in range(3))
            strip, views = Path(control.stop()), control.status().views.values()
    return strip, {
        "`run` until ready": f"{ready_s:.1f} s",
        "`ctl status` while recording": f"{ctl_s:.2f} s",
        "Lines lost": str(sum(view.lost for view in views)),
        "Time at the native level": f"{np.mean(np.equal(floors, 0)):.0%}",
        "Imaging lag, 95th percentile": f"{np.percentile(lags_s, 95):.2f} s",
        "Tiles a second": f"{tiles / seconds:.0f}",
        "Cores: capture, imaging": ", ".join(f"{share:.2f}" for share in cores),
        "Peak memory of all processes": "{:.0f} MB ({:.0f} MB with shared pages counted in each)".format(
            *np.max(sizes, 0)
        ),
    }


def main(seconds: float) -> None:
    columns = {}
    with tempfile.TemporaryDirectory() as scratch:
        fly(Path(scratch), 1)  # compiles the kernels
    for length_s in (seconds, 10 * seconds):
        with tempfile.TemporaryDirectory() as scratch:
            strip, figures = fly(Path(scratch), length_s)
            rectify = "rectify", strip, "-o", scratch, "--view", "nadir", "--compress"
            for compression in ("none", "deflate"):
                wall_s, spent_s, peak_mb = cost_of(*rectify, compression)
                figures[f"`rectify` of a view, {compression}"] = (
                    f"{wall_s:.1f} s, {spent_s:.1f} CPU s, {peak_mb:.0f} MB"
                )
            columns[f"{length_s:g} s strip"] = figures
    print(f"| | {' | '.join(columns)} |\n|---|---|---|")
    for name in figures:
        print(f"| {name} | {' | '.join(column[name] for column in columns.values())} |")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 8)
