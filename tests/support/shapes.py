"""Peaks whose figures are known without the peak finder, and the kinds of noise that detectors make."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import exponnorm, norm

from eluwatch.processing.injection import Trace
from eluwatch.processing.peaks import measure

TIME = np.arange(3001) / 150
NOISES = ("white", "digitised", "filtered", "smoothed", "pulsing")

FIGURES = ("retention_min", "width_half_min", "plates", "plates_tangent", "symmetry")
# Exponentially modified Gaussians with centre 10 min and σ 0.05 min, by τ/σ.
CLOSED_FORM = {
    0: (10.0000, 0.11774, 39963, 40000, 1.000),
    1: (10.0349, 0.14454, 26701, 26357, 1.228),
    2: (10.0509, 0.17932, 17404, 17145, 1.648),
}


def band(time_min, centre_min, area, sigma_min=0.05, skew=0):
    """An exponentially modified Gaussian with τ = skew × σ. The area is in units × seconds."""
    if skew:
        return area / 60 * exponnorm.pdf(time_min, skew, centre_min, sigma_min)
    return area / 60 * norm.pdf(time_min, centre_min, sigma_min)


def bell(time_min, centre_min, height, sigma_min=0.05):
    return height * np.exp(-(((time_min - centre_min) / sigma_min) ** 2) / 2)


def bell_area(height, sigma_min=0.05):
    return 60 * height * sigma_min * np.sqrt(2 * np.pi)


def noise(kind="white", size=TIME.size, seed=0):
    """With a standard deviation near 1."""
    white = np.random.default_rng(seed).normal(size=size + 200)
    return {
        "white": white,
        "digitised": np.round(white / 2.5) * 2.5,
        "filtered": lfilter([0.44], [1, -0.9], white),
        "smoothed": np.convolve(white, np.ones(15), "same") / np.sqrt(15),
        "pulsing": 0.5 * white + 1.2 * np.sin(np.arange(white.size) / 5),
    }[kind][100:-100]


def trace(values, time_min=TIME, detector="ri"):
    return Trace("signal", "mV", time_min, values, detector)


def peaks(values, time_min=TIME, detector="ri", **options):
    return measure(trace(values, time_min, detector), **options).peaks


def closed_form_errors(skew, rate_hz):
    """Per cent by figure, the area among them."""
    time_min = np.arange(20 * 60 * rate_hz + 1) / (60 * rate_hz)
    (peak,) = peaks(band(time_min, 10, 500, skew=skew), time_min)
    truth = dict(zip(FIGURES, CLOSED_FORM[skew], strict=True)) | {"area": 500}
    return {figure: abs(100 * (getattr(peak, figure) / value - 1)) for figure, value in truth.items()}
