"""Stops every test of this user, including those that are still starting.

A test that is starting has no control channel yet. So a stop also changes a mark in a file, which every test notes
when it is asked for, and watches from then on.
"""

import json
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from labdaq.errors import InputError
from labdaq.records.plain import from_plain
from labdaq.records.requests import Endpoint
from labdaq.runner import client
from labdaq.runner.home import home
from labdaq.storage.read_only import is_being_run

MARK_VARIABLE = "LABDAQ_STOP_MARK"
"""Hands the mark from the console to a process that it starts, which takes a moment to come up."""
_WATCH_S = 0.1


def _mark_file() -> Path:
    return home() / "live" / "last-stop"


def present_mark() -> str | None:
    """None if it cannot be read just now."""
    try:
        return _mark_file().read_text(encoding="ascii", errors="replace")
    except FileNotFoundError:
        return "never"
    except OSError:
        return None


class StopSignal:
    """Tells whether all tests have been told to stop since this was made."""

    def __init__(self) -> None:
        self._mark = os.environ.pop(MARK_VARIABLE, None) or present_mark()

    def has_come(self) -> bool:
        mark = present_mark()
        self._mark = self._mark or mark
        return mark not in (self._mark, None, "", "never")

    def refuse_start(self) -> None:
        if self.has_come():
            raise InputError("Not started: all tests were told to stop.")

    @contextmanager
    def watched(self, stop: Callable[[], object]) -> Iterator[None]:
        """Call `stop` once when it comes; before this is entered, if it has come already."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(_WATCH_S):
                if self.has_come():
                    stop()
                    return

        if self.has_come():
            stop()
        else:
            threading.Thread(target=watch, name="stop-signal", daemon=True).start()
        try:
            yield
        finally:
            done.set()


class Stopped(NamedTuple):
    run: Path
    trouble: str = ""
    """Empty if it has stopped."""


def known_runs() -> list[Path]:
    """The run files that have a control channel, or had one when their process was killed."""
    runs = []
    for note in sorted((home() / "live").glob("*.json")):
        with suppress(OSError, ValueError):
            runs.append(Path(from_plain(json.loads(note.read_text(encoding="utf-8")), Endpoint).run))
    return runs


def stop_all() -> list[Stopped]:
    """All are told at once, so that one which does not answer delays no other."""
    with suppress(OSError):  # a full disk must not keep the stop from those that can be reached
        _mark_file().parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _mark_file().write_text(secrets.token_hex(8), encoding="ascii")
    runs = known_runs()
    with ThreadPoolExecutor(max(1, len(runs))) as pool:
        return [stopped for stopped in pool.map(_stop, runs) if stopped]


def _stop(run: Path) -> Stopped | None:
    try:
        client.tell(run, "stop")
    except client.NotLive:
        return Stopped(run, "does not answer. Use the frame's emergency stop.") if is_being_run(run) else None
    except InputError as error:
        return Stopped(run, str(error).removeprefix(f"{run}: "))
    return Stopped(run)
