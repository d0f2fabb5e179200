"""What can be said of a signal as a whole."""

import numpy as np

from eluwatch.processing.injection import Spectra, Trace


def max_plot(spectra: Spectra) -> Trace:
    wanted = spectra.wavelength_nm >= 210
    absorbance = spectra.absorbance_mau[:, wanted] if wanted.any() else spectra.absorbance_mau
    return Trace("MaxPlot", "mAU", spectra.time_min, absorbance.max(axis=1), "uv")


def is_flat(trace: Trace) -> bool:
    return bool(np.ptp(trace.values) == 0)


def clipped_spans(trace: Trace) -> tuple[tuple[float, float], ...]:
    top = np.flatnonzero(trace.values == trace.values.max())
    if top.size < 8 or is_flat(trace) or top[-1] - top[0] >= top.size:
        return ()
    return ((float(trace.time_min[top[0]]), float(trace.time_min[top[-1]])),)
