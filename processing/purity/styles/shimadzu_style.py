"""Shimadzu-style purity: the cosine to the apex spectrum against a single-point threshold."""

import numpy as np

from eluwatch.config.purity_styles import ShimadzuStyle
from eluwatch.processing.purity.styles.figures import ShimadzuFigures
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


def _compared(used: Rows, apex: int, settings: ShimadzuStyle) -> Rows:
    if settings.mode == "total":
        return used
    each_side = 1 if settings.mode == "3-point" else settings.points // 2
    flanks = spread(used[used <= apex], each_side), spread(used[used >= apex], each_side)
    return np.unique(np.concatenate([*flanks, [apex]]))


def shimadzu(peak: PeakSpectra, settings: ShimadzuStyle) -> tuple[ShimadzuFigures, Curve] | None:
    """None with too few spectra or no signal."""
    corrected = correct(peak, peak.baseline if settings.background_compensation else None)
    if corrected is None or (used := above_noise(corrected)) is None:
        return None
    rows = _compared(used, corrected.apex, settings)
    spectra, time_min, at_apex = corrected.spectra[rows], corrected.time_min[rows], rows == corrected.apex
    noise = corrected.noise[rows] + settings.compensation_coefficient * norms(corrected.background[rows])
    blur = np.arcsin(np.minimum(noise / norms(spectra), 1))
    threshold = np.cos(np.minimum(blur + blur[at_apex], np.pi / 2))
    index = np.cos(angles(spectra, corrected.spectra[corrected.apex]))
    # The apex matches itself, which says nothing about the peak.
    margin = np.where(at_apex, np.inf, 1e6 * (index - threshold))
    worst = int(margin.argmin())
    figures = ShimadzuFigures(
        verdict="impure" if margin[worst] < 0 else "pure",
        purity_index=float(index[worst]),
        single_point_threshold=float(threshold[worst]),
        minimum_index=float(margin[worst]),
        minimum_index_min=float(time_min[worst]),
    )
    return figures, Curve(time_min, index, threshold, "Peak purity index", False, figures.minimum_index_min)
