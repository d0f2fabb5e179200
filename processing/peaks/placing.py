"""A peak's place on the trace, and places that a method or a person has chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eluwatch.processing.edits import Edit
from eluwatch.processing.injection import Floats
from eluwatch.processing.peaks.apexes import DETECTION_SIGMAS
from eluwatch.processing.peaks.noise import Noise, Span
from eluwatch.processing.peaks.series import mean_around


@dataclass(frozen=True)
class Limits:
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
    manual: bool = False
    removed: bool = False

    def baseline(self, time_min: Floats) -> Floats:
        return np.interp(time_min, (self.start_min, self.end_min), (self.baseline_start, self.baseline_end))


@dataclass(frozen=True)
class Signal:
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


def points_between(signal: Signal, start_min: float, end_min: float) -> tuple[Floats, Floats]:
    """The points between two times, with one at each of them."""
    clock = signal.time_min
    start, end = int(clock.searchsorted(start_min, "right")), int(clock.searchsorted(end_min))
    time_min = np.concatenate(([start_min], clock[start:end], [end_min]))
    around = slice(max(start - 1, 0), end + 1)
    return time_min, np.interp(time_min, clock[around], signal.values[around])


def fixed_peak(
    signal: Signal, start_min: float, end_min: float, baseline: Sequence[float | None] = (None, None)
) -> Limits | None:
    """A peak between given limits; None where they hold too few points, or only noise.

    At an end for which `baseline` has no level, the baseline meets the signal.
    """
    start, end = float(max(start_min, signal.time_min[0])), float(min(end_min, signal.time_min[-1]))
    if not start < end:
        return None
    time_min, values = points_between(signal, start, end)
    if time_min.size < 3:
        return None
    levels = [
        level_at(signal, edge, (end - start) / 50) if given is None else given
        for edge, given in zip((start, end), baseline, strict=True)
    ]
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
    return Limits(
        start, end, levels[0], levels[1], float(time_min[top]), width_min, sign, truncated=bool(cut)
    )


def level_at(signal: Signal, at_min: float, reach_min: float) -> float:
    """The signal at one time, averaged with its surroundings where they differ from it only by noise."""
    start, end = signal.time_min.searchsorted((at_min - reach_min, at_min + reach_min)).tolist()
    around = slice(max(start - 1, 0), end + 1)  # `interp` would copy the whole of a read-only clock.
    exact = float(np.interp(at_min, signal.time_min[around], signal.values[around]))
    mean = float(signal.values[start:end].mean()) if end - start >= 3 else exact
    return mean if abs(mean - exact) < 4 * signal.sigma(0) else exact


def clear_of(limits: Limits, by_hand: list[Limits]) -> Limits | None:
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


def edited(signal: Signal, found: list[Limits], edits: Sequence[Edit]) -> list[Limits]:
    """The peaks after each change in turn. Removed ones stay, marked, so that no other gains their area."""
    for edit in edits:
        assert edit.limits_min is not None
        if edit.action == "remove":
            found = [replace(p, removed=True) if _is_meant(p, *edit.limits_min) else p for p in found]
        else:
            found = _with_set(signal, found, *edit.limits_min, drop_lines=edit.drop_lines)
    return found


def _is_meant(peak: Limits, start_min: float, end_min: float) -> bool:
    """Whether it has these limits or is a part of them, and is neither their rider nor their carrier."""
    shared_min = min(peak.end_min, end_min) - max(peak.start_min, start_min)
    is_rider = peak.skimmed and shared_min < 0.9 * (end_min - start_min)
    inside = start_min <= peak.apex_min <= end_min and shared_min > 0.9 * (peak.end_min - peak.start_min)
    return inside and not is_rider


def _with_set(
    signal: Signal, found: list[Limits], start_min: float, end_min: float, *, drop_lines: bool
) -> list[Limits]:
    replaced = [peak for peak in found if start_min <= peak.apex_min <= end_min]
    others = [peak for peak in found if peak not in replaced]
    under = [_under(found, at_min) if drop_lines else None for at_min in (start_min, end_min)]
    levels = [
        float(peak.baseline(np.array([at_min]))[0]) if peak else None
        for peak, at_min in zip(under, (start_min, end_min), strict=True)
    ]
    if (new := fixed_peak(signal, start_min, end_min, levels)) is None:
        return found
    # Other limits do not bring back what the end of the run has cut off.
    new = replace(new, manual=True, truncated=new.truncated or any(peak.truncated for peak in replaced))
    if not drop_lines:
        carriers = [peak for peak in others if peak.start_min < start_min and end_min < peak.end_min]
        kept = (peak if peak in carriers else clear_of(peak, [new]) for peak in others)
        return [*filter(None, kept), replace(new, skimmed=bool(carriers))]
    moved = [_up_to(peak, new, replaced) for peak in others]
    beside = [*filter(None, (clear_of(peak, [new]) for peak in moved))]
    before = any(peak.end_min == start_min for peak in beside)
    after = any(peak.start_min == end_min for peak in beside)
    return [*beside, replace(new, fused_before=before, fused_after=after)]


def _under(found: Sequence[Limits], at_min: float) -> Limits | None:
    """The peak whose baseline runs under that time."""
    return next((p for p in found if p.start_min <= at_min <= p.end_min and not p.skimmed), None)


def _up_to(peak: Limits, new: Limits, replaced: Sequence[Limits]) -> Limits:
    """A drop line that is moved away from a neighbour gives it what lies between."""
    for old in replaced:
        if peak.fused_after and peak.end_min == old.start_min < new.start_min:
            return replace(peak, end_min=new.start_min, baseline_end=new.baseline_start)
        if peak.fused_before and peak.start_min == old.end_min > new.end_min:
            return replace(peak, start_min=new.end_min, baseline_start=new.baseline_end)
    return peak
