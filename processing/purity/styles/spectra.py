"""What the three styles share: a peak's corrected spectra, their noise, and the angles between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats

Rows = NDArray[np.intp]

FEWEST_SPECTRA = 5
_FEWEST_WAVELENGTHS = 3
_MOST_NOISE_SPECTRA = 100
_NOISE_DEVIATIONS = 4.0
# Below any detector's noise. It keeps a threshold finite when an export has rounded the baseline to zero.
_LEAST_NOISE_MAU = 1e-4


@dataclass(frozen=True, eq=False)
class PeakSpectra:
    """One peak in a whole run of raw spectra. Positions are row indices, and `end` is inside the peak."""

    time_min: Floats
    wavelength_nm: Floats
    absorbance_mau: Floats
    start: int
    apex: int
    end: int
    baseline: tuple[int, int]
    """Where the peak's cluster leaves and regains the baseline."""
    noise: slice
    """Rows with no peak at any wavelength."""
    standard_angle_degrees: float | None = None
    """The Waters-style purity angle of the sequence's standard."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A style's point-by-point plot."""

    time_min: Floats
    values: Floats
    threshold: Floats
    label: str
    impure_above: bool
    mark_min: float | None = None


@dataclass(frozen=True, eq=False)
class Corrected:
    """The spectra from a peak's start to its end, less their background."""

    time_min: Floats
    spectra: Floats
    background: Floats
    noise: Floats
    """For each spectrum, the norm that its noise stays below, with the noise of its background."""
    apex: int


def norms(spectra: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", spectra, spectra)))


def angles(spectra: Floats, reference: Floats) -> Floats:
    """In radians, at most a right angle. Taken from the remainder, since arccos loses small angles."""
    unit = reference / norms(reference)
    along = spectra @ unit
    return np.minimum(np.arctan2(norms(spectra - along[:, None] * unit), along), np.pi / 2)


def spread(rows: Rows, count: int) -> Rows:
    """The rows that cut `rows` into `count` + 1 equal parts; fewer when there are not enough."""
    return np.unique(rows[np.rint(np.linspace(0, rows.size - 1, count + 2)[1:-1]).astype(np.intp)])


def _noise_bound(peak: PeakSpectra, centred: bool) -> float | None:
    """The norm that a spectrum of noise stays below. Half of all such spectra would exceed the mean norm."""
    first, stop, _ = peak.noise.indices(peak.time_min.size)
    if stop - first < FEWEST_SPECTRA:
        return None
    # Of a long interval, the part nearest to the peak.
    first = max(first, min(peak.apex, stop - _MOST_NOISE_SPECTRA))
    rows = slice(first, min(stop, first + _MOST_NOISE_SPECTRA))
    time = peak.time_min[rows] - peak.time_min[rows].mean()
    noise = peak.absorbance_mau[rows] - peak.absorbance_mau[rows].mean(axis=0)
    noise -= time[:, None] * (time @ noise / (time @ time))
    if centred:
        noise -= noise.mean(axis=1, keepdims=True)
    squares = norms(noise) ** 2 * time.size / (time.size - 2)
    wavelengths = noise.shape[1]
    mean = max(squares.mean(), wavelengths * _LEAST_NOISE_MAU**2)
    # Noise that is correlated across wavelengths scatters more than white noise, and never less.
    scatter = max(squares.std(ddof=1) / mean, np.sqrt(2 / wavelengths))
    # A sum of squares has a long upper tail, but its cube root is nearly normal.
    return float(np.sqrt(mean * (1 + _NOISE_DEVIATIONS * scatter / 3) ** 3))


def correct(
    peak: PeakSpectra, background: tuple[int, int] | slice | None, *, centred: bool = False
) -> Corrected | None:
    """Takes off a line between two rows, the mean of a slice of rows, or nothing.

    None when there are too few spectra or wavelengths. `centred` also takes each spectrum's mean off it.
    """
    if (
        peak.end - peak.start + 1 < FEWEST_SPECTRA
        or not peak.start <= peak.apex <= peak.end
        or peak.wavelength_nm.size < _FEWEST_WAVELENGTHS
        or (noise := _noise_bound(peak, centred)) is None
    ):
        return None
    rows = slice(peak.start, peak.end + 1)
    time_min, raw = peak.time_min[rows], peak.absorbance_mau[rows]
    if background is None:
        under, added = np.zeros_like(raw), np.zeros(time_min.size)
    elif isinstance(background, slice):
        interval = peak.absorbance_mau[background]
        if not len(interval):
            return None
        under = np.broadcast_to(interval.mean(axis=0), raw.shape)
        added = np.full(time_min.size, 1 / len(interval))
    else:
        ends = list(background)
        late = np.interp(time_min, peak.time_min[ends], [0.0, 1.0])
        weights = np.column_stack([1 - late, late])
        under, added = weights @ peak.absorbance_mau[ends], norms(weights) ** 2
    spectra = raw - under
    if centred:
        spectra -= spectra.mean(axis=1, keepdims=True)
    return Corrected(time_min, spectra, under, noise * np.sqrt(1 + added), peak.apex - peak.start)


def above_noise(corrected: Corrected, wanted: NDArray[np.bool_] | bool = True) -> Rows | None:
    """The wanted spectra of over three times their noise; None when they are too few or lack the apex."""
    used = (norms(corrected.spectra) > 3 * corrected.noise) & wanted
    return np.flatnonzero(used) if used[corrected.apex] and used.sum() >= FEWEST_SPECTRA else None
