"""Finds a reading that has stuck while a wave or a profile goes on, though it still has its noise."""

import math

import numpy as np

from labdaq.arrays import Floats
from labdaq.engine.context import Context
from labdaq.records.events import Trip
from labdaq.records.words import Action
from labdaq.signals.cycles import Cycle
from labdaq.signals.following import GRACE_S

_STUCK_SHARE = 0.1  # a channel is stuck if its range stays under this share of its usual one
_USUAL_WEIGHT = 0.1  # of each new cycle in the usual range; one wild cycle counts as no more than double
_NOISE_RANGE, _LEAST_RANGE = 5, 20  # deviations: the range of noise alone, and the least range that is judged
_CLEARLY, _FAR = 0.1, 0.45  # of a profile's range; any value is far from one of its ends
_STILL, _STILL_NOISE = 0.02, 10  # of that range, and in deviations: a reading that stays within this stands still


class RangeWatch:
    """Load, stroke and slip swing together. If one of them all but stops while the others go on, it is stuck."""

    def __init__(self, context: Context, names: set[str], usual: dict[str, float], cycles: int) -> None:
        """`usual` is each channel's range, and is kept up to date. It trips after so many `cycles` in a row."""
        self._context, self._usual, self._cycles = context, usual, cycles
        self._stuck_for = dict.fromkeys(sorted(names & set(context.channels.index)), 0)

    def see(self, cycle: Cycle) -> None:
        context = self._context
        for name, stuck_for in self._stuck_for.items():
            row, noise = context.channels.index[name], context.margins.of_estimate(name)
            span, usual = cycle.maxima[row] - cycle.minima[row], self._usual.get(name, 0.0)
            still = usual > _LEAST_RANGE * noise and span < _STUCK_SHARE * usual + _NOISE_RANGE * noise
            self._stuck_for[name] = stuck_for + 1 if still else 0
            if not still and span > 0:
                self._usual[name] = usual + _USUAL_WEIGHT * (min(span, 2 * usual) - usual) if usual else span
            if self._stuck_for[name] == self._cycles:
                message = f"{name} has stopped following the wave, so its reading is stuck. Check its sensors."
                action: Action = "stop" if name == "load" else "unload"
                context.journal.report(Trip(cycle.last_sample + 1, "sensor_failed", action, message, name, fault=True))


class StillWatch:
    """Watches the channel that a profile steers. The controller has its own readings, so it moves though ours is stuck.

    A pass may be long, and compensation would drive the next one harder. So this does not wait for its end.
    """

    def __init__(self, context: Context, channel: str, asked_range: float) -> None:
        self._context, self._channel, self._range = context, channel, asked_range
        self._low, self._high = -math.inf, math.inf
        self._first = np.full(3, math.inf)
        """Since it came to rest, the first sample that asked for clearly more, clearly less, and far from it."""

    def doubts(self, values: Floats, asked: Floats, start: int) -> bool:
        """Whether the reading has stood still for longer than a frame lags. For a load, it trips once that is sure."""
        context, index, end = self._context, self._context.channels.index, start + values.shape[1]
        self._note(values[index[self._channel]], asked, end)
        above_s, below_s, far_s = (end - self._first) / context.channels.rate - context.rig.guards.following_time
        loaded, late = np.abs(values[index["load"]]).max() > context.margins.significant_load, max(above_s, below_s) > 0
        if self._channel != "load":
            return bool(late and loaded)  # slip rightly stands still in backlash, which compensation must learn
        # A specimen slides one way at a steady load, but only near no load can it go both ways.
        if far_s > GRACE_S or (min(above_s, below_s) > 0 and loaded):
            message = (
                f"load stays at {context.channels.show(self._low, 'load')}, whatever the profile asks. If the actuator "
                "moved, the reading is stuck: check the load cell and its cable. If not, check the hydraulic pressure."
            )
            context.journal.report(Trip(end, "no_response", "stop", message, "load", fault=True))
        return bool(late)

    def _note(self, seen: Floats, asked: Floats, end: int) -> None:
        gate = max(_STILL * self._range, _STILL_NOISE * self._context.margins.of_estimate(self._channel))
        lows, highs = np.minimum.accumulate(seen[::-1]), np.maximum.accumulate(seen[::-1])
        still = int((highs - lows <= gate).sum())
        low, high = min(self._low, lows[-1]), max(self._high, highs[-1])
        if still < len(seen) or high - low > gate:
            low, high, self._first[:] = lows[max(0, still - 1)], highs[max(0, still - 1)], math.inf
        self._low, self._high = (low, high) if still else (-math.inf, math.inf)
        off, least = asked[len(seen) - still :] - (low + high) / 2, max(_CLEARLY * self._range, 2 * gate)
        for which, beyond in enumerate((off > least, off < -least, np.abs(off) > max(_FAR * self._range, least))):
            if beyond.any():
                self._first[which] = min(self._first[which], end - still + beyond.argmax())
