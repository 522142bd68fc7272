import logging
import os
import re
import subprocess
import sys

import pytest

from swathd.daemon.logs import BURST_MESSAGES, MESSAGES_PER_S, BackgroundLog

SCRIPT = """
import logging
from swathd.daemon.logs import start_logging
start_logging()
log = logging.getLogger("swathd")
log.info("ready")
log.error("two\\n<6>lines")
"""


@pytest.mark.parametrize(
    ("inode_shift", "pattern"),
    [(0, r"<6>ready\n<3>two\n<3><6>lines\n"), (1, r"\d\d:\d\d:\d\d ready\n\d\d:\d\d:\d\d two\n<6>lines\n")],
)
def test_the_journal_gets_priorities_and_anything_else_gets_times(tmp_path, inode_shift, pattern):
    with (tmp_path / "log").open("w") as log:
        stream = os.fstat(log.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + inode_shift}"}
        subprocess.run([sys.executable, "-c", SCRIPT], stderr=log, env=environment, check=True)
    assert re.fullmatch(pattern, (tmp_path / "log").read_text())


def test_a_flood_is_cut_and_counted_and_hides_no_other_message(capfd):
    now_s = 0.0
    handler = BackgroundLog(lambda: now_s)

    def say(text, line, times=1):
        for _ in range(times):
            handler.handle(logging.makeLogRecord({"msg": text, "lineno": line}))

    say("flood", 1, BURST_MESSAGES + 500)
    say("disk full", 2)
    now_s += 1 / MESSAGES_PER_S
    say("flood", 1, 3)
    handler.close()
    assert capfd.readouterr().err.splitlines() == [
        *["flood"] * BURST_MESSAGES,
        "(500 log messages were dropped)",
        "disk full",
        "flood",
        "(2 log messages were dropped)",
    ]
