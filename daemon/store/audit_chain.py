"""The trail's table, and how each entry is tied to the one before it.

What goes into a hash must never change: stores and heads that laboratories have filed depend on it.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, TypeAlias

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Index,
    LargeBinary,
    Select,
    Table,
    Text,
    TypeDecorator,
    insert,
    select,
    type_coerce,
)

from eluwatch.daemon.store.schema import AnyText, Id, Instant, JsonText, metadata

_Query: TypeAlias = "Select[*tuple[Any, ...]]"

SERVICE = "eluwatch"
"""Who signs what no person did."""
ORIGIN = "0" * 64
"""What the first entry is tied to."""

# Rows are only ever added. The writer numbers them, since a database's own counter leaves gaps.
trail = Table(
    "audit",
    metadata,
    Column("number", Id, primary_key=True, autoincrement=False),
    Column("made", Instant, nullable=False),
    Column("action", AnyText, nullable=False),
    Column("who", AnyText, nullable=False),
    Column("what", AnyText, nullable=False),
    Column("why", AnyText, nullable=False),
    Column("instrument", AnyText),
    Column("record", Text),  # The kind of record whose digests are among the details.
    Column("record_id", Id),
    Column("details", JsonText, nullable=False),
    Column("previous", Text, nullable=False),
    Column("hash", Text, nullable=False),
    Index(None, "action", "number"),
    Index(None, "instrument", "number"),
    Index(None, "record", "record_id", "instrument"),
)


@dataclass(frozen=True)
class Entry:
    number: int
    made: datetime | None
    """None only where the row has been damaged."""
    action: str
    who: str
    what: str
    why: str
    instrument: str | None
    record: str | None
    record_id: int | None
    details: dict[str, Any]
    previous: str
    hash: str

    @property
    def head(self) -> str:
        """Vouches for this entry and all before it."""
        return f"{self.number}:{self.hash}"

    def rightful_hash(self) -> str:
        return digest_of({name: value for name, value in vars(self).items() if name != "hash"})


def _plain(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="microseconds")
    if isinstance(value, bytes | memoryview):
        return hashlib.sha256(value).hexdigest()
    return str(value)


def digest_of(value: object) -> str:
    """Of the values, not of how a database keeps them."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()


class Reader:
    """Reads columns so that a value which has been spoilt comes out as such, and does not stop the rest."""

    def __init__(self, table: Table, *names: str) -> None:
        self._columns = [table.c[name] for name in names]
        self.query: _Query = select(*(type_coerce(each, Text).label(each.name) for each in self._columns))

    def rows(
        self, connection: Connection, query: _Query, values: Mapping[str, object] | None = None
    ) -> list[dict[str, Any]]:
        return [self._read(connection, row) for row in connection.execute(query, values)]

    def _read(self, connection: Connection, row: Sequence[Any]) -> dict[str, Any]:
        return {
            each.name: _value(connection, each, raw) for each, raw in zip(self._columns, row, strict=True)
        }

    def in_order(self, connection: Connection, key: Column[Any], at_once: int) -> Iterator[dict[str, Any]]:
        after: list[ColumnElement[bool]] = []
        while rows := connection.execute(self.query.where(*after).order_by(key).limit(at_once)).all():
            after = [key > getattr(rows[-1], key.name)]  # As it is stored, even if that is spoilt.
            yield from (self._read(connection, row) for row in rows)


def _value(connection: Connection, column: Column[Any], raw: Any) -> Any:
    # SQLite takes any value in any column. A spoilt one must not read as None, which may be the right value.
    if raw is None:
        return None
    if isinstance(raw, bytes | memoryview) == isinstance(column.type, LargeBinary):
        if not isinstance(column.type, TypeDecorator):
            return raw
        with suppress(ValueError, TypeError, OverflowError, RecursionError):
            is_text = isinstance(column.type, Instant) and not isinstance(raw, datetime)
            return column.type.process_result_value(
                datetime.fromisoformat(raw) if is_text else raw, connection.dialect
            )
    return f"(unreadable: {raw!r:.60})"


ENTRIES = Reader(trail, *(each.name for each in fields(Entry)))
_APPEND = insert(trail)
_LAST = select(trail.c.number, trail.c.hash).order_by(trail.c.number.desc()).limit(1)


def entry_of(row: dict[str, Any]) -> Entry:
    made, details = row["made"], row["details"]
    made = made if isinstance(made, datetime) else None
    details = details if isinstance(details, dict) else {"unreadable": str(details)}
    values: dict[str, Any] = {**row, "made": made, "details": details}
    return Entry(**values)


def append(
    connection: Connection,
    action: str,
    who: str,
    what: str,
    why: str = "",
    details: Mapping[str, object] | None = None,
    *,
    instrument: str | None = None,
    record: str | None = None,
    record_id: int | None = None,
) -> None:
    """The connection must be the one writer. The order is that of the numbers, whatever the clock says."""
    number, previous = connection.execute(_LAST).first() or (0, ORIGIN)
    as_read_back = json.loads(json.dumps(dict(details or {}), default=_plain), parse_constant=str)
    now = datetime.now(UTC)
    entry = Entry(
        number + 1, now, action, who, what, why, instrument, record, record_id, as_read_back, previous, ""
    )
    connection.execute(_APPEND, vars(entry) | {"hash": entry.rightful_hash()})
