"""The response line's fit, the recovery of check standards, and samples beyond the line's range."""

from collections.abc import Iterator
from dataclasses import replace

from eluwatch.config import Limit, NamedPeak
from eluwatch.processing.checks.case import Case, digits, judge, not_judged, sound_peak, why_unsound
from eluwatch.processing.judgement import Check
from eluwatch.processing.response import calibration_points
from eluwatch.processing.result import ResponseLine

_ADVICE = "Check how the standards were made up, and their amounts in the method."
_BEYOND_LEVELS = 0.2  # How far past the lowest or highest level an amount may lie without a warning.


def checks(case: Case) -> Iterator[Check]:
    level = case.method.level_of(case.measured.sample) if case.measured.role == "standard" else None
    lines = {line.peak: line for line in case.measured.response_lines}
    for named in case.method.peaks:
        line = lines.get(named.name)
        if level is None or named.name not in level.amounts:
            if line and case.measured.role == "sample":
                yield from _range(case, named, line)
        elif not level.check:
            yield from _line(case, named, line)
        elif named.limits.recovery_percent:
            yield _recovery(case, named, line, level.amounts[named.name], named.limits.recovery_percent)


def _line(case: Case, named: NamedPeak, line: ResponseLine | None) -> Iterator[Check]:
    sequence = [*case.history.sequence, case.measured]
    wanted = {lv.sample for lv in case.method.levels if not lv.check and named.name in lv.amounts}
    injected = {lv.sample for result in sequence if (lv := case.method.level_of(result.sample))}
    waiting = wanted - injected
    if line and line.slope < 0 and not waiting:
        yield Check(
            id=f"slope:{named.name}",
            value=line.slope,
            limit="> 0",
            verdict="fail",
            message=f"{named.name} area falls as its amount rises, so no amounts are given.",
            advice=_ADVICE,
            kind="calibration",
            raises_alert=True,
        )
    for key, words in (("r_squared", "r²"), ("residual_percent", "largest residual")):
        limit: Limit | None = getattr(named.limits, key)
        if limit is None:
            continue
        id, subject = f"{key}:{named.name}", f"{named.name} response line's {words}"
        if waiting:
            reason = f"{len(wanted) - len(waiting)} of {len(wanted)} levels have run"
            yield not_judged(id, subject, limit, reason, kind="calibration", pending=True)
        elif line is None or line.r_squared is None:
            reason = "fewer than three levels have a sound peak"
            yield not_judged(
                id, subject, limit, reason, advice=_ADVICE, kind="calibration", raises_alert=True
            )
        elif key == "r_squared":
            detail = f" over {len(line.amounts)} injections"
            check = judge(
                id, subject, line.r_squared, limit, detail=detail, advice=_ADVICE, kind="calibration"
            )
            yield replace(check, marginal=False)  # Every r² lies within a few per cent of its limit.
        else:
            standards = [point[0] for point in calibration_points(sequence, named, case.method)]
            sizes = [abs(residual) for residual in line.residuals_percent]
            detail = f" in {standards[sizes.index(max(sizes))].label}"
            yield judge(
                id, subject, max(sizes), limit, unit="%", detail=detail, advice=_ADVICE, kind="calibration"
            )


def _recovery(case: Case, named: NamedPeak, line: ResponseLine | None, nominal: float, limit: Limit) -> Check:
    id, subject = f"recovery_percent:{named.name}", f"{named.name} recovery"
    peak = sound_peak(case.measured, named)
    if peak is None:
        return not_judged(id, subject, limit, why_unsound(case.measured, named), kind="calibration")
    if line is None or peak.amount is None:
        reason = "the sequence has no usable response line before this check standard"
        return not_judged(id, subject, limit, reason, kind="calibration", raises_alert=True)
    detail = f" ({digits(peak.amount)} found of {nominal:g})"
    advice = "Check the check standard and the calibration standards; recalibrate if both are sound."
    recovery = 100 * peak.amount / nominal
    return judge(id, subject, recovery, limit, unit="%", detail=detail, advice=advice, kind="calibration")


def _range(case: Case, named: NamedPeak, line: ResponseLine) -> Iterator[Check]:
    peak = sound_peak(case.measured, named)
    if peak is None or peak.amount is None:
        return
    low, high = min(line.amounts), max(line.amounts)
    inside = low * (1 - _BEYOND_LEVELS) <= peak.amount <= high * (1 + _BEYOND_LEVELS)
    levels = f"levels {low:g} to {high:g}" if low < high else f"level {low:g}"
    where = "in the range of" if inside else "extrapolated beyond"
    yield Check(
        id=f"range:{named.name}",
        value=peak.amount,
        limit=f"{low * (1 - _BEYOND_LEVELS):g} to {high * (1 + _BEYOND_LEVELS):g}",
        verdict="pass" if inside else "warn",
        message=f"{named.name} amount is {digits(peak.amount)}, {where} the {levels}.",
        advice="" if inside else "Bring the sample into the range, or add a level.",
        kind="calibration",
    )
