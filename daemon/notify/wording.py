"""The words of a notification, around the alert's own, which hold the numbers and the next step."""

from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import quote

from eluwatch.config.notify import SEVERITIES
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.display.times import local_time
from eluwatch.processing import Cause

if TYPE_CHECKING:
    from eluwatch.daemon.store.outbox import Message

_MOST_LISTED = 30
_CAUSES: dict[Cause, str] = {
    "temperature": "the column's temperature",
    "flow": "the flow",
    "column": "the column",
    "eluent": "the eluent",
    "injector": "the injector",
    "detector": "the detector",
    "overload": "too much injected",
}


def clearing(alert: Alert) -> tuple[str, str]:
    """The title and the body of the message that it is over."""
    return f"Cleared: {alert.title}", f"This alert has cleared. It read:\n\n{alert.message}"


def body_of(alert: Alert, *more: str) -> str:
    facts = [f"Likely cause: {_CAUSES[alert.cause]}"] if alert.cause in _CAUSES else []
    facts.append(f"Severity: {alert.severity}")
    if alert.source and alert.source not in alert.message and not alert.source.startswith("live: "):
        facts.append(f"File: {alert.source}")
    return "\n\n".join([alert.message, *more, "\n".join(facts)])


def link_to(alert: Alert, service_url: str) -> str:
    return f"{service_url}/alerts/{quote(alert.id, safe='', errors='replace')}"


def closing(message: "Message", service_url: str) -> list[str]:
    """The last paragraphs. They are written at delivery, since the alert and the address may have changed."""
    alert, paragraphs = message.alert, []
    if alert and alert.cleared and not message.clearing:
        paragraphs.append(f"The alert has since cleared, at {local_time(alert.cleared)}.")
    if alert and service_url:
        what = "The alert's record" if alert.cleared else "See the evidence and acknowledge the alert"
        paragraphs.append(f"{what}:\n{link_to(alert, service_url)}")
    return paragraphs


def summed_up(flood: Sequence["Message"], service_url: str) -> tuple[str, str]:
    """The title and body of one message in place of many. Every critical alert is in it, in full."""
    raised = {each.alert.id: (each.alert, each) for each in flood if each.alert and not each.clearing}
    lines = []
    for severity in reversed(SEVERITIES):
        alike = [(alert, message) for alert, message in raised.values() if alert.severity == severity]
        shown = alike if severity == "critical" else alike[:_MOST_LISTED]
        lines += [f"\n{severity.capitalize()}: {len(alike)}"] * bool(alike)
        for alert, message in shown:
            words = message.body.partition("\n\n")[0] if severity == "critical" else message.title
            lines.append(f"- {words}{' (since cleared)' * bool(alert.cleared)}")
            lines += [f"  {link_to(alert, service_url)}"] * bool(service_url)
        lines += _left_out(len(alike) - len(shown))
    cleared = [each.alert for each in flood if each.alert and each.clearing]
    lines += [f"\nCleared: {len(cleared)}"] * bool(cleared)
    lines += [f"- {alert.title}" for alert in cleared[:_MOST_LISTED]] + _left_out(len(cleared) - _MOST_LISTED)

    critical = sum(alert.severity == "critical" for alert, _ in raised.values())
    escalated = sum(message.escalation for _, message in raised.values())
    counts = {
        f"more alert{'s' * (len(raised) != 1)}": len(raised),
        "critical": critical,
        "not acknowledged": escalated,
        "cleared": len(cleared),
    }
    instruments = ", ".join(dict.fromkeys(each.alert.instrument for each in flood if each.alert))
    title = f"{', '.join(f'{number} {what}' for what, number in counts.items() if number)}: {instruments}"
    first, last = local_time(flood[0].created), local_time(flood[-1].created)
    period = f"at {first}" if first == last else f"from {first} to {last}"
    where = f"All alerts: {service_url}/alerts" if service_url else "`eluwatch alerts` lists them all."
    return title, "\n".join([f"This sums up {len(flood)} messages, written {period}.", where, *lines])


def _left_out(count: int) -> list[str]:
    return [f"- and {count} more"] if count > 0 else []
