"""The files in systemd/, judged offline by systemd's own tools. Nothing is installed or started."""

import re
import shutil
import subprocess

import pytest

from tests.support import ROOT, SWATHD

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd's tools are not installed")

FOLDER = ROOT / "systemd"
UNITS = ("swathd.service", "swathd-ground.service")


def tool(*arguments):
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True, timeout=120)


def copy_of(name, folder, old="", new=""):
    text = (FOLDER / name).read_text().replace("/opt/swathd/bin/swathd", SWATHD)
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder / name


def verify(unit):
    return tool("systemd-analyze", "verify", "--recursive-errors=no", unit)


def exposure(unit):
    return tool("systemd-analyze", "security", "--offline=true", "--threshold=30", unit)


def values(key):
    return re.findall(rf"^{key}=(.*)$", (FOLDER / "swathd.service").read_text(), re.MULTILINE)


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    _, *lines = tool("systemd-analyze", "syscall-filter", name).stdout.splitlines()
    return set().union(*(system_calls(entry) for line in lines if (entry := line.partition("#")[0].strip())))


@pytest.mark.parametrize("name", UNITS)
def test_a_unit_loads_and_is_exposed_no_more_than_3(name, tmp_path):
    for done in (verify(copy_of(name, tmp_path)), exposure(FOLDER / name)):
        assert done.returncode == 0, done.stdout + done.stderr


def test_a_misspelt_key_would_be_noticed(tmp_path):
    done = verify(copy_of("swathd.service", tmp_path, "WatchdogSec=", "WatchdogSecs="))
    assert done.returncode != 0
    assert "WatchdogSecs" in done.stderr


def test_a_unit_that_regains_its_privileges_would_be_noticed(tmp_path):
    done = exposure(copy_of("swathd.service", tmp_path, "CapabilityBoundingSet=\n", "User=root\n"))
    assert done.returncode != 0
    assert "Overall exposure" in done.stdout


def test_the_sandbox_leaves_what_kernels_children_and_sockets_need():
    allowed, denied = values("SystemCallFilter")
    calls = system_calls(allowed) - system_calls(denied.removeprefix("~"))
    assert {"mprotect", "memfd_create", "vfork", "execve", "prctl", "setpriority", "fdatasync", "ioctl"} <= calls
    assert {"AF_UNIX", "AF_INET", "AF_INET6", "AF_NETLINK"} <= set(values("RestrictAddressFamilies")[0].split())
    assert not values("MemoryDenyWriteExecute") + values("PrivateDevices") + values("PrivateNetwork")
    assert f"NUMBA_CACHE_DIR=/var/cache/{values('CacheDirectory')[0]}" in values("Environment")


def test_the_user_of_the_units_would_be_made(tmp_path):
    done = tool("systemd-sysusers", "--dry-run", f"--root={tmp_path}", FOLDER / "swathd.sysusers")
    assert done.returncode == 0, done.stderr
    assert f"Creating user '{values('User')[0]}'" in done.stderr
