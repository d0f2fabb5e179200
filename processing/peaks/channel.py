"""From a trace to its measured peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from eluwatch.processing.injection import Floats, Trace
from eluwatch.processing.peaks.apexes import DETECTION_SIGMAS
from eluwatch.processing.peaks.figures import Shape, measure_shape, valley_near
from eluwatch.processing.peaks.locate import Grid, locate
from eluwatch.processing.peaks.noise import Noise, Span, estimate, free_stretches, noise_and_drift, range_near
from eluwatch.processing.peaks.series import mean_around, without_spikes
from eluwatch.processing.peaks.signal import clipped_given, is_flat
from eluwatch.processing.result import Channel, Peak

_NOISE_WIDTHS = 5
_QUANTIFIABLE_SIGMAS = 25
"""A height of this many standard deviations of the noise is a signal-to-noise ratio near 10."""
_DISREGARDED = 5e-4
"""The pharmacopoeias' usual reporting threshold: a smaller neighbour does not decide resolution."""


@dataclass(frozen=True)
class _Limits:
    """A peak's place on the trace's own clock."""

    start_min: float
    end_min: float
    baseline_start: float
    baseline_end: float
    apex_min: float
    width_min: float
    """Rough, and known even where the width cannot be measured."""
    sign: int
    fused_before: bool = False
    fused_after: bool = False
    truncated: bool = False
    skimmed: bool = False

    def baseline(self, time_min: Floats) -> Floats:
        return np.interp(time_min, (self.start_min, self.end_min), (self.baseline_start, self.baseline_end))


@dataclass(frozen=True)
class _Signal:
    time_min: Floats
    values: Floats
    """Without spikes."""
    scale: float
    """The noise is in multiples of this, so that no unit is too large or too small to be squared."""
    noise: Noise
    clipped: tuple[Span, ...]
    step_min: float

    def sigma(self, width_min: float) -> float:
        return self.scale * self.noise.sigma(width_min / self.step_min)


def measure(
    trace: Trace, *, blank: Trace | None = None, ghosts: Sequence[Span] = (), fixed: Sequence[Span] = ()
) -> Channel:
    """Finds and measures every peak of a trace.

    `blank` is the same channel of the sequence's blank, and gives the noise for signal-to-noise ratios;
    `ghosts` are the limits of its own peaks, which are not noise.
    Each (start_min, end_min) in `fixed` is one peak on a straight baseline, in place of any found there;
    limits that hold nothing but noise give no peak.
    """
    time_min, values = trace.time_min, trace.values
    peaks: list[Peak] = []
    if values.size >= 6 and not is_flat(trace):
        signal, found = _survey(trace)
        by_hand = [limits for span in sorted(set(fixed)) if (limits := _by_hand(signal, *span))]
        found = [kept for limits in found if (kept := _clear_of(limits, by_hand))] + by_hand
        measured = [(limits, _peak(signal, limits, found)) for limits in found]
        # Spikes, riders and limits set by hand can leave a region with nothing in it.
        measured = [(lim, p) for lim, p in measured if min(lim.sign * p.height, lim.sign * p.area) > 0]
        measured.sort(key=lambda pair: pair[1].retention_min)
        peaks = [peak for _, peak in measured]
        peaks = [_with_noise(peak, limits, trace, peaks, blank, ghosts) for limits, peak in measured]
        bumps = [abs(p.height) < _QUANTIFIABLE_SIGMAS * signal.sigma(lim.width_min) for lim, p in measured]
        peaks = [_with_neighbours(index, peaks, bumps, signal) for index in range(len(peaks))]
    quiet = free_stretches(time_min, [(peak.start_min, peak.end_min) for peak in peaks])
    noise, drift = noise_and_drift(time_min, values, quiet)
    return Channel(
        name=trace.name,
        unit=trace.unit,
        points=values.size,
        detector=trace.detector,
        start_min=float(time_min[0]),
        end_min=float(time_min[-1]),
        noise=noise,
        drift_per_h=drift,
        peaks=tuple(peaks),
    )


def _survey(trace: Trace) -> tuple[_Signal, list[_Limits]]:
    time_min = trace.time_min
    scale = float(np.abs(trace.values).max())
    values = trace.values / scale
    noise = estimate(values)
    values = without_spikes(values, noise.fine)
    clipped = clipped_given(time_min, values, noise)
    clock, even = time_min, values
    steps = np.diff(time_min)
    if steps.max() > 1.5 * steps.min():
        # Peaks are found on an even clock, and then measured on the true one.
        count = min(round(float(time_min[-1] - time_min[0]) / float(np.median(steps))) + 1, 4 * values.size)
        clock = np.linspace(time_min[0], time_min[-1], max(count, values.size))
        even = np.interp(clock, time_min, values)
        stretch = clock.size / values.size
        noise = replace(noise, lengths=noise.lengths * stretch, local=np.interp(clock, time_min, noise.local))
    step_min = float(clock[-1] - clock[0]) / (clock.size - 1)
    plateaus = [(int(clock.searchsorted(start)), int(clock.searchsorted(end))) for start, end in clipped]
    regions = locate(Grid(even, noise, trace.detector, max(float(clock[0]), 0.0) / step_min, plateaus))
    found = [
        _Limits(
            float(clock[region.start]),
            float(clock[region.end]),
            scale * region.baseline_start,
            scale * region.baseline_end,
            float(clock[region.apex]),
            region.width * step_min,
            region.sign,
            region.fused_before,
            region.fused_after,
            region.truncated,
            region.skimmed,
        )
        for region in regions
    ]
    signal = _Signal(time_min, scale * values, scale, noise, clipped, step_min)
    for index, (one, other) in enumerate(pairwise(regions)):
        if one.fused_after and other.fused_before and one.end == other.start:
            found[index : index + 2] = _with_exact_drop(signal, found[index], found[index + 1])
    return signal, found


def _with_exact_drop(signal: _Signal, one: _Limits, other: _Limits) -> list[_Limits]:
    """Moves a drop line between the points. On a point, it would move area from one replicate to the next."""
    time_min, values = signal.time_min, signal.values
    between = slice(*time_min.searchsorted((one.apex_min, other.apex_min + signal.step_min / 2)))
    time_min, values = time_min[between], values[between]
    if time_min.size < 5:
        return [one, other]
    ends = (one.start_min, other.end_min), (one.baseline_start, other.baseline_end)
    above = one.sign * (values - np.interp(time_min, *ends))
    reach_min = (
        min(one.end_min - one.apex_min, other.apex_min - one.end_min, one.width_min, other.width_min) / 3
    )
    at_min = valley_near(time_min, above, one.end_min, reach_min)
    if not one.apex_min < at_min < other.apex_min:
        return [one, other]
    level = float(np.interp(at_min, *ends))
    return [
        replace(one, end_min=at_min, baseline_end=level),
        replace(other, start_min=at_min, baseline_start=level),
    ]


def _points(signal: _Signal, start_min: float, end_min: float) -> tuple[Floats, Floats]:
    """The points between two times, with one at each of them."""
    clock = signal.time_min
    start, end = int(clock.searchsorted(start_min, "right")), int(clock.searchsorted(end_min))
    time_min = np.concatenate(([start_min], clock[start:end], [end_min]))
    around = slice(max(start - 1, 0), end + 1)
    return time_min, np.interp(time_min, clock[around], signal.values[around])


def _by_hand(signal: _Signal, start_min: float, end_min: float) -> _Limits | None:
    """A peak between limits that were set by hand; None where they hold too few points, or only noise."""
    start, end = float(max(start_min, signal.time_min[0])), float(min(end_min, signal.time_min[-1]))
    if not start < end:
        return None
    time_min, values = _points(signal, start, end)
    if time_min.size < 3:
        return None
    levels = [_level_at(signal, edge, (end - start) / 50) for edge in (start, end)]
    above = mean_around(values - np.interp(time_min, (start, end), levels), time_min.size // 100)
    sign = 1 if np.trapezoid(above, time_min) >= 0 else -1
    top = 1 + int((sign * above[1:-1]).argmax())
    width_min = (end - start) * float(np.mean(sign * above >= sign * above[top] / 2))
    local = signal.noise.local[
        min(round((time_min[top] - signal.time_min[0]) / signal.step_min), signal.noise.local.size - 1)
    ]
    if sign * above[top] < DETECTION_SIGMAS * signal.sigma(width_min) * local:
        return None
    cut = start - start_min > signal.step_min or end_min - end > signal.step_min
    return _Limits(
        start, end, levels[0], levels[1], float(time_min[top]), width_min, sign, truncated=bool(cut)
    )


def _level_at(signal: _Signal, at_min: float, reach_min: float) -> float:
    """The signal at one time, averaged with its surroundings where they differ from it only by noise."""
    exact = float(np.interp(at_min, signal.time_min, signal.values))
    start, end = signal.time_min.searchsorted((at_min - reach_min, at_min + reach_min))
    mean = float(signal.values[start:end].mean()) if end - start >= 3 else exact
    return mean if abs(mean - exact) < 4 * signal.sigma(0) else exact


def _clear_of(limits: _Limits, by_hand: list[_Limits]) -> _Limits | None:
    """What is left of a found peak outside the limits set by hand."""
    for other in by_hand:
        if other.start_min <= limits.apex_min <= other.end_min:
            return None
        start, end = limits.start_min, limits.end_min
        if start < other.end_min < limits.apex_min:
            start = other.end_min
        if limits.apex_min < other.start_min < end:
            end = other.start_min
        levels = limits.baseline(np.array([start, end])).tolist()
        limits = replace(
            limits,
            start_min=start,
            end_min=end,
            baseline_start=levels[0],
            baseline_end=levels[1],
            fused_before=limits.fused_before or start > limits.start_min,
            fused_after=limits.fused_after or end < limits.end_min,
        )
    return limits


def _peak(signal: _Signal, limits: _Limits, everyone: list[_Limits]) -> Peak:
    time_min, values = _points(signal, limits.start_min, limits.end_min)
    for rider in everyone:
        overlaps = rider.start_min < limits.end_min and limits.start_min < rider.end_min
        if overlaps and rider.skimmed and rider.width_min < limits.width_min / 2:
            under = (time_min > rider.start_min) & (time_min < rider.end_min)
            values[under] = rider.baseline(time_min[under])
    above = limits.sign * (values - limits.baseline(time_min))
    top = int(np.abs(time_min - limits.apex_min).argmin())
    spans = [span for span in signal.clipped if span[0] <= limits.end_min and limits.start_min <= span[1]]
    if spans:
        middle_min = (max(spans[0][0], limits.start_min) + min(spans[-1][1], limits.end_min)) / 2
        # The true height of a clipped peak is unknown, and with it the level at which any width is taken.
        shape = Shape(middle_min, float(above[top]))
    elif above[top] <= 0:
        shape = Shape(limits.apex_min, float(above[top]))
    else:
        shape = measure_shape(time_min, above, top, signal.sigma(0))
    half, tangent = shape.width_half_min, shape.width_tangent_min
    retained = shape.retention_min > 0
    return Peak(
        retention_min=shape.retention_min,
        start_min=limits.start_min,
        end_min=limits.end_min,
        height=limits.sign * shape.height,
        area=limits.sign * 60 * float(np.trapezoid(above, time_min)),
        baseline_start=limits.baseline_start,
        baseline_end=limits.baseline_end,
        width_half_min=half,
        width_5_percent_min=shape.width_5_percent_min,
        width_tangent_min=tangent,
        plates=5.54 * (shape.retention_min / half) ** 2 if half and retained else None,
        plates_tangent=16 * (shape.retention_min / tangent) ** 2 if tangent and retained else None,
        symmetry=shape.symmetry,
        fused_before=limits.fused_before,
        fused_after=limits.fused_after,
        clipped=bool(spans),
        truncated=limits.truncated,
    )


def _with_noise(
    peak: Peak, limits: _Limits, trace: Trace, peaks: list[Peak], blank: Trace | None, ghosts: Sequence[Span]
) -> Peak:
    length_min = _NOISE_WIDTHS * (peak.width_half_min or limits.width_min)
    at_min = peak.retention_min
    noise = None
    source: Literal["blank", "run"] = "blank"
    if blank is not None and blank.unit == trace.unit and blank.time_min[0] <= at_min <= blank.time_min[-1]:
        clean = free_stretches(blank.time_min, list(ghosts))
        noise = range_near(blank.time_min, blank.values, clean, at_min, length_min)
    # Where a crowded run has no stretch free of peaks, the smallest count as noise, to be safe.
    for least in (0.0, 0.01 * abs(peak.height)):
        if noise is None:
            taken = [(other.start_min, other.end_min) for other in peaks if abs(other.height) > least]
            quiet = free_stretches(trace.time_min, taken)
            noise, source = range_near(trace.time_min, trace.values, quiet, at_min, length_min), "run"
    if noise is None or noise < 1e-12 * abs(peak.height):
        return peak
    return replace(peak, noise=noise, noise_from=source, signal_to_noise=2 * abs(peak.height) / noise)


def _with_neighbours(index: int, peaks: list[Peak], bumps: list[bool], signal: _Signal) -> Peak:
    """Adds resolution and peak-to-valley. A bump that noise could hide next time must not decide either."""
    peak = peaks[index]

    def counts(other: int) -> bool:
        ratio = peaks[other].height / peak.height if peak.height else 0.0
        return ratio > (0.1 if bumps[other] else _DISREGARDED)

    ratios = []
    for fused, other, at_min, base in (
        (peak.fused_before, index - 1, peak.start_min, peak.baseline_start),
        (peak.fused_after, index + 1, peak.end_min, peak.baseline_end),
    ):
        if fused and 0 <= other < len(peaks) and counts(other):
            reach_min = min(abs(at_min - peaks[i].retention_min) for i in (index, other)) / 10
            valley = (_level_at(signal, at_min, reach_min) - base) / min(
                peak.height, peaks[other].height, key=abs
            )
            if valley > 0:
                ratios.append(1 / valley)
    if ratios:
        peak = replace(peak, peak_to_valley=min(ratios))
    before = next((peaks[other] for other in range(index - 1, -1, -1) if counts(other)), None)
    if before is None:
        return peak
    apart = peak.retention_min - before.retention_min
    halves, tangents = (
        (before.width_half_min, peak.width_half_min),
        (before.width_tangent_min, peak.width_tangent_min),
    )
    return replace(
        peak,
        resolution=1.18 * apart / (halves[0] + halves[1]) if halves[0] and halves[1] else None,
        resolution_tangent=2 * apart / (tangents[0] + tangents[1]) if tangents[0] and tangents[1] else None,
    )
