"""Response calibration: the line of area against amount, and the amounts that follow from it."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from eluwatch.config import Method, NamedPeak
from eluwatch.processing.result import ResponseLine, Result

# A repeated set is pooled with the first unless a level's area has changed by more than both of these.
_POOLED_WITHIN = 0.02
_POOLED_WITHIN_OF_LARGEST = 0.002


@dataclass(frozen=True)
class Point:
    """A calibration standard that has a sound peak."""

    standard: Result
    amount: float
    area: float
    signal_to_noise: float | None
    samples_before: int


@dataclass(frozen=True)
class Standards:
    """What a peak's line is fitted to."""

    points: tuple[Point, ...] = ()
    repeats: tuple[Point, ...] = ()
    """The latest of them that came after an opening set."""
    opening: tuple[Point, ...] = ()
    """The set that those are held against."""
    renewed: bool = False
    """The repeats are a full set, and have taken the place of all before them."""

    @property
    def shift_percent(self) -> float | None:
        """How the repeats' response differs from the opening set's, over the levels that both have."""
        pairs = _areas_by_level(self.opening, self.repeats)
        then = sum(old for old, _ in pairs)
        return 100 * (sum(new for _, new in pairs) / then - 1) if then else None


def fit_line(peak: str, amounts: Sequence[float], areas: Sequence[float]) -> ResponseLine | None:
    """Unweighted least squares; through the origin while there is only one level."""
    levels = len(set(amounts))
    if levels == 0:
        return None
    slope, intercept = statistics.fmean(areas) / amounts[0], 0.0
    if levels > 1:
        slope, intercept = statistics.linear_regression(amounts, areas)
    if slope == 0:
        return None
    return ResponseLine(
        peak=peak,
        slope=slope,
        intercept=intercept,
        # A line through two levels fits whatever they are.
        r_squared=statistics.correlation(amounts, areas) ** 2 if levels > 2 else None,
        amounts=tuple(amounts),
        residuals_percent=tuple(
            100 * ((area - intercept) / slope / amount - 1)
            for amount, area in zip(amounts, areas, strict=True)
        ),
    )


def _points(results: Sequence[Result], named: NamedPeak, method: Method) -> list[Point]:
    points, samples = [], 0
    for result in results:
        samples += result.role == "sample"
        level = method.level_of(result.sample) if result.role == "standard" else None
        if level is None or level.check or named.name not in level.amounts:
            continue
        peak = result.peak(named.name, named.channel)
        if peak and not (peak.clipped or peak.truncated):
            amount = level.amounts[named.name]
            points.append(Point(result, amount, abs(peak.area), peak.signal_to_noise, samples))
    return points


def _levels(points: Sequence[Point]) -> set[float]:
    return {point.amount for point in points}


def _areas_by_level(old: Sequence[Point], new: Sequence[Point]) -> list[tuple[float, float]]:
    def mean(points: Sequence[Point], amount: float) -> float:
        return statistics.fmean(point.area for point in points if point.amount == amount)

    return [(mean(old, amount), mean(new, amount)) for amount in sorted(_levels(old) & _levels(new))]


def _agree(old: Sequence[Point], new: Sequence[Point]) -> bool:
    least = _POOLED_WITHIN_OF_LARGEST * max(point.area for point in old)
    pairs = _areas_by_level(old, new)
    return all(abs(now - then) <= max(_POOLED_WITHIN * then, least) for then, now in pairs)


def standards_for(results: Sequence[Result], named: NamedPeak, method: Method) -> Standards:
    """The sequence's standards, from the latest full set that disagreed with the one before it."""
    wanted = {lv.amounts[named.name] for lv in method.levels if not lv.check and named.name in lv.amounts}
    replicates = method.suitability.replicates or 5
    kept: list[Point] = []
    opening: list[Point] = []
    repeats: list[Point] = []
    against, renewed, complete = opening, False, False
    for point in _points(results, named, method):
        unbroken = not kept or point.samples_before == kept[-1].samples_before
        if len(wanted) > 1:
            goes_on = not kept or _levels(opening) != wanted or point.amount == kept[-1].amount
        else:
            goes_on = len(opening) < replicates or _agree(opening, [point])
        is_opening = unbroken and goes_on and len(kept) == len(opening)
        kept.append(point)
        if is_opening or point.amount not in _levels(opening):
            opening.append(point)
            if renewed and is_opening:
                repeats.append(point)
            elif renewed:
                repeats, renewed = [], False
            continue
        if not unbroken or (complete and not (len(wanted) > 1 and goes_on)):
            repeats = []
        repeats.append(point)
        against, renewed = opening, False
        # One injection of a single level is a bracket. It may itself be the one that is wrong.
        enough = len(_levels(opening)) > 1 or len(repeats) >= max(2, min(len(opening), replicates))
        complete = enough and _levels(repeats) == _levels(opening)
        if complete and not _agree(opening, repeats):
            kept, opening, renewed = list(repeats), list(repeats), True
    return Standards(tuple(kept), tuple(repeats), tuple(against), renewed)


def add_amounts(measured: Result, earlier: Sequence[Result], method: Method) -> Result:
    """Fit each peak's line to the sequence so far, and read this injection's amounts from it."""
    if not method.levels:
        return measured
    lines = []
    for named in method.peaks:
        points = standards_for([*earlier, measured], named, method).points
        line = fit_line(named.name, [point.amount for point in points], [point.area for point in points])
        if line is None:
            continue
        lines.append(line)
        channel, peak = measured.channel(named.channel), measured.peak(named.name, named.channel)
        if channel and peak and not (peak.clipped or peak.truncated) and line.slope > 0:
            known = replace(peak, amount=(abs(peak.area) - line.intercept) / line.slope)
            filled = replace(channel, peaks=tuple(known if p is peak else p for p in channel.peaks))
            channels = tuple(filled if c is channel else c for c in measured.channels)
            measured = replace(measured, channels=channels)
    return replace(measured, response_lines=tuple(lines))
