"""Finding injections, for the console."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, select, tuple_

from eluwatch.daemon.store import packing
from eluwatch.daemon.store.database import AnyRow, Database
from eluwatch.daemon.store.schema import SUPERSEDED, alerts, raisings, result_documents, results
from eluwatch.daemon.wire import Json
from eluwatch.processing import Result

_PLACE = (results.c.happened, results.c.id)


@dataclass(frozen=True, kw_only=True)
class Search:
    instrument: str = ""
    sample: str = ""
    """Any part of the name, in any letter case."""
    verdicts: tuple[str, ...] = ()
    role: str = ""
    since: datetime | None = None
    before: datetime | None = None
    every_version: bool = False

    def conditions(self) -> list[ColumnElement[bool]]:
        found: list[ColumnElement[bool]] = []
        if self.instrument:
            found.append(results.c.instrument == self.instrument)
        if self.sample:
            found.append(results.c.sample_folded.contains(self.sample.casefold(), autoescape=True))
        if self.verdicts:
            found.append(results.c.verdict.in_(self.verdicts))
        if self.role:
            found.append(results.c.role == self.role)
        if self.since:
            found.append(results.c.happened >= self.since)
        if self.before:
            found.append(results.c.happened < self.before)
        return found if self.every_version else [*found, ~SUPERSEDED]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One version of one injection."""

    id: int
    instrument: str
    identity: str
    version: int
    superseded: bool
    happened: datetime
    recorded: datetime
    sample_folded: str
    role: str
    verdict: str
    sha256: str | None
    software_version: str
    result: Result | None
    """None when its figures are damaged, which must not hide the others in a list."""

    @property
    def sample(self) -> str:
        return self.result.sample if self.result else self.sample_folded


def _entry(row: AnyRow) -> Entry:
    fields = row._asdict()
    data, format = fields.pop("data"), fields.pop("format")
    try:
        result = None if data is None else packing.unpack_result(data, format)
    except ValueError:
        result = None
    return Entry(superseded=bool(fields.pop("superseded")), result=result, **fields)


class Browse:
    def __init__(self, database: Database) -> None:
        self._database = database

    def entries(self, ids: list[int]) -> list[Entry]:
        """In the order asked for, without those that do not exist."""
        listed = (each for each in results.c if not each.name.endswith("_digest"))
        query = (
            select(*listed, SUPERSEDED.label("superseded"), *result_documents.c["data", "format"])
            .outerjoin_from(results, result_documents)
            .where(results.c.id.in_([id for id in ids if 0 < id < 2**63]))
        )
        rows = {row.id: row for row in self._database.rows(query)}
        return [_entry(rows[id]) for id in ids if id in rows]

    def beyond(self, search: Search, start: Entry | None, limit: int, *, newer: bool = False) -> list[int]:
        """The ids that match and are older than `start`, or newer; the nearest first.

        Going on from a row costs the same on every page, and new arrivals do not shift what follows.
        """
        query = select(results.c.id).where(*search.conditions())
        if start:
            place, there = tuple_(*_PLACE), (start.happened, start.id)
            query = query.where(place > there if newer else place < there)
        query = query.order_by(*(each.asc() if newer else each.desc() for each in _PLACE)).limit(limit)
        with self._database.reading() as connection:
            return list(connection.scalars(query))

    def neighbour(self, entry: Entry, *, newer: bool) -> Entry | None:
        """The latest version of the instrument's next or previous injection."""
        near = self.entries(self.beyond(Search(instrument=entry.instrument), entry, 2, newer=newer))
        return next((each for each in near if each.identity != entry.identity), None)

    def raised(self, result_ids: list[int]) -> list[Json]:
        """The alerts that these results raised, in the words of that time and the state of today."""
        query = (
            select(raisings.c.result_id, raisings.c.document, alerts.c.cleared)
            .join_from(raisings, alerts)
            .where(raisings.c.result_id.in_(result_ids))
            .order_by(alerts.c.number)
        )
        rows = self._database.rows(query)
        return [row.document | {"cleared": row.cleared, "raised_by": row.result_id} for row in rows]
