import datetime
import json

import numpy as np
import pytest
from lab import INCH, KIP, cycling, labdaq, setup
from pydantic import TypeAdapter

from labdaq import units
from labdaq.errors import InputError
from labdaq.inputs.shipped import copy_out, shipped
from labdaq.inputs.source import Source
from labdaq.instruments.calibrating import residuals, shunt_value
from labdaq.instruments.formula import Formula
from labdaq.instruments.rig import load_rig
from labdaq.instruments.scale import Converter
from labdaq.instruments.sensors import AnySensor
from labdaq.instruments.survey import channel_checks
from labdaq.runner.preflight import rig_warnings, sensor_warnings

NU = 0.3
# The strain that each arm sees: R1 and R2 are one side of the bridge, and R4 and R3 the other.
ARMS = {
    "quarter": (0, 0, 0, 1), "half_poisson": (0, 0, -NU, 1), "half_bending": (0, 0, -1, 1),
    "full_bending": (-1, 1, -1, 1), "full_bending_poisson": (-NU, NU, -1, 1), "full_axial": (-NU, 1, -NU, 1),
}  # fmt: skip


def sensor(**keys):
    return TypeAdapter(AnySensor).validate_python({"device": "daq"} | keys)


def gauge(bridge, **keys):
    return sensor(type="strain_gauge", bridge=bridge, gauge_factor=2.1, **keys)


def solved(r1, r2, r3, r4):
    """mV/V, from Kirchhoff's current law at the bridge's two output nodes."""
    left, right = np.linalg.solve(np.diag([1 / r1 + 1 / r2, 1 / r3 + 1 / r4]), [1 / r1, 1 / r4])
    return 1000 * (right - left)


@pytest.mark.parametrize("bridge", ARMS)
@pytest.mark.parametrize("strain", [-20_000, -500, 1000, 20_000])
def test_bridge_formulas_invert_a_solved_bridge(bridge, strain):
    arms = 120 * (1 + 2.1 * strain * 1e-6 * np.array(ARMS[bridge]))
    leads = np.array([0, 0, 1.5, 1.5]) * (not bridge.startswith("full"))
    scale = gauge(bridge, lead_resistance="1.5 ohm").scale(Converter())
    assert scale(np.array([solved(*arms + leads)]))[0] == pytest.approx(strain, rel=1e-9)


@pytest.mark.parametrize("bridge", ARMS)
def test_a_shunt_imitates_the_strain_that_it_is_said_to(bridge):
    ratio = solved(120, 120, 120, 1 / (1 / 120 + 1 / 100_000))
    seen = gauge(bridge).scale(Converter())(np.array([ratio]))[0]
    assert shunt_value(gauge(bridge), units.parse("100 kohm")) == pytest.approx(seen, rel=1e-3)


def test_a_pot_ignores_its_supply():
    scale = sensor(type="pot", travel="2 in", supply="supply").scale(Converter())
    assert scale(np.array([2.5, 2.0]), np.array([10.0, 8.0])) == pytest.approx([0.5 * INCH] * 2)


CELL = {"type": "load_cell", "full_scale": "100 kip", "output": "2 mV/V"}
FOUR_WIRE = {"type": "strain_gauge", "bridge": "four_wire", "gauge_factor": 2.0}


@pytest.mark.parametrize(
    ("keys", "raw", "value", "health"),
    [
        (CELL, 1.0, 50 * KIP, "ok"), (CELL, 20.0, np.nan, "open or shorted"), (CELL, np.nan, np.nan, "missing"),
        (CELL | {"reverse": True}, 1.0, -50 * KIP, "ok"), ({"type": "voltage"}, 200.0, np.nan, "saturated or open"),
        (FOUR_WIRE, 120.24, 1000, "ok"), (FOUR_WIRE, 0.3, np.nan, "shorted"), (FOUR_WIRE, 9.9e37, np.nan, "open"),
        ({"type": "lvdt", "full_scale": "1 in", "output": "5 V"}, 5.2, np.nan, "out of travel"),
        ({"type": "string_pot", "travel": "10 in"}, 0.01, np.nan, "out of travel or shorted"),
    ],
)  # fmt: skip
def test_a_bad_reading_is_named_and_never_passed_on(keys, raw, value, health):
    scale = sensor(**keys).scale(Converter(0, -200, 200))
    assert scale(np.array([raw]))[0] == pytest.approx(value, nan_ok=True)
    assert scale.health(raw) == health


@pytest.mark.parametrize(
    ("fit", "at_half", "worst"), [("line", 17 / 3, 2 / 3), ("polynomial", 5.25, 0), ("table", 5.5, 0)]
)
def test_calibration_by_points(fit, at_half, worst):
    points = [[f"{x} mV/V", f"{10 * x + x**2} kN"] for x in (0, 1, 2)]
    cell = sensor(**CELL, calibration={"method": "points", "fit": fit, "points": points})
    assert cell.scale(Converter())(np.array([0.5]))[0] == pytest.approx(at_half)
    assert np.abs(residuals(cell)).max() == pytest.approx(worst, abs=1e-9)


@pytest.mark.parametrize(
    ("rig", "file"), [("mixed-instruments", "sensors/load-cell-100-kip.toml"), ("direct-shear", "direct-shear.toml")]
)
def test_calibrate_writes_the_sensors_file_and_keeps_its_comments(tmp_path, rig, file):
    copy_out(tmp_path)
    path, rig = tmp_path / "instruments" / file, tmp_path / "instruments" / f"{rig}.toml"
    comments = [line[line.index("#") :] for line in path.read_text().splitlines() if "#" in line]
    raw, unit = (1, "mV/V") if "sensors" in file else (5, "V")  # half of the full scale
    labdaq(
        "calibrate",
        "load",
        "--rig",
        rig,
        "--serial",
        "A-1",
        "--yes",
        f"--point=0 {unit}=0 kip",
        f"--point={raw} {unit}=49 kip",
    )
    assert all(comment in path.read_text() for comment in comments)
    model = load_rig(Source.find("rig", rig))[0]
    assert model.sensor["load"].serial == "A-1"
    assert model.channels[0].scale(np.array([raw / 2]))[0] == pytest.approx(24.5 * KIP)
    assert not model.overdue(datetime.date.today() + datetime.timedelta(360))
    assert model.overdue(datetime.date.today() + datetime.timedelta(370))


def test_an_overdue_calibration_and_a_missing_watchdog_warn():
    text = shipped("rig")["direct-shear"].read_text().replace('watchdog = "400 ms"', "")
    overdue, watchdog = rig_warnings(setup(cycling(), text + "[sensor.load.calibration]\ndue = 2020-01-31\n").rig)
    assert "load was due on 2020-01-31" in overdue
    assert "no watchdog" in watchdog


KINDS = {"a": "force", "b": "force", "top": "strain", "bottom": "strain"}


@pytest.mark.parametrize(
    ("text", "value", "kind"),
    [("abs(a - b) / (a + b)", 0.2, "fraction"), ("a / 4", 10, "force"), ("a / (b - b)", np.nan, "fraction"),
     ('(bottom - top) / "400 mm"', 2, "strain/length"), ('"400 mm" * bottom / (bottom - top)', 300, "length"),
     ('-mean(top, bottom) * "2 kN/ue"', -400, "force")],
)  # fmt: skip
def test_formulas_carry_their_units(text, value, kind):
    formula = Formula(text, KINDS)
    assert formula({"a": 40.0, "b": 60.0, "top": -200.0, "bottom": 600.0}) == pytest.approx(value, nan_ok=True)
    assert formula.kind == kind


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.real",
        "a ** 99",
        "[a]",
        "lambda: a",
        "a + top",
        "a + 1",
        "c",
        "a +",
        "-" * 399 + "(",
        "a * b",
    ],
)
def test_a_formula_is_never_code(text):
    rig = (
        shipped("rig")["direct-shear"].read_text()
        + f"[derived.x]\nformula = '''{text.replace('a', 'load', 1) if text[0] == 'a' else text} '''\n"
    )
    with pytest.raises(ValueError):
        Formula(text, KINDS)
    with pytest.raises(InputError, match=r"line \d+ \(derived, x, formula\)"):
        setup(cycling(), rig)


LVDT = 'type = "lvdt"\nfull_scale = "50 mm"\noutput = "10 V"'
POT = 'type = "pot"\ntravel = "50 mm"'


def calibrated(*points):
    return f'\ncalibration = {{method = "points", points = {json.dumps(points)}}}'


@pytest.mark.parametrize(
    ("keys", "volts", "left"),
    [
        (LVDT, -4, 30),
        (LVDT + '\ninput_range = "5 V"', 4.5, 2.5),
        (LVDT + calibrated(("-8 V", "0 mm"), ("8 V", "80 mm")), 2, 40),
        (LVDT + calibrated(("-8 V", "0 mm"), ("8 V", "80 mm")), -9.5, 2.5),
        (POT + "\nreverse = true", 2, 9.5),
        (POT + calibrated(("5 V", "0 mm"), ("9 V", "20 mm")), 5, 24.5),
        (POT + calibrated(("5 V", "0 mm"), ("9 V", "-20 mm")), 9.5, 2),
    ],
)
def test_the_travel_left_does_not_depend_on_where_a_calibration_puts_zero(keys, volts, left):
    text = shipped("rig")["direct-shear-monitor"].read_text()
    rig = setup(cycling(), f'{text}\n[sensor.extra]\ndevice = "daq"\ninput = "Dev1/ai7"\n{keys}\n').rig
    raw = np.array([np.full(20, volts * (name == "extra")) for name in rig.sensor], float)
    checks = channel_checks(rig, raw, 500)
    assert checks["extra"].travel_left == pytest.approx(left, abs=0.03)  # an input saturates 5 mV before its end
    assert [warning.split()[0] for warning in sensor_warnings(rig, checks)] == ["extra"] * (left < 5)
