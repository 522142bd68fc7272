"""A real ext4 disk that may be filled, frozen and broken: an image on a loop device, in a private mount namespace."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

# Holds the namespace until its input closes, however its parent ends, and never leaves the disk frozen.
_KEEPER = 'mkfs.ext4 -q -m 0 "$1" && mount -o loop "$1" "$2" && echo mounted && { cat; fsfreeze -u "$2"; }'


class NoOwnDisk(Exception):
    """Mounting takes root and a loop device."""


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
        """Every write waits, as on a disk that has stalled."""
        if self.outside(self.path).stat().st_dev == self.path.stat().st_dev:
            raise NoOwnDisk(f"{self.path} is the machine's own file system")
        subprocess.run([*self.enter, "fsfreeze", "--freeze", self.path], check=True)
        try:
            yield
        finally:
            subprocess.run([*self.enter, "fsfreeze", "--unfreeze", self.path], check=True)


@contextmanager
def own_disk(folder: Path, size_mb: int) -> Iterator[OwnDisk]:
    image, path = folder / "disk.img", folder / "disk"
    path.mkdir()
    with image.open("wb") as file:
        file.truncate(size_mb * 1_000_000)
    command = ["unshare", "--mount", "--propagation=private", "sh", "-c", _KEEPER, "sh", str(image), str(path)]
    pipe = subprocess.PIPE
    try:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True) as keeper:
            assert keeper.stdout
            if keeper.stdout.readline() != b"mounted\n":
                raise NoOwnDisk(f"cannot mount a disk image: {keeper.communicate()[1].decode().strip()}")
            yield OwnDisk(path, keeper.pid)
    finally:
        image.unlink()
