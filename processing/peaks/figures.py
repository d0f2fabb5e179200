"""The apex, widths and area of one peak, from its points as they were sampled.

Each figure is read off a polynomial fitted to a stretch in proportion to the peak's width. That averages
noise where there are many points and interpolates where there are few, and broadens the peak in neither case.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.series import first

_FINE = np.linspace(-1, 1, 201)
_POWERS = _FINE ** np.arange(6)[:, None]
_RIDGE = 1e-12 * np.eye(6)
_FEWEST_POINTS = 3
"""With fewer above half height, a width is a guess."""


@dataclass(frozen=True)
class Shape:
    retention_min: float
    height: float
    width_half_min: float | None = None
    width_5_percent_min: float | None = None
    width_tangent_min: float | None = None
    symmetry: float | None = None


def measure_shape(time_min: Floats, above: Floats, top: int, sigma: float) -> Shape:
    """`above` is the signal less its baseline, turned upwards, and has its maximum near index `top`."""
    height = float(above[top])
    if above.size < 5 or top in (0, above.size - 1):
        return Shape(float(time_min[top]), height)
    # Wider fits are steadier in noise, at a bias that stays far below what the noise would do.
    spread = min(1.0 + max(sigma / height - 2e-4, 0.0) / 6e-3, 1.8)
    halves = [_reach(above[top::-1], height / 2), _reach(above[top:], height / 2)]
    sides = [
        float(time_min[top] - time_min[max(top - halves[0], 0)]),
        float(time_min[min(top + halves[1], above.size - 1)] - time_min[top]),
    ]
    retention, height = _apex(time_min, above, top, 0.5 * spread * min(sides), sum(halves))
    if sigma > 1e-3 * height:
        top = min(max(int(np.searchsorted(time_min, retention)), 1), above.size - 2)
        retention, height = _apex(time_min, above, top, 0.25 * spread * sum(sides), sum(halves))
    if height <= 0 or (above > height / 2).sum() < _FEWEST_POINTS:
        return Shape(retention, height)
    flanks = [
        _Flank(retention - time_min[::-1], above[::-1], above.size - 1 - top, spread),
        _Flank(time_min - retention, above, top, spread),
    ]
    front, back = (flank.crossing(height / 2, side) for flank, side in zip(flanks, sides, strict=True))
    if front is None or back is None:
        return Shape(retention, height)
    pairs = list(zip(flanks, (front, back), strict=True))
    tangents = [flank.tangent_foot(half) for flank, half in pairs]
    tangent = tangents[0] + tangents[1] if tangents[0] and tangents[1] else None
    # At a twentieth of the height the signal must still stand clear of the noise.
    lead, tail = (flank.crossing(height / 20, half) if height > 20 * sigma else None for flank, half in pairs)
    if lead is None or tail is None:
        return Shape(retention, height, front + back, None, tangent)
    return Shape(retention, height, front + back, lead + tail, tangent, (lead + tail) / (2 * lead))


def valley_near(time_min: Floats, above: Floats, rough_min: float, reach_min: float) -> float:
    """The time of the minimum that lies near `rough_min`."""
    x, y = _fit(time_min, above, rough_min, reach_min, 4)
    at = int(y[30:-30].argmin())
    return float(x[30 + at]) if 0 < at < y.size - 61 else rough_min


def _reach(flank: Floats, level: float) -> int:
    """The first point below `level`, or where noise makes the flank cross often, the middle crossing."""
    below = flank < level
    reached = first(below, flank.size)
    return int(np.count_nonzero(~below[: reached + reached // 2 + 1]))


def _fit(x: Floats, y: Floats, centre: float, reach: float, degree: int) -> tuple[Floats, Floats]:
    """A polynomial through the points within `reach` of `centre`, or the nearest few, on a fine grid."""
    start, end = int(x.searchsorted(centre - reach)), int(x.searchsorted(centre + reach))
    if end - start < degree + 1:
        after = int(x.searchsorted(centre))
        start = max(0, min(after - (degree + 1) // 2, x.size - degree - 1))
        end = min(x.size, start + degree + 1)
    terms = min(degree + 1, end - start)
    low, high = x.item(start), x.item(end - 1)
    middle, half = (low + high) / 2, (high - low) / 2
    powers = np.empty((terms, end - start))
    powers[0], powers[1:] = 1.0, (x[start:end] - middle) / half
    np.multiply.accumulate(powers, out=powers)
    # LAPACK directly: on six unknowns, the checks in numpy.linalg.solve take longer than the solving.
    weights = dgesv(powers.dot(powers.T) + _RIDGE[:terms, :terms], powers.dot(y[start:end]))[2]
    return middle + half * _FINE, weights.dot(_POWERS[:terms])


def _apex(time_min: Floats, above: Floats, top: int, reach: float, points: int) -> tuple[float, float]:
    x, y = _fit(time_min, above, float(time_min[top]), reach, 4 if points > 4 else 2)
    # A polynomial is least to be trusted at the ends of its stretch.
    at = 30 + int(y[30:-30].argmax())
    before, height, after = y[at - 1 : at + 2].tolist()
    bend = before - 2 * height + after
    shift = min(max((before - after) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0
    if not 0.5 * above.item(top) < height < 1.5 * above.item(top):
        return time_min.item(top), above.item(top)
    return x.item(at) + shift * (x.item(1) - x.item(0)), height


@dataclass(frozen=True)
class _Flank:
    """One side of a peak, against the distance in minutes from the apex."""

    distance: Floats
    above: Floats
    top: int
    spread: float

    def crossing(self, level: float, half_width: float) -> float | None:
        """Where the flank falls to `level`; None if the peak ends above it."""
        outer = self.top + _reach(self.above[self.top :], level)
        if not self.top < outer < self.above.size:
            return None
        rough = float(self.distance[outer - 1] + self.distance[outer]) / 2
        dense = outer - self.top > 16
        x, y = _fit(self.distance, self.above, rough, 0.25 * self.spread * half_width, 3 if dense else 5)
        falls = ((y[:-1] >= level) & (y[1:] < level)).nonzero()[0]
        if falls.size == 0:
            return None
        at = falls.item(0 if falls.size == 1 else int(np.abs(x[falls] - rough).argmin()))
        found = float(x[at] + (x[1] - x[0]) * (y[at] - level) / (y[at] - y[at + 1]))
        return found if found > 0 else None

    def tangent_foot(self, half_width: float) -> float | None:
        """Where the tangent at the flank's steepest point meets the baseline."""
        x, y = _fit(self.distance, self.above, 0.8 * half_width, 0.45 * self.spread * half_width, 5)
        slopes = (y[2:] - y[:-2]) / (x[2] - x[0])
        at = 30 + int(slopes[30:-30].argmin())
        return float(x[at + 1] - y[at + 1] / slopes[at]) if slopes[at] < 0 < min(x[at], y[at + 1]) else None
