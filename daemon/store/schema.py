"""The tables as they are today. A change here needs a migration, which a test compares with this file."""

import json
import re
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    exists,
    false,
)

REVISION = "0008"
"""The latest migration. Knowing it here spares every start the import of Alembic."""

_UNSTORABLE = re.compile("[\0\x1b\ud800-\udfff]")
_ESCAPED = re.compile("\x1b([0-9a-f]{4})")


def _escape(text: str) -> str:
    return _UNSTORABLE.sub(lambda match: f"\x1b{ord(match[0]):04x}", text)


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text)


class AnyText(TypeDecorator[str]):
    """Any Python string. Databases refuse NUL and the surrogates of an undecodable file name."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else _escape(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else _unescape(value)


class JsonText(TypeDecorator[Any]):
    """JSON as plain text, because PostgreSQL's own JSON types refuse NUL and surrogates too."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


class Instant(TypeDecorator[datetime]):
    """A time in UTC, so that the order of rows survives the change to winter time."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.utcoffset() is None:
            raise ValueError(f"the time {value} has no time zone")
        return None if value is None else value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.replace(tzinfo=UTC) if value.tzinfo is None else value.astimezone(UTC)


# SQLite numbers rows by itself only in a column declared INTEGER, which has 64 bits there.
Id = BigInteger().with_variant(Integer, "sqlite")

# Later migrations can only alter a constraint that has a name.
metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# Keyed by all its settings: a release that changes a default changes them under the same version.
methods = Table(
    "methods",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("version", Text, nullable=False),
    Column("settings", JsonText, nullable=False),
    Column("first_used", Instant, nullable=False),
)

# Keyed by content, so that checking an injection again does not store it again.
signals = Table(
    "signals",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("format", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# Rows are only ever added. They are narrow, so that a search through all of them reads little.
results = Table(
    "results",
    metadata,
    Column("id", Id, primary_key=True),
    Column("instrument", AnyText, nullable=False),
    Column("identity", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("happened", Instant, nullable=False),  # Acquired or, where that is unknown, recorded.
    Column("recorded", Instant, nullable=False),
    Column("sample_folded", AnyText, nullable=False),  # SQLite ignores the case of ASCII letters only.
    Column("role", Text, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("sha256", Text),
    Column("software_version", Text, nullable=False),
    Column("method_digest", Text, ForeignKey("methods.digest"), nullable=False),
    # No foreign key, so that an old signal can be dropped without touching its record.
    Column("signal_digest", Text, nullable=False),
    UniqueConstraint("instrument", "identity", "version"),
    Index(None, "happened", "id"),
    Index(None, "instrument", "happened", "id"),
    Index(None, "verdict", "happened", "id"),
    Index(None, "sha256", "instrument"),
    sqlite_autoincrement=True,  # An id is never given twice, even if the last row is lost.
)

_later = results.alias("later")
SUPERSEDED = exists().where(
    _later.c.instrument == results.c.instrument,
    _later.c.identity == results.c.identity,
    _later.c.version > results.c.version,
)
"""Of `results`: the run has a later version."""
NEWEST_FIRST = (results.c.happened.desc(), results.c.id.desc())

result_documents = Table(
    "result_documents",
    metadata,
    Column("result_id", Id, ForeignKey("results.id"), primary_key=True, autoincrement=False),
    Column("format", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

alerts = Table(
    "alerts",
    metadata,
    Column("number", Id, primary_key=True),
    Column("id", AnyText, nullable=False, unique=True),
    Column("instrument", AnyText, nullable=False),
    Column("kind", Text, nullable=False),
    Column("raised", Instant, nullable=False),
    Column("cleared", Instant),
    Column("live", Boolean, nullable=False),
    Column("document", JsonText, nullable=False),
    Index(None, "raised", "number"),
    Index(None, "instrument", "raised", "number"),
    Index(None, "cleared", "raised", "number"),
    Index(None, "instrument", "live"),
    sqlite_autoincrement=True,
)

# An alert as it read when a result raised it. The alert itself goes on changing.
raisings = Table(
    "raisings",
    metadata,
    Column("result_id", Id, ForeignKey("results.id"), primary_key=True),
    Column("alert_id", AnyText, ForeignKey("alerts.id"), primary_key=True, index=True),
    Column("document", JsonText, nullable=False),
)

# What people, and escalation, have done about an alert.
alert_actions = Table(
    "alert_actions",
    metadata,
    Column("id", Id, primary_key=True),
    Column("alert_id", AnyText, ForeignKey("alerts.id"), nullable=False, index=True),
    Column("action", Text, nullable=False),
    Column("who", AnyText, nullable=False),
    Column("comment", AnyText, nullable=False),
    Column("made", Instant, nullable=False),
    Column("until", Instant),
    Column("pending", Boolean, nullable=False, index=True),  # A shelving whose end has yet to be dealt with.
    sqlite_autoincrement=True,
)

messages = Table(
    "messages",
    metadata,
    Column("id", Id, primary_key=True),
    Column("alert_id", AnyText, ForeignKey("alerts.id"), index=True),
    Column("created", Instant, nullable=False),
    Column("clearing", Boolean, nullable=False),
    Column("title", AnyText, nullable=False),
    Column("body", AnyText, nullable=False),
    Column("escalation", Boolean, nullable=False, server_default=false()),
    Column("instrument", AnyText),  # Of the news that a baseline has settled, which has no alert.
    Column("result_id", Id),  # The injection that a mail shows.
    Column("service", AnyText, nullable=False, server_default=""),  # Who wrote it.
    sqlite_autoincrement=True,
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Id, primary_key=True),
    Column("message_id", Id, ForeignKey("messages.id"), nullable=False, index=True),
    Column("target", Text, nullable=False),  # A digest of the URL, which holds passwords.
    Column("label", AnyText, nullable=False),
    Column("state", Text, nullable=False),  # waiting, delivered or withdrawn
    Column("attempts", Integer, nullable=False),
    Column("last_attempt", Instant),
    Column("last_error", AnyText),
    Column("delivered", Instant),
    Column("reached", JsonText, nullable=False),  # Digests of the recipients who have it already.
    Column("note", AnyText),  # Why it waits or was withdrawn, or that it went in a summary.
    Column("service", AnyText, nullable=False, server_default=""),  # Who is to deliver it.
    Index(None, "state", "target", "message_id"),
    sqlite_autoincrement=True,
)

files = Table(
    "files",
    metadata,
    Column("instrument", AnyText, primary_key=True),
    Column("path", AnyText, primary_key=True),
    Column("signature", AnyText, nullable=False),
    Column("sha256", Text),
)

states = Table(
    "states",
    metadata,
    Column("instrument", AnyText, primary_key=True),
    Column("key", AnyText, primary_key=True),
    Column("value", JsonText, nullable=False),
)

# Rows are only ever added, for failed calibrations too.
calibrations = Table(
    "calibrations",
    metadata,
    Column("instrument", AnyText, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("recorded", Instant, nullable=False),
    Column("document", JsonText, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("instrument", AnyText, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),
    Column("happened", Instant, nullable=False),
    Column("recorded", Instant, nullable=False),
    Column("note", AnyText, nullable=False),
)

requests = Table(
    "requests",
    metadata,
    Column("id", Id, primary_key=True),
    Column("instrument", AnyText, nullable=False),
    Column("action", Text, nullable=False),
    Column("arguments", JsonText, nullable=False),
    Column("made", Instant, nullable=False),
    Column("done", Boolean),
    Column("answer", AnyText),
    Index(None, "instrument", "done"),
    sqlite_autoincrement=True,
)

services = Table(
    "services",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("url", AnyText, nullable=False),
    Column("version", Text, nullable=False),
    Column("computer", AnyText, nullable=False),
    Column("folder", AnyText, nullable=False),
    Column("installation", AnyText, nullable=False),
    Column("store_file", AnyText, nullable=False),
    Column("run", Text, nullable=False),
    Column("seen", Instant, nullable=False),  # By the database's clock.
    Column("beats", BigInteger, nullable=False),  # Rises whenever it is heard, whatever any clock does.
    Column("stopped", Boolean, nullable=False),
    Column("alert_id", AnyText),
    Column("told", JsonText, nullable=False),
)

service_instruments = Table(
    "service_instruments",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("service", AnyText, nullable=False),
    Column("place", Integer, nullable=False),
    Column("settings", AnyText, nullable=False),
    Column("problem", AnyText),
)
