"""A service that has stopped: one alert for the whole site, and what becomes of the messages that it left."""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime

from sqlalchemy import Connection, select, update

from eluwatch.config import Target
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.notify.wording import clearing
from eluwatch.daemon.store import handling
from eluwatch.daemon.store import targets as naming
from eluwatch.daemon.store.outbox import Message, audience, clearing_audience, post
from eluwatch.daemon.store.schema import messages, outbox
from eluwatch.daemon.store.services import Peer, Services, change, peers_on
from eluwatch.daemon.store.transaction import Transaction

Describe = Callable[[Peer, Sequence[str]], Alert]
"""Words the alert, given the titles of the messages that only the stopped service can deliver."""


def _take_over(connection: Connection, peer: Peer, name: str, targets: Sequence[Target]) -> None:
    waiting = (outbox.c.state == "waiting", outbox.c.service == peer.name)
    reachable = outbox.c.target.in_([naming.digest(each.url) for each in targets])
    connection.execute(update(outbox).where(*waiting, reachable).values(service=name))


def _stranded(connection: Connection, peer: Peer) -> list[str]:
    waiting = select(outbox.c.message_id).where(outbox.c.state == "waiting", outbox.c.service == peer.name)
    query = select(messages.c.title).where(messages.c.id.in_(waiting), ~messages.c.clearing)
    return list(connection.scalars(query.order_by(messages.c.id)))


def _not_yet_told(connection: Connection, message: Message, urls: Sequence[str]) -> list[str]:
    assert message.alert is not None
    alike = (messages.c.alert_id == message.alert.id, messages.c.clearing == message.clearing)
    rows = connection.execute(select(outbox.c.target, outbox.c.label).join(messages).where(*alike)).all()
    # Each computer may have its own account on the mail server, while the recipients are the same people.
    told = {row.target for row in rows} | {row.label for row in rows if " to " in row.label}
    return [url for url in urls if not told & {naming.digest(url), naming.label(url)}]


def _announce(connection: Connection, alert: Alert, targets: Sequence[Target], now: datetime) -> None:
    message = Message(created=now, title=alert.title, body=alert.message, alert=alert)
    if any(map(message.suits, targets)):
        is_shelved = handling.shelved_until(handling.actions_on(connection, alert.id), now)
        urls = [] if is_shelved else _not_yet_told(connection, message, audience(targets, message))
        post(connection, message, urls)


def _announce_end(connection: Connection, alert: Alert, targets: Sequence[Target], now: datetime) -> None:
    title, body = clearing(alert)
    message = Message(created=now, title=title, body=body, alert=alert, clearing=True)
    if urls := _not_yet_told(connection, message, clearing_audience(connection, targets, message)):
        post(connection, message, urls)


def settle(
    services: Services, lost: Collection[Peer], describe: Describe, targets: Sequence[Target], now: datetime
) -> list[Alert]:
    """Raises the alerts that no other service has, and gives them. `lost` are as they were last seen.

    Every service tells those of its own targets that no other has told, of the alert and later of its end.
    So a target hears once, whichever service noticed first and whatever targets that one has.
    """
    raised, beats = [], {each.name: each.beats for each in lost}
    with services.writing() as connection:
        peers, standing = peers_on(connection), []
        if (own := peers.pop(services.name, None)) is None:
            return []
        for peer in peers.values():
            # It may have come back since the caller looked.
            if not peer.alert_id and beats.get(peer.name) != peer.beats:
                continue
            _take_over(connection, peer, own.name, targets)
            if not (id := peer.alert_id):
                raised.append(alert := describe(peer, _stranded(connection, peer)))
                Transaction(connection).save_alert(alert)
                change(connection, peer.name, alert_id=(id := alert.id))
            standing.append(id)
            if id not in own.told:
                _announce(connection, handling.alert_with(connection, id), targets, now)
        for id in own.told:
            if id not in standing:
                _announce_end(connection, handling.alert_with(connection, id), targets, now)
        change(connection, own.name, told=standing)
    return raised
