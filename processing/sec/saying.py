"""How the checks of size exclusion are put into words."""

from collections.abc import Sequence

from eluwatch.config import Sec
from eluwatch.processing.checks.case import only_warning
from eluwatch.processing.judgement import Check, Kind, Verdict
from eluwatch.processing.result import Result
from eluwatch.processing.sec.records import Origin


def said(
    id: str,
    verdict: Verdict,
    message: str,
    advice: str = "",
    *,
    value: float | None = None,
    limit: str | None = None,
    kind: Kind = "calibration",
    alert: bool = False,
) -> Check:
    """A failure always raises an alert, and anything else only when asked."""
    return Check(
        id=id,
        value=value,
        limit=limit,
        verdict=verdict,
        message=message,
        advice="" if verdict == "pass" else advice,
        kind=kind,
        raises_alert=verdict == "fail" or (alert and verdict != "pass"),
    )


def as_set(check: Check, name: str, sec: Sec) -> Check:
    """A missed check of the added suitability only warns, unless the method lists it under `fail`."""
    return check if sec.suitability and name in sec.suitability.fail else only_warning(check)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def origin_of(result: Result) -> Origin:
    return Origin(
        identity=result.identity,
        label=result.label,
        source=result.source,
        acquired=result.acquired,
        column_temperature_c=result.column_temperature_c,
    )
