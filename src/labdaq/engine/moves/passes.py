"""Measures each pass of a profile as one cycle, notes its peaks and valleys, and feeds compensation."""

import math

import numpy as np
from msgspec import field

from labdaq.arrays import Floats
from labdaq.control.frame_model import Inverse
from labdaq.control.learning import Learner, Reach
from labdaq.control.playback import Playback
from labdaq.engine.context import Context
from labdaq.engine.moves.stuck import RangeWatch, StillWatch
from labdaq.protocols.history import LEAST_SWING
from labdaq.protocols.steps.profile import Profile
from labdaq.records.checkpoint import Count, StepState
from labdaq.records.cycles import IN_PARTS
from labdaq.records.samples import Reversal
from labdaq.safety.limits.base import Targets
from labdaq.signals.cycles import Cycle
from labdaq.turning import TurningPoints

_OUTER_REACH = 5.0  # times the profile's range: how far the stroke may be from where it began, for another length
_GATE_NOISE = 10  # deviations; a smaller swing may be noise
_OFF_TARGET, _OFF_NOISE, _OFF_PASSES = 0.03, 4, 3  # of the range, in deviations, and in a row: then it warns


class PassState(StepState):
    """Of the pass that is under way, so that a pause or a resume goes on from the same place."""

    announced: bool = False
    samples: Count = 0
    maxima: list[float | None] = field(default_factory=list)
    minima: list[float | None] = field(default_factory=list)
    energy: float = 0.0
    inverse: Inverse = Inverse()
    doubt_gone: float = 0.0
    warned: bool = False
    usual_ranges: dict[str, float] = field(default_factory=dict)


class Passes:
    def __init__(self, context: Context, step: Profile, state: PassState, learner: Learner) -> None:
        """The frame rests at the profile's value."""
        self._context, self._step, self._state, self._learner = context, step, state, learner
        drive, channels, controller = context.drive, context.channels, context.rig.controller
        assert controller
        self._length, self._row = len(learner.asked), channels.index[step.control]
        self._place = state.cycles * self._length + state.samples
        self._low, self._high = float(learner.asked.min()), float(learner.asked.max())
        spare = (controller.max_gain - 1) * learner.range
        reach = Reach(self._low - spare, self._high + spare)
        if step.has_outer_loop:
            reach = Reach(*(drive.level() + way * _OUTER_REACH * learner.range for way in (-1, 1)))
        learner.start(self._place, drive.level(), reach)
        places, share = (
            range(self._place, step.repeat * self._length),
            1 / drive.actuators if drive.mode == "load" else 1,
        )
        self.playback = Playback(learner, drive.command, share, drive.level(), places, channels.rate)
        self._first_sample = self._pass_began = drive.planned + channels.delay
        self._in_parts, self._last_point = state.samples > 0, np.full(2, np.nan)
        self._turns, self._worst, self._off = TurningPoints(0.0), 0.0, 0
        state.usual_ranges.setdefault(step.control, learner.range)
        self._ranges = RangeWatch(context, {"slip", "load", "stroke", step.control}, state.usual_ranges, cycles=1)
        self._still = StillWatch(context, step.control, learner.range)
        if step.control == "load":
            self._set_gate(learner.range)

    @property
    def targets(self) -> Targets | None:
        return Targets(self._step.control, self._low, self._high) if self._learner.is_settled else None

    @property
    def is_measured(self) -> bool:
        """All that was played has been seen."""
        return self._place >= self.playback.end

    def find(self, values: Floats, start: int) -> list[Cycle]:
        at, cycles = max(0, self._first_sample - start), []
        while (
            count := min(values.shape[1] - at, self.playback.end - self._place, self._length - self._state.samples)
        ) > 0:
            self._add(values[:, at : at + count], start + at)
            at += count
            if self._state.samples == self._length:
                cycles.append(self._close(start + at - 1))
            if self.is_measured and self._turns.pending:
                self._note([self._turns.pending])
        return cycles

    def accept(self, cycle: Cycle) -> bool:
        self._state.cycles += 1
        self._ranges.see(cycle)
        return True

    def _add(self, values: Floats, first: int) -> None:
        context, state, learner = self._context, self._state, self._learner
        channels, drive = context.channels, context.drive
        sent = drive.asked(values) - channels.scaler.offsets[drive.rows, None]
        answer, asked = values[self._row], learner.aim[state.samples : state.samples + values.shape[1]]
        if self._still.doubts(values, asked, first):
            answer = np.full(len(answer), np.nan)  # compensation must learn nothing from it
        learner.see(sent.sum(axis=0) if drive.mode == "load" else sent.mean(axis=0), answer)
        state.inverse, state.doubt_gone = learner.model.inverse, learner.doubt_gone
        turns = learner.turns_within(state.samples, state.samples + values.shape[1])
        errors = np.abs(values[self._row, turns - state.samples] - learner.aim[turns])
        self._worst = float(np.fmax.reduce(errors, initial=self._worst))
        state.maxima, state.minima = _further(np.fmax, state.maxima, values), _further(np.fmin, state.minima, values)
        load = values[channels.index["load"]]
        if "slip" in channels.index:
            points = np.column_stack([self._last_point, [load, values[channels.index["slip"]]]])
            state.energy += float(np.nansum((points[0, 1:] + points[0, :-1]) / 2 * np.diff(points[1])))
            self._last_point = points[:, -1]
        if self._step.control != "load":
            row = channels.index["load"]
            self._set_gate(max(self._turns.gate / LEAST_SWING, (state.maxima[row] or 0.0) - (state.minima[row] or 0.0)))
        self._note(self._turns.add(load, first - channels.delay))
        self._place, state.samples = self._place + values.shape[1], state.samples + values.shape[1]

    def _set_gate(self, load_range: float) -> None:
        self._turns.gate = max(LEAST_SWING * load_range, _GATE_NOISE * self._context.margins.of_estimate("load"))

    def _note(self, turns: list[tuple[int, float]]) -> None:
        self._context.journal.output.reversals += [Reversal(at, load) for at, load in turns]

    def _close(self, last: int) -> Cycle:
        context, state = self._context, self._state
        maxima, minima = ([math.nan if v is None else v for v in each] for each in (state.maxima, state.minima))
        cycle = Cycle(self._pass_began, last, last, 0, abs(state.energy), math.nan, maxima, minima)
        if self._in_parts:
            message = f"Pass {state.cycles + 1:,} was played in parts, and has the extremes of them all."
            context.journal.emit("pass", message, name=IN_PARTS, sample=last - context.channels.delay)
        allowed = _OFF_TARGET * self._learner.range + _OFF_NOISE * context.margins.of_estimate(self._step.control)
        self._off = self._off + 1 if self._learner.is_settled and self._worst > allowed else 0
        if self._off >= _OFF_PASSES and not state.warned:
            state.warned = True
            message = (
                f"The frame cannot keep up: a peak of the profile is {self._worst / self._learner.range:.0%} of its "
                "range off. The test goes on, and its results count what was applied."
            )
            context.journal.emit("warning", message, name="cannot_keep_up", channel=self._step.control)
        state.samples, state.maxima, state.minima, state.energy = 0, [], [], 0.0
        self._pass_began, self._in_parts, self._worst = last + 1, False, 0.0
        return cycle


def _further(pick: np.ufunc, before: list[float | None], values: Floats) -> list[float | None]:
    """None stands for no value, since a checkpoint cannot hold NaN."""
    ends = pick.reduce(values, axis=1)
    ends = pick(ends, np.array(before, dtype=float)) if before else ends
    return [None if math.isnan(end) else end for end in ends.tolist()]
