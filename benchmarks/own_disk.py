"""A small file system in a private mount namespace: ext4 on a loop device, which can be frozen, or else a tmpfs."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

# Each holds the namespace until its input closes, however its parent ends. The first then thaws its disk.
_EXT4 = 'mkfs.ext4 -q -m 0 "$1" && mount -o loop "$1" "$2" && echo mounted && { cat; fsfreeze -u "$2"; }'
_TMPFS = 'mount -t tmpfs -o "size=$1" tmpfs "$2" && echo mounted && cat'


class NoOwnDisk(Exception):
    """Mounting takes root, and ext4 a loop device."""


@dataclass(frozen=True)
class OwnDisk:
    path: Path  # inside the namespace
    keeper: int

    @property
    def enter(self) -> list[str]:
        """Goes before a command that is to see the disk."""
        return ["nsenter", "--mount", f"--target={self.keeper}", "--"]

    def outside(self, path: Path) -> Path:
        return Path(f"/proc/{self.keeper}/root{path}")

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Every write waits, as on a disk that has stalled. So does a `sync` anywhere on the machine."""
        if self.outside(self.path).stat().st_dev == self.path.stat().st_dev:
            raise NoOwnDisk(f"{self.path} is the machine's own file system")
        subprocess.run([*self.enter, "fsfreeze", "--freeze", self.path], check=True)
        try:
            yield
        finally:
            subprocess.run([*self.enter, "fsfreeze", "--unfreeze", self.path], check=True)


@contextmanager
def own_disk(folder: Path, size_mb: int, *, freezable: bool) -> Iterator[OwnDisk]:
    image, path, size_bytes = folder / "disk.img", folder / "disk", size_mb * 1_000_000
    path.mkdir()
    if freezable:
        with image.open("wb") as file:
            file.truncate(size_bytes)
    script, source = (_EXT4, image) if freezable else (_TMPFS, size_bytes)
    command = ["unshare", "--mount", "--propagation=private", "sh", "-c", script, "sh", str(source), str(path)]
    pipe = subprocess.PIPE
    try:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True) as keeper:
            assert keeper.stdout
            if keeper.stdout.readline() != b"mounted\n":
                raise NoOwnDisk(f"cannot mount a file system: {keeper.communicate()[1].decode().strip()}")
            yield OwnDisk(path, keeper.pid)
    finally:
        image.unlink(missing_ok=True)
