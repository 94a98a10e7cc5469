"""Works out what a record is made of: its blocks of cycles, its loading to failure, and the phases around them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from labdaq.analysis import envelopes, phases
from labdaq.analysis.blocks import Block
from labdaq.analysis.imported_blocks import imported_blocks
from labdaq.analysis.live_blocks import live_blocks, planned_steps, steps_of
from labdaq.analysis.loading import Loading, loading_of
from labdaq.analysis.static import FAILURE_SHARE
from labdaq.storage.estimates import peak_of
from labdaq.storage.reader import RunFile

MOST_PRELOADING_CYCLES = 30
"""The standard push test has 25 before its loading to failure. So few are no fatigue test."""
_HIGHER = 1.05  # times the cycles' peak load, which a later loading must pass unless it shows a failure
_GROWN = 1.5  # times its first cycles' slip or load, which a record of growing cycles reaches
_FADED = 1.25  # its last cycles are no smaller than its greatest by this factor
_REVERSED = 0.2  # of the greatest load, which a reversed record reaches the other way too


def _peaks_differ(block: Block) -> bool:
    """Slip that creeps under one peak load is fatigue. Under many, the specimen is being pushed on in stages."""
    peaks = np.fmax(np.abs(block.rows["load_max"]), np.abs(block.rows["load_min"]))
    return bool(np.ptp(np.percentile(peaks, [25, 75])) > (_HIGHER - 1) * peaks.max())


class Record:
    def __init__(self, run: RunFile, area: float) -> None:
        self._run, self._area, self._peak = run, area, peak_of(run)
        self.across = envelopes.across_of(run.scaler.index) if "load" in run.scaler.index else None
        self.is_beam, self.is_imported = self.across == "deflection", run.facts.origin == "imported"
        self._plan = [] if self.is_imported else planned_steps(run)
        self._steps = [] if self.is_imported else steps_of(run, self._plan)
        said = (event.name for event in run.events() if event.kind == "import" and event.name)
        self.stated = next(said, None) if self.is_imported else None
        """`static` or `fatigue`, if the user has said which at the import."""

    @cached_property
    def blocks(self) -> list[Block]:
        def judged(block: Block) -> Block:
            if self.is_fatigue or block.is_profile:
                return replace(block, area=self._area, is_fatigue=not block.is_profile)
            # Cycles that no count or failure was meant to end can neither run out nor fail by themselves.
            if block.outcome == "run_out" or self.is_imported:
                block = replace(block, outcome="suspended", why="They were not meant to fatigue it")
            return replace(block, area=self._area, is_fatigue=False)

        return [judged(block) for block in self._stretches]

    @cached_property
    def is_fatigue(self) -> bool:
        if not self._stretches or self.is_beam or self.stated == "static":
            return False
        return self.stated == "fatigue" or not (self.is_preloaded or self.grows)

    @cached_property
    def is_preloaded(self) -> bool:
        """A few cycles, and then a loading to failure."""
        if not self._stretches:
            return False
        if self._plan:
            last = max(number for number, step in enumerate(self._plan) if step.planned_cycles or not number)
            fails_later = any(getattr(step, "to", None) == "failure" for step in self._plan[last + 1 :])
            few = sum(step.planned_cycles for step in self._plan) <= MOST_PRELOADING_CYCLES
            return few and (fails_later or self._after_cycles is not None)
        return self._run.facts.cycles <= MOST_PRELOADING_CYCLES and self._after_cycles is not None

    @cached_property
    def grows(self) -> bool:
        """Its cycles grow from level to level, with only a few at each, as in a test for earthquakes."""
        blocks = self._stretches
        if not blocks or not self.across or max(block.cycles for block in blocks) > MOST_PRELOADING_CYCLES:
            return False
        if not self.is_imported and len(blocks) < 3:
            return False
        for name in (self.across, "load"):
            reach = np.concatenate(
                [np.fmax(np.abs(b.rows[f"{name}_max"]), np.abs(b.rows[f"{name}_min"])) for b in blocks]
            )
            spans = np.concatenate([b.rows[f"{name}_max"] - b.rows[f"{name}_min"] for b in blocks])
            for sizes in (spans, reach) if len(blocks) > 1 or _peaks_differ(blocks[0]) else (spans,):
                top = np.nanmax(sizes, initial=0.0)
                # A wave that is at its full size for most of its cycles, or fades again, has only been tapered.
                at_full = np.mean(sizes > top / _HIGHER**2)
                if top > _GROWN * sizes[0] and at_full <= 0.5 and sizes[-2:].max() > top / _FADED:
                    return True
        return False

    @cached_property
    def is_reversed(self) -> bool:
        curve = self.loading.curve if self.loading and self.grows and not self.is_fatigue else None
        return curve is not None and bool(curve.load.min() < -_REVERSED * curve.peak)

    @cached_property
    def loading(self) -> Loading | None:
        """The loading to failure. After a fatigue test, it is what follows the cycles; otherwise the whole record."""
        if self._stretches and not (self.grows or self.is_preloaded or self.stated == "static"):
            return self._after_cycles
        if self.stated == "fatigue" and self._stretches:
            return self._after_cycles
        if self._stretches and self._plan and not self.grows and not self._after_cycles:
            return None  # a push test that ended in its first cycles
        begun = {step.type for step in self._steps}
        if "profile" in begun and "ramp" not in begun and self._run.facts.reason != "fracture":
            return None  # it was stopped in its first pass, which says nothing of its strength
        return loading_of(self._run, self.across, self._peak) if self.across and self._peak else None

    @cached_property
    def peak_sample(self) -> int:
        """Of the loading to failure."""
        return int(self.loading.samples[self.loading.curve.at_peak]) if self.loading else 0

    @cached_property
    def phases(self) -> list[phases.Phase]:
        if self.is_imported:
            found = phases.phases_of_signals(self._run, self._stretches)
        else:
            found = phases.phases_of_steps(self._run, self._steps)
        curve = self.loading.curve if self.loading else None
        if not (self.loading and curve):
            return found
        slips, loads = curve.envelope
        if loads[-1] > curve.peak / _HIGHER and self._run.facts.reason != "fracture":
            return found
        failed = curve.at_peak + int(np.argmax(curve.slip[curve.at_peak :] >= slips[-1]))
        return phases.with_failure(found, self.peak_sample, int(self.loading.samples[failed]))

    @cached_property
    def _stretches(self) -> list[Block]:
        return imported_blocks(self._run) if self.is_imported else live_blocks(self._run, self._steps, self._plan)

    @cached_property
    def _after_cycles(self) -> Loading | None:
        """A loading after the last cycle, if it passed their load or broke the specimen."""
        last = self._stretches[-1]
        start: int | None = last.last_sample + 1
        if not self.is_imported:
            start = next(
                (s.first_sample for s in self._steps if s.type == "ramp" and s.first_cycle >= self._run.facts.cycles),
                None,
            )
        elif last.outcome == "failed":
            return None
        if start is None or not (self.across and self._peak):
            return None
        loading = loading_of(self._run, self.across, self._peak, start)
        if not loading:
            return None
        cycled = max(abs(last.load_max or 0.0), abs(last.load_min or 0.0))
        further = self.is_imported or loading.curve.peak > abs(loading.curve.load[1]) * _HIGHER
        broke = further and loading.curve.fallen_to(FAILURE_SHARE * loading.curve.peak, first=True) is not None
        return loading if loading.curve.peak > _HIGHER * cycled or (broke and not self.is_imported) else None
