"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_TIME = sa.DateTime(timezone=True)


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _table(name: str, key: str, *parts: sa.schema.SchemaItem, numbered: bool = False) -> None:
    primary = sa.PrimaryKeyConstraint(*key.split(), name=f"pk_{name}")
    op.create_table(name, *parts, primary, sqlite_autoincrement=numbered)


def _refers(table: str, column: str, to: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [to], name=f"fk_{table}_{column}")


def _indexes(table: str, *indexes: str) -> None:
    for columns in map(str.split, indexes):
        op.create_index("_".join(["ix", table, *columns]), table, columns)


def upgrade() -> None:
    text, number, blob = sa.Text, sa.Integer, sa.LargeBinary
    _table("methods", "digest", *_required(digest=text, version=text, settings=text, first_used=_TIME))
    _table("signals", "digest", *_required(digest=text, format=number, data=blob))
    _table(
        "results",
        "id",
        *_required(id=_ID, instrument=text, identity=text, version=number, happened=_TIME, recorded=_TIME),
        *_required(sample_folded=text, role=text, verdict=text),
        sa.Column("sha256", text),
        *_required(software_version=text, method_digest=text, signal_digest=text),
        _refers("results", "method_digest", "methods.digest"),
        sa.UniqueConstraint(
            "instrument", "identity", "version", name="uq_results_instrument_identity_version"
        ),
        numbered=True,
    )
    _indexes("results", "happened id", "instrument happened id", "verdict happened id", "sha256 instrument")
    _table(
        "result_documents",
        "result_id",
        *_required(result_id=_ID, format=number, data=blob),
        _refers("result_documents", "result_id", "results.id"),
    )
    _table(
        "alerts",
        "number",
        *_required(number=_ID, id=text, instrument=text, kind=text, raised=_TIME),
        sa.Column("cleared", _TIME),
        *_required(live=sa.Boolean, document=text),
        sa.UniqueConstraint("id", name="uq_alerts_id"),
        numbered=True,
    )
    _indexes(
        "alerts", "raised number", "instrument raised number", "cleared raised number", "instrument live"
    )
    _table(
        "raisings",
        "result_id alert_id",
        *_required(result_id=_ID, alert_id=text, document=text),
        _refers("raisings", "result_id", "results.id"),
        _refers("raisings", "alert_id", "alerts.id"),
    )
    _indexes("raisings", "alert_id")
    _table(
        "messages",
        "id",
        *_required(id=_ID),
        sa.Column("alert_id", text),
        *_required(created=_TIME, clearing=sa.Boolean, title=text, body=text),
        _refers("messages", "alert_id", "alerts.id"),
        numbered=True,
    )
    _indexes("messages", "alert_id")
    _table(
        "outbox",
        "id",
        *_required(id=_ID, message_id=_ID, target=text, label=text, state=text, attempts=number),
        sa.Column("last_attempt", _TIME),
        sa.Column("last_error", text),
        sa.Column("delivered", _TIME),
        *_required(reached=text),
        _refers("outbox", "message_id", "messages.id"),
        numbered=True,
    )
    _indexes("outbox", "message_id", "state target message_id")
    _table(
        "files",
        "instrument path",
        *_required(instrument=text, path=text, signature=text),
        sa.Column("sha256", text),
    )
    _table("states", "instrument key", *_required(instrument=text, key=text, value=text))
