"""The estimate against signals whose truth is a closed form, and then as the commands show it."""

import math

import numpy as np
import pandas as pd
import pytest
from lab import (
    EXACT,
    KIP,
    LOUD,
    cycling,
    in_laboratory,
    labdaq,
    labdaq_json,
    limit,
    setup,
    simulate,
    step,
    written,
)
from scipy.signal import sawtooth

from labdaq import api
from labdaq.analysis.replay import replay
from labdaq.analysis.verify import verify
from labdaq.inputs.shipped import shipped
from labdaq.instruments.channels import Scaler
from labdaq.instruments.conditioning import LiveConditioning
from labdaq.instruments.survey import ChannelCheck
from labdaq.runner.preflight import noise_warnings
from labdaq.storage.reader import RunFile

RATE, NOISE = 500, 0.002
TIME = np.arange(8 * RATE) / RATE
MOVING = np.clip(TIME - 1, 0, 1)  # a test is at rest when it starts
RIG = shipped("rig")["direct-shear"].read_text()


def hum(hertz=59.93, size=0.03):
    return size * sum(share * np.sin(2 * np.pi * k * hertz * TIME + k) for k, share in ((1, 1), (3, 0.3), (5, 0.1)))


def conditioned(volts, wave_hz=0.0, seed=0, rig="direct-shear", noise=NOISE):
    """Every sensor gets `volts` and noise of its own. Returns their estimates, on time, the bursts and the model."""
    rig = setup(cycling(), rig).rig
    live = LiveConditioning(rig, Scaler(rig.channels), RATE, 0)
    raw = np.vstack([volts + np.random.default_rng(seed).normal(0, noise, (4, len(TIME))), 0 * TIME])
    parts = list(live.parts(raw, wave_hz))
    late = np.hstack([part.estimate.raw if part.estimate else part.raw * np.nan for part in parts])[:4]
    bursts = [row for part in parts if part.estimate for row in part.estimate.burst_rows]
    delay = live.design.delay
    return np.pad(late[:, delay:], ((0, 0), (0, delay)), constant_values=np.nan), bursts, live.model


def worst(errors):
    return np.nanmax(np.abs(errors))


@pytest.mark.parametrize("hertz", [49.7, 49.95, 50, 50.04, 59.93, 60, 60.2])
def test_noise_and_hum_are_measured_and_the_hum_is_taken_out(hertz):
    wave = MOVING * np.sin(2 * np.pi * 4 * TIME)
    estimate, bursts, model = conditioned(wave + hum(hertz), 4)
    assert model.mains_hz == pytest.approx(hertz, abs=0.02)
    assert np.abs(model.hum[0, [0, 2]]) == pytest.approx([0.03, 0.009], abs=0.001)
    # The fifth harmonic of 50 Hz lies at half the sample rate, where it cannot be followed, and counts as noise.
    unfollowed = 0.003 if hertz < 50 else 0
    assert 0.75 * NOISE < model.raw_noise[:4].min() <= model.raw_noise[:4].max() < 1.25 * (NOISE + unfollowed)
    assert np.nanstd(estimate - wave) < 0.65 * NOISE and not bursts


@pytest.mark.parametrize(
    ("wave", "hertz"),
    [
        (np.sin, 1),
        (np.sin, 10),
        (np.sin, 25),
        *((lambda angle: sawtooth(angle, 0.5), hertz) for hertz in (1, 4, 7, 10)),
    ],
)
def test_a_wave_is_not_bent(wave, hertz):
    true = MOVING * wave(2 * np.pi * hertz * TIME)
    estimate, _, _ = conditioned(true + hum(60.0), hertz)
    assert worst(estimate - true) < 0.01 * 2
    assert np.nanmax(estimate, axis=1) == pytest.approx(true.max(), abs=0.005 * 2)


@pytest.mark.parametrize("size", [0, 0.005, 0.03])
def test_a_harmonic_of_the_wave_that_lies_on_the_mains_costs_no_more_than_the_hum(size):
    true = MOVING * sawtooth(2 * np.pi * 12 * TIME, 0.5)  # its fifth harmonic is 32 mV at 60 Hz
    assert worst(conditioned(true + hum(60.0, size), 12)[0] - true) < 8 * NOISE + size


@pytest.mark.parametrize("size", [0.1, -1, 8])
@pytest.mark.parametrize("at", [3.0, 3.246, 3.498])
def test_a_step_neither_rings_nor_is_rounded_nor_late(size, at):
    true = size * (at <= TIME)
    estimate, bursts, _ = conditioned(true + hum())
    assert worst(estimate - true) < 5 * NOISE and not bursts


@pytest.mark.parametrize("samples", [1, 2, 3, 5])
@pytest.mark.parametrize("size", [0.08, -0.6, 12])
def test_bursts_at_any_phase_are_bridged_and_counted(samples, size):
    true = MOVING * np.sin(2 * np.pi * 4 * TIME)
    starts, volts = np.arange(1100, 3900, 137), true + hum()
    for start in starts:
        volts[start : start + samples] += size
    estimate, bursts, _ = conditioned(volts, 4)
    assert worst(estimate - true) < 0.005 * 2
    assert np.bincount(bursts).tolist() == [len(starts)] * 4


@pytest.mark.parametrize("sizes", [(0.5, 0.5), (2, -1), (12, 3), (-0.3, 12)])
def test_two_spikes_are_bridged_however_close_they_come(sizes):
    true = MOVING * np.sin(2 * np.pi * 10 * TIME)
    volts = true + hum()
    for apart, start in enumerate(range(1100, 3900, 111), 1):
        volts[[start, start + apart]] += sizes
    assert worst(conditioned(volts, 10)[0] - true) < 0.01 * 2


def test_a_real_pulse_that_outlasts_a_burst_is_kept():
    true = 1.0 * ((TIME >= 3) & (TIME < 3.02))
    assert worst(conditioned(true)[0] - true) < 5 * NOISE


def test_hum_that_sets_in_is_gone_within_a_second_and_a_half():
    estimate, _, _ = conditioned(hum(50.02) * (TIME > 3.1))
    assert worst(estimate[:, TIME > 4.6]) < 5 * NOISE


def test_conditioning_can_be_turned_off():
    off = RIG + '[conditioning]\nmains = "none"\nlongest_burst = "0 ms"\nsmoothing = "0 ms"\n'
    volts = hum() + (TIME == 3)
    assert np.array_equal(conditioned(volts, rig=off, noise=0)[0][0, RATE:], volts[RATE:])


def test_a_filter_that_would_delay_a_stop_is_refused(tmp_path):
    rig = written(tmp_path, "rig.toml", RIG + '[conditioning]\nsmoothing = "1 s"\n')
    said = labdaq("check", "demo", "--rig", rig, expect=2).stderr
    assert "rig.toml" in said and "smoothing" in said and "delays every stop" in said


LIMITS = limit("slip_growth", growth="0.03 mm", reference_cycle=5, action="warn")
LIMITS += limit("bound", channel="load", maximum="15.5 kip") + limit(
    "bound", channel="slip", maximum="0.8 mm", action="warn"
)


@pytest.fixture(scope="module")
def loud(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABDAQ_HOME", str(tmp_path_factory.mktemp("home")))
        protocol, specimen = step("zero") + cycling(400) + LIMITS, in_laboratory(LOUD | EXACT)
        return simulate(tmp_path_factory.mktemp("loud"), protocol, specimen=specimen, faults=["bursts@time=0"])


def test_in_a_loud_laboratory_the_specimen_gets_its_range_and_the_table_is_true(loud):
    assert (loud.how, len(loud.cycles)) == (("completed", None), 400)
    assert loud.of_kind("excluded", "fault").empty
    true = loud.true
    spans = [true.iloc[c.first_sample : c.last_sample + 1] for c in loud.cycles.iloc[30:].itertuples()]
    loads, slips = (np.array([np.ptp(span[name]) for span in spans]) for name in ("load", "slip"))
    assert loads == pytest.approx(14.1 * KIP, rel=0.01)
    assert loud.cycles.stiffness[30:].mean() == pytest.approx((loads / slips).mean(), rel=0.02)
    assert loud.facts["peak"]["load"] == pytest.approx(true.load.max(), rel=0.015)


def test_the_file_keeps_raw_samples_and_states_its_conditioning(loud, tmp_path):
    stated = labdaq_json("summary", loud.path)["conditioning"]
    assert stated["mains_hz"] == pytest.approx(50, abs=0.06)
    load = stated["sensors"]["load"]
    assert load["noise"] == pytest.approx(0.04 * KIP, rel=0.3)
    assert 0.6 * 0.3 * KIP < load["hum"] < 1.1 * 0.3 * KIP and load["bursts"] > 20
    assert "Hz hum taken out" in labdaq("summary", loud.path).stdout
    labdaq("report", loud.path, "--to", tmp_path / "r.html")
    assert "Bursts bridged" in (tmp_path / "r.html").read_text("utf-8")
    errors = {}
    for name, flags in (("raw", []), ("conditioned", ["--conditioned"])):
        labdaq("export", loud.path, "--to", tmp_path / f"{name}.parquet", *flags)
        errors[name] = pd.read_parquet(tmp_path / f"{name}.parquet")["load [kN]"] - loud.true.load
    assert worst(errors["raw"]) > 5 * KIP and errors["conditioned"].std() < 0.03 * KIP


def test_a_replay_and_any_part_of_the_file_give_the_live_estimate_again(loud):
    live = loud.of_kind("trip")
    with RunFile(loud.path) as run:
        again = replay(run, setup(cycling() + LIMITS).plan.protocol)["trips"]
        checked = verify(run)
    assert len(live) == 2
    assert [(t["limit"], t["sample"], t["value"]) for t in again] == [
        (t.name, t.sample, t.value) for t in live.itertuples()
    ]
    assert (checked["ok"], checked["cycles_checked"]) == (True, 400)
    part = api.Run(loud.path).samples(seconds=(41.234, 43), conditioned=True)
    assert part["load [kN]"].tolist() == loud.estimate.load[20_617:21_501].tolist()


def test_the_sensor_check_shows_noise_and_hum(tmp_path):
    specimen = written(tmp_path, "loud.toml", in_laboratory(LOUD))
    seen = labdaq_json("probe", "--rig", "direct-shear", "--simulate", specimen)["channels"]["load"]
    assert seen["noise"] == pytest.approx(0.04 * KIP, rel=0.3)
    assert 0.6 * 0.3 * KIP < seen["hum"] < 1.1 * 0.3 * KIP and seen["mains_hz"] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize(
    ("noise", "hum", "said"), [(0.05, 1, ""), (0.05, math.nan, ""), (0.5, 0, "noise"), (0.05, 4, "hum")]
)
def test_the_start_warns_of_noise_that_is_too_large_for_the_test(noise, hum, said):
    plan = setup(cycling(minimum="2 kN", maximum="12 kN")).plan
    warnings = noise_warnings(plan, {"load": ChannelCheck(0, 0, noise, "ok", math.nan, hum)})
    assert [f"of {said}, which is too much for a range of 10 kN" in text for text in warnings] == [True] * bool(said)


def test_a_run_warns_of_it_too(tmp_path):
    protocol = cycling(5) + limit("slip_growth", growth="0.02 mm")
    (warning,) = simulate(tmp_path, protocol, specimen=in_laboratory(LOUD)).of_kind("warning").itertuples()
    assert (warning.name, warning.channel) == ("noise", "slip") and warning.sample <= RATE


def test_noise_is_measured_after_the_permit_is_set_and_changes_no_estimate():
    rig = setup(cycling()).rig
    raw = np.vstack([hum() * (TIME > 3) + np.random.default_rng(0).normal(0, NOISE, (4, len(TIME))), 0 * TIME])
    whole, asked, not_asked = (LiveConditioning(rig, Scaler(rig.channels), RATE, 0) for _ in range(3))
    at_once, early, late, put_off = list(whole.parts(raw)), [], [], []
    for block in np.split(raw, len(TIME) // 5, axis=1):
        early += asked.parts(block)
        put_off.append(asked.measure_last())
        late += not_asked.parts(block)
    models = [part.model.sample for part in at_once if part.model]
    assert len(models) > 2 and [part.model.sample for part in early if part.model] == models[:1]
    assert [model.sample for model in put_off[:-1] if model] == models[1:]
    assert [part.model.sample for part in late if part.model] == models
    expected, *others = (np.hstack([p.estimate.raw for p in parts if p.estimate]) for parts in (at_once, early, late))
    assert all(np.array_equal(other, expected) for other in others)
