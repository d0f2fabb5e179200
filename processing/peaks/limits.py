"""Which peaks share a baseline, where it runs, and where drop lines part them. Positions are in points."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.apexes import Apex
from eluwatch.processing.peaks.feet import Outline, averaging, outline, slope_around
from eluwatch.processing.peaks.noise import Noise
from eluwatch.processing.peaks.series import mean_around, mean_at, middle, typical_slope

_BASELINE_VALLEY = 0.002
"""A valley lower than this share of the smaller peak beside it is on the baseline."""
_CUT_OFF = 0.01
"""A run that ends while a flank stands above this share of its height has cut the peak short."""

_Point = tuple[int, float]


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
    skimmed: bool = False
    """The peak sits on a broader one, whose signal is its baseline."""

    def baseline(self) -> Floats:
        slope = (self.baseline_end - self.baseline_start) / max(self.end - self.start, 1)
        return self.baseline_start + slope * np.arange(self.end - self.start + 1)


def find_regions(values: Floats, apexes: list[Apex], noise: Noise, walls: tuple[int, int]) -> list[Region]:
    """One region for each of `apexes`, none of which reaches beyond `walls`."""
    if not apexes:
        return []
    valleys = [valley(values, a, b, noise) for a, b in pairwise(apexes)]
    bounds = [walls[0], *valleys, walls[1]]
    outlines = [outline(values, apex, bounds[i], bounds[i + 1], noise) for i, apex in enumerate(apexes)]
    gaps = [i + 1 for i, pair in enumerate(pairwise(outlines)) if not _touch(*pair)]
    regions: list[Region] = []
    for start, end in pairwise([0, *gaps, len(apexes)]):
        group = outlines[start:end]
        tallest = max(group, key=lambda member: member.apex.height).apex
        if tallest.height > 10 * min(group[0].apex.height, group[-1].apex.height):
            # A small peak on the tail of a tall one comes to rest on that tail, which runs on.
            whole = outline(values, tallest, bounds[start], bounds[end], noise)
            if whole.start.index < group[0].start.index:
                group[0] = replace(group[0], start=whole.start)
            if whole.end.index > group[-1].end.index:
                group[-1] = replace(group[-1], end=whole.end)
        regions += _share_baseline(values, group, valleys[start : end - 1], noise)
    return regions


def _touch(one: Outline, other: Outline) -> bool:
    low, high = sorted((one.apex.height, other.apex.height))
    taller = one.end if one.apex.height == high else other.start
    if low < 0.05 * high and not taller.blocked:
        # A ripple beyond the foot of a peak must not move that peak's baseline.
        return False
    return other.start.index - one.end.index <= 0.5 * min(one.apex.width, other.apex.width)


def valley(values: Floats, one: Apex, other: Apex, noise: Noise) -> int:
    """The lowest point between two apexes, allowing for the slope of the baseline."""
    half = min(averaging(one, noise), averaging(other, noise))
    between = mean_around(values[one.index : other.index + 1], half)
    steps = np.arange(between.size)
    slope = slope_around(values, (one.index + other.index) // 2, max(one.width, other.width))
    lowest = int((between - slope * steps).argmin())
    # A small peak on a slope has no minimum on its lower side, and its own foot has to serve.
    if lowest < one.after / 2:
        lowest = min(int(3 * one.after), between.size // 2)
    elif between.size - 1 - lowest < other.before / 2:
        lowest = max(between.size - 1 - int(3 * other.before), between.size // 2)
    return one.index + min(max(lowest, 1), between.size - 2)


def _share_baseline(values: Floats, group: list[Outline], drops: list[int], noise: Noise) -> list[Region]:
    """Draws one baseline under peaks that touch, as a string stretched below them."""
    start, end = (group[0].start.index, group[0].start.level), (group[-1].end.index, group[-1].end.level)
    carried_start = _carried(values, group[0], -1, end, noise)
    carried_end = _carried(values, group[-1], 1, start, noise)
    if carried_start is not None:
        start = (0, carried_start)
    if carried_end is not None:
        end = (values.size - 1, carried_end)
    regions: list[Region] = []
    pending = [([member.apex for member in group], drops, start, end)]
    while pending:
        apexes, drops, start, end = pending.pop()
        anchor = _lowest_under(values, apexes, start, end, noise)
        anchor = anchor or _open_valley(values, apexes, drops, start, end, noise)
        if anchor is None:
            regions += _parted(values, apexes, drops, start, end, noise)
            continue
        count = sum(apex.index < anchor[0] for apex in apexes)
        if count < len(apexes):
            pending.append((apexes[count:], drops[count:], anchor, end))
        if count:
            pending.append((apexes[:count], drops[: count - 1], start, anchor))
    if carried_start is not None and regions[0].start == 0:
        regions[0] = replace(regions[0], truncated=True)
    if carried_end is not None and regions[-1].end == values.size - 1:
        regions[-1] = replace(regions[-1], truncated=True)
    return regions


def _lowest_under(
    values: Floats, apexes: list[Apex], start: _Point, end: _Point, noise: Noise
) -> _Point | None:
    """Where the signal lies furthest under the line from `start` to `end`, if by more than noise."""
    if end[0] - start[0] < 3:
        return None
    slope = (end[1] - start[1]) / (end[0] - start[0])
    above = values[start[0] : end[0] + 1] - start[1] - slope * np.arange(end[0] - start[0] + 1)
    above = mean_around(above, min(averaging(apex, noise) for apex in apexes))
    at = 1 + int(above[1:-1].argmin())
    nearest = min(apexes, key=lambda apex: abs(apex.index - start[0] - at))
    room = 3 * noise.sigma(nearest.width) * noise.local[start[0] + at] + 3e-4 * nearest.height
    if above[at] > -room or nearest.index == start[0] + at:
        return None
    return start[0] + at, start[1] + slope * at + float(above[at])


def _open_valley(
    values: Floats, apexes: list[Apex], drops: list[int], start: _Point, end: _Point, noise: Noise
) -> _Point | None:
    """A valley too wide and flat for tails to have raised it above the line: there the baseline bulges."""
    slope = (end[1] - start[1]) / max(end[0] - start[0], 1)
    best, most = None, 0.0
    for drop, (one, other) in zip(drops, pairwise(apexes), strict=True):
        if other.index - one.index < 3 * (one.after + other.before):
            continue
        half = min(averaging(one, noise), averaging(other, noise))
        level = mean_at(values, drop, half)
        sides = (
            max(drop - math.ceil(one.after), one.index),
            min(drop + math.ceil(other.before), other.index),
        )
        rise = sum(mean_at(values, side, half) - level for side in sides)
        excess = level - start[1] - slope * (drop - start[0])
        if excess > max(most, 3 * rise + 3 * noise.fine):
            best, most = (drop, level), excess
    return best


def _parted(
    values: Floats, apexes: list[Apex], drops: list[int], start: _Point, end: _Point, noise: Noise
) -> list[Region]:
    places = [start[0], *drops, end[0]]
    slope = (end[1] - start[1]) / max(end[0] - start[0], 1)
    levels = [start[1] + slope * (place - start[0]) for place in places]
    raised = [False]
    for drop, base, (one, other) in zip(drops, levels[1:-1], pairwise(apexes), strict=True):
        level = mean_at(values, drop, min(averaging(one, noise), averaging(other, noise)))
        raised.append(bool(level - base > _BASELINE_VALLEY * min(one.height, other.height) + 2 * noise.fine))
    raised.append(False)
    return [
        Region(
            places[i], places[i + 1], levels[i], levels[i + 1], apex.index, apex.width, 1, *raised[i : i + 2]
        )
        for i, apex in enumerate(apexes)
    ]


def _carried(values: Floats, outer: Outline, way: int, other: _Point, noise: Noise) -> float | None:
    """If the run starts (`way` -1) or ends (1) inside a peak, the baseline there as seen from `other`."""
    apex, foot = outer.apex, outer.end if way > 0 else outer.start
    edge = values.size - 1 if way > 0 else 0
    if foot.index != edge:
        return None
    distance = edge - other[0]
    beyond = (values[other[0] :: -1] if way > 0 else values[other[0] :])[: 2 * abs(distance)]
    slope = 0.0
    if beyond.size > max(abs(distance) / 2, 8):
        outward = typical_slope(beyond, beyond.size // 8)
        rest = beyond - outward * np.arange(beyond.size)
        # Only a slope that the baseline keeps to is carried on.
        if middle(np.abs(rest - other[1])) < 0.15 * abs(outward) * beyond.size:
            slope = -way * outward
    level = other[1] + slope * distance
    height, excess = float(values[apex.index]) - level, foot.level - level
    if excess < max(_CUT_OFF * height, 3 * noise.sigma(apex.width)):
        return None
    # A baseline that has merely moved is high at the end too, but no longer falls as a flank does.
    back = max(1, int(max(apex.width / 2, apex.after if way > 0 else apex.before)))
    if abs(edge - apex.index) > 2 * back:
        fall = mean_at(values, edge - way * back, back // 4) - foot.level + way * slope * back
        if fall < 0.6 * excess:
            return None
    return level
