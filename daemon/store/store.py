"""Opening the store, and everything that can be read from it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Text, exists, select, type_coerce

from eluwatch.config import Station
from eluwatch.daemon import wire
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.store import listing, packing
from eluwatch.daemon.store.accounts import Accounts
from eluwatch.daemon.store.audit import Audit
from eluwatch.daemon.store.audit_chain import trail
from eluwatch.daemon.store.audit_records import DROPPED
from eluwatch.daemon.store.backlog import WITHOUT_POINT, Backlog
from eluwatch.daemon.store.browse import Browse
from eluwatch.daemon.store.database import Conditions, Database
from eluwatch.daemon.store.errors import StoreError
from eluwatch.daemon.store.follow_up import FollowUp
from eluwatch.daemon.store.glance import Glance
from eluwatch.daemon.store.handling import Handling
from eluwatch.daemon.store.outbox import Outbox
from eluwatch.daemon.store.points import Points
from eluwatch.daemon.store.requests import Requests
from eluwatch.daemon.store.retention import Retention
from eluwatch.daemon.store.schema import (
    NEWEST_FIRST,
    SUPERSEDED,
    alerts,
    calibrations,
    events,
    files,
    messages,
    methods,
    result_documents,
    results,
    signals,
    states,
)
from eluwatch.daemon.store.sequences import Sequences
from eluwatch.daemon.store.services import Services, name_of
from eluwatch.daemon.store.transaction import Transaction
from eluwatch.daemon.wire import Json
from eluwatch.processing import Injection, Result
from eluwatch.processing.drift.state import DriftState, Event
from eluwatch.processing.sec.records import Calibration

_AT_ONCE = 500


class SignalDroppedError(StoreError):
    """The signal was removed on purpose, for its age. Nothing is wrong with the store."""


class Store:
    """Safe to use from several threads, and beside other processes. Reads see only what is committed."""

    def __init__(self, database: Database, service: str = "") -> None:
        """The messages that are written and delivered through it are those of `service`."""
        self.database = database
        self.services = Services(database, service)
        self._calibrations: dict[str, list[Calibration]] = {}
        self.outbox = Outbox(database, self.services)
        self.handling = Handling(database)
        self.follow_up = FollowUp(database, self.services)
        self.requests = Requests(database)
        self.accounts = Accounts(database)
        self.browse = Browse(database)
        self.sequences = Sequences(database)
        self.points = Points(database)
        self.audit = Audit(database)
        self.retention = Retention(database)
        self.backlog = Backlog(database)
        self.glance = Glance(database)

    @classmethod
    def open(cls, station: Station, *, create: bool = True) -> Self:
        """With `create=False`, a store that is not there raises NothingRecordedError."""
        database = Database.of(station)
        try:
            database.prepare(create=create)
        except BaseException:
            database.close()
            raise
        return cls(database, name_of(station))

    @property
    def path(self) -> Path | None:
        """None on PostgreSQL."""
        return self.database.path

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Other writers wait for it, so keep it short and do not open one inside another."""
        with self.services.writing() as connection:
            yield Transaction(connection)

    def known_files(self, instrument: str) -> dict[str, str]:
        """The signature of each remembered file, by its path."""
        query = select(files.c.path, files.c.signature).where(files.c.instrument == instrument)
        return {row.path: row.signature for row in self.database.rows(query)}

    def count_content(self, instrument: str, sha256: str) -> int:
        """How many results were recorded from this content. One file can hold several injections."""
        return self.database.count(results, [results.c.sha256 == sha256, results.c.instrument == instrument])

    def was_announced(self, alert_id: str) -> bool:
        """Whether a message about the alert has been addressed to anybody, delivered yet or not."""
        return self.database.count(messages, [messages.c.alert_id == alert_id]) > 0

    def state(self, instrument: str, key: str) -> Any:
        """None when nothing has been kept under the key."""
        rows = self.database.rows(
            select(states.c.value).where(states.c.instrument == instrument, states.c.key == key)
        )
        return rows[0].value if rows else None

    def recent_results(self, instrument: str, limit: int) -> list[tuple[int, Result]]:
        """The latest version of each of the latest injections, with its id, oldest first."""
        query = (
            select(result_documents)
            .join_from(results, result_documents)
            .where(results.c.instrument == instrument, ~SUPERSEDED)
            .order_by(*NEWEST_FIRST)
            .limit(limit)
        )
        return [
            (row.result_id, listing.result_of(self.database, row))
            for row in reversed(self.database.rows(query))
        ]

    def tracked_results(self, instrument: str, method: str, limit: int) -> list[Result]:
        """The latest that added to the trends under the method of that name, in the order in which they did.

        Superseded ones are among them, since a run adds its point once, with its first version.
        """
        query = (
            select(result_documents)
            .join_from(results, result_documents)
            .where(results.c.instrument == instrument, ~WITHOUT_POINT)
            .order_by(results.c.id.desc())
            .limit(min(limit + 20, _AT_ONCE))
        )
        found: list[Result] = []
        older: Conditions = []
        while len(found) < limit and (rows := self.database.rows(query.where(*older))):
            decoded = (listing.result_of(self.database, row) for row in rows)
            found += (each for each in decoded if each.tracked and each.method == method)
            older = [results.c.id < rows[-1].result_id]
        return found[:limit][::-1]

    def injection(self, result_id: int) -> Injection:
        """The injection exactly as it was checked. Raises SignalDroppedError if it is no longer kept."""
        query = select(signals).join(results, results.c.signal_digest == signals.c.digest)
        what = f"the signal of result {result_id}"
        for row in self.database.rows(query.where(results.c.id == result_id)):
            return self.database.decoded(what, packing.unpack_injection, row.data, row.format)
        if why := self.why_dropped(result_id):
            raise SignalDroppedError(why)
        raise self.database.problem(f"does not hold {what}.")

    def why_dropped(self, result_id: int) -> str | None:
        """A sentence, if the result's signal was removed for its age."""
        is_kept = exists().where(signals.c.digest == results.c.signal_digest)
        for row in self.database.rows(
            select(results.c.signal_digest).where(results.c.id == result_id, ~is_kept)
        ):
            # Only the trail can tell a signal that was dropped from one that has been lost.
            names_it = type_coerce(trail.c.details, Text).contains(row.signal_digest)
            query = select(trail.c.made).where(trail.c.action == DROPPED, names_it).limit(1)
            for entry in self.database.rows(query):
                return (
                    f"The signal of result {result_id} was removed on {entry.made.astimezone():%Y-%m-%d}, "
                    "because it was older than keep_signals_days. Its figures and verdict are kept."
                )
        return None

    def result(self, result_id: int) -> Result:
        for row in self.database.rows(
            select(result_documents).where(result_documents.c.result_id == result_id)
        ):
            return listing.result_of(self.database, row)
        raise self.database.problem(f"does not hold result {result_id}.")

    def latest_version(self, instrument: str, identity: str) -> tuple[int, str | None]:
        """The id of a run's latest result, and the hash of its source."""
        run = (results.c.instrument == instrument, results.c.identity == identity, ~SUPERSEDED)
        for row in self.database.rows(select(results.c.id, results.c.sha256).where(*run)):
            return row.id, row.sha256
        raise self.database.problem(f"does not hold the run {identity}.")

    def versions(self, instrument: str, identity: str) -> list[int]:
        """The ids of a run's results, oldest first."""
        run = (results.c.instrument == instrument, results.c.identity == identity)
        return [
            row.id for row in self.database.rows(select(results.c.id).where(*run).order_by(results.c.version))
        ]

    def calibrations(self, instrument: str, after: int = 0) -> list[Calibration]:
        """Those with a higher number than `after`, oldest first."""
        # They never change and take 2 ms each to decode, so each is decoded once.
        known = self._calibrations.get(instrument, [])
        newer = calibrations.c.number > (known[-1].number if known else 0)
        query = select(calibrations).where(calibrations.c.instrument == instrument, newer)
        self._calibrations[instrument] = known = known + [
            self.database.decoded(f"calibration {row.number}", wire.calibration_from_json, row.document)
            for row in self.database.rows(query.order_by(calibrations.c.number))
        ]
        return [each for each in known if each.number > after]

    def events(self, instrument: str) -> list[Event]:
        """In the order in which they were logged."""
        rows = self.database.rows(
            select(events).where(events.c.instrument == instrument).order_by(events.c.number)
        )
        return [Event(number=row.number, kind=row.kind, when=row.happened, note=row.note) for row in rows]

    def drift(self, instrument: str, method: str) -> DriftState:
        """What has been learned of this instrument under the method of that name."""
        document = self.state(instrument, f"drift/{method}")
        return (
            self.database.decoded("its trends", wire.drift_from_json, document) if document else DriftState()
        )

    def method_settings(self, result_id: int) -> Json:
        """Every setting of the method by which a result was judged, defaults included."""
        for row in self.database.rows(
            select(methods.c.settings).join(results).where(results.c.id == result_id)
        ):
            return dict(row.settings)
        raise self.database.problem(f"does not hold result {result_id}.")

    def live_alerts(self, instrument: str) -> list[Alert]:
        """Those that are open, or cleared so narrowly that they may open again. Oldest first."""
        query = select(alerts.c.document).where(alerts.c.instrument == instrument, alerts.c.live)
        return [
            listing.alert_of(self.database, row.document)
            for row in self.database.rows(query.order_by(alerts.c.number))
        ]

    def count_injections(
        self, instrument: str | None = None, *, sample: str | None = None, verdict: str | None = None
    ) -> int:
        return self.database.count(results, listing.injections_where(instrument, sample, verdict))

    def injections_json(
        self,
        instrument: str | None = None,
        *,
        sample: str | None = None,
        verdict: str | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Json]:
        """Every version, newest acquired first. `sample` is any part of the name, in any letter case."""
        return listing.injections_json(
            self.database, listing.injections_where(instrument, sample, verdict), limit, offset
        )

    def injection_json(self, result_id: int) -> Json | None:
        """None when there is no such result."""
        if not 0 < result_id < 2**63:  # A database refuses a larger number outright.
            return None
        return next(iter(listing.injections_json(self.database, [results.c.id == result_id], 1, 0)), None)

    def count_alerts(self, instrument: str | None = None, *, open_only: bool = False) -> int:
        return self.database.count(alerts, listing.alerts_where(instrument, open_only))

    def alerts_json(
        self,
        instrument: str | None = None,
        *,
        open_only: bool = False,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Json]:
        """Newest first, each with the result that raised it and the fate of its messages."""
        return listing.alerts_json(self.database, listing.alerts_where(instrument, open_only), limit, offset)

    def open_alerts_json(self, instruments: Collection[str]) -> list[Json]:
        """Of any of these, newest first."""
        return listing.alerts_json(
            self.database, [alerts.c.instrument.in_(instruments), alerts.c.cleared.is_(None)], None, 0
        )

    def alert_json(self, alert_id: str) -> Json | None:
        """None when there is no such alert."""
        return next(iter(listing.alerts_json(self.database, [alerts.c.id == alert_id], None, 0)), None)
