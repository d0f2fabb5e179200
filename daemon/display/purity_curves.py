"""The curves behind a peak's purity, for a picture and for the console alike."""

import numpy as np

from eluwatch.config.purity import PuritySettings
from eluwatch.processing import Peak
from eluwatch.processing.injection import Floats, Spectra
from eluwatch.processing.purity import styles
from eluwatch.processing.purity.surroundings import width_min

Figures = styles.AgilentFigures | styles.WatersFigures | styles.ShimadzuFigures


def spectra_across(spectra: Spectra, peak: Peak, columns: slice) -> list[tuple[float, Floats]]:
    """Up to seven times across the peak, each with its spectrum above the baseline, scaled to a top of 1."""
    width = width_min(peak)
    wanted = np.linspace(
        max(peak.retention_min - 0.9 * width, peak.start_min),
        min(peak.retention_min + 0.9 * width, peak.end_min),
        7,
    )
    times = [peak.start_min, *wanted, peak.end_min]
    first, *rows, last = spectra.time_min.searchsorted(times).clip(0, spectra.time_min.size - 1)
    start, end = spectra.absorbance_mau[[first, last], columns]
    found = []
    for row in sorted(set(rows) - {first, last}):
        late = np.interp(spectra.time_min[row], spectra.time_min[[first, last]], [0.0, 1.0])
        above = spectra.absorbance_mau[row, columns] - start - (end - start) * late
        if above.max() > 0:
            found.append((float(spectra.time_min[row]), above / above.max()))
    return found


def style_curves(
    data: styles.PeakSpectra | None, settings: PuritySettings
) -> dict[str, tuple[Figures, styles.Curve] | None]:
    if data is None:
        return dict.fromkeys(("agilent", "waters", "shimadzu"))
    return styles.all_three(data, settings)._asdict()


def marked(curve: styles.Curve) -> float | None:
    """The curve's value at its worst point."""
    return None if curve.mark_min is None else float(np.interp(curve.mark_min, curve.time_min, curve.values))


def range_shown(curve: styles.Curve) -> tuple[float, float]:
    # At the feet both run away into the noise, and would flatten all that matters.
    middle = slice(curve.time_min.size // 6, curve.time_min.size - curve.time_min.size // 6)
    shown = np.concatenate((curve.values[middle], curve.threshold[middle]))
    if (worst := marked(curve)) is not None:
        shown = np.append(shown, worst)
    room = 0.2 * np.ptp(shown) + 1e-9
    return float(shown.min() - room), float(shown.max() + room)
