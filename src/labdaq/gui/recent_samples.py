"""Keeps a live run's newest samples, without copying them all whenever a few more come."""

import numpy as np

from labdaq.arrays import Floats

_ROOM = 1.25  # times the samples that are kept; they are copied to a new array whenever the spare part has filled


class RecentSamples:
    def __init__(self, channels: int, kept: int) -> None:
        self._kept, self._array, self._end = kept, np.empty((channels, 0)), 0
        self._last_given: Floats | None = None

    def extended(self, old: Floats, new: Floats) -> Floats:
        """The newest of `old` and then `new`. What was returned before never changes, so it may still be drawn."""
        count = new.shape[1]
        if old is not self._last_given or self._end + count > self._array.shape[1]:
            self._end = old.shape[1]
            self._array = np.empty((len(old), max(round(_ROOM * self._kept), self._end + count)))
            self._array[:, : self._end] = old
        self._array[:, self._end : self._end + count] = new
        self._end += count
        self._last_given = self._array[:, max(0, self._end - self._kept) : self._end]
        return self._last_given
