"""The motion of a profile."""

import numpy as np

from labdaq.arrays import Floats
from labdaq.control.learning import Learner

_BLEND_S = 0.05  # where the planned command jumps, at the start or by a correction, the jump fades in over this time
_STOP_S = 0.3  # to come to rest; six times the above


class Playback:
    """Plays from one place to another, and then rests where the profile stands, with its compensation taken off."""

    def __init__(self, learner: Learner, start: Floats, share: float, level: float, places: range, rate: float) -> None:
        """`start` is each actuator's command for `level`, and each takes this `share` of a change."""
        self._learner, self._start, self._share, self._level = learner, start[:, None].copy(), share, level
        self._place, self.end, self._rate = places.start, places.stop, rate
        self._last = level

    @property
    def done(self) -> bool:
        return self._place >= self.end + _STOP_S * self._rate

    def finish(self) -> None:
        """Stop where the commands that have been planned end."""
        self.end = min(self.end, self._place)

    def next(self, samples: int, last: Floats) -> Floats:
        playing = min(max(self.end - self._place, 0), samples)
        levels = [self._blended(self._learner.commands(self._place - 1, playing + 1))] if playing else []
        if resting := samples - playing:
            levels.append(self._blended(np.full(resting + 1, self._learner.command_at_rest(self.end))))
        self._place += samples
        return self._start + self._share * (np.concatenate(levels) - self._level)

    def _blended(self, planned: Floats) -> Floats:
        """The first of `planned` stands for the sample that was last sent."""
        fading = np.exp(-np.arange(1, len(planned)) / (_BLEND_S * self._rate))
        levels: Floats = planned[1:] + (self._last - planned[0]) * fading
        self._last = float(levels[-1])
        return levels
