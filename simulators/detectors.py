"""What a detector does to the true signal: baseline, noise, range and digitisation."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from eluwatch.processing import injection
from eluwatch.processing.injection import Floats, Trace

_WAVES = 4


def clock_min(run_min: float, rate_hz: float) -> Floats:
    return np.arange(math.floor(run_min * 60 * rate_hz + 1e-9) + 1, dtype=np.float64) / (60 * rate_hz)


def correlated_noise(rng: np.random.Generator, shape: tuple[int, ...], memory_points: float) -> Floats:
    """Unit variance. Along the first axis, the correlation falls by a factor of e in `memory_points`."""
    noise = rng.standard_normal(shape)
    if memory_points > 0:
        kept = math.exp(-1 / memory_points)
        noise[1:] *= math.sqrt(1 - kept**2)
        return np.asarray(lfilter([1.0], [1.0, -kept], noise, axis=0), dtype=np.float64)
    return noise


def digitised(values: Floats, step: float) -> Floats:
    return np.round(values / step) * step if step else values


@dataclass(frozen=True)
class Detector:
    """One channel, by default RI. Noise, offset, drift, wander and step are in `unit`; 0 turns one off."""

    name: str = "Detector B-Ch1"
    unit: str = "mV"
    kind: injection.Detector = "ri"
    wavelength_nm: float | None = None
    rate_hz: float = 2.0
    noise: float = 0.003
    """The standard deviation."""
    noise_memory_s: float = 1.0
    offset: float = 0.0
    drift_per_h: float = 0.1
    """The baseline starts at `offset` in each run, as after an auto-zero."""
    step: float = 0.001
    range: tuple[float, float] = (-1000.0, 1000.0)
    wander: float = 0.0
    """The standard deviation of slow waves in the baseline, with periods of 10 to 60 min."""

    def record(self, time_min: Floats, signal: Floats, rng: np.random.Generator) -> Trace:
        noise = self.noise * correlated_noise(rng, signal.shape, self.noise_memory_s * self.rate_hz)
        values = signal + self.offset + self.drift_per_h * time_min / 60 + noise
        if self.wander:
            period_min, phase = rng.uniform(10, 60, (_WAVES, 1)), rng.random((_WAVES, 1))
            waves = np.sin(2 * np.pi * (time_min / period_min + phase)).sum(axis=0)
            values += self.wander * math.sqrt(2 / _WAVES) * (waves - waves[0])
        values = digitised(np.clip(values, *self.range), self.step)
        return Trace(self.name, self.unit, time_min, values, self.kind, self.wavelength_nm)
