"""Agilent-style purity: similarity factors, 1000 r², against a threshold."""

import numpy as np

from eluwatch.config.purity_styles import AgilentStyle
from eluwatch.processing.injection import Floats
from eluwatch.processing.purity.styles.figures import AgilentFigures
from eluwatch.processing.purity.styles.spectra import (
    Curve,
    PeakSpectra,
    Rows,
    above_noise,
    angles,
    correct,
    norms,
    spread,
)

_CAP = 995.0
_START_ONLY_THRESHOLD = 990.0
_LEAST_RANGE = 0.1


def _background(peak: PeakSpectra, settings: AgilentStyle) -> tuple[int, int] | slice | None:
    if settings.background_min is not None:
        first, last = settings.background_min
        return slice(np.searchsorted(peak.time_min, first), np.searchsorted(peak.time_min, last, "right"))
    if settings.background == "start":
        return slice(peak.start, peak.start + 1)
    return None if settings.background == "none" else (peak.start, peak.end)


def _reference_rows(settings: AgilentStyle, used: Rows, apex: int, ranges: Floats) -> Rows:
    if settings.reference == "mean":
        return spread(used, 5)
    if settings.reference == "apex":
        return np.array([apex])
    flank = used[used <= apex] if settings.reference == "front" else used[used >= apex]
    return flank[[int(np.abs(ranges[flank] - ranges[apex] / 2).argmin())]]


def agilent(peak: PeakSpectra, settings: AgilentStyle) -> tuple[AgilentFigures, Curve] | None:
    """None with too few spectra, no signal, or a manual background interval that holds no spectrum."""
    corrected = correct(peak, _background(peak, settings), centred=True)
    if corrected is None:
        return None
    ranges = np.ptp(corrected.spectra, axis=1)
    used = above_noise(corrected, ranges >= _LEAST_RANGE * ranges[corrected.apex])
    if used is None:
        return None
    spectra, time_min = corrected.spectra[used], corrected.time_min[used]
    chosen = _reference_rows(settings, used, corrected.apex, ranges)
    reference = corrected.spectra[chosen].mean(axis=0)
    if not reference.any():
        return None
    # Both are kept as distances from 1000, which would otherwise swallow their digits.
    unlike = 1000 * np.sin(angles(spectra, reference)) ** 2
    if settings.threshold != "automatic":
        allowed = np.full(used.size, 1000 - settings.threshold)
    elif settings.background == "start":
        allowed = np.full(used.size, 1000 - _START_ONLY_THRESHOLD)
    else:
        of_reference = corrected.noise[chosen].mean() / norms(reference)
        loss = np.minimum(0.5 * ((corrected.noise[used] / norms(spectra)) ** 2 + of_reference**2), 1)
        allowed = 1000 * loss * (2 - loss)
        if settings.cap:
            allowed = np.maximum(allowed, 1000 - _CAP)
    ratio = unlike / allowed
    worst = int(ratio.argmax())
    figures = AgilentFigures(
        verdict="impure" if ratio[worst] > 1 else "pure",
        purity_factor=float(1000 - unlike.mean()),
        threshold=float(1000 - allowed.mean()),
        match_factor=float(1000 * np.cos(angles(spectra, corrected.spectra[corrected.apex]).max()) ** 2),
        largest_ratio=float(ratio[worst]),
        largest_ratio_min=float(time_min[worst]),
    )
    mark_min = figures.largest_ratio_min if figures.verdict == "impure" else None
    return figures, Curve(time_min, ratio, np.ones(used.size), "Purity ratio", True, mark_min)
