"""Looks at run files without changing them, or anything beside them."""

import os
import sqlite3
import sys
import time
from pathlib import Path

_LOCK_TIMEOUT_S = 2.0  # a writer locks readers out only while it opens or closes the file
_LONGEST_READ_S = 5.0  # an open transaction keeps a live run's log from being emptied; a usual one takes milliseconds
_STEPS_BETWEEN_CHECKS = 10_000  # of SQLite's virtual machine: about a millisecond


def uri_of(path: Path) -> str:
    """`path` must be absolute. SQLite wants a Windows share written with four slashes."""
    return path.as_uri().replace("file://", "file:////", str(path).startswith("\\\\"))


def connect(path: Path) -> sqlite3.Connection:
    """A connection that cannot write, for one short read: later queries are interrupted. `path` must be resolved."""
    private_index = False
    if not _size(f"{path}-wal"):
        options = "immutable=1"  # or else SQLite would make a log and its index, and leave them behind
    elif _size(f"{path}-shm"):
        options = "readonly_shm=1"
    else:
        # The log was copied without its index, so no test is writing it. The index is rebuilt in memory.
        options, private_index = f"vfs={'win32' if sys.platform == 'win32' else 'unix'}-none", True
    db = sqlite3.connect(f"{uri_of(path)}?mode=ro&{options}", uri=True, timeout=_LOCK_TIMEOUT_S)
    if private_index:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
    db.text_factory = lambda text: text.decode(errors="replace")
    deadline = time.monotonic() + _LONGEST_READ_S
    db.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_BETWEEN_CHECKS)
    return db


def is_being_run(path: Path) -> bool:
    """Whether a process holds the run's lock. Unlike taking the lock, this needs no right to write."""
    flags = os.O_RDONLY | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
    try:
        handle = os.open(f"{path.resolve()}.lock", flags)
    except OSError:
        return False
    try:
        if sys.platform == "win32":
            from labdaq.windows.file_locks import is_locked

            return is_locked(handle)
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    finally:
        os.close(handle)


def _size(path: str) -> int:
    try:
        return os.lstat(path).st_size
    except OSError:
        return 0
