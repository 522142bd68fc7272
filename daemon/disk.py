"""The recording directory: whether it can be written, and how much room it has."""

import shutil
import tempfile
from pathlib import Path

from swathd.pipeline.errors import ConfigError


def check_directory(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory):
            pass
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise ConfigError(f"recording.directory: cannot write to {directory}: {cause}") from None


def free_bytes(directory: Path) -> int | None:
    """None if the directory is gone. This can block for as long as the disk does."""
    try:
        return shutil.disk_usage(directory).free
    except OSError:
        return None
