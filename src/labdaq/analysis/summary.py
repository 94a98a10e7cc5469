"""A run's headline results."""

from typing import TYPE_CHECKING, Any

import numpy as np

from labdaq.records.plain import to_plain
from labdaq.records.status import Headline
from labdaq.records.words import RunStatus
from labdaq.storage.read_only import is_being_run
from labdaq.storage.reader import RunFile

if TYPE_CHECKING:
    from labdaq.protocols.specimen import Specimen

_OF_MINERS_SUM = {"sn_line", "connectors", "diameter", "area", "area_factor"}


def status_of(run: RunFile) -> RunStatus:
    """The run's status. If the file says running or paused, but no process is running it, it was interrupted."""
    status = run.facts.status
    if status in ("running", "paused") and not is_being_run(run.path):
        with RunFile(run.path) as again:  # it may have ended since this view of it was opened
            status = again.facts.status
        return "interrupted" if status in ("running", "paused") else status
    return status


def headline(run: RunFile) -> Headline:
    facts, peak = run.facts, run.facts.peak
    if "peak" in run.damaged_facts:
        from labdaq.storage.estimates import peak_of  # slow to import, and `labdaq status` must be quick

        peak = peak_of(run)
    return Headline(
        name=facts.name,
        origin=facts.origin,
        status=status_of(run),
        reason=facts.reason,
        message=facts.message,
        cycles=facts.cycles,
        cycles_kept=facts.cycle_rows,
        samples=facts.samples,
        duration_s=facts.samples / run.rate if run.rate else None,
        peak_load_kn=peak.load if peak else None,
        slip_at_peak_mm=peak.slip if peak else None,
        started=facts.started,
    )


def summary(run: RunFile) -> dict[str, Any]:
    """As plain data, for `--json` and the Python API."""
    from labdaq.analysis.calibration_history import calibration_warnings  # slow to import, as above

    events = run.events()
    trips = [
        {
            "limit": event.name,
            "action": event.action,
            "cycle": event.cycle,
            "message": event.message,
        }
        for event in events
        if event.kind in ("trip", "fault")
    ]
    more = {"trips": trips, "miner_sum": miner_sum(run), "conditioning": to_plain(run.facts.conditioning)}
    checked = run.protocol().specimen.model_fields_set
    more["specimen"] = {key: value for key, value in run.specimen_keys().items() if key in checked}
    more["attachments"] = [each._asdict() for each in run.amendments.attachments()]
    more["sensors_left_out"] = [
        {"sensor": event.channel, "cycle": event.cycle, "message": event.message}
        for event in events
        if event.kind == "excluded"
    ]
    more["commissioning"] = to_plain(run.facts.commissioning)
    return {**to_plain(headline(run)), **more, "calibration_warnings": calibration_warnings(run)}


def conditioning_in_words(run: RunFile) -> str:
    """A sentence on the hum and bursts that were removed. Empty if the run's noise was not measured."""
    facts = run.facts.conditioning
    if not facts or not facts.sensors:
        return ""
    hum = f"{facts.mains_hz:.2f} Hz hum taken out" if facts.mains_hz else "No hum found"
    bursts = max(sensor.bursts for sensor in facts.sensors.values())
    bridged = f"up to {bursts:,} burst{'s' * (bursts > 1)} a sensor bridged" if bursts else "no bursts"
    return f"{hum}; {bridged}. The stored samples are raw."


def miner_sum(run: RunFile, specimen: "Specimen | None" = None) -> float | None:
    """Miner's sum over the counted cycles, from their measured load ranges. None if the specimen has no `sn_line`."""
    from labdaq.analysis.profile_results import Profiles  # slow to import, as above

    own = run.protocol().specimen
    specimen = specimen or own
    profiles = Profiles(run, specimen)
    as_run = specimen == own and not profiles.steps and not _OF_MINERS_SUM.intersection(run.amendments.specimen_keys())
    if as_run and run.facts.miner_sum is not None:  # use the running total in the file
        return run.facts.miner_sum
    if not (specimen.sn_line and "load" in run.scaler.index):
        return None
    # A profile's row is a whole pass, so its rainflow count stands in for that.
    ranges, passes = (
        run.db.execute("SELECT load_max - load_min, step FROM cycles WHERE load_max - load_min > 0"),
        set(profiles.steps),
    )
    damage = specimen.miner_sum(np.fromiter((span for span, step in ranges if step not in passes), float))
    return damage if damage is None or not passes else damage + (profiles.damage(profiles.applied) or 0.0)
