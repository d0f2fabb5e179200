"""What trends and calibrations are drawn from, in reads that do not grow with the store."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Connection, Text, func, literal, select, type_coerce

from eluwatch.daemon import wire
from eluwatch.daemon.store import packing
from eluwatch.daemon.store.backlog import WITHOUT_POINT
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.schema import AnyText, calibrations, methods, result_documents, results, states
from eluwatch.processing.drift.state import DriftState
from eluwatch.processing.sec.records import Calibration

SIGNED = "event/"
"""With an event's number, the key of the state that names who logged it."""
_BATCH = 50
_PATIENCE = 200
"""How many results that are no point are opened before the search for older points is given up."""
_LARGEST_NUMBER = 2**31 - 1
# Asked of the text, as years of imported calibrations would take seconds to decode.
_ARCHIVED = type_coerce(calibrations.c.document, Text).contains('"archived":true')


def _up_to(number: int | None) -> ColumnElement[bool]:
    highest = _LARGEST_NUMBER if number is None else min(max(number, 0), _LARGEST_NUMBER)
    return calibrations.c.number <= highest


@dataclass(frozen=True)
class _Head:
    """The little of a stored result that a point needs."""

    sample: str
    acquired: datetime | None
    method: str
    tracked: dict[str, float] = field(default_factory=dict)


_HEAD = TypeAdapter(_Head)


def _head(data: bytes, format: int) -> _Head:
    text = packing.inflate(data, format)
    try:
        return _HEAD.validate_json(text)
    except ValidationError:  # Its fast parser refuses the undecodable bytes of a name.
        return _HEAD.validate_python(json.loads(text))


@dataclass(frozen=True)
class Point:
    """An injection that added to the trends."""

    id: int
    recorded: datetime
    method_digest: str
    sample: str
    acquired: datetime | None
    tracked: Mapping[str, float]


class Points:
    def __init__(self, database: Database) -> None:
        self._database = database

    def _opened(self, connection: Connection, ids: Sequence[int]) -> Iterable[tuple[Point, str]]:
        """Newest first, each with its method's name."""
        query = (
            select(results.c.id, results.c.recorded, results.c.method_digest, result_documents)
            .join_from(results, result_documents)
            .where(results.c.id.in_(ids))
            .order_by(results.c.id.desc())
        )
        for row in connection.execute(query).all():
            head = self._database.decoded(f"result {row.id}", _head, row.data, row.format)
            point = Point(row.id, row.recorded, row.method_digest, head.sample, head.acquired, head.tracked)
            yield point, head.method

    def latest(self, instrument: str, state: DriftState, limit: int) -> tuple[list[Point], bool]:
        """The latest that added to `state`, in the order in which they did; and whether the search ended.

        The state names its latest runs, so they are found however much was recorded after them.
        """
        wanted, passed_over = min(limit, state.count), 0
        found: list[Point] = []
        foreign: set[str] = set()
        named = (results.c.instrument == instrument, results.c.identity.in_(state.identities))
        # Kept from the instrument's index, with which every batch would sort all its results again.
        its_own = results.c.instrument.concat("") == literal(instrument, AnyText)
        with self._database.reading() as connection:
            ids = connection.scalars(select(results.c.id).where(*named)).all()
            opened = list(self._opened(connection, ids))
            found += (point for point, method in opened if method == state.method and point.tracked)
            oldest = found[-1].id if found else min(ids, default=0)
            while len(found) < wanted and passed_over < _PATIENCE:
                # A method that was used in between costs one batch, however long it was.
                foreign -= {point.method_digest for point in found}
                older = (its_own, results.c.id < oldest, results.c.method_digest.not_in(foreign))
                query = select(results.c.id).where(*older, ~WITHOUT_POINT)
                query = query.order_by(results.c.id.desc()).limit(_BATCH)
                if not (ids := connection.scalars(query).all()):
                    break
                for point, method in self._opened(connection, ids):
                    if method != state.method:
                        foreign.add(point.method_digest)
                    if method == state.method and point.tracked:
                        found.append(point)
                    else:
                        passed_over += 1
                oldest = ids[-1]
        return found[:wanted][::-1], len(found) >= wanted or passed_over < _PATIENCE

    def settings(self, digests: Iterable[str]) -> dict[str, wire.Json]:
        """Those of the methods with these digests."""
        query = select(methods.c.digest, methods.c.settings).where(methods.c.digest.in_(set(digests)))
        return {row.digest: row.settings for row in self._database.rows(query)}

    def signers(self, instrument: str) -> dict[int, str]:
        """Who logged each event, by its number, where that is known."""
        wanted = (states.c.instrument == instrument, states.c.key.startswith(SIGNED))
        rows = self._database.rows(select(states.c.key, states.c.value).where(*wanted))
        return {int(row.key.removeprefix(SIGNED)): row.value["by"] for row in rows}

    def result_ids(self, instrument: str, identities: Iterable[str]) -> dict[str, int]:
        """The latest result of each of these runs that is on record."""
        wanted = (results.c.instrument == instrument, results.c.identity.in_(set(identities)))
        query = select(results.c.identity, func.max(results.c.id)).where(*wanted).group_by(results.c.identity)
        return {row[0]: row[1] for row in self._database.rows(query)}

    def _calibrations(self, limit: int, *wanted: ColumnElement[bool]) -> list[Calibration]:
        query = select(calibrations.c.document).where(*wanted)
        rows = self._database.rows(query.order_by(calibrations.c.number.desc()).limit(limit))
        return [
            self._database.decoded("a calibration", wire.calibration_from_json, row.document) for row in rows
        ]

    def calibrations(self, instrument: str, limit: int, up_to: int | None = None) -> list[Calibration]:
        """Newest first, from that number down."""
        return self._calibrations(limit, calibrations.c.instrument == instrument, _up_to(up_to))

    def calibration(self, instrument: str, number: int) -> Calibration | None:
        return next((c for c in self.calibrations(instrument, 1, number) if c.number == number), None)

    def calibrations_since(self, instrument: str, recorded: datetime) -> list[Calibration]:
        """Newest first, and no more than a chart has room for. None is archived, as in the next."""
        its_own = (calibrations.c.instrument == instrument, ~_ARCHIVED)
        return self._calibrations(_BATCH, *its_own, calibrations.c.recorded >= recorded)

    def accepted(self, instrument: str, before: int | None = None) -> Calibration | None:
        """The latest accepted calibration, or the latest with a lower number than `before`."""
        its_own = (calibrations.c.instrument == instrument, ~_ARCHIVED)
        while batch := self._calibrations(3, *its_own, _up_to(None if before is None else before - 1)):
            if found := next((each for each in batch if each.accepted), None):
                return found
            before = batch[-1].number
        return None
