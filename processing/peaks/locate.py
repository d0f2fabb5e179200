"""From a signal to the regions of its peaks: dips first, then peaks, then any broad peak under them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eluwatch.processing.injection import Detector, Floats
from eluwatch.processing.peaks.apexes import DETECTION_SIGMAS, Apex, find_apexes
from eluwatch.processing.peaks.dips import find_dips
from eluwatch.processing.peaks.limits import Region, find_regions
from eluwatch.processing.peaks.noise import Noise

_RIDER_RATIO = 6
"""A peak this many times narrower than the one it sits on is skimmed off it, not parted by a drop line."""


@dataclass(frozen=True)
class Grid:
    """An evenly spaced signal, with what is known of it."""

    values: Floats
    noise: Noise
    detector: Detector
    points_before: float
    """From the injection to the first point."""
    clipped: list[tuple[int, int]]


def locate(grid: Grid) -> list[Region]:
    """Every peak's region, in order of apex. Only a skimmed peak's region lies inside another's."""
    dips = find_dips(grid.values, grid.noise, reluctant=grid.detector == "uv")
    dips = [dip for dip in dips if _stands_out(grid.values, dip, grid)]
    values = _bridged(grid.values, dips)
    apexes = _candidates(values, grid)
    carriers = {apex for apex in apexes if any(_rides(other, apex) for other in apexes)}
    peaks = _between(values, [a for a in apexes if a not in carriers], dips, grid)
    if grid.detector != "uv":
        values = _bridged(values, peaks)
        broad = [apex for apex in _candidates(values, grid) if _is_carrier(apex, peaks, grid)]
        peaks += [peak for peak in _between(values, broad, [], grid) if _is_whole(peak, values)]
    elif carriers:
        # Under a gradient the broad feature is far more often the eluent's, unless it towers over its riders.
        tall = [a for a in carriers if all(a.height > 5 * b.height for b in apexes if _rides(b, a))]
        peaks += _between(_bridged(values, peaks), sorted(tall, key=lambda apex: apex.index), dips, grid)
    return sorted(dips + peaks, key=lambda region: region.apex)


def _candidates(values: Floats, grid: Grid) -> list[Apex]:
    apexes = [_centred(apex, grid) for apex in find_apexes(values, grid.noise)]
    apexes = [apex for apex in apexes if not _is_hump(apex, grid)]
    inside = [a.width for a in apexes if a.before < a.index < values.size - 1 - a.after]
    # A slow fall from the first point is the detector settling, and a slow rise to the last is drift.
    widest = max(0.02 * values.size, 2 * max(inside, default=0.0), 6)
    apexes = [a for a in apexes if a.before < a.index < values.size - 1 - a.after or a.width <= widest]
    return [b for a, b in pairwise([None, *apexes]) if b and (a is None or b.index - a.index >= 2)]


def _centred(apex: Apex, grid: Grid) -> Apex:
    """Puts the apex of a clipped peak in the middle of its plateau, wherever noise had it."""
    for start, end in grid.clipped:
        if start <= apex.index <= end:
            shift = (start + end) // 2 - apex.index
            half = (end - start) / 2 + 0.5
            return Apex(apex.index + shift, apex.height, max(apex.before + shift, half), max(apex.after - shift, half))
    return apex


def _is_hump(apex: Apex, grid: Grid) -> bool:
    """Whether a feature is both too much of the run and too inefficient to have come off the column."""
    plates = 5.54 * ((apex.index + grid.points_before) / apex.width) ** 2
    share, fewest_plates = (0.12, 100) if grid.detector == "uv" else (0.2, 20)
    return apex.width > share * grid.values.size and plates < fewest_plates and grid.values.size >= 100


def _rides(rider: Apex, carrier: Apex) -> bool:
    return (
        carrier.width > _RIDER_RATIO * rider.width
        and -2 * carrier.before - 2 * rider.after < rider.index - carrier.index < 2 * carrier.after + 2 * rider.before
    )


def _is_carrier(apex: Apex, peaks: list[Region], grid: Grid) -> bool:
    """Whether a maximum that is left when the peaks are taken away is more than their remains."""
    start, end = apex.index - 1.5 * apex.before, apex.index + 1.5 * apex.after
    riders = [peak for peak in peaks if peak.start < end and start < peak.end]
    if any(apex.width < 0.7 * _RIDER_RATIO * peak.width for peak in riders):
        return False
    covered = sum(min(peak.end, end) - max(peak.start, start) for peak in riders)
    hump = grid.detector != "ri" and len(riders) > 1 and apex.width > 0.12 * grid.values.size
    return not hump and covered < 0.7 * (end - start) and apex.height > 3 * DETECTION_SIGMAS * grid.noise.sigma(apex.width)


def _is_whole(peak: Region, values: Floats) -> bool:
    return not peak.truncated or 0 < peak.apex < values.size - 1


def _between(values: Floats, apexes: list[Apex], dips: list[Region], grid: Grid) -> list[Region]:
    """The regions of the apexes, none of which reaches into a dip."""
    edges = [0, *(edge for dip in dips for edge in (dip.start, dip.end)), values.size - 1]
    regions = []
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        inside = [a for a in apexes if start < a.index < end or a.index in (start, end) and a.index in (0, values.size - 1)]
        while inside:
            found = find_regions(values, inside, grid.noise, (start, end))
            real = [_stands_out(values, region, grid) for region in found]
            if all(real):
                regions += found
                break
            # What is no peak must not bend its neighbours' baseline, nor take a share of their area.
            inside = [apex for apex, keep in zip(inside, real, strict=True) if keep]
    return regions


def _stands_out(values: Floats, region: Region, grid: Grid) -> bool:
    """Whether a region holds a peak, and not noise, a step or a plateau."""
    if region.end - region.start < 2:
        return False
    share = (region.apex - region.start) / (region.end - region.start)
    rise = region.baseline_end - region.baseline_start
    height = region.sign * (values[region.apex] - region.baseline_start - share * rise)
    noise = grid.noise.sigma(region.width) * grid.noise.local[region.apex]
    if height < DETECTION_SIGMAS * noise:
        return False
    above = region.sign * (values[region.start : region.end + 1] - _baseline(region))
    if above.sum() < 0.6 * np.abs(above).sum():
        return False
    if any(start <= region.apex <= end for start, end in grid.clipped):
        return True
    top, body = (above > 0.9 * height - 2 * noise).sum(), (above > 0.25 * height).sum()
    return bool(body < 12 or top < 0.75 * body or height < 30 * noise or region.fused_before or region.fused_after)


def _baseline(region: Region) -> Floats:
    return np.linspace(region.baseline_start, region.baseline_end, region.end - region.start + 1)


def _bridged(values: Floats, regions: list[Region]) -> Floats:
    bridged = values.copy()
    for region in regions:
        bridged[region.start : region.end + 1] = _baseline(region)
    return bridged
