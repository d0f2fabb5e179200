"""What an import or a reprocessing of many runs asks of the store."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, bindparam, exists, func, select

from eluwatch.daemon.store import packing
from eluwatch.daemon.store.audit_chain import trail
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.schema import (
    NEWEST_FIRST,
    SUPERSEDED,
    calibrations,
    result_documents,
    results,
    signals,
    states,
)
from eluwatch.processing import Result

HISTORY = "Imported history"
"""Begins the trail's reason for a run that was imported behind later ones."""
JOINED = "joined/"
"""With a hash, the key of the state which says that an import has joined this content to another file's."""
WITHOUT_POINT = exists().where(
    trail.c.record == "result",
    trail.c.record_id == results.c.id,
    (trail.c.action == "result reprocessed") | trail.c.why.startswith(HISTORY),
)
"""Of `results`: recorded in bulk or by hand, and so no point of the trends."""

Place = tuple[datetime, int]
"""In the order of the records: when a result's run happened, and the result's id."""
LAST_ID = 2**63 - 1

_CURRENT = ~SUPERSEDED
_ENTRY = select(*results.c["happened", "id", "identity", "sha256"])
_DOCUMENT = select(results.c.happened, *result_documents.c["result_id", "data", "format"]).join_from(
    results, result_documents
)
_SIGNAL = select(*signals.c["data", "format"]).join(results, results.c.signal_digest == signals.c.digest)
_SIGNAL_OF = _SIGNAL.where(results.c.id == bindparam("id"))
_LATEST = (
    _ENTRY.where(results.c.instrument == bindparam("instrument"), results.c.identity == bindparam("identity"))
    .order_by(results.c.version.desc())
    .limit(1)
)
_CONTENT = select(
    select(func.count())
    .where(results.c.sha256 == bindparam("sha256"), results.c.instrument == bindparam("instrument"))
    .scalar_subquery(),
    select(func.count())
    .where(states.c.instrument == bindparam("instrument"), states.c.key == bindparam("key"))
    .scalar_subquery(),
)
_AT_ONCE = 500


class Entry(NamedTuple):
    happened: datetime
    id: int
    identity: str
    sha256: str | None


def _after(place: Place) -> ColumnElement[bool]:
    return (results.c.happened >= place[0]) & ((results.c.happened > place[0]) | (results.c.id > place[1]))


def _before(place: Place) -> ColumnElement[bool]:
    return (results.c.happened <= place[0]) & ((results.c.happened < place[0]) | (results.c.id < place[1]))


class Backlog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def last_id(self) -> int:
        with self._database.reading() as connection:
            return connection.scalar(select(func.max(results.c.id))) or 0

    def newest_first(self, instrument: str) -> Iterator[tuple[Place, Result]]:
        """The latest version of each run."""
        query = _DOCUMENT.where(results.c.instrument == instrument, _CURRENT).order_by(*NEWEST_FIRST)
        older: list[ColumnElement[bool]] = []
        while True:
            with self._database.reading() as connection:
                rows = connection.execute(query.where(*older).limit(_AT_ONCE)).all()
            for happened, id, data, format in rows:
                yield (
                    (happened, id),
                    self._database.decoded(f"result {id}", packing.unpack_result, data, format),
                )
            if len(rows) < _AT_ONCE:
                return
            older = [_before((rows[-1].happened, rows[-1].result_id))]

    def places_in_mind(self, instrument: str, limit: int) -> list[tuple[Place, Result]]:
        """The latest runs that are not archived, oldest first."""
        found: list[tuple[Place, Result]] = []
        for place, result in self.newest_first(instrument):
            if not result.archived:
                found.append((place, result))
            # What lies behind an archived run was out of mind already when that was imported.
            if len(found) == limit or (result.archived and result.acquired):
                break
        return found[::-1]

    def in_mind(self, instrument: str, limit: int) -> list[tuple[int, Result]]:
        """What a service goes on from, with the ids."""
        found = [(id, result) for (_, id), result in self.places_in_mind(instrument, limit)]
        is_mixed = len({result.acquired is None for _, result in found}) > 1
        return self._as_they_came(instrument, found) if is_mixed else found

    def _as_they_came(self, instrument: str, found: list[tuple[int, Result]]) -> list[tuple[int, Result]]:
        """An undated run follows those recorded before it, as in the pipeline.

        By its time of recording it would also follow dated runs that came later, and stand in for their test.
        """
        identities = [result.identity for _, result in found]
        query = select(results.c.identity, func.min(results.c.id)).group_by(results.c.identity)
        query = query.where(results.c.instrument == instrument, results.c.identity.in_(identities))
        with self._database.reading() as connection:
            first_ids = {row[0]: row[1] for row in connection.execute(query)}
        came = sorted(found, key=lambda each: first_ids[each[1].identity])
        times, latest = {}, -math.inf
        for id, result in came:
            times[id] = result.acquired.timestamp() if result.acquired else latest
            latest = max(latest, times[id])
        return sorted(came, key=lambda each: times[each[0]])

    def between(
        self, instrument: str, after: Place | None, until: datetime, up_to_id: int, limit: int, *, last: bool
    ) -> list[tuple[Place, Result]]:
        """The first or the `last` so many runs of that stretch, oldest first. Damaged ones are left out."""
        wanted = [results.c.instrument == instrument, results.c.happened <= until, _CURRENT]
        query = _DOCUMENT.where(*wanted, results.c.id + 0 <= up_to_id, *([_after(after)] if after else []))
        query = query.order_by(*(NEWEST_FIRST if last else results.c["happened", "id"])).limit(limit)
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        found = []
        for happened, id, data, format in rows[::-1] if last else rows:
            with suppress(ValueError):
                found.append(((happened, id), packing.unpack_result(data, format)))
        return found

    def next_time(self, instrument: str, after: Place, up_to_id: int) -> datetime | None:
        # `+ 0` keeps the database to the index by time.
        wanted = (results.c.instrument == instrument, _after(after), results.c.id + 0 <= up_to_id)
        with self._database.reading() as connection:
            query = select(results.c.happened).where(*wanted).order_by(results.c.happened).limit(1)
            found: datetime | None = connection.scalar(query)
        return found

    def runs(
        self,
        instrument: str,
        since: datetime | None,
        before: datetime | None,
        recorded_before: datetime | None = None,
    ) -> list[Entry]:
        """The latest version of each, oldest first."""
        wanted = [results.c.instrument == instrument, _CURRENT]
        wanted += [results.c.recorded < recorded_before] if recorded_before else []
        wanted += [results.c.happened >= since] if since else []
        wanted += [results.c.happened < before] if before else []
        with self._database.reading() as connection:
            query = _ENTRY.where(*wanted).order_by(*results.c["happened", "id"])
            return [Entry(*row) for row in connection.execute(query)]

    def latest(self, instrument: str, identity: str) -> Entry | None:
        with self._database.reading() as connection:
            row = connection.execute(_LATEST, {"instrument": instrument, "identity": identity}).first()
        return Entry(*row) if row else None

    def added_since(self, instrument: str, id: int) -> list[Entry]:
        query = _ENTRY.add_columns(results.c.instrument).where(results.c.id > id)
        with self._database.reading() as connection:
            return [Entry(*row[:-1]) for row in connection.execute(query) if row.instrument == instrument]

    def packed_signal(self, result_id: int) -> tuple[bytes, int] | None:
        """With its format. None if it is not kept."""
        with self._database.reading() as connection:
            row = connection.execute(_SIGNAL_OF, {"id": result_id}).first()
        return (bytes(row.data), row.format) if row else None

    def calibration_times(self, instrument: str) -> dict[int, datetime]:
        """When each was recorded, by its number."""
        query = select(*calibrations.c["number", "recorded"]).where(calibrations.c.instrument == instrument)
        with self._database.reading() as connection:
            return {row.number: row.recorded for row in connection.execute(query)}

    def was_joined(self, instrument: str, sha256: str) -> bool:
        """Whether an import has taken this content, as part of a run that is recorded under another hash."""
        wanted = (states.c.instrument == instrument, states.c.key == f"{JOINED}{sha256}")
        with self._database.reading() as connection:
            return bool(connection.scalar(select(exists().where(*wanted))))

    def count_content(self, instrument: str, sha256: str) -> int:
        """How many results were recorded from it. Content that was joined to another file's counts as one."""
        values = {"instrument": instrument, "sha256": sha256, "key": f"{JOINED}{sha256}"}
        with self._database.reading() as connection:
            return int(max(connection.execute(_CONTENT, values).one()))
