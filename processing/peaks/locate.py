"""From a signal to the regions of its peaks: dips, then riders, then peaks, then what they leave."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

import numpy as np

from eluwatch.processing.injection import Detector, Floats
from eluwatch.processing.peaks.apexes import DETECTION_SIGMAS, Apex, find_apexes
from eluwatch.processing.peaks.dips import find_dips
from eluwatch.processing.peaks.limits import Region, find_regions, valley
from eluwatch.processing.peaks.noise import Noise

Span = tuple[int, int]

_INDEX = attrgetter("index")
_RIDER_RATIO = 6
"""A peak this many times narrower than the one it sits on is skimmed off it, not parted by a drop line."""
_BROAD_RATIO = 3.5
"""A feature this many times wider than the run's typical peak may be the baseline's own."""


@dataclass(frozen=True)
class Grid:
    """An evenly spaced signal, with what is known of it."""

    values: Floats
    noise: Noise
    detector: Detector
    points_before: float
    """From the injection to the first point."""
    clipped: list[Span]

    def plates(self, apex: Apex) -> float:
        return 5.54 * ((apex.index + self.points_before) / apex.width) ** 2


def locate(grid: Grid) -> list[Region]:
    """Every peak's region, in order of apex. Only a skimmed peak's region lies inside another's."""
    values = grid.values
    apexes = _candidates(values, grid)
    typical = _typical(apexes, grid)
    dips = find_dips(values, grid.noise, typical, reluctant=grid.detector == "uv")
    dips = [dip for dip in dips if _stands_out(values, dip, grid)]
    if dips:
        values = _bridged(values, dips)
        apexes = _candidates(values, grid)
        typical = _typical(apexes, grid)
    walls = [(dip.start, dip.end) for dip in dips]
    apexes = [apex for apex in apexes if _is_eluted(values, apex, typical, grid)]
    riders = _riders(apexes)
    riding = set(riders)
    main = [apex for apex in apexes if apex not in riding]
    # Each main peak is a wall to the riders, from valley to valley.
    edges = [0, *(valley(values, a, b, grid.noise) for a, b in pairwise(apexes if riders else []))]
    spans = pairwise([*edges, values.size - 1])
    tops = [span for apex, span in zip(apexes, spans, strict=False) if apex not in riding]
    skimmed = [replace(r, skimmed=True) for r in _between(values, riders, walls + tops, grid)]
    values = _bridged(values, skimmed)
    peaks = _between(values, main, walls, grid) + skimmed
    return sorted(dips + _with_remains(_bridged(values, peaks), peaks, walls, grid), key=lambda r: r.apex)


def _candidates(values: Floats, grid: Grid) -> list[Apex]:
    apexes = [_centred(apex, grid) for apex in find_apexes(values, grid.noise)]
    return [b for a, b in pairwise([None, *apexes]) if b and (a is None or b.index - a.index >= 2)]


def _centred(apex: Apex, grid: Grid) -> Apex:
    """Puts the apex of a clipped peak in the middle of its plateau, wherever noise had it."""
    for start, end in grid.clipped:
        if start <= apex.index <= end:
            shift, half = (start + end) // 2 - apex.index, (end - start) / 2 + 0.5
            before, after = max(apex.before + shift, half), max(apex.after - shift, half)
            return Apex(apex.index + shift, apex.height, before, after)
    return apex


def _at_an_end(apex: Apex, grid: Grid) -> bool:
    return min(apex.index, grid.values.size - 1 - apex.index) <= 0.15 * apex.width


def _is_hump(apex: Apex, grid: Grid) -> bool:
    """Whether a feature is both too much of the run and too inefficient to have come off the column."""
    share, fewest_plates = (0.2, 20) if grid.detector == "ri" else (0.12, 100)
    return apex.width > share * grid.values.size and grid.plates(apex) < fewest_plates


def _typical(apexes: list[Apex], grid: Grid) -> Apex | None:
    """The peak of median width, where each counts by its height."""
    sound = [a for a in apexes if not _is_hump(a, grid) and not _at_an_end(a, grid)]
    sound.sort(key=lambda apex: apex.width)
    weights = np.cumsum([apex.height for apex in sound])
    return sound[int(weights.searchsorted(weights[-1] / 2))] if sound else None


def _is_eluted(values: Floats, apex: Apex, typical: Apex | None, grid: Grid) -> bool:
    """Whether a maximum is a peak, and not the detector settling, a gradient or the baseline's wander."""
    if _at_an_end(apex, grid):
        widest = 2.5 * typical.width if typical else max(0.06 * values.size, 12)
        least = max(0.02 * typical.height if typical else 0.0, 20 * grid.noise.sigma(apex.width))
        flank = values[apex.index :] if apex.index < values.size / 2 else values[apex.index :: -1]
        if typical and flank[0] - flank[min(int(apex.width / 4), flank.size - 1)] > 0.22 * apex.height:
            # Without the round top of a peak, it is most often the detector settling.
            least = max(least, 0.2 * typical.height)
        return apex.width <= widest and apex.height > least
    if _is_hump(apex, grid):
        return _is_whole(values, apex, grid, strict=True)
    # Isocratic peaks widen with retention and gradient peaks do not, so it must be broad by both measures.
    if typical and apex.width > _BROAD_RATIO * typical.width and 8 * grid.plates(apex) < grid.plates(typical):
        if apex.width < _RIDER_RATIO * typical.width and apex.height > 0.01 * typical.height:
            return True
        tall = apex.height > 0.1 * typical.height
        if tall and grid.detector == "ri":
            # With no gradient to blame, it only has to come down again.
            floor = max(values[: apex.index].min(), values[apex.index :].min())
            return bool(values[apex.index] - floor > 0.25 * apex.height)
        return _is_whole(values, apex, grid, strict=not tall or grid.detector == "uv")
    return True


def _is_whole(values: Floats, apex: Apex, grid: Grid, *, strict: bool) -> bool:
    """Whether both flanks come down to one level; if `strict`, and stay there, with no neighbour on them."""
    falls = []
    for flank, half_width in ((values[apex.index :: -1], apex.before), (values[apex.index :], apex.after)):
        foot = flank[int(2.5 * half_width) : int(4.5 * half_width) + 2]
        if foot.size < max(2, half_width if strict else 0):
            return False
        falls.append(float(flank[0] - foot.min()))
        if strict and np.ptp(np.quantile(foot, (0.1, 0.7))) > 0.15 * apex.height + 2 * grid.noise.fine:
            return False
    return min(falls) > 0.65 * max(falls)


def _within(apexes: list[Apex], start: float, end: float) -> list[Apex]:
    """Those strictly between two places, of apexes that are in order."""
    return apexes[bisect_right(apexes, start, key=_INDEX) : bisect_left(apexes, end, key=_INDEX)]


def _riders(apexes: list[Apex]) -> list[Apex]:
    """The peaks that sit on a far broader one."""
    found: set[Apex] = set()
    narrowest = min((apex.width for apex in apexes), default=0.0)
    for carrier in (apex for apex in apexes if apex.width > _RIDER_RATIO * narrowest):
        reach = 2.5 * max(carrier.before, carrier.after)
        aboard = _within(apexes, carrier.index - reach, carrier.index + reach)
        if any(carrier.width > _RIDER_RATIO * apex.width for apex in aboard):
            # Fused riders stay together, though one may be a little wider than the ratio allows.
            found.update(apex for apex in aboard if carrier.width > _RIDER_RATIO / 2 * apex.width)
    return sorted(found, key=_INDEX)


def _with_remains(rest: Floats, peaks: list[Region], dips: list[Span], grid: Grid) -> list[Region]:
    """Adds what is left standing when the peaks are taken away: a hump, or the body of a ragged peak."""
    tallest = max((grid.values[peak.apex] - rest[peak.apex] for peak in peaks), default=np.inf)
    if np.ptp(rest) < 0.05 * tallest:
        return peaks
    for apex in find_apexes(rest, grid.noise):
        aboard = [p for p in peaks if -2 * apex.before < p.apex - apex.index < 2 * apex.after]
        if not aboard or apex.height < 0.05 * tallest:
            continue
        heights = [grid.values[peak.apex] - rest[peak.apex] for peak in aboard]
        walls = dips + [(peak.start, peak.end) for peak in peaks if peak not in aboard]
        others = [peak for peak in peaks if peak not in aboard]
        if apex.width < 0.05 * rest.size and apex.height > 0.5 * max(heights):
            if _is_whole(rest, apex, grid, strict=False):
                for body in _between(rest, [apex], walls, grid):
                    tops = [p for p, h in zip(aboard, heights, strict=True) if h > 0.1 * apex.height]
                    peaks = others + _divided(body, tops, grid.values)
        # Under a gradient a hump is far more often the eluent's.
        elif grid.detector != "uv" and _is_whole(rest, apex, grid, strict=True):
            for hump in _between(rest, [apex], dips, grid):
                aboard = [peak for peak in peaks if peak.start < hump.end and hump.start < peak.end]
                if all(hump.width > _RIDER_RATIO / 2 * peak.width for peak in aboard):
                    peaks = [replace(p, skimmed=True) if p in aboard else p for p in peaks] + [hump]
    return peaks


def _divided(body: Region, tops: list[Region], values: Floats) -> list[Region]:
    """One region for each of the tops of `body`, with drop lines down to its baseline."""
    tops = sorted((top for top in tops if body.start < top.apex < body.end), key=lambda top: top.apex)
    if len(tops) < 2:
        return [replace(body, apex=tops[0].apex)] if tops else [body]
    drops = [a.apex + 1 + int(values[a.apex + 1 : b.apex].argmin()) for a, b in pairwise(tops)]
    baseline = body.baseline().tolist()
    return [
        Region(
            start,
            end,
            baseline[start - body.start],
            baseline[end - body.start],
            top.apex,
            top.width,
            fused_before=start > body.start,
            fused_after=end < body.end,
        )
        for top, (start, end) in zip(tops, pairwise([body.start, *drops, body.end]), strict=True)
    ]


def _between(values: Floats, apexes: list[Apex], walls: list[Span], grid: Grid) -> list[Region]:
    """The regions of the apexes, none of which reaches into a wall."""
    regions, start, last = [], 0, values.size - 1
    for end, resume in [*sorted(walls), (last, last)]:
        inside = _within(apexes, start - (start == 0), end + (end == last))
        while inside:
            found = find_regions(values, inside, grid.noise, (start, end))
            real = [_stands_out(values, region, grid) for region in found]
            if all(real):
                regions += found
                break
            # What is no peak must not bend its neighbours' baseline, nor take a share of their area.
            inside = [apex for apex, keep in zip(inside, real, strict=True) if keep]
        start = max(start, resume)
    return regions


def _stands_out(values: Floats, region: Region, grid: Grid) -> bool:
    """Whether a region holds a peak, and not noise or a step of the baseline."""
    if region.end - region.start < 2:
        return False
    above = region.sign * (values[region.start : region.end + 1] - region.baseline())
    width = max(region.width, min((region.end - region.start) / 2, 3 * region.width))
    noise = grid.noise.sigma(width) * grid.noise.local[region.apex]
    if above[region.apex - region.start] < DETECTION_SIGMAS * noise:
        return False
    return bool(above.sum() > 0.6 * np.abs(above).sum())


def _bridged(values: Floats, regions: list[Region]) -> Floats:
    bridged = values.copy() if regions else values
    for region in sorted(regions, key=lambda region: not region.skimmed):
        bridged[region.start : region.end + 1] = region.baseline()
    return bridged
