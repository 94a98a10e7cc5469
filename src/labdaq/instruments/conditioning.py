"""Filters hum, bursts and noise out of a live rig's raw samples, and keeps the noise model up to date."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labdaq.arrays import Floats
from labdaq.instruments.channels import Scaler
from labdaq.instruments.rig import Rig
from labdaq.records.noise import HARMONICS, FilterDesign, NoiseModel
from labdaq.signals.estimate import Estimate, Estimator, place_usable
from labdaq.signals.filter_design import design_filters
from labdaq.signals.hum import turned
from labdaq.signals.noise import NoiseMeter, alike, stretch_samples

# Every noise model is stored in the run file, so a new one is made only when the hum or the noise has changed by this
# much.
_HUM_CHANGE = 0.4  # in standard deviations of the noise
_NOISE_CHANGE = 0.2  # as a share of the noise
_LEAST_NOISE = 1e-9  # in raw units, for a device that does not say how fine its steps are
_SLOPE_SAMPLES = 8  # a channel's slope is taken at the greatest of this many last samples, so that one NaN does no harm


class Part(NamedTuple):
    """Consecutive samples that are all conditioned with the same noise model."""

    raw: Floats
    estimate: Estimate | None
    """None until the noise has first been measured."""
    model: NoiseModel | None
    """A new noise model that applies after these samples, if any. A run's first model also applies from its start."""


def fast_rows(rig: Rig) -> list[int]:
    """The rows of the sensors that are conditioned. Slow instruments are left out: they average each reading."""
    return [row for row in range(len(rig.sensor)) if not rig.channels[row].slow]


def noise_meter(rig: Rig, rate: float, samples: int) -> NoiseMeter:
    least = np.array([max(rig.channels[row].step / 2, _LEAST_NOISE) for row in fast_rows(rig)])
    return NoiseMeter(rate, samples, least, rig.conditioning.mains_hz)


class LiveConditioning:
    """Conditions samples as they arrive. The result does not depend on how they are divided into blocks.

    The noise is measured over one "stretch" after another: a window with a fixed number of samples.
    """

    def __init__(self, rig: Rig, channels: Scaler, rate: float, first_sample: int) -> None:
        self._channels, self._rate, self._rows = channels, rate, fast_rows(rig)
        self._fast = np.array(self._rows, np.int64)
        settings, samples = rig.conditioning, stretch_samples(rate) if self._rows else 1
        self.design = design_filters(rate, settings.longest_burst, settings.smoothing) if self._rows else FilterDesign()
        self._saturation = channels.saturation
        self._estimator = Estimator(self.design, rate, self._saturation)
        self._meter = noise_meter(rig, rate, samples) if self._rows else None
        self._stretch, self._filled = np.empty((len(channels.scales), samples)), 0
        self.first_sample = self._sample = self._given = first_sample
        self._excluded: tuple[str, ...] = ()
        self._wave_hz = 0.0
        self.model: NoiseModel | None = None
        self.at_rest: Floats | None = None
        """The raw readings before anything moved, averaged."""

    def parts(self, raw: Floats, wave_hz: float = 0.0) -> Iterator[Part]:
        """Condition a block, and yield it in parts, split wherever the noise model changes.

        `wave_hz` is the frequency of the test's cycles, whose harmonics must not be mistaken for hum. A stretch that
        ends with the block is left to `measure_last`, since only later samples need what it shows.
        """
        if model := self.measure_last():
            yield Part(raw[:, :0], None, model)
        start = at = 0
        self._wave_hz = wave_hz
        while at < raw.shape[1] and (self._meter or not self.model):
            count = min(raw.shape[1] - at, self._stretch.shape[1] - self._filled)
            place_usable(raw[:, at : at + count], self._saturation, self._stretch, self._filled)
            at, self._filled, self._sample = at + count, self._filled + count, self._sample + count
            can_wait = self.model and at == raw.shape[1]
            if self._filled == self._stretch.shape[1] and not can_wait and (model := self._measure()):
                part = self._part(raw[:, start:at], model)
                if not self.model:
                    self._catch_up(model)
                self.model, start = model, at
                yield part
        if start < raw.shape[1]:
            yield self._part(raw[:, start:], None)

    def measure_last(self) -> NoiseModel | None:
        """Measure the stretch that ended with the last block, if one did. Returns the new noise model, if any."""
        if self._filled == self._stretch.shape[1] and (model := self._measure()):
            self.model = model
            return model
        return None

    def hum_sizes(self) -> Floats:
        """The amplitude of the hum in each channel, in its own unit; for a derived one, roughly."""
        assert self.model and self.at_rest is not None
        raw = np.sqrt((np.abs(self.model.hum) ** 2).sum(axis=1))
        return np.nan_to_num(self._channels.spread(self.at_rest, raw))

    def _part(self, raw: Floats, model: NoiseModel | None) -> Part:
        first, self._given = self._given, self._given + raw.shape[1]
        return Part(raw, self._estimator(raw, first, self.model) if self.model else None, model)

    def _catch_up(self, model: NoiseModel) -> None:
        """Run the first stretch through the filters, so that their state is the same as when the run file is read."""
        estimate = self._estimator(self._stretch, self.first_sample, model).raw
        self.at_rest = np.median(estimate[:, min(self.design.delay, estimate.shape[1] - 1) :], axis=1)

    def _measure(self) -> NoiseModel | None:
        """Measure the stretch that has just filled. Returns a new noise model, or None if the old one still fits."""
        self._filled, meter, old, (rows, samples) = 0, self._meter, self.model, self._stretch.shape
        if meter:
            meter.measure(self._stretch.take(self._fast, axis=0), self._wave_hz)
            if old and self._excluded == self._channels.adjustment.excluded and self._still_holds(old, meter):
                return None
        hum, raw_noise = np.zeros((rows, len(HARMONICS)), np.complex64), np.zeros(rows, np.float32)
        if meter:
            hum[self._fast], raw_noise[self._fast] = meter.hum(samples if old else 0), meter.noise
        self._excluded = self._channels.adjustment.excluded
        # Convert raw noise into each channel's unit, with the slope of its scale at a recent good reading.
        noise = self._channels.spread(
            np.fmax.reduce(self._stretch[:, -_SLOPE_SAMPLES:], axis=1), raw_noise.astype(float)
        )
        noise = np.where(np.isfinite(noise), noise, old.noise if old else 0.0).astype(np.float32)
        sample, mains_hz = self._sample if old else self.first_sample, meter.mains_hz if meter else 0.0
        return NoiseModel(sample, mains_hz, hum.astype(complex), raw_noise.astype(float), noise.astype(float))

    def _still_holds(self, old: NoiseModel, meter: NoiseMeter) -> bool:
        """Whether the old model still fits the measured noise, and the hum as predicted for the middle of the next
        stretch."""
        samples = self._stretch.shape[1]
        predicted = turned(old.hum, old.mains_hz, (self._sample + samples / 2 - old.sample) / self._rate)
        measured = meter.hum(1.5 * samples)
        return alike(predicted, old.raw_noise, self._fast, measured, meter.noise, _HUM_CHANGE, _NOISE_CHANGE)
