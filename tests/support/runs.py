"""Injections made of Gaussians, whose figures are known in closed form, and a sequence to judge them in."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from eluwatch.config import load_method
from eluwatch.daemon.pipeline import Pipeline
from eluwatch.processing import Injection, Trace

MORNING = datetime(2026, 3, 16, 8, tzinfo=UTC)
SIGMA_MIN = 0.05
GLUCOSE = """
[[peaks]]
name = "glucose"
retention_min = 5.0
window_min = 0.3
"""


def gaussians(*peaks, run_min=10.0, noise=0.002, name="RI", detector="ri", top=math.inf, seed=0):
    """Each peak is (retention_min, height) or (retention_min, height, sigma_min)."""
    time_min = np.arange(round(run_min * 300) + 1) / 300
    values = np.random.default_rng(seed).normal(0, noise, time_min.size)
    for retention_min, height, sigma_min in ((*peak, SIGMA_MIN)[:3] for peak in peaks):
        values += height * np.exp(-(((time_min - retention_min) / sigma_min) ** 2) / 2)
    return Trace(name, "mV", time_min, np.minimum(values, top), detector)


def sigma_for(plates, retention_min=5.0):
    """N = 5.54 (tR / Wh)², and a Gaussian's Wh is 2 √(2 ln 2) σ."""
    return retention_min * math.sqrt(5.54 / plates) / (2 * math.sqrt(2 * math.log(2)))


def oven(*readings_c):
    return Trace("Oven", "°C", np.arange(len(readings_c)), readings_c)


def method_from(folder, text):
    path = folder / "method.toml"
    path.write_text(text or 'extends = "general"', encoding="utf-8")
    return load_method(path)


def check_of(result, id):
    (found,) = [check for check in result.checks if check.id == id]
    return found


def ids(result):
    return {check.id for check in result.checks}


class Bench:
    """Feeds one injection after another, half an hour apart, to a real pipeline."""

    def __init__(self, method):
        self.clock = MORNING
        self.number = 0
        self.pipeline = Pipeline("HPLC-1", method, clock=lambda: self.clock)
        self.outcomes = []

    def inject(self, sample, *peaks, traces=None, acquired=None, **fields):
        self.number += 1
        self.clock += timedelta(minutes=30)
        injection = Injection(
            source=f"run{self.number}.txt",
            sample=sample,
            acquired=acquired or self.clock,
            traces=traces or (gaussians(*peaks, seed=self.number),),
            **fields,
        )
        outcome = self.pipeline.process(injection)
        self.pipeline.commit(outcome)
        self.outcomes.append(outcome)
        return outcome

    @property
    def raised(self):
        return [alert for outcome in self.outcomes for alert in outcome.raised]
