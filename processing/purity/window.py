"""The spectra around one peak, reduced to what the test needs: a few dozen times by a few dozen bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eluwatch.processing.injection import Floats, Spectra

Span = tuple[float, float]

BEFORE, AFTER = 2.4, 2.9
"""How far the window reaches from the apex, in half-height widths. Peaks tail."""
_ROWS_PER_WIDTH = 10
_BAND_NM = 4.0
"""Spectra in solution have no finer structure that matters, while a diode's noise is its own."""
_NOISE_WINDOWS = 12


@dataclass(frozen=True)
class Bands:
    """A run's spectra over the wavelengths in use, averaged into bands."""

    time_min: Floats
    wavelength_nm: Floats
    absorbance_mau: Floats

    def of_peak(self, start_min: float, apex_min: float, end_min: float) -> Floats:
        """The spectrum at an apex, above the line between the peak's limits."""
        rows = self.time_min.searchsorted((start_min, apex_min, end_min)).clip(0, self.time_min.size - 1)
        start, apex, end = self.absorbance_mau[rows]
        return np.asarray(apex - start - (end - start) * (apex_min - start_min) / (end_min - start_min))


def in_bands(spectra: Spectra, columns: slice) -> Bands:
    nm = spectra.wavelength_nm[columns]
    step_nm = float(np.median(np.diff(nm))) if nm.size > 1 else _BAND_NM
    size = max(min(round(_BAND_NM / step_nm), nm.size // 12), 1)
    starts = np.arange(0, nm.size - size + 1, size)
    counts = np.diff(starts, append=nm.size)
    summed = np.add.reduceat(spectra.absorbance_mau[:, columns], starts, axis=1)
    return Bands(spectra.time_min, np.add.reduceat(nm, starts) / counts, summed / counts)


@dataclass(frozen=True)
class Window:
    time_min: Floats
    wavelength_nm: Floats
    absorbance_mau: Floats
    """As recorded, background and all."""
    apex_min: float
    width_min: float
    interval_min: float
    """Between two spectra as they were recorded."""
    quiet: Floats
    """Stretches of baseline of the same length, shape (stretches, times, bands). They may be shorter."""

    @property
    def base_min(self) -> float:
        """Four standard deviations: two peaks this far apart have a resolution of 1."""
        return self.width_min * 4 / 2.355

    @property
    def has_noise(self) -> bool:
        return self.quiet.size > 0 and self.quiet.shape[1] >= max(8, self.time_min.size // 4)

    def moved(self, profile: Floats, by_min: float) -> Floats:
        return np.interp(self.time_min - by_min, self.time_min, profile, left=0, right=0)


def _grouped(values: Floats, size: int) -> Floats:
    return np.asarray(
        values[: (rows := len(values) // size) * size].reshape(rows, size, *values.shape[1:]).mean(axis=1)
    )


def _nearest(stretches: Sequence[Sequence[int]], first: int, length: int, size: int) -> tuple[list[int], int]:
    """Where the noise windows nearest to row `first` start, and their length: `length`, if there is room."""
    length = min(length, max((end - start for start, end in stretches), default=0)) // size * size
    if not length:
        return [], 0
    step = max(length // 2, 1)
    starts = np.array([at for start, end in stretches for at in range(start, end - length + 1, step)])
    return starts[np.abs(starts - first).argsort(kind="stable")[:_NOISE_WINDOWS]].tolist(), length


def cut(
    bands: Bands, span: Span, apex_min: float, width_min: float, free: Sequence[Span], quiet: Sequence[Span]
) -> Window:
    """`free` stretches have no peak on the MaxPlot, and `quiet` ones have none at any wavelength."""
    first, last = bands.time_min.searchsorted(span).tolist()
    size = max(int((last - first) / ((span[1] - span[0]) / width_min) / _ROWS_PER_WIDTH), 1)
    free_rows, quiet_rows = (bands.time_min.searchsorted(each).tolist() for each in (free, quiet))
    nearest, length = _nearest(free_rows, first, last - first, size)
    # The nearest baseline is most like that under the peak, and `flaws.noise` drops the windows that stand
    # out from the median one. That fails once the median one holds a peak too.
    clear = sum(any(start <= at <= end - length for start, end in quiet_rows) for at in nearest)
    if 2 * clear <= len(nearest):
        nearest, length = _nearest(quiet_rows, first, last - first, size)
    rows = (np.array(nearest, dtype=np.intp)[:, None] + np.arange(length)).ravel()
    noise = _grouped(bands.absorbance_mau[rows], size)
    return Window(
        _grouped(bands.time_min[first:last], size),
        bands.wavelength_nm,
        _grouped(bands.absorbance_mau[first:last], size),
        apex_min,
        width_min,
        (span[1] - span[0]) / max(last - first, 1),
        noise.reshape(len(nearest), length // size, bands.wavelength_nm.size),
    )
