"""The outbox: one row for each message and target, from the alert's commit until it has been delivered."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, insert, select, update

from eluwatch.config import Target
from eluwatch.daemon.store import targets as naming
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.schema import messages, outbox


@dataclass(frozen=True)
class Waiting:
    """One message that one target has yet to get."""

    id: int
    attempts: int
    reached: Sequence[str]
    created: datetime
    clearing: bool
    title: str
    body: str


def audience(targets: Sequence[Target], *, clearing: bool = False, summary: bool = False) -> list[str]:
    """The URLs that want such a message, each once."""
    wanting = (each for each in targets if (each.cleared or not clearing) and (each.summary or not summary))
    return list(dict.fromkeys(target.url for target in wanting))


def address(connection: Connection, message_id: int, url: str, reached: Sequence[str] = ()) -> None:
    connection.execute(
        insert(outbox).values(
            message_id=message_id,
            target=naming.digest(url),
            label=naming.label(url),
            state="waiting",
            attempts=0,
            reached=list(reached),
        )
    )


class Outbox:
    """The courier's side of the store."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def waiting(self, url: str) -> list[Waiting]:
        """Oldest first."""
        query = (
            select(
                *outbox.c["id", "attempts", "reached"], *messages.c["created", "clearing", "title", "body"]
            )
            .join_from(outbox, messages)
            .where(outbox.c.state == "waiting", outbox.c.target == naming.digest(url))
            .order_by(outbox.c.message_id)
        )
        with self._database.reading() as connection:
            return [Waiting(*row) for row in connection.execute(query)]

    def record_attempt(
        self, id: int, now: datetime, *, delivered: bool, error: str | None, reached: Collection[str]
    ) -> None:
        """A delivery leaves the last error in place, since that says why it was late."""
        values = {"attempts": outbox.c.attempts + 1, "last_attempt": now, "reached": sorted(reached)}
        if error is not None:
            values["last_error"] = error
        if delivered:
            values |= {"state": "delivered", "delivered": now}
        with self._database.writing() as connection:
            connection.execute(update(outbox).where(outbox.c.id == id).values(values))

    def readdress(self, targets: Sequence[Target]) -> list[tuple[str, str]]:
        """Settle the rows whose target has left the settings; for each, its label and what became of it.

        A corrected URL looks like one target gone and another new. So a message goes on to the targets that
        it was never addressed to, and among those to the same server and recipients, if there is one.
        """
        current = [naming.digest(target.url) for target in targets]
        query = (
            select(*outbox.c["id", "message_id", "label", "reached"], *messages.c["clearing", "alert_id"])
            .join_from(outbox, messages)
            .where(outbox.c.state == "waiting", outbox.c.target.not_in(current))
            .order_by(outbox.c.id)
        )
        outcomes = []
        with self._database.writing() as connection:
            orphans = connection.execute(query).all()
            if not targets:
                return [(row.label, "kept until the settings have a target again") for row in orphans]
            for row in orphans:
                siblings = select(outbox.c.target).where(
                    outbox.c.message_id == row.message_id, outbox.c.state != "withdrawn"
                )
                served = set(connection.scalars(siblings))
                wanted = audience(targets, clearing=row.clearing, summary=row.alert_id is None)
                new = [url for url in wanted if naming.digest(url) not in served]
                heirs = [url for url in new if naming.label(url) == row.label] or new
                for url in heirs:
                    address(connection, row.message_id, url, row.reached)
                names = ", ".join(map(naming.label, heirs))
                outcome = f"passed on to {names}" if heirs else "not sent to it"
                connection.execute(
                    update(outbox)
                    .where(outbox.c.id == row.id)
                    .values(state="withdrawn", last_error=f"the target left the settings: {outcome}")
                )
                outcomes.append((row.label, outcome))
        return outcomes
