"""Each named peak by itself: is it there, and do its figures meet the method's limits?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from eluwatch.config import Limit, NamedPeak
from eluwatch.processing.checks.case import Case, judge, not_judged, sound_peak, why_unsound
from eluwatch.processing.judgement import Cause, Check
from eluwatch.processing.result import Peak, Result

_FUSED = "the peak does not fall to {} of its height on both sides, or has too few points"
_FROM_TIMES = ("retention_factor", "relative_retention")
_CHANNEL_ADVICE = "Check that the detector is on and exported, or correct `channel` in the method."


@dataclass(frozen=True)
class _Figure:
    words: str
    advice: str
    missing: str = ""
    """Why the figure can be absent from a peak that was found."""
    cause: Cause = "unknown"


_FIGURES = {
    "retention_min": _Figure("retention", "Check the flow, the eluent and the column temperature."),
    "height": _Figure("height", "Check the solution, the injector and the detector."),
    "area": _Figure("area", "Check the solution, the injector and the detector."),
    "plates": _Figure(
        "plate count",
        "Check the fittings and the guard column, then flush or replace the column.",
        _FUSED.format("half"),
        "column",
    ),
    "symmetry": _Figure(
        "symmetry",
        "Check the fittings, the guard column and the amount injected, then flush or replace the column.",
        _FUSED.format("5 %"),
        "column",
    ),
    "resolution": _Figure(
        "resolution",
        "Check the eluent and the column temperature, then flush or replace the column.",
        "there is no peak before it, or one of the two does not fall to half its height",
    ),
    "peak_to_valley": _Figure(
        "peak-to-valley ratio",
        "Check the eluent and the column temperature, then flush or replace the column.",
        "the peak shares no valley with a neighbour; a limit on resolution suits separated peaks",
    ),
    "signal_to_noise": _Figure(
        "signal-to-noise ratio",
        "Check the solution, look for air in the cell, and check the lamp.",
        "neither a blank nor the run has five peak widths of baseline with measurable noise",
    ),
    "retention_factor": _Figure(
        "retention factor",
        "Check the eluent and the column temperature.",
        "the unretained peak was not found",
    ),
    "relative_retention": _Figure(
        "relative retention",
        "Check the eluent and the column temperature.",
        "the reference peak or the unretained peak was not found",
    ),
}


def checks(case: Case) -> Iterator[Check]:
    result, peaks = case.measured, case.method.peaks
    unasked = result.role == "sample" and peaks and all("sample" not in named.expected_in for named in peaks)
    wanted = [named.channel for named in peaks if result.role not in named.expected_in]
    if not peaks and case.method.channel and not case.method.sec:
        wanted = [None]
    lacking = [channel for channel in wanted if result.channel(channel) is None]
    if lacking and result.channels and (result.role == "sample" or not peaks):
        message = f"The method's peaks cannot be looked for: {_no_channel(result, lacking[0])}."
        yield Check(id="present", verdict="warn", message=message, advice=_CHANNEL_ADVICE)
    elif unasked and not any(result.peak(named.name, named.channel) for named in peaks):
        advice = "If it should, check the vial, the injection and the retention times."
        message = "The sample shows none of the method's peaks."
        yield Check(id="present", verdict="warn", message=message, advice=advice)
    for named in case.method.peaks:
        if not _belongs_in_solution(case, named):
            continue
        limits = [(key, limit) for key in _FIGURES if (limit := getattr(named.limits, key))]
        is_standard = case.measured.role == "standard"
        found = case.measured.peak(named.name, named.channel) is not None
        if case.measured.role in named.expected_in:
            yield _presence(case, named)
        elif not found:
            continue
        if is_standard:
            yield from (_figure(case, named, key, limit) for key, limit in limits)


def _belongs_in_solution(case: Case, named: NamedPeak) -> bool:
    """False for a peak that the levels quantify, in a level that does not contain it."""
    level = case.method.level_of(case.measured.sample)
    quantified = any(named.name in other.amounts for other in case.method.levels)
    return level is None or not quantified or named.name in level.amounts


def _no_channel(result: Result, wanted: str | None) -> str:
    names = ", ".join(channel.name for channel in result.channels)
    return f"the run has no channel called {wanted or result.judged_channel}, only {names}"


def _presence(case: Case, named: NamedPeak) -> Check:
    result = case.measured
    peak, channel = result.peak(named.name, named.channel), result.channel(named.channel)
    low, high = named.retention_min - named.half_window_min, named.retention_min + named.half_window_min
    window = f"{max(low, 0):.2f} to {high:.2f}"
    advice = "Check the vial, the injection and the flow. If the peak has moved, find out why."
    if channel is None:
        message = f"{named.name} is missing: {_no_channel(result, named.channel)}."
        advice = _CHANNEL_ADVICE
    elif peak is None:
        message = f"{named.name} is missing: {channel.name} has no peak for it from {window} min."
        others = [p for p in channel.peaks if p.name is None and (p.size < 0) == named.negative]
        tallest = max((abs(p.size) for p in channel.peaks), default=0.0)
        if others := [p for p in others if abs(p.size) >= 0.05 * tallest]:
            nearest = min(others, key=lambda p: abs(p.retention_min - named.retention_min))
            message += f" The nearest unnamed peak of any size is at {nearest.retention_min:.2f} min."
    else:
        message = f"{named.name} is at {peak.retention_min:.3f} min on {channel.name}."
        if named.start_min is None and not low <= peak.retention_min <= high:
            message = f"{message[:-1]}, and has crept out of its window, {window} min."
            advice = "Find out why, or move retention_min in the method."
            return Check(
                id=f"present:{named.name}",
                value=peak.retention_min,
                limit=window,
                verdict="warn",
                message=message,
                advice=advice,
            )
    return Check(
        id=f"present:{named.name}",
        value=peak.retention_min if peak else None,
        limit=window,
        verdict="pass" if peak else "fail",
        message=message,
        advice="" if peak else advice,
        raises_alert=peak is None,
    )


def _figure(case: Case, named: NamedPeak, key: str, limit: Limit) -> Check:
    figure, id = _FIGURES[key], f"{key}:{named.name}"
    subject = f"{named.name} {figure.words}"
    if key == "resolution" and named.resolution_from:
        subject += f" from {named.resolution_from}"
    peak, channel = sound_peak(case.measured, named), case.measured.channel(named.channel)
    if peak is None or channel is None:
        # The check of the peak's presence, or of the signal, raises the alert for this.
        return not_judged(id, subject, limit, why_unsound(case.measured, named))
    value = _value(case, named, peak, key)
    if channel.from_vendor and key not in _FROM_TIMES and (value is None or math.isnan(value)):
        advice = "Add it to the exported table, or export the chromatogram."
        reason = "the data system's table does not give it"
        return not_judged(id, subject, limit, reason, advice=advice, raises_alert=True)
    if value is None:
        advice = "Look at the chromatogram before you rely on this sequence."
        reason = figure.missing
        if key == "resolution" and (other := named.resolution_from):
            reason = reason if case.measured.peak(other, named.channel) else f"{other} was not found"
        return not_judged(id, subject, limit, reason, advice=advice, raises_alert=True)
    unit = {"retention_min": "min", "height": channel.unit, "area": f"{channel.unit}·s"}.get(key, "")
    detail = ""
    if channel.from_vendor:
        detail = " by the data system's table"
    elif key in ("plates", "resolution") and case.method.suitability.widths == "tangent":
        detail = " by tangents"
    elif key == "signal_to_noise":
        detail = f" with the noise of the {peak.noise_from}"
    return judge(
        id, subject, value, limit, unit=unit, detail=detail, advice=figure.advice, cause=figure.cause
    )


def _value(case: Case, named: NamedPeak, peak: Peak, key: str) -> float | None:
    tangent = case.method.suitability.widths == "tangent"
    if key == "resolution" and named.resolution_from:
        other = case.measured.peak(named.resolution_from, named.channel)
        channel = case.measured.channel(named.channel)
        if channel and channel.from_vendor and (other, peak) in list(pairwise(channel.peaks)):
            return peak.resolution
        return _resolution(peak, other, tangent) if other and not other.clipped else None
    value: float | None = getattr(
        peak, f"{key}_tangent" if tangent and key in ("plates", "resolution") else key
    )
    return abs(value) if value is not None and key in ("height", "area") else value


def _resolution(one: Peak, other: Peak, tangent: bool) -> float | None:
    first, second = (p.width_tangent_min if tangent else p.width_half_min for p in (one, other))
    if first is None or second is None:
        return None
    return (2.0 if tangent else 1.18) * abs(one.retention_min - other.retention_min) / (first + second)
