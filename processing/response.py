"""Response calibration: the line of area against amount, and the amounts that follow from it."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

from eluwatch.config import Method, NamedPeak
from eluwatch.processing.result import ResponseLine, Result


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


def calibration_points(
    results: Sequence[Result], named: NamedPeak, method: Method
) -> list[tuple[Result, float, float]]:
    """Each calibration standard that has a sound peak, with its amount and area."""
    points = []
    for result in results:
        level = method.level_of(result.sample) if result.role == "standard" else None
        if level is None or level.check or named.name not in level.amounts:
            continue
        peak = result.peak(named.name, named.channel)
        if peak and not (peak.clipped or peak.truncated):
            points.append((result, level.amounts[named.name], abs(peak.area)))
    return points


def add_amounts(measured: Result, earlier: Sequence[Result], method: Method) -> Result:
    """Fit each peak's line to the sequence so far, and read this injection's amounts from it."""
    if not method.levels:
        return measured
    lines = []
    for named in method.peaks:
        points = calibration_points([*earlier, measured], named, method)
        line = fit_line(named.name, [point[1] for point in points], [point[2] for point in points])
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
