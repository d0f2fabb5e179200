"""Everything that can be written. Only plain SQL, so that it holds for any database."""

import functools
import hashlib
import importlib.metadata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    Insert,
    Table,
    bindparam,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from eluwatch.config import Method, Target
from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.store import handling, outbox, packing, schema
from eluwatch.daemon.store.audit import os_user
from eluwatch.daemon.store.audit_chain import SERVICE, append, trail
from eluwatch.daemon.store.audit_records import CALIBRATIONS, EVENTS, RESULTS, Key
from eluwatch.daemon.store.audit_verify import method_digest as digest_of_method
from eluwatch.daemon.store.outbox import Message
from eluwatch.daemon.store.points import SIGNED
from eluwatch.processing import Injection, Result
from eluwatch.processing.drift.state import DriftState, EventKind
from eluwatch.processing.sec.records import Calibration

_Values = Mapping[str, object]


@functools.cache
def _software_version() -> str:
    return importlib.metadata.version("eluwatch")


def _matching(table: Table, key: _Values) -> list[ColumnElement[bool]]:
    return [table.c[name] == value for name, value in key.items()]


# Built once: for the statements that every result needs, building takes longer than running.
@functools.cache
def _insert(table: Table) -> Insert:
    return insert(table)


def _keyed(table: Table, names: Sequence[str]) -> list[ColumnElement[bool]]:
    return _matching(table, {name: bindparam(f"its_{name}") for name in names})


def _its(key: _Values) -> dict[str, object]:
    return {f"its_{name}": value for name, value in key.items()}


@functools.cache
def _exists(table: Table, *key: str) -> Executable:
    return select(exists().where(*_keyed(table, key)))


@functools.cache
def _update(table: Table, *key: str) -> Executable:
    return update(table).where(*_keyed(table, key))


_LATEST_VERSION = (
    select(schema.results)
    .where(*_keyed(schema.results, ("instrument", "identity")))
    .order_by(schema.results.c.version.desc())
    .limit(1)
)


class Transaction:
    """What is done through one of these is committed together or not at all."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def _add(self, table: Table, values: _Values) -> int:
        key = self._connection.execute(_insert(table), values).inserted_primary_key
        assert key is not None
        return int(key[0])

    def _add_once(self, table: Table, key: _Values, values: _Values) -> None:
        if not self._connection.scalar(_exists(table, *key), _its(key)):
            self._connection.execute(_insert(table), {**key, **values})

    def _put(self, table: Table, key: _Values, values: _Values) -> None:
        if not self._connection.execute(_update(table, *key), {**_its(key), **values}).rowcount:
            self._connection.execute(_insert(table), {**key, **values})

    def audit(self, action: str, who: str, what: str, why: str = "", details: _Values | None = None) -> None:
        """Add an entry to the audit trail. It can never be taken out, so it must hold no secret."""
        append(self._connection, action, who, what, why, details)

    def add_result(
        self,
        instrument: str,
        injection: Injection,
        result: Result,
        method: Method,
        sha256: str | None,
        recorded: datetime,
        who: str | None = None,
        why: str | None = None,
        signal: bytes | None = None,
    ) -> int:
        """Record a result, as the next version if the instrument has one of the same identity; its id.

        `who` and `why` are for the audit trail. A result with a new edit has those of the edit.
        `signal` is the injection, if it has been packed already.
        """
        settings = method.model_dump(mode="json", exclude={"name"})
        method_digest = digest_of_method(settings)
        self._add_once(
            schema.methods,
            {"digest": method_digest},
            {"version": method.version, "settings": settings, "first_used": recorded},
        )
        signal = signal or packing.pack_injection(injection)
        signal_digest = hashlib.sha256(signal).hexdigest()
        self._add_once(schema.signals, {"digest": signal_digest}, {"format": packing.FORMAT, "data": signal})

        run = {"instrument": instrument, "identity": result.identity}
        earlier = self._connection.execute(_LATEST_VERSION, _its(run)).first()
        version = earlier.version + 1 if earlier else 1
        result_id = self._add(
            schema.results,
            {
                **run,
                "version": version,
                "happened": result.acquired or (earlier.happened if earlier else recorded),
                "recorded": recorded,
                "sample_folded": result.sample.casefold(),
                "role": result.role,
                "verdict": result.verdict,
                "sha256": sha256,
                "software_version": _software_version(),
                "method_digest": method_digest,
                "signal_digest": signal_digest,
            },
        )
        self._connection.execute(
            _insert(schema.result_documents),
            {"result_id": result_id, "format": packing.FORMAT, "data": packing.pack_result(result)},
        )
        action, what = "result recorded", f"Result {result_id}, {result.label}: {result.verdict}"
        details: dict[str, object] = {"source": result.source, "source_sha256": sha256, "version": version}
        if earlier:
            what += f", in place of result {earlier.id}"
            if self._has_new_edit(run, result):
                edit = result.edits[-1]
                who, why, what = edit.who, edit.reason, f"{what}. {edit.what}"
                action = "result reprocessed"
            else:
                action = "result revised" if who in (None, SERVICE) else "result reprocessed"
            causes = {
                "The run came again, with other content": earlier.sha256 != sha256,
                "The sample's name has changed": earlier.sample_folded != result.sample.casefold(),
                "The method has changed": earlier.method_digest != method_digest,
            }
            known = ". ".join(cause for cause, applies in causes.items() if applies)
            why = why or known or "Judged again, with the same source and method"
        key = Key(result_id, instrument)
        RESULTS.enter(self._connection, key, action, who or SERVICE, what, why or "", details)
        if result.sec and result.sec.made:
            self.add_calibration(
                instrument, result.sec.made, recorded, SERVICE, f"Made by result {result_id}"
            )
        return result_id

    def _has_new_edit(self, run: _Values, result: Result) -> bool:
        """Every later version carries an edit along, and none of those is the editor's doing."""
        if not result.edits:
            return False
        stored = select(*schema.result_documents.c["data", "format"]).join(schema.results)
        stored = stored.where(*_matching(schema.results, run)).order_by(schema.results.c.version.desc())
        # All versions, since a live signal is recorded without the edits of its export.
        for data, format in self._connection.execute(stored.offset(1)).all():
            with suppress(ValueError):  # A damaged result must not keep out the one that replaces it.
                if result.edits[-1] in packing.unpack_result(data, format).edits:
                    return False
        return True

    def add_calibration(
        self,
        instrument: str,
        calibration: Calibration,
        recorded: datetime,
        who: str | None = None,
        why: str = "",
    ) -> None:
        """Without `who`, it is the work of whoever runs this command."""
        row = {"instrument": instrument, "number": calibration.number, "recorded": recorded}
        document = wire.calibration_to_json(calibration)
        self._connection.execute(insert(schema.calibrations), {**row, "document": document})
        key = Key(calibration.number, instrument)
        what = f"{CALIBRATIONS.called(key)}: {'accepted' if calibration.accepted else 'not accepted'}"
        CALIBRATIONS.enter(self._connection, key, "calibration recorded", who or os_user(), what, why)

    def add_event(
        self,
        instrument: str,
        kind: EventKind,
        when: datetime,
        note: str,
        now: datetime,
        by: str | None = None,
    ) -> int:
        """Its number. Without `by`, the trail names whoever runs this command."""
        latest = select(func.max(schema.events.c.number)).where(schema.events.c.instrument == instrument)
        number = (self._connection.scalar(latest) or 0) + 1
        row = {"instrument": instrument, "number": number, "kind": kind, "note": note}
        self._connection.execute(insert(schema.events), {**row, "happened": when, "recorded": now})
        if by:
            self.set_state(instrument, f"{SIGNED}{number}", {"by": by})
        key = Key(number, instrument)
        what = f"{EVENTS.called(key)}: {kind}"
        EVENTS.enter(self._connection, key, "event logged", by or os_user(), what, note, {"happened": when})
        return number

    def save_drift(self, instrument: str, state: DriftState) -> None:
        self.set_state(instrument, f"drift/{state.method}", wire.drift_to_json(state))

    def save_alert(self, alert: Alert, raised_by: int | None = None) -> None:
        """Add the alert or bring it up to date. `raised_by` is the result that newly raised it."""
        document = wire.alert_to_json(alert)
        self._put(
            schema.alerts,
            {"id": alert.id},
            {
                "instrument": alert.instrument,
                "kind": alert.kind,
                "raised": alert.raised,
                "cleared": alert.cleared,
                "live": alert.cleared is None or bool(alert.hovering),
                "document": document,
            },
        )
        if alert.cleared:
            handling.withdraw(self._connection, alert.id, "the alert cleared", escalations_only=True)
        if raised_by is not None:
            self._add_once(
                schema.raisings, {"result_id": raised_by, "alert_id": alert.id}, {"document": document}
            )

    def end_shelving(self, alert_id: str, why: str, now: datetime) -> None:
        """If the alert is shelved. The caller announces it."""
        if handling.shelved_until(handling.actions_on(self._connection, alert_id), now):
            ending = handling.Action(alert_id, "unshelved", handling.SERVICE, why, now, None)
            handling.add(self._connection, ending)
        handling.settle_shelving(self._connection, alert_id)

    def enqueue(
        self,
        alert_id: str,
        title: str,
        body: str,
        targets: Sequence[Target],
        now: datetime,
        cleared: bool = False,
        result_id: int | None = None,
    ) -> None:
        """Address a message about a saved alert to the targets that take it, unless it is shelved."""
        connection, alerts = self._connection, schema.alerts.c
        document = connection.execute(select(alerts.document).where(alerts.id == alert_id)).scalar_one()
        alert = wire.alert_from_json(document)
        message = Message(
            created=now, title=title, body=body, alert=alert, clearing=cleared, result_id=result_id
        )
        if cleared:
            if urls := outbox.clearing_audience(connection, targets, message):
                outbox.post(connection, message, urls)
        elif not handling.shelved_until(handling.actions_on(connection, alert_id), now):
            outbox.announce(connection, targets, message)

    def enqueue_summary(self, title: str, body: str, targets: Sequence[Target], now: datetime) -> None:
        """Address the daily summary to the targets that ask for it."""
        outbox.announce(self._connection, targets, Message(created=now, title=title, body=body))

    def enqueue_ready(
        self, instrument: str, title: str, body: str, targets: Sequence[Target], now: datetime
    ) -> None:
        """Address the news that a baseline has settled to the targets that ask for it."""
        message = Message(created=now, title=title, body=body, instrument=instrument)
        outbox.announce(self._connection, targets, message)

    def last_result_id(self) -> int:
        return self._connection.scalar(select(func.max(schema.results.c.id))) or 0

    def tally(self, instrument: str, after_id: int) -> Counter[str]:
        """The injections first recorded after that result, by their latest verdict. Not imported ones.

        It is read here so that no result can come between the count and `last_result_id`.
        """
        results = schema.results.c
        by_hand = (trail.c.record == RESULTS.name, trail.c.record_id == results.id, trail.c.who != SERVICE)
        imported = (results.version == 1) & exists().where(*by_hand)
        query = select(*results["identity", "version", "verdict"]).where(~imported).order_by(results.id)
        rows = self._connection.execute(query.where(results.instrument == instrument, results.id > after_id))
        verdicts: dict[str, str] = {}
        for identity, version, verdict in rows:
            if version == 1 or identity in verdicts:
                verdicts[identity] = verdict
        return Counter(verdicts.values())

    def remember_file(self, instrument: str, path: str, signature: str, sha256: str | None) -> None:
        """Note that a file has been dealt with as it is now, so that a rescan need not read it."""
        key = {"instrument": instrument, "path": path}
        self._put(schema.files, key, {"signature": signature, "sha256": sha256})

    def remember_files(self, instrument: str, signatures: Mapping[str, str]) -> None:
        """The same for a whole folder's files, by path, before their content is known."""
        rows = [{"instrument": instrument, "path": p, "signature": s} for p, s in signatures.items()]
        if rows:
            same = _matching(schema.files, {"instrument": instrument, "path": bindparam("path")})
            self._connection.execute(delete(schema.files).where(*same), [{"path": p} for p in signatures])
            self._connection.execute(insert(schema.files), rows)

    def state(self, instrument: str, key: str) -> Any:
        """For a value that is changed from more than one process. None when there is none."""
        wanted = _matching(schema.states, {"instrument": instrument, "key": key})
        return self._connection.scalar(select(schema.states.c.value).where(*wanted))

    def set_state(self, instrument: str, key: str, value: object) -> None:
        """Keep a small JSON value."""
        self._put(schema.states, {"instrument": instrument, "key": key}, {"value": value})
