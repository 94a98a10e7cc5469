"""Reads every sensor for a moment, and moves nothing."""

import math
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from labdaq.arrays import Floats
from labdaq.instruments.bench import Bench
from labdaq.instruments.channels import Scaler
from labdaq.instruments.conditioning import LiveConditioning
from labdaq.instruments.rig import Rig
from labdaq.instruments.scale import Scale
from labdaq.instruments.sensors import Pot, Sensor, Transducer


class ChannelCheck(NamedTuple):
    """The result of checking one channel. Values that are not known are NaN."""

    raw: float
    value: float
    noise: float
    """The standard deviation, without the hum if that is known."""
    health: str
    travel_left: float
    """The travel left to the nearer end of the sensor's range, in mm."""
    hum: float = math.nan
    """The amplitude of the hum. It needs half a second of samples, and a sensor on the device with the sample clock."""
    mains_hz: float = math.nan
    spread: float = math.nan
    """The standard deviation of all the samples. Unlike `noise`, it includes the hum and any movement."""


def travel_of(sensor: Sensor | None) -> float:
    """A pot's whole travel, or an LVDT's each way, in mm. NaN for any other sensor."""
    if isinstance(sensor, Transducer) and sensor.type in ("lvdt", "dcdt"):
        return sensor.full_scale.value
    return sensor.travel if isinstance(sensor, Pot) else math.nan


def travel_left(scale: Scale, value: float) -> float:
    """How far `value`, before any zeroing, is from the nearer place where the sensor or its input runs out of range."""
    ends = np.array(scale.valid) if scale.supply else np.clip(scale.valid, *scale.saturation)
    return float(np.abs(scale.curve(ends) - value).min())


def survey(rig: Rig, bench: Bench, seconds: float) -> dict[str, ChannelCheck]:
    with closing(surveys(rig, bench, seconds)) as each:
        return next(each)


def surveys(rig: Rig, bench: Bench, seconds: float) -> Generator[dict[str, ChannelCheck], None, None]:
    """Yield a check of all channels for every `seconds` of samples. It opens `bench` itself, and closes it at the
    end."""
    with closing(bench):
        bench.open()
        while True:
            blocks: list[Floats] = []
            while sum(block.shape[1] for block in blocks) < max(2, seconds * bench.rate):
                bench.write(np.zeros((len(rig.command_names), bench.wanted(seconds, False))))
                blocks.append(bench.read().raw)
            yield channel_checks(rig, np.concatenate(blocks, axis=1), bench.rate)


def channel_checks(rig: Rig, samples: Floats, rate: float) -> dict[str, ChannelCheck]:
    """`samples` are raw, with a row for each sensor."""
    channels = Scaler(rig.channels)
    raw = np.pad(samples, ((0, len(rig.command_names)), (0, 0)))
    values, checks = channels(raw), {}
    conditioning = LiveConditioning(rig, channels, rate, 0)
    for _ in conditioning.parts(raw):
        pass
    conditioning.measure_last()
    model = conditioning.model
    hums = conditioning.hum_sizes() if model else np.zeros(0)
    for name, row in channels.index.items():
        if name in rig.command_names:
            continue
        bad, measured = np.isnan(values[row]), name in rig.sensor
        health = "ok" if not bad.any() else channels.health(name, raw[:, np.argmax(bad)]) if measured else "missing"
        value = float(values[row].mean())
        reading = float(raw[row].mean()) if measured else math.nan
        spread = float(values[row].std())
        left = travel_left(channels.scales[row], value) if travel_of(rig.sensor.get(name)) > 0 else math.nan
        checks[name] = ChannelCheck(reading, value, spread, health, left, spread=spread)
        if model and model.noise[row] > 0 and health == "ok":
            noise, hum, mains_hz = float(model.noise[row]), float(hums[row]), model.mains_hz or math.nan
            checks[name] = checks[name]._replace(noise=noise, hum=hum, mains_hz=mains_hz)
    return checks
