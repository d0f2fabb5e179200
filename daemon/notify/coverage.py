"""In words: what each target gets, and which alerts nobody would get."""

from collections.abc import Iterator

from eluwatch.config import Station, Target
from eluwatch.config.notify import SEVERITIES, Severity
from eluwatch.processing import Kind

_OF_CHECKS: tuple[Severity, ...] = ("warning", "critical")
POSSIBLE: dict[Kind, tuple[Severity, ...]] = {
    "suitability": SEVERITIES,
    "calibration": SEVERITIES,
    "mass": _OF_CHECKS,
    "purity": _OF_CHECKS,
    "temperature": _OF_CHECKS,
    "drift": _OF_CHECKS,
    "forecast": ("notice",),
    "input": _OF_CHECKS,
    "link": ("critical",),
    "silence": ("critical",),
}
"""The severities that an alert of each kind can have."""
_AT_LEAST = {"notice": "alerts", "warning": "warnings and critical alerts", "critical": "critical alerts"}
_PLURAL = {"notice": "notices", "warning": "warnings", "critical": "critical alerts"}


def what_it_gets(target: Target) -> Iterator[str]:
    kinds = f"of the kind{'s' * (len(target.kinds) > 1)} {', '.join(target.kinds)}" if target.kinds else ""
    whose = ", ".join(target.instruments or ["every instrument"])
    minutes = target.escalate_after_min
    when = f"only if nobody acknowledges within {minutes:g} min" if minutes else "at once"
    yield f"It gets {_AT_LEAST[target.least_severity]} {kinds or 'of every kind'} from {whose}, {when}."
    extras = {
        "when an alert clears": target.cleared,
        "when the baseline of a live detector, if there is one, has settled": target.takes_ready,
    }
    if also := [words for words, is_wanted in extras.items() if is_wanted]:
        yield f"It is also told {' and '.join(also)}."
    if target.summary:
        yield "It gets the daily summary."
    if target.quiet_hours:
        critical = "except critical alerts" if target.critical_in_quiet_hours else "critical alerts too"
        yield f"From {target.quiet_hours} its messages wait, {critical}."
    if target.flood_after:
        yield f"After {target.flood_after} within ten minutes, further messages come as a summary."


def impossible_wishes(number: int, target: Target) -> Iterator[str]:
    for kind in target.kinds or ():
        if SEVERITIES.index(POSSIBLE[kind][-1]) < SEVERITIES.index(target.least_severity):
            yield (
                f"[[notify]] number {number} will get no {kind} alert, since none is as grave as "
                f'least_severity = "{target.least_severity}". Lower that, or take {kind} out of kinds.'
            )


def service_gap(station: Station) -> str | None:
    """A sentence, if no target takes the critical alerts about the service."""
    names = [each.name for each in station.instruments]
    if any(target.takes(name, "input", "critical") for target in station.notify for name in names):
        return None
    return (
        "Nobody is told when the service itself is in trouble, as with a full disk or a store that is away, "
        'so silence does not mean that all is well. Add "input" to the kinds of a [[notify]].'
    )


def gaps(station: Station) -> Iterator[str]:
    """A sentence for the service and for each instrument that can raise an alert which no target takes."""
    if station.notify and (sentence := service_gap(station)):
        yield sentence
    for instrument in station.instruments:
        name = instrument.name
        possible = [
            (kind, severity)
            for kind, severities in POSSIBLE.items()
            for severity in severities
            if kind != "link" or instrument.detectors
        ]
        missed = [each for each in possible if not any(t.takes(name, *each) for t in station.notify)]
        if missed == possible:
            yield f"Nobody is told of any alert from {name}. Add it to the instruments of a [[notify]]."
        elif missed:
            yield (
                f"Nobody is told of these from {name}: {'; '.join(_named(missed, possible))}. They are only "
                "recorded. To change that, widen kinds or least_severity of a [[notify]]."
            )


def _named(missed: list[tuple[Kind, Severity]], possible: list[tuple[Kind, Severity]]) -> Iterator[str]:
    for severity in reversed(SEVERITIES):
        if kinds := [kind for kind, each in missed if each == severity]:
            is_all = len(kinds) == sum(each == severity for _, each in possible)
            yield f"all {_PLURAL[severity]}" if is_all else f"{_PLURAL[severity]} about {', '.join(kinds)}"
