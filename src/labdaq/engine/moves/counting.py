"""Finds a wave's cycles in the measured signal, checks them, and corrects the wave by them."""

from typing import Any

from msgspec import field

from labdaq.arrays import Floats
from labdaq.control.compensation import Bounds, Compensator
from labdaq.control.phasing import Phaser
from labdaq.control.waveforms import Sent, Wave, shape_of, taper_in
from labdaq.engine.context import Context
from labdaq.engine.cycle_counter import MOST_DOUBT_S
from labdaq.engine.moves.moving import HeldState
from labdaq.engine.moves.stuck import RangeWatch
from labdaq.engine.pulses import ComingPeak
from labdaq.errors import Fault
from labdaq.protocols.steps import cycle as model
from labdaq.records.checkpoint import Count, StepState
from labdaq.records.events import Trip
from labdaq.safety.limits.base import Targets
from labdaq.signals.cycles import Cycle, CycleFinder
from labdaq.signals.peaks import PeakFit

_SILENT_PERIODS = 4  # with no cycle for this long, the frame has stopped following
_SHORTEST = 0.6  # of the commanded period; a shorter swing is hum or a knock
_TOO_WIDE = 0.02  # of the range; a cycle that is wider than asked by this much is looked at for hum
_HUM_PERIOD_S = 0.025  # a little more than a period of the mains
_SETTLING_CYCLES = 30  # compensation needs this many before the peaks are on target
_RESIZE_EVERY = 10  # cycles; where a length is steered, the margins follow the load that it gives
_NEAR_ZERO = 0.03  # of the greatest load; a wave that comes nearer to no load may open a gap
_STUCK_CYCLES = 5
# The most gain, and the most shift of the mean as a share of the range. An outer loop needs far more, since it starts
# from a guess at how much stroke gives how much slip.
_OUTER_GAIN, _OUTER_SHIFT, _INNER_SHIFT = 4.0, 3.0, 0.15
_MOST_CHANGE = 2.0  # the factor on a range within which its cycles are still found with the same sensitivity
_ANSWER_CYCLES, _ANSWER_S = 4, 0.2  # beyond the queue: how long the taper waits for the first measured cycle
_PEAK_WEIGHT = 0.3  # of each new cycle in the frame's lag, or in the period of a controller's own wave
_FORESEEN_PERIODS = 2.5  # after the last peak that was seen; later, the controller's wave may have stopped


class Round(HeldState):
    """The place in a round of scheduled work. Its `level` is that at which the present step began."""

    schedule: Count = 0
    step: Count = 0
    within: Any = None
    """That step's own state. None until it has begun."""


class CycleState(StepState):
    levels: tuple[float, float] | None = None
    """The valley and the peak. They are fixed when the step first starts."""
    next_levels: tuple[float, float] | None = None
    """What the operator has changed them to, until the wave at the old ones has ended."""
    usual_ranges: dict[str, float] = field(default_factory=dict)
    served: int = -1
    """The count up to which every round of scheduled work is done."""
    round: Round | None = None
    scheduled: bool = False
    """It is itself a step of a round. Its cycles have no number and no row, and the cycle limits do not see them."""
    pulsed: Count = 0
    """The last cycle that has had a pulse at its peak."""


def start_level(step: model.Cycle, low: float, high: float) -> float:
    """Where the wave begins."""
    if not step.tapers(high - low):
        return low
    return (low + high) / 2 * (step.taper_from if step.taper_mean else 1)


class MeasuredWave:
    """Counts every cycle that is measured, until the step's count is `goal`. It serves a monitor rig as it is."""

    def __init__(self, context: Context, step: model.Cycle, state: CycleState, goal: int) -> None:
        assert state.levels
        self._context, self._step, self._state, self.goal = context, step, state, goal
        self.low, self.high = state.levels
        self.period = step.period(self.high - self.low) * context.channels.rate
        """In samples."""
        self._last_seen, self._counted = context.channels.sample, 0
        self.beyond_goal = 0
        """How many cycles have come after the last that counts."""
        self._pulses = step.trigger or any(each.trigger for each in step.schedule)
        self._last_peak: int | None = None
        self._seen_period = self.period
        index = context.channels.index
        self._row = index[step.control]
        self._first_range = self.high - self.low
        sensitivity = step.sensitivity * (self.high - self.low)
        self._finder = CycleFinder(
            len(index), self._row, index["load"], index.get("slip", -1), sensitivity, self._shortest()
        )
        self._peaks = PeakFit(len(index))
        others = {"slip", "load", "stroke"} - {step.control}
        self._ranges = RangeWatch(context, others, state.usual_ranges, _STUCK_CYCLES)
        self._expect(*(state.levels if step.control == "load" else (0.0, step.greatest_load(context.plan.setting))))

    @property
    def targets(self) -> Targets | None:
        return Targets(self._step.control, self.low, self.high) if self._counted >= _SETTLING_CYCLES else None

    def change(self, step: model.Cycle, goal: int) -> bool:
        """Go on with the step as it now is, losing no cycle. False if its cycles are too unlike the earlier ones."""
        assert self._state.levels
        low, high = self._state.levels
        if not _MOST_CHANGE > (high - low) / self._first_range > 1 / _MOST_CHANGE:
            return False
        self._step, self.goal, self.low, self.high, self._counted = step, goal, low, high, 0
        self.period = step.period(high - low) * self._context.channels.rate
        self._expect(
            *((low, high) if step.control == "load" else (0.0, step.greatest_load(self._context.plan.setting)))
        )
        return True

    def is_for(self, step: model.Cycle, goal: int) -> bool:
        return (self._step, self.goal, (self.low, self.high)) == (step, goal, self._state.levels)

    def find(self, values: Floats, start: int) -> list[Cycle]:
        rows = self._finder.rows(values, start)
        self._peaks.refine(rows, values, start, self._finder.first_sample, self._context.margins.noise)
        return self._finder.cycles(rows)

    def finish(self) -> list[Cycle]:
        """The cycle under way, if it is complete."""
        return [self._peaks.fitted(cycle) for cycle in self._finder.finish()]

    def accept(self, cycle: Cycle) -> bool:
        self._last_seen = cycle.last_sample
        if self._state.cycles >= self.goal:
            self.beyond_goal += 1
            return False
        self._state.cycles += 1
        self._counted += 1
        self._ranges.see(cycle)
        if self._step.control != "load" and self._counted % _RESIZE_EVERY == 1:
            row = self._context.channels.index["load"]
            self._expect(cycle.minima[row], cycle.maxima[row])
        if self._pulses or self._state.scheduled:
            self._note_peak(cycle.peak_sample - self._context.channels.delay)
        return not self._state.scheduled

    def next_peak(self) -> ComingPeak | None:
        """It is foreseen from the peaks before it. So the pulse of a wave's first cycle goes to its second."""
        state, last = self._state, self._last_peak
        wanted = self._step.next_pulse(state.pulsed) if self._pulses else None
        if wanted is None or last is None or (cycle := max(wanted, state.cycles + 1)) > self.goal:
            return None
        channels, stop = self._context.channels, self._step.next_round(state.served)
        if (
            channels.sample - channels.delay - last > _FORESEEN_PERIODS * self._seen_period
            or stop == cycle - 1 == state.cycles
        ):
            return None
        return ComingPeak(last + (cycle - state.cycles) * self._seen_period, cycle)

    def take_peak(self, peak: ComingPeak) -> str:
        state, count = self._state, self._context.counter.count
        state.pulsed = peak.cycle
        if state.scheduled:
            return f"the peak of slow cycle {peak.cycle} after cycle {count:,}"
        return f"the peak of cycle {count + peak.cycle - state.cycles:,}"

    def _note_peak(self, sample: int) -> None:
        if self._last_peak is not None and sample - self._last_peak < _SILENT_PERIODS * self.period:
            self._seen_period += _PEAK_WEIGHT * (sample - self._last_peak - self._seen_period)
        self._last_peak = sample
        if self._state.scheduled:
            message, seconds = f"Slow cycle {self._state.cycles}", self.period / self._context.channels.rate
            self._context.journal.emit("slow_cycle", message, sample=sample, value=seconds)

    def is_silent(self) -> bool:
        return self._context.channels.sample - self._last_seen > _SILENT_PERIODS * self.period

    def _shortest(self) -> int:
        """The controller's own wave may be quicker than the protocol says, so only hum is ruled out."""
        return round(min(_HUM_PERIOD_S * self._context.channels.rate, self.period / 2))

    def _expect(self, low: float, high: float) -> None:
        """Set the margins for a wave between these loads."""
        channels = self._context.channels
        if channels.offset("load"):
            low, high = channels.carried(low), channels.carried(high)
        if (size := max(-low, high)) > 0:
            self._context.margins.expect_load(size, self.period, through_zero=max(low, -high) < _NEAR_ZERO * size)


class CommandedWave(MeasuredWave):
    """Makes the wave too. It counts the cycles that were commanded in full, and corrects the next ones by them."""

    def __init__(self, context: Context, step: model.Cycle, state: CycleState, goal: int) -> None:
        super().__init__(context, step, state, goal)
        drive, controller = context.drive, context.rig.controller
        assert controller
        low, high, tapers = self.low, self.high, step.tapers(self.high - self.low)
        if step.has_outer_loop:
            # The stroke that gave this level is known; the gain starts at 1, which falls short.
            centres = drive.command + ((low + high) / 2 - start_level(step, low, high))
            bounds = _OUTER_GAIN, _OUTER_SHIFT
        else:
            centres, bounds = drive.commands_for((low + high) / 2), (controller.max_gain, _INNER_SHIFT)
        # Actuators share a load, and each is corrected by its own. A length is the same for all.
        share = 1 / drive.actuators if step.control == "load" else 1.0
        self._rows = drive.rows if step.control == "load" else [self._row] * drive.actuators
        seconds, noise = self.period / context.channels.rate, context.margins.noise
        compensators = [
            Compensator(low * share, high * share, centre, Bounds(*bounds, seconds, float(noise[row])), bool(tapers))
            for centre, row in zip(centres.tolist(), self._rows, strict=True)
        ]
        self.wave = Wave(
            shape_of(step.waveform, step.frequency, step.crossing),
            self.period,
            drive.planned,
            drive.command,
            compensators,
            taper_in(tapers, step.taper_from),
            goal - state.cycles,
            step.taper_mean,
            most_waiting=0 if step.has_outer_loop else _ANSWER_CYCLES + round((drive.queue_s + _ANSWER_S) / seconds),
        )
        self._before = state.cycles
        self._lag: float | None = None
        self._last_sent: Sent | None = None
        self._last_usual = context.channels.sample
        self._phaser = Phaser(self.wave, drive.rows) if drive.actuators > 1 else None

    @property
    def is_steady(self) -> bool:
        aligned = not self._phaser or self._phaser.aligned
        return aligned and all(compensator.settled for compensator in self.wave.compensators)

    def find(self, values: Floats, start: int) -> list[Cycle]:
        if self._phaser:
            self._phaser.see(values, start - self._context.channels.delay, self._context.drive.planned)
        return super().find(values, start)

    def accept(self, cycle: Cycle) -> bool:
        sent = self.wave.sent(cycle.peak_sample - self._context.channels.delay)
        if not sent:
            return False
        self._last_seen = cycle.last_sample
        twice, self._last_sent = sent is self._last_sent, sent
        if twice and self._context.counter.has_new_hum(cycle):
            return False  # hum has split one commanded cycle in two
        if not self._is_spoilt_by_hum(cycle):
            self._learn(cycle, sent)
        if self._pulses:
            lag = self.wave.lag_of(cycle.peak_sample - self._context.channels.delay)
            self._lag = lag if self._lag is None else self._lag + _PEAK_WEIGHT * (lag - self._lag)
        return sent.counted and super().accept(cycle)

    def next_peak(self) -> ComingPeak | None:
        """That of the command, and the frame's lag."""
        drive, lag = self._context.drive, self._lag or 0.0
        cycle = self._step.next_pulse(max(self._state.pulsed, self._before)) if self._pulses else None
        peak = None if cycle is None else self.wave.peak_of(cycle - self._before - 1)
        if cycle is None or peak is None or (drive.motion is not self.wave and peak > self.wave.planned_to):
            return None  # a slow wave that is halted never gets there
        return ComingPeak(peak + lag, cycle)

    def _is_spoilt_by_hum(self, cycle: Cycle) -> bool:
        """Compensation must not correct a range that only new hum has widened."""
        span = cycle.maxima[self._row] - cycle.minima[self._row]
        if not self.is_steady or span < (1 + _TOO_WIDE) * (self.high - self.low):
            self._last_usual = cycle.last_sample
            return False
        recent = cycle.last_sample - self._last_usual < MOST_DOUBT_S * self._context.channels.rate + self.period
        return recent and self._context.counter.has_new_hum(cycle)

    def _learn(self, cycle: Cycle, sent: Sent) -> None:
        try:
            for compensator, used, row in zip(self.wave.compensators, sent.settings, self._rows, strict=True):
                compensator.learn(used, sent.share, sent.mean_share, cycle.maxima[row], cycle.minima[row])
        except Fault as fault:
            trip = Trip(cycle.last_sample + 1, fault.name, "stop", str(fault), self._step.control, fault=True)
            self._context.journal.report(trip)

    def _shortest(self) -> int:
        return round(_SHORTEST * self.period)

    def is_silent(self) -> bool:
        """A taper's cycles may be too small to be found, so they do not count against the frame."""
        if not self.wave.at_full_amplitude(self._context.channels.sample):
            self._last_seen = self._context.channels.sample
        return super().is_silent()
