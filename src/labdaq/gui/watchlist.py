"""Follows every live test of this user, whoever started it, and keeps those that end until they are dismissed."""

import sqlite3
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from labdaq.analysis.summary import headline
from labdaq.errors import Fault, InputError
from labdaq.records.status import Status
from labdaq.runner import client
from labdaq.runner.stopping import known_runs
from labdaq.storage.read_only import is_being_run
from labdaq.storage.reader import RunFile

_POLL_S = 0.15
_ANSWER_S = 1.0
_CLOSE_S = 2.0


class Watched(NamedTuple):
    state: str
    """One word, as the live view shows it."""
    origin: str
    cycles: int
    message: str
    """Why it has ended, or its latest alarm."""
    going: bool
    needs_attention: bool


def state_word(status: Status) -> str:
    if status.state == "ended":
        return status.status
    return "waiting" if status.prompt else "jogging" if status.jog else status.state


class Watchlist:
    """Each test has a thread, so that one which does not answer hides nothing of another."""

    def __init__(self) -> None:
        self._seen: dict[Path, Watched] = {}
        self._followers: dict[Path, threading.Thread] = {}
        self._closing = threading.Event()
        self._finder = threading.Thread(target=self._find, name="watchlist", daemon=True)
        self._finder.start()

    @property
    def tests(self) -> dict[Path, Watched]:
        return self._seen.copy()

    @property
    def going(self) -> list[Path]:
        return [path for path, seen in self.tests.items() if seen.going]

    def dismiss(self, path: Path) -> None:
        if path not in self.going:
            self._seen.pop(path, None)

    def close(self) -> None:
        self._closing.set()
        self._finder.join(_CLOSE_S)
        for thread in self._followers.values():
            thread.join(_CLOSE_S)

    def _find(self) -> None:
        while not self._closing.is_set():
            for path in known_runs():
                if not (path in self._followers and self._followers[path].is_alive()) and is_being_run(path):
                    self._followers[path] = threading.Thread(target=self._follow, args=(path,), daemon=True)
                    self._followers[path].start()
            self._closing.wait(_POLL_S)

    def _follow(self, path: Path) -> None:
        seen = Watched("no data", "real", 0, "", True, True)
        while not self._closing.is_set():
            try:
                seen = _of_status(client.status(path, _ANSWER_S))
            except InputError:
                if not is_being_run(path):
                    self._seen[path] = _of_file(path, seen)
                    return
                if seen.going:  # a test that has ended keeps its file a little longer, and is silent meanwhile
                    seen = seen._replace(state="no data", message="It does not answer.", needs_attention=True)
            self._seen[path] = seen
            self._closing.wait(_POLL_S)


def _of_status(status: Status) -> Watched:
    tripped = status.reason not in (None, "operator") or (status.alarm is not None and status.message is None)
    message = status.message or status.alarm or status.prompt or ""
    return Watched(state_word(status), status.origin, status.cycles, message, status.state != "ended", tripped)


def _of_file(path: Path, last: Watched) -> Watched:
    with suppress(InputError, Fault, sqlite3.Error), RunFile(path) as run:
        facts = headline(run)
        odd = facts.status == "interrupted" or facts.reason not in (None, "operator")
        return Watched(facts.status, facts.origin, facts.cycles, facts.message or "Its process has gone.", False, odd)
    return last._replace(state="gone", message="Its file cannot be read.", going=False, needs_attention=True)
