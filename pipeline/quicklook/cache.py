"""SQLite files that hold only what can be made again from the strips."""

import sqlite3
from pathlib import Path


def open_cache(path: Path, version: int, schema: str, check: bool = False) -> sqlite3.Connection:
    """One of another version, or a damaged one, is begun again. It is never synced: the disk is for the recording.

    With `check`, the whole file is read for damage now.
    """
    try:
        return _open(path, version, schema, check)
    except sqlite3.OperationalError:  # a full or read-only disk
        raise
    except sqlite3.DatabaseError:
        discard(path)
        return _open(path, version, schema, check)


def discard(path: Path) -> None:
    for ending in ("", "-wal", "-shm"):
        path.with_name(path.name + ending).unlink(missing_ok=True)


def _open(path: Path, version: int, schema: str, check: bool) -> sqlite3.Connection:
    database = sqlite3.connect(path)
    try:
        if database.execute("PRAGMA user_version").fetchone()[0] not in (0, version):
            raise sqlite3.DatabaseError("another version")
        if check and database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("damaged")
        database.executescript(
            f"PRAGMA synchronous=OFF; PRAGMA journal_mode=WAL; {schema}; PRAGMA user_version={version}"
        )
    except sqlite3.Error:
        database.close()
        raise
    return database
