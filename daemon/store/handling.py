"""What people do about alerts. Actions are only ever added, and an alert's standing follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from typing import Literal

from sqlalchemy import Connection, insert, select, update

from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.store.audit_chain import SERVICE as SERVICE
from eluwatch.daemon.store.audit_records import ALERT_ACTIONS, Key
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.schema import alert_actions, alerts, messages, outbox

Deed = Literal["acknowledged", "shelved", "unshelved", "escalated"]

LONGEST_SHELF = timedelta(days=30)
_LONGEST_NAME, _LONGEST_COMMENT = 100, 2000
_SHORT_ID, _SHORTEST_ID = 6, 4

ACTIONS = select(*alert_actions.c["alert_id", "action", "who", "comment", "made", "until"]).order_by(
    alert_actions.c.id
)


@dataclass(frozen=True)
class Action:
    alert_id: str
    action: Deed
    who: str
    comment: str
    made: datetime
    until: datetime | None


def alert_with(connection: Connection, id: str) -> Alert:
    document = connection.execute(select(alerts.c.document).where(alerts.c.id == id)).scalar_one()
    return wire.alert_from_json(document)


def actions_on(connection: Connection, alert_id: str) -> list[Action]:
    return [Action(*row) for row in connection.execute(ACTIONS.where(alert_actions.c.alert_id == alert_id))]


def acknowledgement(actions: Sequence[Action]) -> Action | None:
    """The first, since that is who took the alert on. Later ones add their comments."""
    return next((each for each in actions if each.action == "acknowledged"), None)


def shelved_until(actions: Sequence[Action], now: datetime) -> datetime | None:
    last = next((each for each in reversed(actions) if each.action in ("shelved", "unshelved")), None)
    return last.until if last and last.until and last.until > now else None


def handling_json(actions: Sequence[Action], now: datetime, *, is_open: bool) -> wire.Json:
    def signed(each: Action) -> wire.Json:
        return {"by": each.who, "comment": each.comment, "at": each.made}

    taken_on = acknowledgement(actions)
    return wire.public(
        {
            "acknowledged": signed(taken_on) if taken_on else None,
            "shelved_until": shelved_until(actions, now) if is_open else None,
            "actions": [{"action": each.action, **signed(each), "until": each.until} for each in actions],
        }
    )


def add(connection: Connection, action: Action, account: str | None = None) -> None:
    """`account` is the computer's, under which a command gave the name."""
    row = {**vars(action), "pending": action.action == "shelved"}
    id = connection.execute(insert(alert_actions), row).inserted_primary_key
    assert id is not None
    about = select(alerts.c.instrument, alerts.c.document).where(alerts.c.id == action.alert_id)
    instrument, document = connection.execute(about).one()
    what = f"Alert {action.alert_id[:8]}, {document.get('title')}"
    details = {"alert": action.alert_id, "until": action.until, "computer_account": account}
    given = {name: value for name, value in details.items() if value}
    key = Key(id[0], instrument)
    ALERT_ACTIONS.enter(connection, key, f"alert {action.action}", action.who, what, action.comment, given)


def settle_shelving(connection: Connection, alert_id: str) -> None:
    """The end of the alert's shelving has been dealt with."""
    connection.execute(
        update(alert_actions).where(alert_actions.c.alert_id == alert_id).values(pending=False)
    )


def withdraw(connection: Connection, alert_id: str, why: str, *, escalations_only: bool = False) -> None:
    """Takes back what has not yet gone out about an alert."""
    about = select(messages.c.id).where(messages.c.alert_id == alert_id, ~messages.c.clearing)
    if escalations_only:
        about = about.where(messages.c.escalation)
    unsent = (outbox.c.state == "waiting", outbox.c.message_id.in_(about))
    connection.execute(update(outbox).where(*unsent).values(state="withdrawn", note=why))


def _signed(
    alert_id: str, deed: Deed, who: str, comment: str, now: datetime, until: datetime | None = None
) -> Action:
    who, comment = " ".join(who.split()), comment.strip()
    if not who:
        raise ValueError("Give your name, so that others can see who is dealing with the alert.")
    if len(who) > _LONGEST_NAME:
        raise ValueError(f"A name can have at most {_LONGEST_NAME} characters.")
    if len(comment) > _LONGEST_COMMENT:
        raise ValueError(f"A comment can have at most {_LONGEST_COMMENT} characters.")
    return Action(alert_id, deed, who, comment, now, until)


def _is_open(connection: Connection, alert_id: str) -> bool:
    row = connection.execute(select(alerts.c.cleared).where(alerts.c.id == alert_id)).first()
    if row is None:
        raise ValueError(f'There is no alert "{wire.printable(alert_id)}".')
    return row.cleared is None


def _alike(one: str, other: str) -> int:
    """For how many characters."""
    return sum(takewhile(bool, map(str.__eq__, one, other)))


class Handling:
    """Each refusal is a ValueError, with a sentence for the operator."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def _ids(self) -> list[str]:
        with self._database.reading() as connection:
            return sorted(connection.scalars(select(alerts.c.id)))

    def short_ids(self) -> dict[str, str]:
        """For each alert's id, a beginning that no other has."""
        ids = self._ids()
        shared = [0, *(_alike(*pair) for pair in pairwise(ids)), 0]
        return {id: id[: max(_SHORT_ID, 1 + max(shared[at : at + 2]))] for at, id in enumerate(ids)}

    def find(self, beginning: str) -> str:
        """The id of the one alert that begins so."""
        beginning, ids = beginning.strip().lower(), self._ids()
        if beginning in ids:
            return beginning
        # A slip of one or two characters must not find some other alert.
        if len(beginning) < _SHORTEST_ID:
            raise ValueError(f"Give at least {_SHORTEST_ID} characters of the alert's id.")
        found = [id for id in ids if id.startswith(beginning)]
        if len(found) > 1:
            raise ValueError(f'The ids of {len(found)} alerts begin with "{beginning}". Give more of it.')
        if not found:
            raise ValueError(f'No alert has an id that begins with "{beginning}".')
        return found[0]

    def acknowledge(
        self, alert_id: str, who: str, comment: str, now: datetime, account: str | None = None
    ) -> None:
        """Stops escalation. An alert that has cleared can be acknowledged too, to say what was done."""
        action = _signed(alert_id, "acknowledged", who, comment, now)
        with self._database.writing() as connection:
            _is_open(connection, alert_id)
            add(connection, action, account)
            withdraw(connection, alert_id, "the alert was acknowledged", escalations_only=True)

    def shelve(
        self,
        alert_id: str,
        who: str,
        comment: str,
        until: datetime,
        now: datetime,
        account: str | None = None,
    ) -> None:
        """Silences the alert. Shelving it again replaces the time."""
        action = _signed(alert_id, "shelved", who, comment, now, until)
        if until <= now:
            raise ValueError("The time until which the alert is shelved must lie in the future.")
        if until - now > LONGEST_SHELF:
            raise ValueError(f"An alert can be shelved for at most {LONGEST_SHELF.days} days at a time.")
        with self._database.writing() as connection:
            if not _is_open(connection, alert_id):
                raise ValueError("This alert has cleared, so there is nothing to shelve.")
            add(connection, action, account)
            withdraw(connection, alert_id, "the alert was shelved")

    def unshelve(self, alert_id: str, who: str, now: datetime, account: str | None = None) -> None:
        action = _signed(alert_id, "unshelved", who, "", now)
        with self._database.writing() as connection:
            if not _is_open(connection, alert_id) or not shelved_until(actions_on(connection, alert_id), now):
                raise ValueError("This alert is not shelved.")
            add(connection, action, account)
