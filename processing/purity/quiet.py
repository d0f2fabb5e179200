"""The baseline that has no peak at any wavelength, from which every test takes its noise.

The MaxPlot cannot say where that is. It follows the highest wavelength, so that where a gradient has lowered
the others, a peak has to climb back to that level before it shows. Each band is therefore looked at alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats
from eluwatch.processing.purity.window import Bands, Span

_FEWEST_ROWS = 8
_AT_A_TIME = 128
_FEWEST_PIECES = 4
"""With fewer, there is nothing to tell a peak by."""
_NEARBY, _ENOUGH_ON_A_SIDE = 32, 16
_ABOVE_NOISE = 7.0
"""Times the scatter of the quiet pieces nearby. Noise, ripple and most wander stay below it."""
_LEAST_MAU = 0.01
"""Of scatter. An export that rounds a band to a constant must not make its every step a peak."""
_ROUGH = 1.5
"""Second differences over scatter: 2.4 for white noise, and under 1 for a peak of a few spectra or more."""


@dataclass(frozen=True)
class _Pieces:
    """Pieces of the MaxPlot's baseline, of one length, each half over the next."""

    rows: NDArray[np.intp]
    """Shape (pieces, length)."""
    variance: Floats
    """About a straight line in time, shape (pieces, bands)."""


@cache
def _line(length: int) -> Floats:
    return np.ascontiguousarray(np.linalg.qr(np.vander(np.linspace(-1, 1, length), 2))[0].T)


class Baseline:
    def __init__(self, bands: Bands, free: Sequence[Span]) -> None:
        """`free` are the stretches in which the MaxPlot has no peak."""
        self._bands = bands
        rows = bands.time_min.searchsorted(np.reshape(free, (-1, 2)))
        self._free: list[list[int]] = np.minimum(rows, bands.time_min.size - 1).tolist()
        self._pieces: dict[int, _Pieces] = {}

    def _cut_up(self, length: int) -> _Pieces:
        starts = [
            at
            for start, end in self._free
            if end - start >= length
            for at in (*range(start, end - length, length // 2), end - length)
        ]
        rows = np.array(starts, dtype=np.intp)[:, None] + np.arange(length)
        line = _line(length)
        variance = np.empty((len(rows), self._bands.wavelength_nm.size))
        for first in range(0, len(rows), _AT_A_TIME):  # So that a long run is never copied whole.
            values = self._bands.absorbance_mau[rows[first : first + _AT_A_TIME]]
            fitted = line @ values
            rest = np.einsum("prb,prb->pb", values, values) - np.einsum("prb,prb->pb", fitted, fitted)
            variance[first : first + _AT_A_TIME] = rest / (length - 2)
        return _Pieces(rows, variance)

    def quiet(self, near_min: float, width_min: float) -> list[Span]:
        """The stretches without a peak in any band, against the noise at `near_min` on this width's scale."""
        time_min = self._bands.time_min
        rows_wide = width_min * (time_min.size - 1) / float(time_min[-1] - time_min[0])
        # One or two widths. A power of two, so that the peaks of a run share the work.
        length = max(_FEWEST_ROWS, 2 ** int(2.4 * rows_wide).bit_length() // 2)
        if length not in self._pieces:
            self._pieces[length] = self._cut_up(length)
        rows, variance = self._pieces[length].rows, self._pieces[length].variance
        if len(rows) < _FEWEST_PIECES:
            return []
        usual = _usual(variance, int(time_min[rows[:, 0]].searchsorted(near_min)))
        most = _ABOVE_NOISE**2 * np.maximum(usual, _LEAST_MAU**2)
        raised = np.flatnonzero((variance > most).any(axis=1))
        band = (variance[raised] / most).argmax(axis=1)
        # A burst of noise is raised too, and to leave it out would make the run look better than it is.
        steps = np.diff(self._bands.absorbance_mau[rows[raised], band[:, None]], 2, axis=1)
        peaks = raised[(steps**2).mean(axis=1) < _ROUGH**2 * variance[raised, band]]
        clear = np.zeros(time_min.size + 1, dtype=bool)  # Row 0 is at 1. No stretch holds the last row.
        clear[1:][rows] = True
        clear[1:][rows[peaks]] = False
        edges = np.flatnonzero(clear[1:] != clear[:-1])
        return [(start, end) for start, end in time_min[edges].reshape(-1, 2).tolist()]


def _usual(variance: Floats, at: int) -> Floats:
    """For each band, the lower quartile of the pieces around `at`, however many of the others hold peaks.

    The noisier side counts, since a gradient's ripple may begin or end at the peak.
    """
    sides = [variance[max(at - _NEARBY, 0) : at], variance[at : at + _NEARBY]]
    sides = [side for side in sides if len(side) >= _ENOUGH_ON_A_SIDE] or [variance]
    return np.asarray(np.max([np.sort(side, axis=0)[(len(side) - 1) // 4] for side in sides], axis=0))
