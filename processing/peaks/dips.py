"""Negative peaks. A minimum is one only if it lies below the level baseline on both sides of it."""

from dataclasses import dataclass, replace

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.apexes import DETECTION_SIGMAS, Apex
from eluwatch.processing.peaks.limits import Region, find_regions
from eluwatch.processing.peaks.noise import Noise
from eluwatch.processing.peaks.series import first, first_above, turning_points, typical_slope


@dataclass(frozen=True)
class _Dip:
    apex: Apex
    walls: tuple[int, int]
    misses: tuple[float, float]
    """How far above the baseline the signal lies at a wall that is a crossing, which falls between points."""


@dataclass(frozen=True)
class _Side:
    """The values from a minimum outwards, with running sums that make a mean of any width cost the same."""

    values: Floats
    sums: Floats
    way: int

    def means(self, start: int, end: int, step: int) -> Floats:
        """Around each point of that range, over about one step. Near 0 and `end` the stretch is shorter."""
        half, sums = step // 2, self.sums
        if half == 0:
            return self.values[start:end]
        places = range(start, end, step)
        means = np.zeros(len(places))
        inner, last = places[1], places[-1]
        means[1:-1] = (
            sums[inner + half + 1 : last + half + 1 : step] - sums[inner - half : last - half : step]
        )
        means /= self.way * (2 * half + 1)
        for at in (0, -1):
            place = places[at]
            fewer = min(half, place, end - 1 - place)
            means[at] = self.way * (sums[place + fewer + 1] - sums[place - fewer]) / (2 * fewer + 1)
        return means


def find_dips(values: Floats, noise: Noise, typical: Apex | None, *, reluctant: bool) -> list[Region]:
    """The regions of the negative peaks. `reluctant` is for absorbance, where few dips are real."""
    size = values.size
    if size < 30:
        return []
    level = values - typical_slope(values, size // 50) * np.arange(size)
    level -= level[0]  # An offset would cost the sums their last digits.
    _, minima = turning_points(level, DETECTION_SIGMAS * noise.sigma(4))
    sums = np.zeros(size + 1)
    np.add.accumulate(level, out=sums[1:])
    dips: list[_Dip] = []
    for index in minima:
        if not (0 < index < size - 1 and _is_low(level, index, noise)):
            continue
        dip = _dip(level, sums, index, noise, size / (25 if reluctant else 6))
        if dip is None or (dips and dip.apex.index - dips[-1].apex.index < 3):
            continue
        if not _is_wide(dip.apex, typical, reluctant) and _is_sunken(level, dip.apex, reluctant):
            dips.append(dip)
    groups: list[list[_Dip]] = []
    for dip in dips:
        if groups and dip.walls[0] < groups[-1][-1].walls[1]:
            groups[-1].append(dip)
        else:
            groups.append([dip])
    inverted = -values
    for group in groups:
        inverted[group[0].walls[0]] += group[0].misses[0]
        inverted[group[-1].walls[1]] += group[-1].misses[1]
    return [
        replace(region, baseline_start=-region.baseline_start, baseline_end=-region.baseline_end, sign=-1)
        for group in groups
        for region in find_regions(
            inverted, [dip.apex for dip in group], noise, (group[0].walls[0], group[-1].walls[1])
        )
    ]


def _is_low(values: Floats, index: int, noise: Noise) -> bool:
    """A quick test that most valleys fail: little on either side lies as low as this."""
    reach, level = max(values.size // 12, 12), values[index] + 3 * noise.fine
    sides = values[max(0, index - reach) : index], values[index + 1 : index + reach + 1]
    return all(np.count_nonzero(side < level) < 0.35 * side.size for side in sides)


def _dip(values: Floats, sums: Floats, index: int, noise: Noise, widest: float) -> _Dip | None:
    """`sums` has, for each point and for the end, the sum of the values before it."""
    reach, near, bottom = int(12 * widest), int(2 * widest) + 1, values.item(index)
    flanks = values[max(0, index - reach) : index + 1][::-1], values[index : index + reach]
    sides = _Side(flanks[0], sums[index + 1 :: -1], -1), _Side(flanks[1], sums[index:], 1)
    rims = values[max(0, index - near) : index + 1].max(), values[index : index + near + 1].max()
    depth = float(min(rims)) - bottom
    least = DETECTION_SIGMAS * noise.local.item(index)
    # Depth and width are first overstated by any peaks alongside; each round measures from a better baseline.
    for _ in range(6):
        if depth < least * noise.fine:
            return None
        halves = [first_above(flank, bottom + depth / 2) for flank in flanks]
        width = max(sum(halves) - 1.0, 2.0)
        shelves = [_shelf(side, half, width, depth, noise) for side, half in zip(sides, halves, strict=True)]
        known = [shelf for shelf in shelves if shelf is not None]
        if not known:
            depth /= 3
            continue
        depth, before = min(level for _, level in known) - bottom, depth
        if depth > 0.8 * before:
            break
    else:
        return None
    if width > widest or depth < least * noise.sigma(width):
        return None
    places = [flank.size - 1 if s is None else s[0] for flank, s in zip(flanks, shelves, strict=True)]
    levels = [known[0][1] if shelf is None else shelf[1] for shelf in shelves]
    if len(known) < 2 and min(flanks[0][-1], flanks[1][-1]) < bottom + 0.7 * depth:
        return None
    higher = levels.index(max(levels))
    if levels[higher] - bottom > 2 * depth:
        if places[higher] < 6 * width:
            return None
        # That shelf lies beyond a group of peaks, and says little of the baseline here.
        levels[higher] = levels[1 - higher]
    walls, misses = [], []
    for side, flank in enumerate(flanks):
        slope = (levels[side] - levels[1 - side]) / sum(places)
        flank = flank[: places[side] + int(2 * width) + 1]
        above = flank - levels[side] - slope * (np.arange(flank.size) - places[side])
        # Where the dip runs into a peak, the two are parted where the signal crosses the baseline.
        peak = first(above > max(0.005 * depth, least * noise.sigma(width)), -1)
        wall = max(peak - first(above[peak::-1] <= 0, 0), 1) if peak >= 0 else flank.size - 1
        # Or at the flat spot between them, if there is one.
        lag = int(width / 2)
        flat = (above[lag:] - above[:-lag] < 0.01 * depth) & (above[:-lag] > -0.1 * depth)
        walls.append(min(wall, first(flat, wall) + lag) if peak >= 0 else wall)
        misses.append(float(above[wall]) if peak >= 0 and walls[-1] == wall else 0.0)
    apex = Apex(index, depth, halves[0] - 0.5, halves[1] - 0.5)
    return _Dip(apex, (index - walls[0], index + walls[1]), (misses[0], misses[1]))


def _is_wide(dip: Apex, typical: Apex | None, reluctant: bool) -> bool:
    """The baseline between two groups of peaks is a minimum too, but a shallow one and wider than a peak."""
    if typical is None or dip.height > 0.3 * typical.height:
        return False
    # Without a gradient, peaks widen in step with their retention.
    widening = 1.0 if reluctant else max(1.0, dip.index / max(typical.index, 1))
    return dip.width > 3 * widening * typical.width


def _is_sunken(values: Floats, dip: Apex, reluctant: bool) -> bool:
    """Whether the signal stays above a minimum for long on both sides, as it does not above a valley."""
    bottom, reach = values[dip.index], max(int(10 * dip.width), values.size // 20)
    for flank, half_width in ((values[dip.index :: -1], dip.before), (values[dip.index :], dip.after)):
        beyond = flank[int(2 * half_width) : reach]
        if beyond.size and np.mean(beyond < bottom + 0.5 * dip.height) > (0.3 if reluctant else 0.4):
            return False
    return True


def _shelf(side: _Side, half: int, width: float, depth: float, noise: Noise) -> tuple[int, float] | None:
    """The place and level of the nearest stretch that is level for one and a half widths of the dip."""
    step = max(1, int(width / 4))
    count, end = max(6, int(1.5 * width / step)), min(int(half + 60 * width), side.values.size)
    if len(range(half, end, step)) <= count:
        return None
    smooth = side.means(half, end, step)
    moved = np.zeros(smooth.size)
    np.add.accumulate(np.abs(smooth[1:] - smooth[:-1]), out=moved[1:])
    jitter = 1.6 * count * noise.fine / step**0.5
    moved = moved[count:] - moved[:-count]
    start = first(moved < 0.12 * depth + jitter, -1)
    if start < 0:
        return None
    # The first such stretch is often still on the dip's tail.
    start += int(moved[start : start + count].argmin())
    level = smooth[start + count // 2 : start + count + 1]
    return half + (start + 3 * count // 4) * step, float(level.sum()) / level.size
