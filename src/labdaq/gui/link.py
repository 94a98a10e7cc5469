"""Fetches what the window shows, in a thread, from the run process and the run file."""

import sqlite3
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from labdaq.analysis import envelopes
from labdaq.analysis.live_blocks import planned_steps
from labdaq.analysis.summary import headline
from labdaq.arrays import Floats
from labdaq.errors import Fault, InputError
from labdaq.gui.recent_samples import RecentSamples
from labdaq.instruments.channels import Channel
from labdaq.protocols.protocol import Protocol
from labdaq.records.events import StoredEvent, with_one_stall
from labdaq.records.requests import Request
from labdaq.records.status import Extremes, Headline, LimitStatus, Status, extremes_of
from labdaq.runner import client
from labdaq.storage.reader import RunFile

STALE_SECONDS = 0.7  # a running test that sends no new sample for this long is shown as NO DATA
_KEPT_SECONDS = 20.0  # of recent samples that are kept: the longest strip chart that a layout may ask for
_FILE_SECONDS = 0.5  # between reads of the run file, and between attempts to reach a run that does not answer
_LIVE_SECONDS = 0.03  # between requests to a live run: about once for each redraw of the live view
_ANSWER_SECONDS = 1  # the time-out of each request for live values
_CLOSE_SECONDS = 2  # the longest wait for each thread to end, so that closing cannot hang the window
_KEPT_EVENTS = 500  # only the newest events are kept, so that the list stays short in a long test
_ASSUMED_RATE_HZ = 500  # turns seconds into a count of samples when the run file has no sample rate
_LOOP_DECADES = 9  # loops are kept for cycles 1, 10, 100 and so on, for this many powers of ten


@dataclass(frozen=True)
class LiveData:
    """One consistent view of a run."""

    headline: Headline
    """The run's summary: from the run's process while that answers, and otherwise from the run file."""
    first: int
    values: Floats
    status: Status | None = None
    """None unless the run's process answers."""
    fresh_at: float = 0.0
    """When a new sample last came."""
    history: envelopes.Envelope | None = None
    loops: dict[int, Floats] = field(default_factory=dict)
    """The load-displacement loops of cycles 1, 10, 100 and so on, by cycle number."""
    protocol: Protocol = field(default_factory=Protocol)
    path: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """The load-slip curve of a static test. It has fewer points than samples, but keeps the extremes of load."""
    events: list[StoredEvent] = field(default_factory=list)
    limits: list[LimitStatus] = field(default_factory=list)
    last_cycle: Extremes = field(default_factory=dict)
    """From the run file. A live run has a newer one in its status."""
    final_extremes: Extremes = field(default_factory=dict)
    """Those of the status with which the test was seen to end."""

    @property
    def live(self) -> bool:
        return self.status is not None

    @property
    def stale(self) -> bool:
        return self.headline.is_going and time.monotonic() - self.fresh_at > STALE_SECONDS


class Link:
    def __init__(self, path: Path) -> None:
        self.path = path
        with RunFile(path) as run:
            self.channels: list[Channel] = run.channels
            self.kinds = dict(run.kinds())
            """Each channel's kind. It is kept up to date, because a zero turns a temperature into a change in it."""
            self.rate = run.rate
            self.live_data = LiveData(headline(run), 0, np.zeros((len(run.channels), 0)), fresh_at=0.0)
            self.rig, steps = run.rig(), planned_steps(run)
        self.cyclic = bool(self.live_data.headline.cycles) or any(step.planned_cycles for step in steps)
        self.index = {channel.name: row for row, channel in enumerate(self.channels)}
        self.across = envelopes.across_of(self.index)
        self._path_end, self._zeroed, self._cycles_read = 0, 0, -1
        self._kept = round(_KEPT_SECONDS * (self.rate or _ASSUMED_RATE_HZ))
        self._recent = RecentSamples(len(self.channels), self._kept)
        self._closing = threading.Event()
        self._changing = threading.Lock()
        # Two separate threads, so that a long read of the file never makes live values look stale.
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._poll_run, self._poll_file)]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(_CLOSE_SECONDS)

    def _update(self, **changes: Any) -> None:
        with self._changing:
            self.live_data = replace(self.live_data, **changes)

    def _poll_run(self) -> None:
        while not self._closing.is_set():
            self._ask_run()
            self._closing.wait(_LIVE_SECONDS if self.live_data.live else _FILE_SECONDS)

    def _poll_file(self) -> None:
        while not self._closing.is_set():
            with suppress(InputError, Fault, sqlite3.Error):  # the next pass tries again
                self._read_file()
            self._closing.wait(_FILE_SECONDS)

    def _ask_run(self) -> None:
        old = self.live_data
        end = old.first + old.values.shape[1]
        try:
            answer, data = client.ask(self.path, Request("live", since=end), timeout=_ANSWER_SECONDS)
        except InputError:
            if old.live:
                self._update(status=None)
            return
        if not (status := answer.status):
            return
        new = np.frombuffer(data, "<f8").reshape(len(self.channels), -1)
        values = self._recent.extended(old.values if answer.first == end else new[:, :0], new)
        news = {key: getattr(status, key) for key in ("status", "reason", "message", "cycles", "samples")}
        self._update(
            headline=structs.replace(old.headline, **news),
            status=status,
            first=answer.first + new.shape[1] - values.shape[1],
            values=values,
            fresh_at=time.monotonic() if new.shape[1] else old.fresh_at,
            limits=status.limits,
            final_extremes=status.extremes if status.state in ("stopping", "ended") else {},
        )

    def _read_file(self) -> None:
        # Opened only for a moment, so that the run can tidy its file up when it ends.
        with RunFile(self.path) as run:
            known = self.live_data.events
            self.kinds.update(run.kinds())
            if events := run.events(known[-1].id if known else 0):
                self._update(events=with_one_stall(known + events)[-_KEPT_EVENTS:], protocol=run.protocol())
            stored = headline(run)
            if not self.live_data.live and (stored != self.live_data.headline or not self.live_data.values.size):
                start = max(0, stored.samples - self._kept)
                blocks = [values for _, values in run.samples(start)] or [self.live_data.values[:, :0]]
                last = next(run.cycle_rows(stored.cycles), None)
                if not self.live_data.live:
                    self._update(
                        headline=stored,
                        first=start,
                        values=np.concatenate(blocks, axis=1),
                        limits=run.facts.limits,
                        last_cycle=extremes_of(self.index, last.minima, last.maxima) if last else {},
                    )
            drawn = self._curves(run, self.live_data)
            if any(getattr(drawn, name) is not getattr(self.live_data, name) for name in ("history", "loops", "path")):
                self._update(history=drawn.history, loops=drawn.loops, path=drawn.path)

    def _curves(self, run: RunFile, live_data: LiveData) -> LiveData:
        count = run.facts.cycles
        if count != self._cycles_read:
            self._cycles_read, live_data = count, replace(live_data, history=envelopes.of_cycles(run))
        if not self.across or "load" not in self.index:
            return live_data
        if self.cyclic:
            wanted = [
                10**power for power in range(_LOOP_DECADES) if 10**power <= count and 10**power not in live_data.loops
            ]
            return replace(
                live_data, loops=live_data.loops | {n: envelopes.loop_of(run, n, self.across) for n in wanted}
            )
        if (zeroed := envelopes.last_zeroed(run)) != self._zeroed:
            self._zeroed = zeroed
            self._path_end, live_data = zeroed, replace(live_data, path=np.zeros((2, 0)))
        path = envelopes.path_of(run, self.across, self._path_end, live_data.path)
        self._path_end = max(zeroed, run.facts.samples)
        return replace(live_data, path=path)
