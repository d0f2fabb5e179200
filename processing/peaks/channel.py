"""From a trace to its measured peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from eluwatch.processing.edits import Edit
from eluwatch.processing.injection import Floats, Trace
from eluwatch.processing.peaks.figures import Shape, measure_shape, valley_near
from eluwatch.processing.peaks.locate import Grid, locate
from eluwatch.processing.peaks.noise import Span, estimate, free_stretches, noise_and_drift, range_near
from eluwatch.processing.peaks.placing import (
    Limits,
    Signal,
    clear_of,
    edited,
    fixed_peak,
    level_at,
    points_between,
)
from eluwatch.processing.peaks.series import without_spikes
from eluwatch.processing.peaks.signal import clipped_given, is_flat
from eluwatch.processing.result import Channel, Peak

_NOISE_WIDTHS = 5
_QUANTIFIABLE_SIGMAS = 25
"""A height of this many standard deviations of the noise is a signal-to-noise ratio near 10."""
_DISREGARDED = 5e-4
"""The pharmacopoeias' usual reporting threshold: a smaller neighbour does not decide resolution."""


@dataclass(frozen=True)
class Outline:
    """A trace measured without a blank. That is most of the work, and it depends on no other run."""

    channel: Channel
    noise_lengths_min: tuple[float, ...]
    """For each peak, the stretch over which its noise is taken."""
    clipped: tuple[Span, ...]
    """Where the signal lies at an end of the detector's range."""

    def against(self, blank: Trace | None, ghosts: Sequence[Span]) -> Channel:
        """With the blank's noise, wherever the blank has a stretch to give it."""
        if blank is None or blank.unit != self.channel.unit:
            return self.channel
        clean = free_stretches(blank.time_min, ghosts)
        peaks = list(self.channel.peaks)
        for index, (peak, length_min) in enumerate(zip(peaks, self.noise_lengths_min, strict=True)):
            if blank.time_min[0] <= peak.retention_min <= blank.time_min[-1]:
                noise = range_near(blank.time_min, blank.values, clean, peak.retention_min, length_min)
                if noise is not None:
                    peaks[index] = _with_noise(peak, noise, "blank")
        return replace(self.channel, peaks=tuple(peaks))


def measure(
    trace: Trace,
    *,
    blank: Trace | None = None,
    ghosts: Sequence[Span] = (),
    fixed: Sequence[Span] = (),
    edits: Sequence[Edit] = (),
) -> Channel:
    """Finds and measures every peak of a trace.

    `blank` is the same channel of the sequence's blank, and gives the noise for signal-to-noise ratios;
    `ghosts` are the limits of its own peaks, which are not noise.
    Each (start_min, end_min) in `fixed` is one peak on a straight baseline, in place of any found there;
    limits that hold nothing but noise give no peak. `edits` are then made, in turn.
    """
    return outline(trace, fixed, edits).against(blank, ghosts)


def outline(trace: Trace, fixed: Sequence[Span] = (), edits: Sequence[Edit] = ()) -> Outline:
    time_min, values = trace.time_min, trace.values
    lengths_min: list[float] = []
    peaks: list[Peak] = []
    aside: list[Peak] = []
    clipped: tuple[Span, ...] = ()
    if values.size >= 6 and not is_flat(trace):
        signal, found = _survey(trace)
        clipped = signal.clipped
        by_hand = [limits for span in sorted(set(fixed)) if (limits := fixed_peak(signal, *span))]
        found = [kept for limits in found if (kept := clear_of(limits, by_hand))] + by_hand
        automatic, found = found, edited(signal, found, edits)
        if edits:
            aside = [_peak(signal, lim, _riders(automatic)) for lim in automatic if lim not in found]
        riders = _riders(found)
        measured = [(limits, _peak(signal, limits, riders)) for limits in found if not limits.removed]
        # Spikes, riders and limits set by hand can leave a region with nothing in it.
        measured = [(lim, p) for lim, p in measured if min(lim.sign * p.height, lim.sign * p.area) > 0]
        measured.sort(key=lambda pair: pair[1].retention_min)
        peaks = [peak for _, peak in measured]
        lengths_min = [_NOISE_WIDTHS * (p.width_half_min or limits.width_min) for limits, p in measured]
        peaks = _with_own_noise(peaks, lengths_min, trace, aside)
        bumps = [abs(p.height) < _QUANTIFIABLE_SIGMAS * signal.sigma(lim.width_min) for lim, p in measured]
        # The next peak in the list is not the one behind such a drop line.
        orphaned = {at_min for lim in found if lim.removed for at_min in (lim.start_min, lim.end_min)}
        peaks = [_with_neighbours(index, peaks, bumps, signal, orphaned) for index in range(len(peaks))]
    quiet = free_stretches(time_min, [(peak.start_min, peak.end_min) for peak in peaks + aside])
    noise, drift = noise_and_drift(time_min, values, quiet)
    channel = Channel(
        name=trace.name,
        unit=trace.unit,
        points=values.size,
        detector=trace.detector,
        start_min=float(time_min[0]),
        end_min=float(time_min[-1]),
        noise=noise,
        drift_per_h=drift,
        peaks=tuple(peaks),
        set_aside=tuple((peak.start_min, peak.end_min) for peak in aside),
    )
    return Outline(channel, tuple(lengths_min), clipped)


def _even_clock(time_min: Floats) -> Floats | None:
    """None if the trace's own is even enough."""
    steps = np.diff(time_min)
    if steps.max() <= 1.5 * steps.min():
        return None
    count = min(round(float(time_min[-1] - time_min[0]) / float(np.median(steps))) + 1, 4 * time_min.size)
    return np.linspace(time_min[0], time_min[-1], max(count, time_min.size))


def _survey(trace: Trace) -> tuple[Signal, list[Limits]]:
    time_min = trace.time_min
    scale = float(np.abs(trace.values).max())
    values = trace.values / scale
    noise = estimate(values)
    values = without_spikes(values, noise.fine)
    clipped = clipped_given(time_min, values, noise)
    clock, even = time_min, values
    if (even_min := _even_clock(time_min)) is not None:
        # Peaks are found on an even clock, and then measured on the true one.
        clock, even = even_min, np.interp(even_min, time_min, values)
        stretch = clock.size / values.size
        noise = replace(noise, lengths=noise.lengths * stretch, local=np.interp(clock, time_min, noise.local))
    step_min = float(clock[-1] - clock[0]) / (clock.size - 1)
    plateaus = [(int(clock.searchsorted(start)), int(clock.searchsorted(end))) for start, end in clipped]
    regions = locate(Grid(even, noise, trace.detector, max(float(clock[0]), 0.0) / step_min, plateaus))
    found = [
        Limits(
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
    signal = Signal(time_min, scale * values, scale, noise, clipped, step_min)
    for index, (one, other) in enumerate(pairwise(regions)):
        if one.fused_after and other.fused_before and one.end == other.start:
            found[index : index + 2] = _with_exact_drop(signal, found[index], found[index + 1])
    return signal, found


def _with_exact_drop(signal: Signal, one: Limits, other: Limits) -> list[Limits]:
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


def _riders(found: list[Limits]) -> list[Limits]:
    return [limits for limits in found if limits.skimmed]


def _peak(signal: Signal, limits: Limits, riders: list[Limits]) -> Peak:
    time_min, values = points_between(signal, limits.start_min, limits.end_min)
    for rider in [r for r in riders if r.start_min < limits.end_min and limits.start_min < r.end_min]:
        within = limits.start_min < rider.start_min and rider.end_min < limits.end_min
        rides = within if rider.manual else rider.width_min < limits.width_min / 2
        if rides:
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
        area=limits.sign * 60 * float((above[1:] + above[:-1]).dot(time_min[1:] - time_min[:-1])) / 2,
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
        manual=limits.manual,
    )


def _with_own_noise(
    peaks: list[Peak], lengths_min: list[float], trace: Trace, aside: list[Peak]
) -> list[Peak]:
    spans = np.array([(other.start_min, other.end_min) for other in (*peaks, *aside)])
    heights = np.abs([other.height for other in (*peaks, *aside)])

    def free_of(least: float) -> list[Span]:
        return free_stretches(trace.time_min, spans[heights > least])

    found, quiet = [], free_of(0.0)
    for peak, length_min in zip(peaks, lengths_min, strict=True):
        noise = range_near(trace.time_min, trace.values, quiet, peak.retention_min, length_min)
        if noise is None:
            # Where a crowded run has no stretch free of peaks, the smallest count as noise, to be safe.
            wider = free_of(0.01 * abs(peak.height))
            noise = range_near(trace.time_min, trace.values, wider, peak.retention_min, length_min)
        found.append(peak if noise is None else _with_noise(peak, noise, "run"))
    return found


def _with_noise(peak: Peak, noise: float, source: Literal["blank", "run"]) -> Peak:
    if noise < 1e-12 * abs(peak.height):
        return replace(peak, noise=None, noise_from=None, signal_to_noise=None)
    return replace(peak, noise=noise, noise_from=source, signal_to_noise=2 * abs(peak.height) / noise)


def _with_neighbours(
    index: int, peaks: list[Peak], bumps: list[bool], signal: Signal, orphaned: set[float]
) -> Peak:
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
        if fused and at_min not in orphaned and 0 <= other < len(peaks) and counts(other):
            reach_min = min(abs(at_min - peaks[i].retention_min) for i in (index, other)) / 10
            valley = (level_at(signal, at_min, reach_min) - base) / min(
                peak.height, peaks[other].height, key=abs
            )
            if valley > 0:
                ratios.append(1 / valley)
    peak_to_valley = min(ratios, default=None)
    before = next((peaks[other] for other in range(index - 1, -1, -1) if counts(other)), None)
    if before is None:
        return replace(peak, peak_to_valley=peak_to_valley)
    apart = peak.retention_min - before.retention_min
    halves, tangents = (
        (before.width_half_min, peak.width_half_min),
        (before.width_tangent_min, peak.width_tangent_min),
    )
    return replace(
        peak,
        peak_to_valley=peak_to_valley,
        resolution=1.18 * apart / (halves[0] + halves[1]) if halves[0] and halves[1] else None,
        resolution_tangent=2 * apart / (tangents[0] + tangents[1]) if tangents[0] and tangents[1] else None,
    )
