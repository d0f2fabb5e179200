"""Where a signal has maxima that noise cannot explain, and how wide each is. Positions are in points."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.noise import Noise
from eluwatch.processing.peaks.series import first, mean_around, mean_at, trend, turning_points, typical_slope

DETECTION_SIGMAS = 7.0
"""The least height of a peak. The range of noise is 5 to 6 σ, so this is a signal-to-noise ratio near 2.5."""

_SUMMIT_RATIO = 12
"""A bump on the very top of something this many times taller is a part of it."""
_REACHES = np.unique(np.round(2 ** np.arange(0, 24, 0.5))).astype(np.intp)


@dataclass(frozen=True)
class Apex:
    index: int
    height: float
    """Above its own feet or valleys, which may lie above the baseline."""
    before: float
    """The distance to half that height."""
    after: float

    @property
    def width(self) -> float:
        return self.before + self.after


def find_apexes(values: Floats, noise: Noise) -> list[Apex]:
    """The maxima, in order. One at an end of the run is among them if the signal soon falls from it."""
    size = values.size
    drift = typical_slope(values, size // 50) if size >= 100 else 0.0
    found = _maxima(values - drift * np.arange(size), noise)
    if size >= 200:
        # On a steep part of a gradient, a small peak has no maximum until the slope is taken away.
        window = size // 8
        taken = np.zeros(size, dtype=bool)
        narrow = [apex for apex in found if apex.width < window / 2]
        for apex in narrow:
            taken[max(0, int(apex.index - 2 * apex.before)) : int(apex.index + 2 * apex.after) + 2] = True
        taken[:2] = taken[-2:] = True
        for apex in _maxima(values - trend(values, window), noise, skip=taken):
            on_a_top = any(abs(apex.index - other.index) < 2 * apex.width for other in found)
            if apex.width < window / 5 and not on_a_top and not _is_shoulder(apex, found):
                found.append(apex)
    return sorted(found, key=lambda apex: apex.index)


def _is_shoulder(apex: Apex, others: list[Apex]) -> bool:
    return any(
        -5 * other.before < apex.index - other.index < 5 * other.after
        and other.height > 10 * apex.height
        and other.width < 8 * apex.width
        for other in others
    )


def _maxima(values: Floats, noise: Noise, skip: NDArray[np.bool_] | None = None) -> list[Apex]:
    # Where white noise outweighs the curvature of a top, smoothing costs nothing and spares false turns.
    rough = np.abs(np.diff(values, 2)).mean() if values.size >= 200 else 0.0
    smooth = mean_around(values, 1) if 1.5 * noise.fine < rough < 6 * noise.fine else values
    tops, _ = turning_points(smooth, 5.5 * noise.fine)
    tops = _prominent(smooth, tops, noise)
    valleys = [0, *(a + int(smooth[a:b].argmin()) for a, b in pairwise(tops)), values.size - 1]
    apexes = []
    for top, (start, end) in zip(tops, pairwise(valleys), strict=False):
        if skip is None or not skip[top]:
            apex = _shape(smooth, top, start, end, noise)
            if apex is not None:
                apexes.append(apex)
    return apexes


def _prominent(values: Floats, tops: list[int], noise: Noise) -> list[int]:
    """Drops each top that only a valley within the noise parts from a higher one."""
    if len(tops) < 2:
        return tops
    lows = np.minimum.reduceat(values, tops)[:-1].tolist()
    kept, floors, low = [tops[0]], list[float](), np.inf
    for top, valley in zip(tops[1:], lows, strict=True):
        low = min(low, valley)
        while kept:
            lower = min(kept[-1], top, key=values.__getitem__)
            swing = 0.8 * DETECTION_SIGMAS * noise.sigma((top - kept[-1]) / 2) * noise.local[lower]
            depth = float(values[lower] - low)
            if depth > swing and not _is_ripple(values, kept[-1], top, depth):
                kept.append(top)
                floors.append(low)
                low = np.inf
                break
            if lower == top:
                break
            kept.pop()
            if floors:
                low = min(low, floors.pop())
        else:
            kept, low = [top], np.inf
    return kept


def _is_ripple(values: Floats, one: int, other: int, depth: float) -> bool:
    """Whether two tops are noise on the summit of one peak. Many detectors are noisier there than at rest."""
    apart = other - one
    reach = min(40 * apart, values.size // 16)
    if reach < 2 * apart or one < 3 * apart or other + 3 * apart >= values.size:
        return False
    summit = min(values[one], values[other])
    fall = summit - max(values[max(0, one - reach) : one].min(), values[other : other + reach].min())
    if fall < _SUMMIT_RATIO * depth:
        return False
    if summit - max(values[one - 3 * apart], values[other + 3 * apart]) < fall / 2:
        return True
    # The valley between two peaks is as smooth as they are, and outlasts some averaging.
    low = one + int(values[one:other].argmin())
    half = max(apart // 8, min(low - one, other - low) // 2)
    left = min(mean_at(values, one, half), mean_at(values, other, half)) - mean_at(values, low, half)
    return left < 0.25 * depth and float(np.abs(np.diff(values[one:other], 2)).sum()) > 2 * depth


def _shape(values: Floats, top: int, start: int, end: int, noise: Noise) -> Apex | None:
    """Height and width above the nearest feet, so that a peak on a hump does not take the hump's."""
    reaches = _REACHES[: bisect_left(_REACHES, max(top - start, end - top)) + 1]
    left, right = np.maximum(top - reaches, start), np.minimum(top + reaches, end)
    at_start, at_end = start == 0, end == values.size - 1
    lows = np.minimum.accumulate(values[left]), np.minimum.accumulate(values[right])
    # Where the run ends high on a peak, the other flank has to speak for both.
    falls = values[top] - lows[0], values[top] - lows[1]
    cut_start = at_start and top <= 2 * reaches[first(falls[1] >= falls[1][-1] / 2, 0)]
    cut_end = at_end and end - top <= 2 * reaches[first(falls[0] >= falls[0][-1] / 2, 0)]
    cut_start = cut_start and falls[0][-1] < 0.5 * falls[1][-1]
    cut_end = cut_end and falls[1][-1] < 0.5 * falls[0][-1]
    heights = falls[1] if cut_start else falls[0] if cut_end else (falls[0] + falls[1]) / 2
    least = DETECTION_SIGMAS * noise.local[top] * np.interp(8 * reaches, noise.lengths, noise.levels)
    settled = (heights[:-2] > 1.5 * least[:-2]) & (heights[2:] < 1.25 * heights[:-2])
    # Neither a bump on the summit nor the edge of a flat top is the peak: both flanks must have fallen.
    both = heights if cut_start or cut_end else np.minimum(*falls)
    further = np.minimum(reaches.searchsorted(np.minimum(32 * reaches, values.size // 16)), reaches.size - 1)
    settled &= ((both > 0.5 * least) & (both[further] < _SUMMIT_RATIO * both))[:-2]
    chosen = first(settled, reaches.size - 2) + 1
    drops = [float(fall[chosen]) for fall in falls]
    height = drops[1] if cut_start else drops[0] if cut_end else min(drops)
    if height <= 0:
        return None
    # A valley high up one flank says little of the peak's size, and half the fall to it little of its width.
    flanks = values[start : top + 1][::-1], values[top : end + 1]
    before, after = (_distance(flank, drop / 2) for flank, drop in zip(flanks, drops, strict=True))
    before, after = (after, after) if cut_start else (before, before) if cut_end else (before, after)
    width = before + after
    if height < 0.8 * DETECTION_SIGMAS * noise.sigma(width) * noise.local[top]:
        return None
    return Apex(top, height, before, after)


def _distance(flank: Floats, drop: float) -> float:
    """How far a flank runs before it has fallen by `drop`: the mean of the first and last time it does."""
    below = flank < flank[0] - drop
    reached = first(below, flank.size)
    return max(0.5, float((~below[: 2 * reached]).sum()) - 0.5)
