"""The outbox: one row for each message and target, from the alert's commit until it has been delivered."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, bindparam, insert, select, update

from eluwatch.config import Target
from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.store import targets as naming
from eluwatch.daemon.store.database import AnyRow, Database
from eluwatch.daemon.store.schema import alerts, messages, outbox, services
from eluwatch.daemon.store.services import Services, is_about_service, signer


def takes(target: Target, alert: Alert) -> bool:
    """A fault of a service concerns all its instruments, whichever of them a target has chosen."""
    whose = target.instruments[0] if target.instruments and is_about_service(alert) else alert.instrument
    return target.takes(whose, alert.kind, alert.severity)


@dataclass(frozen=True, kw_only=True)
class Message:
    """Without an alert it says that an instrument is ready, and without either it is the daily summary."""

    created: datetime
    title: str
    body: str
    alert: Alert | None = None
    """As it is now, which may be later than the message."""
    clearing: bool = False
    escalation: bool = False
    instrument: str | None = None
    result_id: int | None = None
    """The injection that a mail shows."""

    def suits(self, target: Target) -> bool:
        """Whether it is within what the target asks for, at once or by escalation."""
        if alert := self.alert:
            return takes(target, alert) and (target.cleared or not self.clearing)
        if self.instrument is None:
            return target.summary
        return target.takes_ready and target.covers(self.instrument)


@dataclass(frozen=True, kw_only=True)
class Waiting(Message):
    """One message that one target has yet to get."""

    id: int
    attempts: int
    last_attempt: datetime | None
    reached: Sequence[str]
    note: str | None


def audience(targets: Sequence[Target], message: Message) -> list[str]:
    """The URLs that get the message at once, each once."""
    suited = (each for each in targets if message.suits(each))
    return list(dict.fromkeys(each.url for each in suited if not (message.alert and each.escalate_after_min)))


def clearing_audience(connection: Connection, targets: Sequence[Target], message: Message) -> list[str]:
    """With those to whom the alert was escalated, and without those from whom it was kept back."""
    assert message.alert is not None
    query = select(outbox.c.target, outbox.c.state).join(messages)
    rows = connection.execute(query.where(messages.c.alert_id == message.alert.id)).all()
    told = {row.target for row in rows if row.state != "withdrawn"}
    spared = {row.target for row in rows} - told
    urls = [url for url in audience(targets, message) if naming.digest(url) not in spared]
    urls += [each.url for each in targets if message.suits(each) and naming.digest(each.url) in told]
    return list(dict.fromkeys(urls))


def post(connection: Connection, message: Message, urls: Sequence[str]) -> None:
    values = {name: value for name, value in vars(message).items() if name != "alert"}
    values["alert_id"] = message.alert.id if message.alert else None
    values["service"] = signer(connection)
    key = connection.execute(insert(messages), values).inserted_primary_key
    assert key is not None
    for url in urls:
        _address(connection, key[0], url)


def announce(connection: Connection, targets: Sequence[Target], message: Message) -> None:
    """It is kept even if only escalation wants it, since that counts its minutes from the message."""
    if any(map(message.suits, targets)):
        post(connection, message, audience(targets, message))


def _address(connection: Connection, message_id: int, url: str, reached: Sequence[str] = ()) -> None:
    connection.execute(
        insert(outbox).values(
            message_id=message_id,
            target=naming.digest(url),
            label=naming.label(url),
            service=signer(connection),
            state="waiting",
            attempts=0,
            reached=list(reached),
        )
    )


KEPT = "kept until the settings have a target again"
_OF_A_ROW = ("id", "attempts", "last_attempt", "reached", "note")
_OF_A_MESSAGE = ("created", "title", "body", "clearing", "escalation", "instrument", "result_id")
_WAITING = (
    select(*outbox.c[(*_OF_A_ROW, "message_id", "label")], *messages.c[_OF_A_MESSAGE], alerts.c.document)
    .select_from(outbox.join(messages).outerjoin(alerts))
    .where(outbox.c.state == "waiting")
    .order_by(outbox.c.message_id, outbox.c.id)
)


def _waiting(row: AnyRow) -> Waiting:
    alert = wire.alert_from_json(row.document) if row.document else None
    return Waiting(alert=alert, **{name: getattr(row, name) for name in (*_OF_A_ROW, *_OF_A_MESSAGE)})


class Outbox:
    """The courier's side of the store. It sees only the messages that its own service is to deliver."""

    def __init__(self, database: Database, services: Services) -> None:
        self._database = database
        self._services = services

    def _own(self) -> ColumnElement[bool]:
        return outbox.c.service == self._services.name

    def _ownerless(self) -> ColumnElement[bool]:
        """From a service that has been forgotten, or from before services had names."""
        return ~self._own() & outbox.c.service.not_in(select(services.c.name))

    def waiting(self, url: str) -> list[Waiting]:
        """Oldest first."""
        query = _WAITING.where(outbox.c.target == naming.digest(url), self._own())
        with self._database.reading() as connection:
            return [_waiting(row) for row in connection.execute(query)]

    def _change(self, ids: Collection[int], values: dict[str, object]) -> None:
        change = update(outbox).where(outbox.c.id == bindparam("row")).values(values)
        with self._database.writing() as connection:
            connection.execute(change, [{"row": id} for id in ids])

    def hold(self, ids: Collection[int], note: str) -> None:
        """Says why these messages wait."""
        self._change(ids, {"note": note})

    def record_attempt(
        self,
        ids: Collection[int],
        now: datetime,
        *,
        delivered: bool,
        error: str | None,
        reached: Collection[str],
        note: str | None = None,
    ) -> None:
        """A delivery leaves the last error in place, since that says why it was late."""
        values = {"attempts": outbox.c.attempts + 1, "last_attempt": now, "reached": sorted(reached)}
        if error is not None:
            values["last_error"] = error
        if delivered:
            values |= {"state": "delivered", "delivered": now}
        self._change(ids, {**values, "note": note})

    def readdress(self, targets: Sequence[Target]) -> list[tuple[str, str]]:
        """Settle the rows whose target has left the settings; for each, its label and what became of it.

        A corrected URL looks like one target gone and another new. So a message goes on to the targets that
        it was never addressed to, and among those to the same server and recipients, if there is one.
        Messages without an owner become this service's first. Mostly there is nothing to do, or to write.
        """
        astray = self._own() & outbox.c.target.not_in([naming.digest(target.url) for target in targets])
        is_waiting = outbox.c.state == "waiting"
        with self._database.reading() as connection:
            if not targets:
                labels = connection.scalars(
                    select(outbox.c.label).where(is_waiting, astray | self._ownerless())
                )
                return [(label, KEPT) for label in labels]
            if not connection.scalar(
                select(outbox.c.id).where(is_waiting, astray | self._ownerless()).limit(1)
            ):
                return []
        outcomes = []
        with self._services.writing() as connection:
            connection.execute(
                update(outbox).where(is_waiting, self._ownerless()).values(service=self._services.name)
            )
            for row in connection.execute(_WAITING.where(astray)).all():
                siblings = select(outbox.c.target).where(
                    outbox.c.message_id == row.message_id, outbox.c.state != "withdrawn"
                )
                served = set(connection.scalars(siblings))
                # An alert that still needs escalating is escalated anew, to whoever is there for it now.
                wanted = [] if row.escalation else audience(targets, _waiting(row))
                new = [url for url in wanted if naming.digest(url) not in served]
                heirs = [url for url in new if naming.label(url) == row.label] or new
                for url in heirs:
                    _address(connection, row.message_id, url, row.reached)
                names = ", ".join(map(naming.label, heirs))
                outcome = f"passed on to {names}" if heirs else "not sent to it"
                error = f"the target left the settings: {outcome}"
                connection.execute(
                    update(outbox)
                    .where(outbox.c.id == row.id)
                    .values(state="withdrawn", last_error=error, note=None)
                )
                outcomes.append((row.label, outcome))
        return outcomes
