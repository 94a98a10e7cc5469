"""The `profile` step, judged by the simulator's truth and the `rainflow` package."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import rainflow
from histories import RATE, SLOW_FRAME, as_csv, broad, corners, peak_errors, short, truck
from lab import (
    INCH,
    KIP,
    Result,
    WatchedBench,
    in_laboratory,
    labdaq,
    labdaq_json,
    limit,
    run_on,
    setup,
    simulate,
    step,
)

from labdaq.cli.simulation import simulator_of
from labdaq.protocols.forecast import Forecast
from labdaq.runner.resuming import ResumeOrder
from labdaq.runner.setup import Setup

pytestmark = pytest.mark.usefixtures("known_drivers")
RINGING = in_laboratory({}).replace("[connector]", '[frame]\nbandwidth = "8 Hz"\nvalve_lag = "45 ms"\n[connector]')


@pytest.fixture(autouse=True)
def beside_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def playing(folder, history, passes, control="load", **keys):
    (folder / "t.csv").write_text(as_csv(*history, "load [kip]" if control == "load" else "x [mm]"))
    return step("zero") + step("profile", file="t.csv", repeat=passes, control=control, **keys)


def errors_of(result, history, control="load"):
    true = result.true[control].to_numpy()
    true = true / KIP if control == "load" else true - true[result.of_kind("zero")["sample"].iloc[0]]
    return peak_errors(*history, true, result.cycles.first_sample[0], len(result.cycles))


@pytest.mark.parametrize(
    ("history", "control", "scale", "frame"),
    [
        *((history, "load", 1, SLOW_FRAME) for history in (truck(), broad(), broad(7, 5, 5.0), corners(), short())),
        (broad(3), "load", 1, RINGING),
        (truck(), "stroke", 0.08, SLOW_FRAME),
        (truck(), "slip", 0.05, SLOW_FRAME),
    ],
    ids=["truck", "random", "quicker", "corners", "short", "ringing", "stroke", "slip"],
)
def test_every_true_peak_is_met_by_the_sixth_pass_from_below(tmp_path, history, control, scale, frame):
    time, values = history
    result = simulate(
        tmp_path, playing(tmp_path, history, 8, control).replace("repeat", f"scale = {scale}\nrepeat"), specimen=frame
    )
    errors = errors_of(result, (time, values * scale), control)
    assert result.how == ("completed", None) and len(errors) == 8
    assert np.abs(errors[5:]).max() < 0.02 and errors.max() < 0.03 and errors[0].mean() < 0


def then_idle(low, high):
    time, values = truck()
    return np.r_[time, 5.0], low + (high - low) * (np.r_[values, values[0]] - values[0]) / np.ptp(values)


WIDE_GAP = in_laboratory({"backlash": "0.5 mm"}).replace("[connector]", '[frame]\nbandwidth = "3 Hz"\n[connector]')


@pytest.mark.parametrize(
    ("history", "control", "frame", "seed"),
    [
        (broad(1, 6, 3.0, -8, 8), "load", SLOW_FRAME, 1),
        (broad(15, 6, 4.0, -3, 12), "load", SLOW_FRAME, 1),
        (then_idle(0, 2.4), "load", WIDE_GAP, 1118),
        (then_idle(0, 0.72), "slip", WIDE_GAP, 323),
    ],
    ids=["last swing spent in the hole", "in the backlash", "resting at no load", "friction lets go at 0 V"],
)
def test_crossing_a_gap_stops_no_good_test(tmp_path, history, control, frame, seed):
    result = simulate(tmp_path, playing(tmp_path, history, 10, control), specimen=frame, seed=seed)
    assert result.how == ("completed", None) and len(result.cycles) == 10


@pytest.mark.parametrize("at", [16.2, 16.3, 16.4, 16.5])
def test_a_pause_in_a_quick_swing_is_no_failure_to_follow(tmp_path, at):
    frame = in_laboratory({}).replace("[connector]", '[frame]\nbandwidth = "3 Hz"\n[connector]')
    script = [(at, {"request": "pause"}), (at + 3, {"request": "continue"})]
    result = simulate(tmp_path, playing(tmp_path, broad(1498, 3), 5), specimen=frame, script=script, seed=1498)
    assert result.how == ("completed", None)


@pytest.mark.parametrize("fault", ["pump_loss", "load_cell_open"])
@pytest.mark.parametrize("at", [20.2, 21.3, 23.6])
def test_a_fault_in_a_profile_through_zero_still_stops_it(tmp_path, fault, at):
    protocol = playing(tmp_path, broad(1, 6, 3.0, -8, 8), 10)
    result = simulate(tmp_path, protocol, specimen=SLOW_FRAME, faults=[f"{fault}@time={at}"])
    assert result.how[0] == "faulted" and result.truth["hydraulics_off_time_s"] < at + 2


PULSE = np.array([0, 0.2, 0.4, 2.5]), np.array([2, 12, 2, 2.0])


@pytest.mark.parametrize("history", [corners(), short(), broad(1, 6, 3.0, -8, 8), PULSE], ids=list("abcd"))
@pytest.mark.parametrize("at", [8.4, 11.2, 30.9])
def test_a_load_reading_that_sticks_stops_it_before_compensation_overloads(tmp_path, history, at):
    time, values = history
    result = simulate(tmp_path, playing(tmp_path, history, round(60 / time[-1])), faults=[f"load_cell_held@time={at}"])
    assert result.how[0] == "faulted" and result.truth["hydraulics_off_time_s"] < at + 6
    assert result.true.load.max() / KIP < values.max() + 0.03 * np.ptp(values)


@pytest.mark.parametrize(
    ("control", "faults"), [("stroke", ["load_cell_held"]), ("slip", ["pot_stuck:slip_north", "pot_stuck:slip_south"])]
)
def test_a_reading_that_is_stuck_for_a_whole_pass_stops_it(tmp_path, control, faults):
    time, values = truck()
    protocol = playing(tmp_path, (time, 0.05 * values), 20, control)
    result = simulate(tmp_path, protocol, faults=[f"{fault}@time=30.2" for fault in faults])
    assert result.how == ("faulted", "sensor_failed") and result.of_kind("fault")["sample"].iloc[0] < 36.3 * RATE
    assert errors_of(result, (time, 0.05 * values), control).max() < 0.1  # unchecked, it reaches several ranges


def test_a_stop_in_the_first_pass_gives_no_strength(tmp_path):
    result = simulate(tmp_path, playing(tmp_path, broad(), 3), faults=["pump_loss@time=9"])
    assert result.how[0] == "faulted" and len(result.cycles) == 0 and result.true.load.max() > 8 * KIP
    assert not {"ultimate_load", "failure_load"} & set(labdaq_json("summary", result.path)["results"])


def test_it_follows_a_specimen_that_softens_and_does_not_learn_a_dip(tmp_path):
    def soften(bench):
        bench.simulator.mechanics.connectors["stiffness"] *= 0.96

    def speed(share):
        return lambda bench: bench.simulator.mechanics.__setitem__("max_speed", 100 * share)

    script = [*((at, soften) for at in range(40, 120, 8)), (130, speed(0.03)), (134, speed(1))]
    result = simulate(tmp_path, playing(tmp_path, truck(), 50), specimen=SLOW_FRAME, script=script)
    errors, stiffness = errors_of(result, truck()), result.cycles.stiffness
    assert result.how == ("completed", None) and stiffness.iloc[-1] < 0.75 * stiffness[7]
    dip = int((result.cycles.last_sample < 130 * RATE).sum())
    assert np.abs(errors[5:dip]).max() < 0.02 and errors[dip:].min() < -0.05 and errors.max() < 0.03


def test_peaks_and_valleys_join_smoothly_and_are_counted_as_the_rainflow_package_does(tmp_path):
    (tmp_path / "list.txt").write_text("1\n7\n3\n5\n2\n6\n4\n")  # it does not end where it began
    specimen = '[specimen]\ndiameter = "1 in"\nsn_line = { intercept = 12, slope = -4, per = "1 ksi" }\n'
    keys = {"file": "list.txt", "unit": "kip", "frequency": "2 Hz", "scale": 2, "offset": "1 kip", "repeat": 40}
    result = simulate(tmp_path, specimen + step("profile", **keys))
    span = slice(result.cycles.first_sample[0], result.cycles.last_sample.iloc[-1] + 1)
    assert np.abs(np.diff(result.true.load[span] / KIP)).max() < 1.15 * math.pi * 2 * 12 / RATE
    summary = labdaq_json("summary", result.path)
    found = {name: each["value"] for name, each in summary["results"].items()}
    for which, loads in (("asked", [3, 15, 7, 11, 5, 13, 9] * 40 + [3]), ("applied", result.true.load[span] / KIP)):
        ranges, counts = np.array([(r, n) for r, _, n, _, _ in rainflow.extract_cycles(loads) if r > 0.24]).T
        assert found[f"rainflow_cycles_{which}"] == pytest.approx(counts.sum(), abs=1)
        assert found[f"equivalent_range_{which}"] / KIP == pytest.approx(
            np.average(ranges**4, weights=counts) ** 0.25, rel=0.005
        )
        damage = (counts * (ranges / (math.pi / 4)) ** 4).sum() / 1e12
        assert found["miner_sum_asked" if which == "asked" else "miner_sum"] == pytest.approx(damage, rel=0.02)
        assert sum(row[which] for row in summary["rainflow"]) == pytest.approx(counts.sum(), abs=1)
    assert found["passes"] == 40 and "life" not in found and summary["miner_sum"] == found["miner_sum"]
    assert summary["blocks"][0]["outcome"] == "run_out" and labdaq_json("verify", result.path)["cycles_checked"] == 40
    labdaq("report", result.path, "--to", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Rainflow cycles asked", "Cycles asked and applied", "list.txt as the load"))


def test_a_pause_and_a_resume_go_on_from_the_same_place(tmp_path):
    (tmp_path / "t.csv").write_text("load [kip]\n" + "".join(f"2\n{peak}\n" for peak in range(8, 16)))
    protocol = step("profile", file="t.csv", frequency="1 Hz", repeat=5) + limit(
        "peak_load_loss", loss="5 %", reference_cycle=2
    )
    script = [(33.3, {"request": "pause"}), (37, {"request": "continue"}), (49.1, {"request": "stop"})]
    stopped = simulate(tmp_path, protocol, specimen=SLOW_FRAME, script=script)
    assert np.ptp(stopped.true.load[35 * RATE : 37 * RATE]) < 0.1 * KIP and 0 < len(stopped.cycles) < 5
    (tmp_path / "t.csv").unlink()
    bench = WatchedBench(simulator_of((order := ResumeOrder(stopped.path)).read(), None, None), math.inf, [])
    result = Result(stopped.path, run_on(bench, order, bench.watch), bench)
    loads = np.concatenate([stopped.true.load[stopped.cycles.last_sample[0] :], result.true.load]) / KIP
    turns = [value for _, value in rainflow.reversals(np.round(loads * 2) / 2)]
    peaks = [round(b) for a, b, c in zip(turns, turns[1:], turns[2:], strict=False) if b - max(a, c) > 3]
    asked = list(range(8, 16)) * 4  # after the first pass, which is cautious
    # The stop may cut one peak short; the resume then makes the whole of it.
    assert any(peaks[:at] + peaks[at + 1 :] == asked for at in range(len(peaks) + 1)), peaks
    assert result.how == ("completed", None) and len(result.cycles) == 5 and labdaq_json("verify", result.path)["ok"]


def test_unloading_in_mid_pass_does_not_hold_the_compensated_command(tmp_path):
    for at in np.arange(30, 31, 0.25):
        result = simulate(
            tmp_path, playing(tmp_path, short(), 100), specimen=SLOW_FRAME, script=[(at, {"request": "unload"})]
        )
        assert result.how == ("stopped", "operator") and result.true.load.max() / KIP < short()[1].max() + 0.03 * 14


def test_a_fracture_and_a_slip_limit_stop_it(tmp_path):
    broken = simulate(tmp_path, playing(tmp_path, broad(low=4), 20), faults=["fracture@time=31"])
    assert broken.how == ("stopped", "fracture")
    assert broken.truth["hydraulics_off_time_s"] - broken.truth["fracture_time_s"] < 0.1

    def creep(bench):
        bench.simulator.electronics.shifts[2:4] += 0.03 * INCH

    protocol = playing(tmp_path, truck(), 30) + limit("slip_growth", growth="0.02 in")
    result = simulate(tmp_path, protocol, script=[(50, creep)])
    assert result.how == ("stopped", "slip_growth") and "since cycle 8" in result.ending.message
    assert result.cycles.last_sample.iloc[-1] / RATE == pytest.approx(53, abs=3)
    (tmp_path / "limits.toml").write_text(limit("slip_growth", growth="0.02 in"))
    assert labdaq_json("replay", result.path, "--protocol", "limits.toml")["trips"][0]["cycle"] == len(result.cycles)


@pytest.mark.parametrize(
    "text",
    [
        "Zeit [ms];Kraft [kN];Weg [mm]\n0;4,5;0\n500;60,25;1\n1000;4,5;0\n",
        "# a truck\nTime\tLoad\ns\tkN\n0\t4.5\n0.5\t60.25\n1\t4.5\n",
        "\ufefftime (min),Load (N)\r\n0,4500\r\n0.008333333333,60250\r\n0.016666666667,4500\r\n",
    ],
)
def test_a_table_is_read_as_an_import_is_and_frozen_exactly(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8", newline="")
    (tmp_path / "frozen").write_text(setup(step("profile", file="t.csv")).freeze(), encoding="utf-8")
    (tmp_path / "t.csv").unlink()
    (ahead,) = Forecast(Setup.thaw(tmp_path / "frozen").plan).steps
    assert (ahead.minimum, ahead.maximum, ahead.history.seconds) == pytest.approx((4.5, 60.25, 1))


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("time [s],load [kip]\n0,1\n1,150\n2,1\n", {}, "at 1 s, 667.23 kN (150 kip) is beyond the rig"),
        ("time [s],load [kip]\n0,1\n1,1\n1.001,50\n2,1\n", {}, "at 1 s it needs"),
        ("time [s],load [kip]\n0,1\n1,5\n1,1\n", {}, "does not go forward"),
        ("time [s],load [kip]\n0,1\n1,x\n2,5\n3,1\n", {}, "line 3"),
        ("time [s],load [kip]\n0,1\n1,\n2,5\n3,1\n", {}, "no number"),
        ("time [s],load\n0,1\n1,5\n", {}, "no known unit"),
        ("time [s],slip [mm]\n0,1\n1,5\n", {}, "a force belongs here"),
        ("time [s],a [kip],b [kip]\n0,1,1\n1,5,2\n", {}, "which column"),
        ("time [s],load [kip]\n0,1\n1,1\n", {}, "not all the same"),
        ("time [s],load [kip]\n0,1\n1,5\n", {"frequency": "1 Hz"}, "has times"),
        ("load [kip]\n1\n5\n", {}, "no times"),
        ("load [kip]\n1\n5\n", {"frequency": "40 Hz"}, "sample rate"),
        ("load [kip]\n1\n5\n", {"frequency": "1e-6 Hz"}, "longer than the limit"),
        ("load [kip]\n1\n5\n", {"frequency": "1 Hz", "file": "none.csv"}, "cannot be read"),
    ],
)
def test_a_table_that_cannot_be_played_is_refused(tmp_path, text, keys, said):
    (tmp_path / "t.csv").write_text(text)
    (tmp_path / "p.toml").write_text(step("profile", **{"file": "t.csv"} | keys))
    error = labdaq("check", "p.toml", "--rig", "direct-shear", expect=2).stderr
    assert said in error and "p.toml, line" in error


def test_a_million_points_are_checked_previewed_and_played(tmp_path, qtbot):
    from labdaq.gui.appearance import Appearance
    from labdaq.gui.preview import Preview

    time = np.arange(1_000_001) / 1000
    values = 8 + 4 * np.sin(2 * np.pi * 0.9 * time) + 2 * np.sin(2 * np.pi * 2.3 * time)
    protocol = playing(tmp_path, (time, values), 1)
    qtbot.addWidget(preview := Preview(Appearance()))
    preview.draw(Forecast(setup(protocol).plan), 1)
    assert preview.curve.yData.max() / KIP == pytest.approx(values.max(), abs=1e-5) and len(preview.curve.yData) < 3000
    result = simulate(tmp_path, protocol, specimen=SLOW_FRAME, script=[(50, {"request": "stop"})])
    with closing(sqlite3.connect(result.path)) as db:
        (first,) = db.execute("SELECT min(sample) FROM reversals").fetchone()
    errors = peak_errors(time[:25_000], values[:25_000], result.true.load.to_numpy() / KIP, first, 1)[0]
    assert errors.max() < 0.03 and np.abs(errors[len(errors) // 2 :]).max() < 0.03  # the model alone has done this
