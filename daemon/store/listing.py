"""Pages of injections and alerts in their public shape, for commands, the console and the API."""

from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, select

from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.store import packing
from eluwatch.daemon.store.database import AnyRow, Conditions, Database, Query
from eluwatch.daemon.store.handling import ACTIONS, Action, handling_json
from eluwatch.daemon.store.schema import (
    NEWEST_FIRST,
    SUPERSEDED,
    alerts,
    messages,
    outbox,
    raisings,
    result_documents,
    results,
)
from eluwatch.daemon.wire import Json
from eluwatch.processing import Result

_BATCH = 500  # Well below any database's limit on the parameters of one statement.


def result_of(database: Database, row: AnyRow) -> Result:
    """From a row of `result_documents`."""
    return database.decoded(f"result {row.result_id}", packing.unpack_result, row.data, row.format)


def alert_of(database: Database, document: Json) -> Alert:
    return database.decoded("an alert", wire.alert_from_json, document)


def injections_where(instrument: str | None, sample: str | None, verdict: str | None) -> Conditions:
    conditions = []
    if instrument is not None:
        conditions.append(results.c.instrument == instrument)
    if sample:
        conditions.append(results.c.sample_folded.contains(sample.casefold(), autoescape=True))
    if verdict is not None:
        conditions.append(results.c.verdict == verdict)
    return conditions


def alerts_where(instrument: str | None, open_only: bool) -> Conditions:
    conditions = [] if instrument is None else [alerts.c.instrument == instrument]
    return [*conditions, alerts.c.cleared.is_(None)] if open_only else conditions


def _grouped(connection: Connection, query: Query, keys: list[Any]) -> dict[Any, list[AnyRow]]:
    """The query's rows whose first column is among the keys, by that column."""
    groups = defaultdict(list)
    for start in range(0, len(keys), _BATCH):
        for row in connection.execute(query.where(query.selected_columns[0].in_(keys[start:][:_BATCH]))):
            groups[row[0]].append(row)
    return groups


def _delivery_json(row: AnyRow) -> Json:
    return {
        "target": row.label,
        "about": "cleared" if row.clearing else "escalated" if row.escalation else "raised",
        "state": row.state,
        "queued": wire.exact(row.created),
        "delivered": wire.exact(row.delivered),
        "attempts": row.attempts,
        "last_error": row.last_error,
        "note": row.note,
    }


def injections_json(
    database: Database,
    conditions: Conditions,
    limit: int | None,
    offset: int,
    decode: Callable[[Database, AnyRow], Result] = result_of,
) -> list[Json]:
    page = (
        select(results, SUPERSEDED.label("superseded"))
        .where(*conditions)
        .order_by(*NEWEST_FIRST)
        .limit(limit)
        .offset(offset)
    )
    raised_by = (
        select(raisings.c.result_id, raisings.c.document, alerts.c.document.label("today"))
        .join_from(raisings, alerts)
        .order_by(alerts.c.number)
    )
    with database.reading() as connection:
        rows = connection.execute(page).all()
        ids = [row.id for row in rows]
        documents = _grouped(connection, select(result_documents), ids)
        raised = _grouped(connection, raised_by, ids)
    found = []
    for row in rows:
        if not documents[row.id]:
            raise database.problem(f"has lost the figures of result {row.id}.")
        # Each alert in the words with which this injection raised it, but in the state it is in today.
        its_alerts = [
            alert_of(database, each.document | {"cleared": each.today["cleared"]}) for each in raised[row.id]
        ]
        found.append(_injection_json(row, decode(database, documents[row.id][0]), its_alerts))
    return found


def _injection_json(row: AnyRow, result: Result, raised: list[Alert]) -> Json:
    return {
        "id": row.id,
        "instrument": wire.printable(row.instrument),
        "version": row.version,
        "superseded": bool(row.superseded),
        "recorded": wire.exact(row.recorded),
        "sha256": row.sha256,
        "software_version": row.software_version,
        **wire.injection_json(result, raised),
    }


def alerts_json(database: Database, conditions: Conditions, limit: int | None, offset: int) -> list[Json]:
    page = (
        select(alerts.c.id, alerts.c.cleared, alerts.c.document)
        .where(*conditions)
        .order_by(alerts.c.raised.desc(), alerts.c.number.desc())
        .limit(limit)
        .offset(offset)
    )
    sent = select(*messages.c["alert_id", "created", "clearing", "escalation"], outbox)
    sent = sent.join_from(messages, outbox)
    with database.reading() as connection:
        rows = connection.execute(page).all()
        ids = [row.id for row in rows]
        deliveries = _grouped(connection, sent.order_by(outbox.c.id), ids)
        raisers = _grouped(connection, select(*raisings.c["alert_id", "result_id"]), ids)
        actions = _grouped(connection, ACTIONS, ids)
    now = datetime.now(UTC)
    return [
        {
            **wire.alert_json(alert_of(database, row.document)),
            **handling_json([Action(*each) for each in actions[row.id]], now, is_open=not row.cleared),
            "raised_by": min((each.result_id for each in raisers[row.id]), default=None),
            "deliveries": [_delivery_json(each) for each in deliveries[row.id]],
        }
        for row in rows
    ]
