"""Named peaks in a blank, and what they mean for the samples around it."""

from collections.abc import Iterator
from dataclasses import replace

from eluwatch.config import Limit, NamedPeak
from eluwatch.processing.checks.case import Case, judge, naming_in_doubt, not_judged, only_warning
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Result

# Where the method sets no limit, more than this is a warning and raises no alert.
_NOTEWORTHY = Limit.parse("<= 1.0")
_ADVICE = "Wash the needle and the injector, and check that the blank is clean."


def checks(case: Case) -> Iterator[Check]:
    if case.measured.role == "standard":
        yield from _opening_blank(case)
    if case.measured.role != "blank":
        return
    for named in case.method.peaks:
        limit = named.limits.carry_over_percent
        if limit is None and (named.unretained or "blank" in named.expected_in):
            continue
        id, subject = f"carry_over_percent:{named.name}", f"{named.name} carry-over"
        source = _source(case, named)
        if case.measured.channel(named.channel) is None:
            if limit:
                yield not_judged(id, subject, limit, "the blank lacks the peak's channel")
        elif source is None:
            if limit:
                yield not_judged(id, subject, limit, "nothing before this blank has the peak", pending=True)
        else:
            peak = case.measured.peak(named.name, named.channel)
            percent = 100 * abs(peak.area) / source[1] if peak else 0.0
            check = judge(
                id, subject, percent, limit or _NOTEWORTHY, unit="%",
                detail=f" of its area in {source[0].label}", advice=_ADVICE, cause="injector",
            )  # fmt: skip
            if check.verdict == "fail":
                check = naming_in_doubt(check, _since_clean_blank(case, named))
            if limit:
                yield check
            elif check.verdict == "fail":
                yield only_warning(check)


def _judgement(blank: Result, named: NamedPeak) -> Check | None:
    return next((check for check in blank.checks if check.id == f"carry_over_percent:{named.name}"), None)


def _since_clean_blank(case: Case, named: NamedPeak) -> list[Result]:
    """The samples that show the peak and followed an injection that had it, since carry-over was last low."""
    samples: list[Result] = []
    before = None
    for result in case.history.sequence:
        peak = result.peak(named.name, named.channel)
        if result.role == "sample" and peak and before:
            samples.append(result)
        elif result.role == "blank" and ((c := _judgement(result, named)) is None or c.verdict == "pass"):
            samples = []
        before = peak
    return samples


def standing_failures(case: Case) -> Iterator[tuple[Result, Check]]:
    """Each limit on carry-over that was missed in the latest blank of the sequence that could show it."""
    blanks = [result for result in reversed(case.history.sequence) if result.role == "blank"]
    for named in case.method.peaks:
        blank = next((each for each in blanks if each.channel(named.channel)), None)
        if blank and (check := _judgement(blank, named)) and check.verdict == "fail":
            yield blank, check


def _opening_blank(case: Case) -> Iterator[Check]:
    """A blank that opens the sequence can be judged only once the first standard gives it a scale."""
    blank = next((result for result in reversed(case.history.sequence) if result.role == "blank"), None)
    for named in case.method.peaks if blank else ():
        limit, peak = named.limits.carry_over_percent, case.measured.peak(named.name, named.channel)
        ghost = blank.peak(named.name, named.channel) if blank else None
        seen = any(r.role != "blank" and r.peak(named.name, named.channel) for r in case.history.sequence)
        usual = limit is None and (named.unretained or "blank" in named.expected_in)
        if blank and ghost and peak and peak.area and not seen and not usual:
            check = judge(
                f"opening_blank:{named.name}", f"{named.name} in the opening blank, {blank.label},",
                100 * abs(ghost.area / peak.area), limit or _NOTEWORTHY, unit="%",
                detail=" of its area in this standard", advice=_ADVICE, cause="injector",
            )  # fmt: skip
            if check.verdict == "fail":
                yield replace(check, verdict="warn", raises_alert=limit is not None)


def _source(case: Case, named: NamedPeak) -> tuple[Result, float] | None:
    """The injection before the blank, or the latest standard if its peak is larger.

    Against a sample with only a trace of the compound, a harmless trace in the blank would look enormous.
    """
    earlier = case.history.sequence[::-1]
    before = next((result for result in earlier if result.role != "blank"), None)
    standard = next((result for result in earlier if result.role == "standard"), None)
    areas = [
        (result, abs(peak.area))
        for result in (before, standard)
        if result and (peak := result.peak(named.name, named.channel)) and peak.area
    ]
    return max(areas, key=lambda pair: pair[1], default=None)
