"""Marks a sample with the state of suitability when it ran."""

from collections.abc import Iterator

from eluwatch.config import Method
from eluwatch.processing.checks import carry_over
from eluwatch.processing.checks.case import Case, not_judged
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Result


def has_limits(method: Method) -> bool:
    """Whether the method asks anything of its standards."""
    return any(
        named.content_upper_percent
        or named.limits.model_dump(exclude_none=True, exclude={"carry_over_percent"})
        for named in method.peaks
    )


def checks(case: Case) -> Iterator[Check]:
    if case.measured.role != "sample":
        return
    latest: dict[str, tuple[Result, Check]] = {
        check.id: (standard, check)
        for standard in case.history.standards
        for check in standard.checks
        if check.kind in ("suitability", "calibration")
    }
    unmet = [pair for pair in latest.values() if pair[1].verdict in ("fail", "inconclusive")]
    unmet += carry_over.standing_failures(case)
    if unmet:
        standard, check = min(unmet, key=lambda pair: (pair[1].pending, pair[1].verdict != "fail"))
        state = "stood failed" if check.verdict == "fail" else "was not shown"
        yield Check(
            id="suitability",
            verdict="warn",
            message=f"This sample ran while system suitability {state}. In {standard.label}: {check.message}",
            advice="Do not report it until suitability is shown.",
        )
    elif latest:
        last = case.history.standards[-1]
        day = f" on {last.acquired:%Y-%m-%d}" if last.acquired else ""
        shown = f"was last shown by {last.label}{day}"
        if any(result.role == "standard" for result in case.history.sequence):
            yield Check(id="suitability", verdict="pass", message=f"System suitability {shown}.")
        else:
            reason = f"this sequence has had no standard; it {shown}"
            yield not_judged("suitability", "System suitability", None, reason, pending=True)
    elif has_limits(case.method):
        reason = "no standard has run before this sample"
        advice = "If one has, add its name under [roles] in the method."
        yield not_judged("suitability", "System suitability", None, reason, advice=advice, pending=True)
