"""Compensation for a profile: learns, for each place in a pass, the command that gives what is asked there.

Where a place has not been played yet, the command comes from a model of the frame. Where it has, it is what was sent
last time, moved towards what would have been right. The work is done in short stretches as the test runs, so that a
long pass never holds up the control loop.
"""

from typing import Any, NamedTuple

import numpy as np

from labdaq.arrays import Floats
from labdaq.control.frame_model import FrameModel, Inverse, bell

_CORNER_S, _CORNER_ROUNDS = 0.012, 4  # corners are rounded over this time, and their peaks then put back
_SLOW_S, _UNMEASURED_SHARE = 0.13, 0.7  # what is quicker than about 1 Hz starts at this share, in case the frame rings
_MOST_TRUST, _DOUBT_LEFT = 0.95, 0.5  # in the model; and the share of the doubt that is left after each full swing
_LIVELY = 0.02  # of the range; a stretch that moves less says nothing of the frame
_FORGETTING_S, _KEPT = 0.015, 0.99  # what the model does not explain is smoothed and fades, so that it cannot build up
_STRETCH_S, _STRETCHES = (0.04, 0.5), 8  # the shortest and the longest stretch, and the fewest in a pass
_FIRST_STEP, _LATER_STEP = 0.8, 0.5  # the share of an error that one pass corrects
SETTLING_PASSES = 6
_SETTLING_S = 10.0  # short passes take longer, since a correction must wait for the commands that are queued
# Once settled, a correction is no greater than this share of the range in this time. Else a dip in the pressure would
# be learned, and would overshoot when it had passed.
_MOST_CHANGE, _CHANGE_S = 0.015, 5.0
_START_S = 0.5  # after a pause, the frame's answer is not that of a pass in full flow for this long
_FIT_EVERY = 16  # stretches, once it has settled


class Reach(NamedTuple):
    """The least and the greatest command."""

    low: float
    high: float


def _smoothed(values: Floats, deviation: float) -> Floats:
    """As a pass that repeats."""
    from scipy import fft

    frequencies = fft.rfftfreq(len(values))
    return np.asarray(fft.irfft(fft.rfft(values) * np.exp(-2 * (np.pi * frequencies * deviation) ** 2), len(values)))


def _aim_for(asked: Floats, turns: list[int], rate: float) -> Floats:
    """What a frame can do: the profile with no sharp corner, and with every peak and valley at its full height."""
    deviation = _CORNER_S * rate
    aim, places = _smoothed(asked, deviation), np.array(turns)
    ways = np.sign(asked[places] - asked[np.roll(places, 1)])
    near = (places[:, None] + np.arange(-round(2 * deviation), round(2 * deviation) + 1)) % len(asked)
    for _ in range(_CORNER_ROUNDS):
        tops, pulses = near[np.arange(len(near)), (aim[near] * ways[:, None]).argmax(axis=1)], np.zeros(len(asked))
        pulses[tops] = (asked[places] - aim[tops]) * max(1.0, np.sqrt(2 * np.pi) * deviation)
        aim += _smoothed(pulses, deviation)
    return aim


class Learner:
    """Places are counted in samples from the start of the first pass. Commands are in the controller's own channel."""

    def __init__(self, asked: Floats, turns: list[int], rate: float, outer_loop: bool) -> None:
        """`turns` are the places of the peaks and valleys. This takes seconds for a long pass."""
        self.asked, self.range, self._rate = asked, float(np.ptp(asked)), rate
        self.aim, self._turns = _aim_for(asked, turns, rate), np.sort(turns)
        slow = _smoothed(self.aim, _SLOW_S * rate)
        self._cautious = slow + _UNMEASURED_SHARE * (self.aim - slow)
        self._outer_loop, self._forget = outer_loop, bell(_FORGETTING_S * rate)
        self._stretch = max(1, round(np.clip(len(asked) / _STRETCHES, *np.multiply(_STRETCH_S, rate))))
        self._stretch = min(self._stretch, max(1, len(asked) // 3))
        rise = (np.arange(self._stretch) + 0.5) / self._stretch
        self._window = np.concatenate([rise, np.ones(self._stretch), rise[::-1]])
        self.begin(Inverse(), 0.0)

    def begin(self, inverse: Inverse, doubt_gone: float) -> None:
        """Forget all but what an earlier part of this test has found."""
        self.model, self.doubt_gone = FrameModel(self._rate, self._outer_loop, inverse), doubt_gone
        self._learned, self._weights = np.zeros((2, len(self.asked)))
        self.stretches = 0
        self._margins = len(self._forget) // 2 + self.model.before, len(self._forget) // 2 + self.model.after

    @property
    def is_settled(self) -> bool:
        return self.stretches * self._stretch >= max(SETTLING_PASSES * len(self.asked), _SETTLING_S * self._rate)

    def start(self, place: int, command: float, reach: Reach) -> None:
        """The frame rests at this place's value, under this command."""
        level = float(self.asked[place % len(self.asked)])
        if not self.stretches:
            inverse = self.model.inverse
            self.model.use(inverse._replace(offset=command - inverse.gain * level))
        self._shift, self._reach, self._began = command - level, reach, place
        self._next = place - self._stretch
        lead_in = self._margins[0] + self._stretch
        self._seen = np.repeat([[command], [level]], lead_in, axis=1)

    def commands(self, first: int, count: int) -> Floats:
        places = np.arange(first, first + count) % len(self.asked)
        commands, unknown = self._learned[places], 1 - self._weights[places]
        if unknown.max() > 1e-9:
            trust, cautious = _MOST_TRUST * self.doubt_gone, self._cautious[places] + self._shift
            commands = commands + unknown * (cautious + trust * (self._modelled(first, count) - cautious))
        return np.asarray(np.clip(commands, *self._reach))

    def command_at_rest(self, place: int) -> float:
        """A servo loop needs no model at rest, and time spent in backlash can bend the model's offset."""
        inverse, level = self.model.inverse, float(self.asked[place % len(self.asked)])
        command = inverse.offset + inverse.gain * level if self._outer_loop else level + self._shift
        return min(max(command, self._reach.low), self._reach.high)

    def turns_within(self, first: int, stop: int) -> Any:
        """The places of the peaks and valleys in this part of a pass."""
        return self._turns[slice(*np.searchsorted(self._turns, (first, stop)))]

    def see(self, sent: Floats, answer: Floats) -> None:
        """The next samples since `start`."""
        self._seen = np.concatenate([self._seen, [sent, answer]], axis=1)
        needed = len(self._window) + sum(self._margins)
        while self._seen.shape[1] >= needed:
            fresh = self.is_settled and self._next < self._began + _START_S * self._rate
            if not fresh and np.isfinite(self._seen[:, :needed]).all():
                self._learn(*self._seen[:, :needed])
            self._seen, self._next = self._seen[:, self._stretch :], self._next + self._stretch

    def _modelled(self, first: int, count: int) -> Floats:
        places = np.arange(first - self.model.before, first + count + self.model.after)
        return self.model.command_for(self.aim.take(places, mode="wrap"))

    def _learn(self, sent: Floats, answer: Floats) -> None:
        model, stretch, settled = self.model, self._stretch, self.is_settled
        places = np.arange(self._next, self._next + len(self._window)) % len(self.asked)
        self.stretches += 1
        swing = float(np.abs(np.diff(self.aim[places[stretch - 1 : 2 * stretch]])).sum()) / self.range
        if np.ptp(self.aim[places]) > _LIVELY * self.range:
            middle = slice(self._margins[0] + stretch - model.before, self._margins[0] + 2 * stretch + model.after)
            model.measure(sent[middle], answer[middle])
            if not settled or self.stretches % _FIT_EVERY == 0:
                model.fit()
            self.doubt_gone = 1 - (1 - self.doubt_gone) * _DOUBT_LEFT ** (2 * swing)
        unexplained = sent[model.before : len(sent) - model.after] - model.command_for(answer)
        right = self._modelled(self._next, len(places)) + _KEPT * np.convolve(unexplained, self._forget, "valid")
        before = sent[self._margins[0] : -self._margins[1]]
        change = (_LATER_STEP if settled else _FIRST_STEP) * (right - before)
        if settled:
            most = _MOST_CHANGE * self.range * model.inverse.gain * min(1.0, len(self.asked) / self._rate / _CHANGE_S)
            change = np.clip(change, -most, most)
        self._learned[places] += self._window * (before + change - self._learned[places])
        self._weights[places] += self._window * (1 - self._weights[places])
