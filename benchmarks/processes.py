"""Running swathd as a user does, and reading from /proc what it costs."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from swathd.client import Control, NoAnswerError

SWATHD = str(Path(sys.executable).with_name("swathd"))


@contextmanager
def started(*arguments: object) -> Iterator[subprocess.Popen[str]]:
    command = [SWATHD, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_ready(control: Control, daemon: subprocess.Popen[str], locked: bool = False) -> None:
    while daemon.poll() is None:
        with suppress(NoAnswerError):
            status = control.status()
            if status.state != "starting" and status.sync.locked >= locked:
                return
        time.sleep(0.02)
    sys.exit(f"the daemon ended with status {daemon.returncode}")


def family(pid: int) -> list[int]:
    children = [
        int(child) for tasks in Path(f"/proc/{pid}/task").glob("*/children") for child in tasks.read_text().split()
    ]
    return [pid, *(member for child in children for member in family(child))]


def memory_mb(pid: int, field: str) -> float:
    """Summed over the process and its children. "Rss" counts shared pages in each process, and "Pss" once."""
    total_kb = 0
    for member in family(pid):
        if found := re.search(rf"(?m)^{field}: *(\d+)", Path(f"/proc/{member}/smaps_rollup").read_text()):
            total_kb += int(found[1])
    return total_kb * 1024 / 1e6


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cost_of(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a command."""
    began_s = time.perf_counter()
    # Through a small process in between, as a child starts out with its parent's peak.
    report = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
    report += "u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss)"
    spent_s, peak_kb = subprocess.check_output(
        [sys.executable, "-S", "-c", report, SWATHD, *map(str, arguments)]
    ).split()
    return time.perf_counter() - began_s, float(spent_s), int(peak_kb) * 1024 / 1e6
