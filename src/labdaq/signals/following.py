"""Detects an actuator that no longer follows its command, at any frequency, without a model of the frame.

A frame responds with some lag, so the feedback is accepted if it lies anywhere within the range of the recent
commands. In a fast wave that range covers the whole wave, so there is a second check: when the command swings, the
feedback must swing too.

Samples are grouped into short bins, and the checks run once for each bin.
"""

from typing import NamedTuple

import numpy as np

from labdaq.arrays import Floats
from labdaq.signals.compiled import BLOCK, ROW, Records, compiled, helper, record

OFF_COMMAND, STANDS_STILL, NO_LOAD, RUNS_AWAY = 1, 2, 3, 4
_BIN_S = 0.02  # one period of the mains, over which what is left of the hum averages out
# The longest lag between command and feedback in a working frame.
_LAG_S = 0.25
# In load control, the extra time allowed for crossing the clearance of a bolt hole, or for sliding.
GRACE_S = 3.0
_DRIFT_S = 10.0  # an offset that comes more slowly than this is drift
_SAG_S = 3.0  # an actuator that has lost its pressure gives way more quickly than this
# The feedback must swing by at least this share of the command's swing.
_LEAST_SWING = 0.25
_SWING_LEFT = 0.4  # a swing of the command is over when less than this share of it is in the newer half of the time
_LOAD_LEFT = 0.7  # in stroke control, a smaller error counts if the load has also fallen to this share

_STATE = record(
    floats="margin share origin narrow least_swing movement least_load most_drift free_travel "
    "drift error began_at load_then error_then",
    ints="load_control width lag debounce_bins grace_bins drift_bins sag_bins filled bins outside side",
)
_COMMAND, _FEEDBACK, _STROKE, _LOAD = range(4)
_LOW, _HIGH, _MEAN = 0, 4, 8

_MOVING_STROKE = 3  # times `movement`: in load control, a stroke that covers more than this is not standing still


class FollowingSettings(NamedTuple):
    load_control: bool
    margin: float
    """The error allowed at `origin`. It grows by `share` of the command's distance from `origin`."""
    share: float
    origin: float
    narrow: float
    """In stroke control, the error that is allowed while the load is falling away."""
    least_swing: float
    """The swing of the feedback is checked only when the command swings by more than this."""
    movement: float
    """The smallest change of stroke that counts as movement."""
    least_load: float
    most_drift: float
    free_travel: float


class Lapse(NamedTuple):
    """A failure to follow the command. `what` is OFF_COMMAND, STANDS_STILL, NO_LOAD or RUNS_AWAY."""

    offset: int
    """The position of the sample within the block."""
    what: int
    error: float


@helper
def _extremes(bins: Floats, row: int, newest: int, count: int) -> tuple[float, float]:
    """The minimum and maximum of one signal over the `count` bins that end with bin `newest`."""
    low, high = np.inf, -np.inf
    for k in range(count):
        low, high = min(low, bins[_LOW + row, newest - k]), max(high, bins[_HIGH + row, newest - k])
    return low, high


@helper
def _both_ways(bins: Floats, newest: int, count: int) -> float:
    """The lesser of the feedback's greatest rise and its greatest fall, over these bins."""
    low, high, rise, fall = np.inf, -np.inf, 0.0, 0.0
    for k in range(count):
        mean = bins[_MEAN + _FEEDBACK, newest - k]
        low, high = min(low, mean), max(high, mean)
        rise, fall = max(rise, high - mean), max(fall, mean - low)
    return min(rise, fall)


@helper
def _judge(state: Records, bins: Floats, at: int) -> int:
    """Check the bin that has just been filled. Returns the kind of failure, or 0 if there is none."""
    s = state[0]
    feedback, stroke, load = bins[_MEAN + _FEEDBACK, at], bins[_MEAN + _STROKE, at], bins[_MEAN + _LOAD, at]
    low, high = _extremes(bins, _COMMAND, at, min(s.bins, s.lag))
    nearest = min(max(feedback - s.drift, low), high)
    s.error = feedback - s.drift - nearest
    # When pressure is lost, the load pushes the actuator back. An error caused by a wrong gain builds up too slowly to
    # be mistaken for that.
    sagging = not s.load_control and np.sign(s.load_then) * (s.error_then - s.error) > s.narrow
    unloaded = sagging and abs(s.load_then) > s.least_load and load / s.load_then < _LOAD_LEFT
    if abs(s.error) > s.margin + s.share * abs(nearest - s.origin) or unloaded:
        side = 1 if s.error > 0 else -1
        s.began_at = s.began_at if s.outside and side == s.side else stroke
        s.outside, s.side = s.outside + 1 if side == s.side else 1, side
        if s.load_control and side * (s.began_at - stroke) > s.free_travel and s.outside > s.lag:
            return RUNS_AWAY
        if s.outside >= s.debounce_bins:
            # An actuator that is moving so as to reduce the error still has pressure. It is crossing a clearance, or
            # the specimen is sliding, so it is given more time.
            closing = s.load_control and side * (bins[_MEAN + _STROKE, at - s.debounce_bins] - stroke) > s.movement
            if not closing or s.outside >= s.grace_bins:
                return NO_LOAD if s.load_control and side * (s.began_at - stroke) > s.movement else OFF_COMMAND
    else:
        s.outside, s.load_then = 0, s.load_then if sagging else load
        s.error_then += (s.error - s.error_then) / s.sag_bins
        s.drift = min(max(s.drift + s.error / s.drift_bins, -s.most_drift), s.most_drift)
    if s.bins >= s.debounce_bins + s.lag:
        low, high = _extremes(bins, _COMMAND, at - s.lag, s.debounce_bins)
        if high - low > s.least_swing:
            least, most = _extremes(bins, _FEEDBACK, at, s.debounce_bins + s.lag)
            if most - least < _LEAST_SWING * (high - low):
                s.error = high - low
                # A slow frame hardly answers the last short swing before a rest. A command at rest is judged above.
                low, high = _extremes(bins, _COMMAND, at - s.lag, max(1, s.debounce_bins // 2))
                if high - low < _SWING_LEFT * s.error:
                    return 0
                # Near no load, most of a swing can be spent in crossing a clearance. But a load that bleeds away goes
                # only one way, and a stuck one neither.
                near_zero = s.load_control and least < s.least_swing and most > -s.least_swing
                if near_zero and _both_ways(bins, at, s.debounce_bins + s.lag) > s.margin:
                    return 0
                # Look only at the latest stroke, so that the creep as the last of the load bleeds away does not count
                # as movement.
                least, most = _extremes(bins, _STROKE, at, s.debounce_bins)
                return 0 if s.load_control and most - least > _MOVING_STROKE * s.movement else STANDS_STILL
    return 0


@compiled(ROW, ROW, ROW, ROW, _STATE, BLOCK, allocates=False)
def _scan(commands: Floats, feedback: Floats, strokes: Floats, loads: Floats, state: Records, bins: Floats) -> int:
    """Process a block. Returns 0, or a failure packed into one number: 8 times its offset, plus its kind."""
    s = state[0]
    for i in range(len(commands)):
        at, values = s.bins % bins.shape[1], (commands[i], feedback[i], strokes[i], loads[i])
        if np.isnan(values[_COMMAND] + values[_FEEDBACK]):
            continue
        for row in range(4):
            value = values[row]
            bins[_LOW + row, at] = min(bins[_LOW + row, at], value) if s.filled else value
            bins[_HIGH + row, at] = max(bins[_HIGH + row, at], value) if s.filled else value
            bins[_MEAN + row, at] = value / s.width + (bins[_MEAN + row, at] if s.filled else 0.0)
        s.filled += 1
        if s.filled == s.width:
            s.filled, s.bins = 0, s.bins + 1
            what = _judge(state, bins, at)
            if what:
                s.bins = s.outside = 0
                return 8 * i + what
    return 0


class FollowingWatch:
    """Watches one actuator. Call `configure` before first use."""

    def __init__(self, rate: float, seconds: float) -> None:
        """An error counts when it has lasted `seconds`."""
        self._state = np.zeros(1, _STATE)
        width = max(1, round(_BIN_S * rate))
        self.bin_seconds = width / rate
        times = {"lag": _LAG_S, "debounce_bins": seconds, "grace_bins": seconds + GRACE_S}
        times |= {"drift_bins": _DRIFT_S, "sag_bins": _SAG_S}
        counts = {name: max(2, round(time / self.bin_seconds)) for name, time in times.items()}
        for name, count in (counts | {"width": width}).items():
            self._state[name] = count
        self._bins = np.zeros((12, counts["debounce_bins"] + counts["lag"] + 1))

    def configure(self, settings: FollowingSettings) -> None:
        for name, value in settings._asdict().items():
            self._state[name] = value

    def restart(self) -> None:
        for name in ("filled", "bins", "outside", "drift", "load_then", "error_then"):
            self._state[name] = 0

    def __call__(self, commands: Floats, feedback: Floats, strokes: Floats, loads: Floats) -> Lapse | None:
        found = _scan(commands, feedback, strokes, loads, self._state, self._bins)
        return Lapse(*divmod(found, 8), abs(float(self._state["error"][0]))) if found else None
