"""What time does to alerts: a shelving ends, and an alert that nobody acknowledges is escalated."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, exists, func, select

from eluwatch.config import Target
from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.display.times import local_time, span
from eluwatch.daemon.notify.wording import body_of
from eluwatch.daemon.store import handling
from eluwatch.daemon.store import targets as naming
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.outbox import Message, announce, post, takes
from eluwatch.daemon.store.schema import (
    alert_actions,
    alerts,
    messages,
    outbox,
    raisings,
    service_instruments,
    services,
)
from eluwatch.daemon.store.services import Services

_STILL_OPEN = "Still open: "
_ANNOUNCEMENT = (~messages.c.clearing, ~messages.c.escalation)


def _is_followed_by(service: str) -> ColumnElement[bool]:
    """An alert is the business of the service that has its instrument, or else of those who announced it."""
    held = service_instruments.c
    holder = select(held.service).where(held.name == alerts.c.instrument).correlate(alerts)
    wrote = exists().where(messages.c.alert_id == alerts.c.id).correlate(alerts)
    is_free = ~wrote.where(messages.c.service.in_(select(services.c.name)))
    return holder.where(held.service == service).exists() | (
        ~holder.exists() & (wrote.where(messages.c.service == service) | is_free)
    )


def _ended_shelvings(connection: Connection, service: str, now: datetime) -> list[str]:
    pending = select(alert_actions.c.alert_id).join(alerts).where(alert_actions.c.pending)
    ids = connection.scalars(pending.where(_is_followed_by(service)).distinct()).all()
    return [id for id in sorted(ids) if not handling.shelved_until(handling.actions_on(connection, id), now)]


def _overdue(
    connection: Connection, service: str, targets: Sequence[Target], now: datetime, ahead: dict[int, datetime]
) -> list[tuple[Alert, datetime, list[str]]]:
    """Each alert to be escalated, when it was last announced, and the URLs whose turn it is.

    `ahead` remembers when an announcement was first found to lie in the future. The clock has then stepped
    back, and the minutes count from that moment, so that the step does not add to them.
    """
    if not (stages := [(each, each.escalate_after_min) for each in targets if each.escalate_after_min]):
        return []
    announced = select(func.max(messages.c.id)).where(messages.c.alert_id == alerts.c.id, *_ANNOUNCEMENT)
    is_handled = exists().where(
        alert_actions.c.alert_id == alerts.c.id,
        (alert_actions.c.action == "acknowledged") | alert_actions.c.pending,
    )
    unhandled = select(alerts.c.document, announced.scalar_subquery()).where(
        alerts.c.cleared.is_(None), ~is_handled, _is_followed_by(service)
    )
    found = []
    for document, announcement in connection.execute(unhandled.order_by(alerts.c.number)).all():
        if announcement is None:  # It was found among old files, and nobody has been told.
            continue
        alert, urls = wire.alert_from_json(document), []
        since = connection.execute(
            select(messages.c.created).where(messages.c.id == announcement)
        ).scalar_one()
        if ahead.get(announcement, since) > now:
            ahead[announcement] = now
        since = ahead.get(announcement, since)
        escalations = (
            select(outbox.c.target, func.max(messages.c.created))
            .join_from(messages, outbox)
            .where(messages.c.alert_id == alert.id, messages.c.id > announcement)
            .where(messages.c.escalation, outbox.c.state != "withdrawn")
        )
        told = {row[0]: row[1] for row in connection.execute(escalations.group_by(outbox.c.target))}
        for target, minutes in stages:
            due, last = since + timedelta(minutes=minutes), told.get(naming.digest(target.url))
            if due <= now and (last is None or last < due) and takes(target, alert):
                urls.append(target.url)
        if urls:
            found.append((alert, since, list(dict.fromkeys(urls))))
    return found


def _as_announced(connection: Connection, alert: Alert, now: datetime) -> Message:
    """The words and the injection with which the alert was announced, so that the two agree."""
    query = select(messages).where(messages.c.alert_id == alert.id, *_ANNOUNCEMENT).order_by(messages.c.id)
    if rows := connection.execute(query).all():
        # Later ones about the same injection are repetitions, with additions of their own.
        row = next(each for each in rows if each.result_id == rows[-1].result_id)
        title = row.title.removeprefix(_STILL_OPEN)
        return Message(created=now, title=title, body=row.body, alert=alert, result_id=row.result_id)
    raised_by = connection.scalar(
        select(func.min(raisings.c.result_id)).where(raisings.c.alert_id == alert.id)
    )
    return Message(created=now, title=alert.title, body=body_of(alert), alert=alert, result_id=raised_by)


def _announce_again(connection: Connection, alert_id: str, targets: Sequence[Target], now: datetime) -> None:
    handling.settle_shelving(connection, alert_id)
    alert = handling.alert_with(connection, alert_id)
    if alert.cleared is None:
        shelving = [each for each in handling.actions_on(connection, alert_id) if each.until][-1]
        comment = f" ({shelving.comment})" if shelving.comment else ""
        seen = f", in {alert.occurrences} injections so far" if alert.occurrences > 1 else ""
        words = (
            f"{shelving.who} shelved this alert at {local_time(shelving.made)}{comment}. "
            f"That has ended, and the fault still stands{seen}."
        )
        first = _as_announced(connection, alert, now)
        again = replace(first, title=_STILL_OPEN + first.title, body=f"{first.body}\n\n{words}")
        announce(connection, targets, again)


def _escalate(connection: Connection, alert: Alert, since: datetime, urls: list[str], now: datetime) -> None:
    first, waited = _as_announced(connection, alert, now), span((now - since) / timedelta(minutes=1))
    title = f"Not acknowledged for {waited}: {first.title}"
    body = f"{first.body}\n\nThis alert was announced at {local_time(since)}, and nobody has acknowledged it."
    post(connection, replace(first, title=title, body=body, escalation=True), urls)
    comment = f"Not acknowledged for {waited}, so passed on to {', '.join(map(naming.label, urls))}."
    handling.add(connection, handling.Action(alert.id, "escalated", handling.SERVICE, comment, now, None))


class FollowUp:
    """What is due follows from the store, so whatever falls due during a stop is done after it."""

    def __init__(self, database: Database, services: Services) -> None:
        self._database = database
        self._services = services
        self._ahead: dict[int, datetime] = {}

    def review(self, targets: Sequence[Target], now: datetime) -> bool:
        """Whether anything was due. Mostly nothing is, and then nothing is written."""
        service = self._services.name
        with self._database.reading() as connection:
            has_ended = _ended_shelvings(connection, service, now)
            if not has_ended and not _overdue(connection, service, targets, now, self._ahead):
                return False
        with self._services.writing() as connection:
            for alert_id in _ended_shelvings(connection, service, now):
                _announce_again(connection, alert_id, targets, now)
            for alert, since, urls in _overdue(connection, service, targets, now, self._ahead):
                _escalate(connection, alert, since, urls, now)
        return True
