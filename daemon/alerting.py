"""From an injection's checks to alerts: a standing fault is one alert, however many injections show it."""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from eluwatch.daemon.alert import Alert, gravest, severity_of_check
from eluwatch.processing import Check, Result

_MOST_LISTED = 6
_CHECK = "check/"
LIVE = "live/"
"""Begins the key of a fault that a live signal shows: `live/topic/channel`."""
_SEEN_LIVE_AS = {
    "temperature": "temperature",
    "temperature_swing": "temperature",
    "flat": "flat",
    "clipped": "saturation",
}


@dataclass(frozen=True)
class Changes:
    raised: tuple[Alert, ...] = ()
    updated: tuple[Alert, ...] = ()
    cleared: tuple[Alert, ...] = ()


def new_id() -> str:
    return uuid.uuid4().hex[:16]


def _key(result: Result, check: Check) -> str:
    whose = f"{result.sample.casefold().replace(':', ' ')}/" if check.per_sample else ""
    return f"{_CHECK}{'any' if check.any_role else result.role}/{whose}{check.id}"


def _figure(key: str) -> str:
    """`check/standard/plates:glucose` without its peak: low plates on a second peak are the same fault."""
    return key.partition(":")[0]


def follow(
    instrument: str, result: Result, sequence: Sequence[Result], alerts: Collection[Alert], now: datetime
) -> Changes:
    """What one result does to the instrument's alerts. `sequence` is what came before it."""
    checks = {_key(result, check): check for check in result.checks}
    judged = {_key(r, c) for r in sequence for c in r.checks if not c.pending} if alerts else set()
    unclaimed = {key: check for key, check in checks.items() if check.raises_alert}
    updated, cleared = [], []
    # Open alerts claim their faults before cleared ones do.
    for alert in sorted(alerts, key=lambda alert: alert.cleared is not None):
        after = _carry_on(alert, result, checks, judged, unclaimed, now)
        if after.cleared and not alert.cleared:
            cleared.append(after)
        elif after != alert:
            updated.append(after)
    told = {key.split("/")[1] for alert in alerts for key in alert.faults if key.startswith(LIVE)}
    unclaimed = {key: check for key, check in unclaimed.items() if _SEEN_LIVE_AS.get(check.id) not in told}
    kinds = dict.fromkeys(check.kind for check in unclaimed.values())
    raised = [
        _raise(instrument, result, {k: c for k, c in unclaimed.items() if c.kind == kind}, now)
        for kind in kinds
    ]
    return Changes(tuple(raised), tuple(updated), tuple(cleared))


def _carry_on(
    alert: Alert,
    result: Result,
    checks: dict[str, Check],
    judged: set[str],
    unclaimed: dict[str, Check],
    now: datetime,
) -> Alert:
    """The alert after this result. The faults that it covers are taken out of `unclaimed`."""
    figures = {_figure(key) for key in alert.faults}
    repeated = [
        key
        for key, check in unclaimed.items()
        if _figure(key) in figures or (key in alert.hovering and key in judged and check.marginal)
    ]
    severity = gravest([alert.severity, *(severity_of_check(unclaimed[key]) for key in repeated)])
    if severity != alert.severity:
        # Its old words would call a doubt what has now failed.
        graver = _raise(alert.instrument, result, {key: unclaimed[key] for key in repeated}, now)
        alert = replace(
            alert, severity=severity, title=graver.title, message=graver.message, source=graver.source
        )
    for key in repeated:
        del unclaimed[key]
    is_version = result.acquired is not None and result.acquired == alert.last_seen
    is_late = bool(alert.last_seen and result.acquired and result.acquired < alert.last_seen)

    def is_over(key: str) -> bool:
        if is_late or key in repeated or not key.startswith((f"{_CHECK}any/", f"{_CHECK}{result.role}/")):
            return False
        check = checks.get(key)
        if check is not None and not check.pending:
            return check.verdict == "pass" or (check.verdict == "warn" and not check.raises_alert)
        # A new sequence, or a changed method, that has not judged it: its own first pass ends the old fault.
        return key not in judged and result.verdict == "pass"

    def is_narrow(key: str) -> bool:
        return key in checks and checks[key].marginal and checks[key].verdict == "pass"

    faults = [key for key in alert.faults if not is_over(key)]
    hovering = [key for key in alert.faults if is_over(key) and is_narrow(key)]
    hovering += [
        key
        for key in alert.hovering
        if key not in repeated and key not in unclaimed and (not is_over(key) or is_narrow(key))
    ]
    faults += [key for key in repeated if key not in faults]
    return replace(
        alert,
        faults=tuple(faults),
        hovering=tuple(hovering),
        cleared=None if faults else alert.cleared or now,
        occurrences=alert.occurrences + bool(repeated and not is_version),
        last_seen=result.acquired if repeated and not is_late else alert.last_seen,
    )


def _raise(instrument: str, result: Result, faults: dict[str, Check], now: datetime) -> Alert:
    checks = sorted(faults.values(), key=lambda check: check.verdict != "fail")
    first, causes = checks[0], {check.cause for check in checks} - {"unknown"}
    listed = checks[:_MOST_LISTED]
    # What could not be judged mostly follows from what failed, and must not stand before the advice on that.
    unjudged = [check for check in listed if check.verdict == "inconclusive" and first.verdict == "fail"]
    advice = list(dict.fromkeys(check.advice for check in checks if check.advice))[:2]
    sentences = [check.message for check in listed if check not in unjudged]
    rest = [check.message for check in unjudged]
    if len(checks) > _MOST_LISTED:
        rest.append(f"{len(checks) - _MOST_LISTED} more checks did not pass.")
    sentences += [*advice, *rest] if unjudged else [*rest, *advice]
    where = f"{instrument}, {result.label}" if instrument else result.label
    more = f" (and {len(checks) - 1} more)" if len(checks) > 1 else ""
    return Alert(
        id=new_id(),
        instrument=instrument,
        kind=first.kind,
        cause=causes.pop() if len(causes) == 1 else "unknown",
        severity=gravest(map(severity_of_check, checks)),
        title=f"{where}: {first.message.partition('. ')[0].rstrip('.')}{more}",
        message=f"{where}: {' '.join(sentences)}",
        source=result.source,
        raised=now,
        faults=tuple(faults),
        last_seen=result.acquired,
    )
