"""Where peaks start and end, and the baseline under them. Positions are in points."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.apexes import Apex
from eluwatch.processing.peaks.noise import Noise
from eluwatch.processing.peaks.series import first, mean_around, typical_slope

_LEVEL = 4e-4
"""A flank has ended when it falls by less than this share of the height in one half-height width."""
_NEARLY_LEVEL = 0.03
"""Below this, a flank that has stopped bending has met a sloping baseline; above it, a shoulder."""
_BASELINE_VALLEY = 0.002
"""A valley lower than this share of the smaller peak beside it is on the baseline."""


@dataclass(frozen=True)
class Region:
    """One peak's part of the signal, and its straight baseline."""

    start: int
    end: int
    baseline_start: float
    baseline_end: float
    apex: int
    width: float
    sign: int = 1
    fused_before: bool = False
    fused_after: bool = False
    truncated: bool = False


@dataclass(frozen=True)
class _Foot:
    index: int
    level: float
    blocked: bool
    """The flank was still falling when it met a valley or the end of the run."""


@dataclass(frozen=True)
class _Outline:
    apex: Apex
    start: _Foot
    end: _Foot
    slope: float


def find_regions(values: Floats, apexes: list[Apex], noise: Noise, walls: tuple[int, int]) -> list[Region]:
    """The regions of `apexes`, none of which reaches beyond `walls`."""
    if not apexes:
        return []
    valleys = [_valley(values, a, b, noise) for a, b in pairwise(apexes)]
    bounds = pairwise([walls[0], *valleys, walls[1]])
    outlines = [_outline(values, apex, *bound, noise) for apex, bound in zip(apexes, bounds, strict=True)]
    regions: list[Region] = []
    group, drops = [outlines[0]], list[int]()
    for valley, (one, other) in zip(valleys, pairwise(outlines), strict=True):
        if _touch(one, other):
            group.append(other)
            drops.append(valley)
        else:
            regions += _share_baseline(values, group, drops, noise)
            group, drops = [other], []
    return regions + _share_baseline(values, group, drops, noise)


def _touch(one: _Outline, other: _Outline) -> bool:
    gap = other.start.index - one.end.index
    return gap <= 0.5 * min(one.apex.width, other.apex.width)


def _averaging(apex: Apex, noise: Noise) -> int:
    """Over how many points on either side to average in a valley: few, unless noise calls for more."""
    return int(apex.width * min(0.15, 30 * noise.fine / apex.height + 0.02))


def _valley(values: Floats, one: Apex, other: Apex, noise: Noise) -> int:
    half = min(_averaging(one, noise), _averaging(other, noise))
    between = mean_around(values[one.index : other.index + 1], half)
    margin = int(5 * max(one.width, other.width))
    around = values[max(0, one.index - margin) : other.index + margin]
    slope = typical_slope(around, int(min(one.width, other.width) / 2))
    lowest = int((between - slope * np.arange(between.size)).argmin())
    inset = (min(int(one.after), between.size // 3), min(int(other.before), between.size // 3))
    if not inset[0] <= lowest < between.size - inset[1]:
        lowest = int((between - np.linspace(between[0], between[-1], between.size)).argmin())
    return one.index + min(max(lowest, 1), between.size - 2)


def _outline(values: Floats, apex: Apex, start: int, end: int, noise: Noise) -> _Outline:
    reach = int(8 * apex.width) + 4
    slope = typical_slope(values[max(0, apex.index - reach) : apex.index + reach], int(apex.width / 2))
    if 2 * reach > values.size:
        # The peak is so much of the run that its own flanks would set the typical slope.
        slope = 0.0 if start == 0 or end == values.size - 1 else slope
    start, end = max(start, apex.index - 3 * reach), min(end, apex.index + 3 * reach)
    before = _foot(values[start : apex.index + 1][::-1], apex, apex.before, -slope, noise)
    after = _foot(values[apex.index : end + 1], apex, apex.after, slope, noise)
    return _Outline(
        apex,
        _Foot(apex.index - before.index, before.level, before.blocked),
        _Foot(apex.index + after.index, after.level, after.blocked),
        slope,
    )


def _foot(flank: Floats, apex: Apex, half_width: float, slope: float, noise: Noise) -> _Foot:
    """Follows a flank outwards from the apex, on a baseline that has about the given slope."""
    last = flank.size - 1
    width = max(2 * half_width, 0.7 * apex.width)
    lag, half = max(1, round(width / 2)), int(width / 4)
    begin = int(half_width) + 1
    if last < begin + lag:
        return _Foot(last, float(flank[last]), True)
    smooth = mean_around(flank, half)
    fall = (smooth[begin:-lag] - smooth[begin + lag :]) + slope * lag
    height = max(apex.height, float(flank[0] - smooth[min(last, begin + 4 * lag)]))
    unit = height * lag / width
    jitter = 2 * noise.fine * noise.local[apex.index] / np.sqrt(2 * half + 1)
    ended = fall < max(_LEVEL * unit, jitter)
    straight = fall[:-lag] - fall[lag:] < 0.5 * _LEVEL * unit + 0.05 * fall[:-lag]
    ended[:-lag] |= straight & (fall[:-lag] < _NEARLY_LEVEL * unit)
    # A flat spot high on the flank is a shoulder, if the fall soon resumes and then comes to rest.
    ahead = np.minimum(np.arange(fall.size) + begin + 3 * lag, last)
    further = smooth[begin:-lag] - smooth[ahead] + slope * (ahead - begin - np.arange(fall.size))
    ended &= further < 0.15 * height + 4 * jitter
    index = first(ended, -1)
    if index < 0:
        return _Foot(last, _level(flank, last, _averaging(apex, noise)), True)
    index += begin + lag // 2
    # Noise hides the end of a tail. Going on by what it hides keeps the area from shrinking with the ratio.
    hidden = np.log(max(jitter / (_LEVEL * unit), 1.0))
    index += round(min(0.25 * hidden, 1.0) * max(width, (index - begin) / 2))
    if index >= last:
        return _Foot(last, _level(flank, last, _averaging(apex, noise)), True)
    span = int(width * min(0.5, 0.1 + 0.2 * hidden))
    return _Foot(index, _level(flank, index, min(span, max(last - index, _averaging(apex, noise)))), False)


def _level(values: Floats, index: int, half: int) -> float:
    return float(values[max(0, index - half) : index + half + 1].mean())


def _share_baseline(values: Floats, group: list[_Outline], drops: list[int], noise: Noise) -> list[Region]:
    """Draws one baseline under peaks that touch, parted by drop lines; it bends down to any lower valley."""
    places = [group[0].start.index, *drops, group[-1].end.index]
    levels = [group[0].start.level]
    for drop, (one, other) in zip(drops, pairwise(group), strict=True):
        levels.append(_level(values, drop, min(_averaging(one.apex, noise), _averaging(other.apex, noise))))
    levels.append(group[-1].end.level)
    cut_start, cut_end = _extend_to_ends(values, group, places, levels)
    slack = [
        _BASELINE_VALLEY * min(one.apex.height, other.apex.height) + 2 * noise.fine
        for one, other in pairwise(group)
    ]
    anchors = _anchors(places, levels, [0.0, *slack, 0.0], 0, len(places) - 1)
    baseline = np.interp(places, [places[i] for i in anchors], [levels[i] for i in anchors]).tolist()
    raised = [False, *(levels[i + 1] - baseline[i + 1] > room for i, room in enumerate(slack)), False]
    return [
        Region(
            places[i],
            places[i + 1],
            baseline[i],
            baseline[i + 1],
            outline.apex.index,
            outline.apex.width,
            fused_before=raised[i],
            fused_after=raised[i + 1],
            truncated=(cut_start and i == 0) or (cut_end and i == len(group) - 1),
        )
        for i, outline in enumerate(group)
    ]


def _extend_to_ends(values: Floats, group: list[_Outline], places: list[int], levels: list[float]) -> list[bool]:
    """Where the run starts or ends inside the group, carries the baseline across from its other side."""
    cut = []
    for side, other, foot in ((0, -1, group[0].start), (-1, 0, group[-1].end)):
        outline = group[side]
        distance = places[side] - places[other]
        # The slope of the baseline is read beyond the other side, where there is some.
        beyond = values[places[-1] :][: abs(distance)] if side == 0 else values[: places[0] + 1][-distance:]
        slope = typical_slope(beyond, beyond.size // 2) if beyond.size > abs(distance) / 2 + 1 else 0.0
        carried = levels[other] + slope * distance
        at_an_end = foot.blocked and foot.index in (0, values.size - 1)
        cut.append(bool(at_an_end and levels[side] - carried > 0.01 * (values[outline.apex.index] - carried)))
        if cut[-1]:
            levels[side] = carried
    return cut


def _anchors(places: list[int], levels: list[float], slack: list[float], start: int, end: int) -> list[int]:
    """The lower hull of the valleys, leaving out those that lie under the line by no more than noise."""
    anchors, pending = {start, end}, [(start, end)]
    while pending:
        a, b = pending.pop()
        slope = (levels[b] - levels[a]) / max(places[b] - places[a], 1)
        above = {i: levels[i] - levels[a] - slope * (places[i] - places[a]) for i in range(a + 1, b)}
        lowest = min(above, key=above.__getitem__, default=None)
        if lowest is not None and above[lowest] < -slack[lowest]:
            anchors.add(lowest)
            pending += [(a, lowest), (lowest, b)]
    return sorted(anchors)
