"""The response line's fit, the recovery of check standards, and what casts doubt on a sample's amount."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace

from eluwatch.config import Limit, NamedPeak
from eluwatch.processing.checks.case import (
    Case,
    digits,
    judge,
    naming_in_doubt,
    not_judged,
    sound_peak,
    why_unsound,
)
from eluwatch.processing.judgement import Check
from eluwatch.processing.response import Standards, standards_for
from eluwatch.processing.result import ResponseLine, Result

_ADVICE = "Check how the standards were made up, and their amounts in the method."
_BEYOND_LEVELS = 0.2  # How far past the lowest or highest level an amount may lie without a warning.

# Where the method sets no limit. These are far outside any procedure's, and give warnings only.
_POOR_R_SQUARED = 0.99
_POOR_R_SQUARED_FROM_PERCENT = 5.0  # Levels that lie close together give a low r² with harmless residuals.
_POOR_RESIDUAL_PERCENT = 10.0
_POOR_RESIDUAL_OF_HIGHEST = 0.02  # A sound unweighted line over a wide range misses its lowest levels.
_POOR_NEARBY_PERCENT = 30.0
_POOR_INTERCEPT = 0.5  # Of the area at the highest level.
_SHIFT_PERCENT = 5.0
_SHIFT_AT_LOW_LEVELS_PERCENT = 25.0  # Their areas hang on the baseline, and repeat less well.
_LOW_LEVEL = 0.2  # Of the highest.
_SAME_VOLUME = 0.005


def checks(case: Case) -> Iterator[Check]:
    level = case.method.level_of(case.measured.sample) if case.measured.role == "standard" else None
    lines = {line.peak: line for line in case.measured.response_lines}
    sequence = [*case.history.sequence, case.measured]
    used: list[Standards] = []
    for named in case.method.peaks:
        line = lines.get(named.name)
        if level is None or named.name not in level.amounts:
            peak = sound_peak(case.measured, named)
            if line and case.measured.role == "sample" and peak and peak.amount is not None:
                used.append(standards_for(sequence, named, case.method))
                yield _range(named, line, peak.amount)
                yield from _doubts(named, line, used[-1], peak.amount)
        elif not level.check:
            standards = standards_for(sequence, named, case.method)
            yield from _line(case, named, line, standards)
            yield from _repeat(case, named, standards)
        elif named.limits.recovery_percent:
            yield _recovery(case, named, line, level.amounts[named.name], named.limits.recovery_percent)
    if (volume_ul := case.injection.volume_ul) and volume_ul > 0:
        if level and not level.check:
            # A result has no other record of its volume, and the samples read it from here.
            message = f"The injection volume is {volume_ul:g} µL."
            yield Check(id="volume", value=volume_ul, verdict="pass", message=message, kind="input")
        yield from _volume(volume_ul, used)


def _line(case: Case, named: NamedPeak, line: ResponseLine | None, standards: Standards) -> Iterator[Check]:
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
    elif line and not waiting and len(line.amounts) > 1 and not _mixed(named, standards):
        if flaw := _flaw(named, line, standards):
            # At a single level this is the scatter of replicates, for which a limit raises the alert itself.
            told = len(wanted) == 1 and (named.limits.area_rsd_percent or named.content_upper_percent)
            yield replace(_warning(f"line:{named.name}", flaw, _ADVICE), raises_alert=not told)
        elif not (named.limits.r_squared and named.limits.residual_percent):
            message = f"{named.name} response line has no gross error over {len(line.amounts)} injections."
            yield Check(id=f"line:{named.name}", verdict="pass", message=message, kind="calibration")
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
            sizes = [abs(residual) for residual in line.residuals_percent]
            detail = f" in {standards.points[sizes.index(max(sizes))].standard.label}"
            yield judge(
                id, subject, max(sizes), limit, unit="%", detail=detail, advice=_ADVICE, kind="calibration"
            )


def _warning(id: str, message: str, advice: str, value: float | None = None) -> Check:
    return Check(id=id, value=value, verdict="warn", message=message, advice=advice, kind="calibration")


def _flaw(named: NamedPeak, line: ResponseLine, standards: Standards) -> str | None:
    """What is plainly wrong with the line, in a respect on which the method sets no limit."""
    limits, highest = named.limits, max(line.amounts)
    off = [
        (residual, point)
        for residual, point in zip(line.residuals_percent, standards.points, strict=True)
        if abs(residual) / 100 * point.amount > _POOR_RESIDUAL_OF_HIGHEST * highest
    ]
    residual, point = max(off, key=lambda pair: abs(pair[0]), default=(0.0, standards.points[0]))
    scattered = line.r_squared is not None and line.r_squared < _POOR_R_SQUARED and not limits.r_squared
    if not limits.residual_percent and abs(residual) > (
        _POOR_R_SQUARED_FROM_PERCENT if scattered else _POOR_RESIDUAL_PERCENT
    ):
        fit = "" if line.r_squared is None else f", and r² is {line.r_squared:.3f}"
        return (
            f"{named.name} response line does not fit its standards: "
            f"{point.standard.label} reads back {residual:+.0f} % off{fit}."
        )
    top = line.slope * highest + line.intercept
    if not (limits.residual_percent or limits.r_squared) and abs(line.intercept) > _POOR_INTERCEPT * top > 0:
        return (
            f"{named.name} area is far from proportional to its amount: the response line's intercept is "
            f"{100 * line.intercept / top:.0f} % of the area at the highest level."
        )
    return None


def _flaw_nearby(named: NamedPeak, line: ResponseLine, amount: float) -> str | None:
    """A line that is sound on the whole can still be far out at the low end, where this sample lies."""
    if named.limits.residual_percent or amount < min(line.amounts) * (1 - _BEYOND_LEVELS):
        return None
    level = min(line.amounts, key=lambda each: abs(math.log(each / amount)))
    pairs = zip(line.amounts, line.residuals_percent, strict=True)
    residual = statistics.fmean(residual for each, residual in pairs if each == level)
    if abs(residual) <= _POOR_NEARBY_PERCENT:
        return None
    return f"{named.name} response line reads the nearest level, {level:g}, back {residual:+.0f} % off."


def _shift(named: NamedPeak, standards: Standards) -> tuple[str, bool] | None:
    """How the latest standards compare with the opening set, and whether that is too far."""
    percent, limit = standards.shift_percent, named.limits.bracket_percent
    if percent is None:
        return None
    largest = max(standards.repeats, key=lambda point: point.area)
    noise_percent = 200 / largest.signal_to_noise if largest.signal_to_noise else 0.0
    low = largest.amount <= _LOW_LEVEL * max(point.amount for point in standards.opening)
    too_far = abs(percent) > (_SHIFT_AT_LOW_LEVELS_PERCENT if low else _SHIFT_PERCENT) + noise_percent
    if limit and limit.accepts(percent if limit.low is not None and limit.low < 0 else abs(percent)):
        too_far = False
    first, *others = standards.repeats
    where = first.standard.label + (f" to {others[-1].standard.label}" if others else "")
    sense = "higher" if percent > 0 else "lower"
    words = f"{named.name} response is {abs(percent):.1f} % {sense} in {where} than in the earlier standards."
    return words, too_far


def _mixed(named: NamedPeak, standards: Standards) -> str | None:
    """The line is fitted to standards from before and after a shift. That explains its poor fit."""
    shift = None if standards.renewed else _shift(named, standards)
    return shift[0] if shift and shift[1] else None


def _repeat(case: Case, named: NamedPeak, standards: Standards) -> Iterator[Check]:
    """A standard whose level has run before."""
    shift = _shift(named, standards)
    if shift is None or standards.repeats[-1].standard is not case.measured:
        return
    id, (message, too_far) = f"response_shift:{named.name}", shift
    if standards.renewed:
        message += " The line is now fitted to the fresh set alone."
    if not too_far:
        yield Check(id=id, value=standards.shift_percent, verdict="pass", message=message, kind="calibration")
        return
    samples: list[Result] = []
    for result in reversed(case.history.sequence):
        agreed = any(check.id == id and check.verdict == "pass" for check in result.checks)
        if result is standards.opening[-1].standard or (agreed and samples):
            break
        if result.role == "sample" and sound_peak(result, named):
            samples.append(result)
    advice = "Check the standard solutions, the injector and the detector."
    if not standards.renewed:
        advice += " A full set of standards starts a new line."
    check = naming_in_doubt(_warning(id, message, advice, standards.shift_percent), samples[::-1])
    # A limit on bracketing raises the alert itself.
    yield replace(check, raises_alert=bool(samples) and not named.limits.bracket_percent)


def _doubts(named: NamedPeak, line: ResponseLine, standards: Standards, amount: float) -> Iterator[Check]:
    """What is wrong with the line from which a sample's amount is read."""
    doubt = "The amount is in doubt."
    if shift := _mixed(named, standards):
        message = f"{shift} The line is fitted to both, so the amount is in doubt."
        advice = "Run a full set of standards, which starts a new line, and inject the sample again."
        yield _warning(f"response_shift:{named.name}", message, advice, standards.shift_percent)
    elif flaw := _flaw(named, line, standards):
        yield _warning(f"line:{named.name}", f"{flaw} {doubt}", _ADVICE)
    elif flaw := _flaw_nearby(named, line, amount):
        advice = "Check the low standards, or calibrate over a narrower range."
        yield _warning(f"line:{named.name}", f"{flaw} {doubt}", advice)


def _volume(volume_ul: float, used: list[Standards]) -> Iterator[Check]:
    for standards in used:
        checks = (check for point in standards.points for check in point.standard.checks)
        theirs = sorted({check.value for check in checks if check.id == "volume" and check.value})
        if theirs and not any(math.isclose(volume_ul, each, rel_tol=_SAME_VOLUME) for each in theirs):
            message = (
                f"The injection volume is {volume_ul:g} µL, and that of the standards "
                f"{' or '.join(f'{each:g}' for each in theirs)} µL. The amounts are not corrected for it."
            )
            advice = "Inject the same volume, or correct the amounts yourself."
            yield replace(_warning("volume", message, advice, volume_ul), kind="input")
            return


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


def _range(named: NamedPeak, line: ResponseLine, amount: float) -> Check:
    low, high = min(line.amounts), max(line.amounts)
    inside = low * (1 - _BEYOND_LEVELS) <= amount <= high * (1 + _BEYOND_LEVELS)
    levels = f"levels {low:g} to {high:g}" if low < high else f"level {low:g}"
    where = "in the range of" if inside else "extrapolated beyond"
    return Check(
        id=f"range:{named.name}",
        value=amount,
        limit=f"{low * (1 - _BEYOND_LEVELS):g} to {high * (1 + _BEYOND_LEVELS):g}",
        verdict="pass" if inside else "warn",
        message=f"{named.name} amount is {digits(amount)}, {where} the {levels}.",
        advice="" if inside else "Bring the sample into the range, or add a level.",
        kind="calibration",
    )
