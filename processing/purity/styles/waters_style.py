"""Waters-style purity: the angle to the apex spectrum against a noise angle plus a solvent angle."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from eluwatch.config.purity_styles import WatersStyle
from eluwatch.processing.purity.styles.figures import WatersFigures
from eluwatch.processing.purity.styles.spectra import Curve, PeakSpectra, above_noise, angles, correct, norms

_STRAY_LIGHT = 0.001


def _photometric_angle(height_mau: float) -> float:
    """In degrees: the angle whose tangent is the share of this absorbance that stray light takes away."""
    absorbance = max(height_mau, 1.0) / 1000
    measured = -math.log10((10**-absorbance + _STRAY_LIGHT) / (1 + _STRAY_LIGHT))
    return math.degrees(math.atan(1 - measured / absorbance))


def _solvent_angle(
    peak: PeakSpectra, settings: WatersStyle, height_mau: float
) -> tuple[float, Literal["automatic", "standard", "fixed"]]:
    if not isinstance(settings.solvent_angle, str):
        return float(settings.solvent_angle), "fixed"
    if settings.solvent_angle == "standard" and peak.standard_angle_degrees is not None:
        return float(peak.standard_angle_degrees), "standard"
    return _photometric_angle(height_mau), "automatic"


def waters(peak: PeakSpectra, settings: WatersStyle) -> tuple[WatersFigures, Curve] | None:
    """None with too few spectra or no signal."""
    corrected = correct(peak, peak.baseline)
    if corrected is None or (used := above_noise(corrected)) is None:
        return None
    spectra, time_min = corrected.spectra[used], corrected.time_min[used]
    apex, sizes = corrected.spectra[corrected.apex], norms(spectra)
    angle = np.degrees(angles(spectra, apex))
    noise = np.hypot(corrected.noise[used] / sizes, corrected.noise[corrected.apex] / norms(apex))
    solvent_angle, source = _solvent_angle(peak, settings, float(apex.max()))
    threshold = np.degrees(np.arcsin(noise)) + solvent_angle
    worst = int((angle / threshold).argmax())
    figures = WatersFigures(
        verdict="impure" if angle[worst] > threshold[worst] else "pure",
        purity_angle=float(angle @ sizes / sizes.sum()),
        threshold_angle=float(threshold @ sizes / sizes.sum()),
        solvent_angle=solvent_angle,
        solvent_angle_from=source,
        m_min=float(time_min[worst]),
        m_angle=float(angle[worst]),
        m_threshold_angle=float(threshold[worst]),
    )
    if figures.verdict == "pure" and figures.wide:
        figures = replace(figures, verdict="inconclusive")
    return figures, Curve(time_min, angle, threshold, "Purity angle (degrees)", True, figures.m_min)
