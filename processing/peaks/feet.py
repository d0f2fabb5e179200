"""Where the flanks of a peak come to rest. Positions are in points."""

import math
from dataclasses import dataclass
from itertools import combinations
from statistics import median

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.apexes import Apex
from eluwatch.processing.peaks.noise import Noise
from eluwatch.processing.peaks.series import first, mean_around, mean_at, typical_slope

_LEVEL = 2e-4
"""A flank has ended when it falls by less than this share of the height in one half-height width."""
_NEARLY_LEVEL = 0.02
"""Below this, a flank that has stopped bending has met a sloping baseline."""
_LONGEST_FLANK_WIDTHS = 24


@dataclass(frozen=True)
class Foot:
    index: int
    level: float
    blocked: bool
    """The flank was still falling when it met a valley or the end of the run."""


@dataclass(frozen=True)
class Outline:
    apex: Apex
    start: Foot
    end: Foot


def averaging(apex: Apex, noise: Noise) -> int:
    """Over how many points on either side to average in a valley: few, unless noise calls for more."""
    return int(apex.width * min(0.15, 30 * noise.fine / apex.height + 0.02))


def slope_around(values: Floats, index: int, width: float) -> float:
    """The baseline's slope per point, near a peak of that width."""
    block = int(2.5 * width) + 2
    around = values[max(0, index - 3 * block) : index + 3 * block]
    count = around.size // block
    if count < 4:
        # The peak is so much of the run that its own flanks would set the slope.
        return 0.0
    rough = typical_slope(around, int(width / 2))
    # Tails, being longer than fronts, bias that slope but not the lowest points of wider stretches.
    level = around[: count * block] - rough * np.arange(count * block)
    lows: list[float] = level.reshape(count, block).min(axis=1).tolist()
    return rough + median([(lows[j] - lows[i]) / (j - i) for i, j in combinations(range(count), 2)]) / block


def outline(values: Floats, apex: Apex, start: int, end: int, noise: Noise) -> Outline:
    """The feet of a peak, which lie no further out than `start` and `end`."""
    slope = slope_around(values, apex.index, apex.width)
    reach = int(_LONGEST_FLANK_WIDTHS * apex.width) + 12
    start, end = max(start, apex.index - reach), min(end, apex.index + reach)
    feet = []
    for way, flank, half_width in (
        (-1, values[start : apex.index + 1][::-1], apex.before),
        (1, values[apex.index : end + 1], apex.after),
    ):
        distance, span = _rest(flank, apex, half_width, way * slope, noise)
        index, room = apex.index + way * distance, flank.size - 1 - distance
        half = max(min(span, room), averaging(apex, noise))
        feet.append(Foot(index, mean_at(values, index, half), room == 0))
    return Outline(apex, *feet)


def _rest(flank: Floats, apex: Apex, half_width: float, slope: float, noise: Noise) -> tuple[int, int]:
    """How far out a flank ends, and over how many points on either side its level is best read there."""
    last = flank.size - 1
    width = max(2 * half_width, 0.7 * apex.width)
    lag, half = max(1, round(width / 2)), int(width / 4)
    begin = int(half_width) + 1
    if last < begin + lag:
        return last, 0
    smooth = mean_around(flank, half)
    bottom = min(last, begin + 4 * lag)
    height = max(apex.height, float(flank[0] - smooth[bottom]) + slope * bottom)
    unit = height * lag / width
    white = 2 * noise.fine * float(noise.local[apex.index]) / math.sqrt(2 * half + 1)
    jitter = math.hypot(white, min(3 * noise.wander(width), 0.01 * unit))
    least = max(_LEVEL * unit, jitter)
    # The falls over this half width and the next three: a flat spot before a further fall is a shoulder.
    count = last + 1 - begin - lag
    falls = np.full(count + 3 * lag, np.nan)
    falls[:count] = smooth[begin:-lag] - smooth[begin + lag :] + slope * lag
    ahead = np.array([falls[step * lag :][:count] for step in range(4)])
    now = ahead[0]
    bend = np.maximum(now - least, np.fmax.reduce(ahead[:3]) - 3 * least - 0.01 * unit)
    straight = ahead.max(axis=0) - ahead.min(axis=0) < 0.5 * least + white + 0.15 * now
    # A baseline that bulges falls away ever faster, but evenly, which the far side of a shoulder does not.
    gains = ahead[1:] - ahead[:-1]
    least_gain = gains.min(axis=0)
    straight |= (least_gain > 0) & (gains.max(axis=0) < 1.5 * least_gain)
    index = first((bend < 0) | (straight & (now < _NEARLY_LEVEL * unit + abs(slope) * lag)), count)
    # Up a slope the flank turns before it rests. If no rest follows soon, the slope was mere wander.
    turn = first(bend < slope * lag, count)
    if index > turn + 4 * lag:
        index = turn
    near = min(begin + 5 * lag, last)
    far = min(begin + index + lag, last)
    if far > near and smooth[near] - smooth[far] + slope * (far - near) > height:
        # More lies beyond the flank than in it: the baseline itself drops away, as at the end of a gradient.
        return begin + int(now[: 5 * lag].argmin()) + lag // 2, 0
    if index == count:
        return last, 0
    index += begin + lag // 2
    # Noise hides the end of a tail. Going on by what it hides keeps the area from shrinking with the ratio.
    hidden = math.log(max(white / (_LEVEL * unit), 1.0))
    index += round(min(0.25 * hidden, 1.0) * max(width, (index - begin) / 2))
    return min(index, last), int(width * min(0.5, 0.1 + 0.2 * hidden))
