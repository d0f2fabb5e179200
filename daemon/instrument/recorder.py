"""What one instrument's service writes to the store, and which of it the operator is told."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Protocol

import structlog

from eluwatch.config import Instrument, Target
from eluwatch.daemon import alerting
from eluwatch.daemon.alert import REMINDER, Alert, severity_of_fault
from eluwatch.daemon.instrument import backdating
from eluwatch.daemon.instrument.backdating import Dates, Timing
from eluwatch.daemon.instrument.memory import return_free_memory
from eluwatch.daemon.notify.wording import body_of, clearing
from eluwatch.daemon.pipeline import HISTORY_LENGTH, Outcome, Pipeline
from eluwatch.daemon.store import SignalDroppedError, Store, StoreError, Transaction
from eluwatch.processing import Cause, Injection, Kind, Result
from eluwatch.processing.drift.state import DriftState
from eluwatch.processing.sec.records import Calibration

log = structlog.get_logger("eluwatch")

_CLOCK = "clock"

_Message = tuple[Alert, str, str]
"""The alert that it is about, its title and its body."""


class Record(Protocol):
    def __call__(
        self, injection: Injection, sha256: str | None, also: Callable[[Transaction], None], *, notify: bool
    ) -> None: ...


class Recorder:
    """The pipeline moves on only after the store has, so whatever raises here can simply be tried again."""

    def __init__(
        self,
        instrument: Instrument,
        store: Store,
        targets: Sequence[Target],
        wake_courier: Callable[[], None],
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        """`targets` may be a list that a reload changes."""
        self._instrument = instrument
        self._store = store
        self._targets = targets
        self._wake_courier = wake_courier
        self._now = now
        self._log = log.bind(instrument=instrument.name)
        self._pipeline = Pipeline(instrument.name, instrument.method)
        results = store.backlog.in_mind(instrument.name, HISTORY_LENGTH)
        self._pipeline.restore(results, store.live_alerts(instrument.name), store.injection)
        self._is_put_away = False
        self._announced = set(filter(store.was_announced, self._pipeline.alerts))
        self._take_up_calibrations()
        self._notifying = True
        """Whether the latest injection was live. What it lets be evaluated is as much news as itself."""
        self._pipeline.drift = store.drift(instrument.name, instrument.method.name)
        self._last_id = results[-1][0] if results else None
        self.listeners: list[Callable[[Result, bool], None]] = []
        """Each is told of every committed result, and whether it was live."""
        self._recent = [result for _, result in results]
        self._dates = {live: Dates(self._latest_date(results, live)) for live in (False, True)}
        """Detectors' runs go by this computer's clock, and exports by the data system's."""

    def _latest_date(self, results: Sequence[tuple[int, Result]], live: bool) -> datetime | None:
        """Not the highest on record, which can be from before a step that has been dealt with."""
        drift = self._pipeline.drift
        dated = [(id, result.acquired) for id, result in results if result.acquired and result.live == live]
        dates = [max(dated)[1]] if dated else []
        return max([*dates, drift.latest] if drift.latest and drift.live == live else dates, default=None)

    def take_recent(self) -> list[Result]:
        """The latest results from before the start, oldest first. They are given once, and not kept."""
        recent, self._recent = self._recent, []
        return recent

    def last_before_start(self) -> Injection | None:
        with suppress(SignalDroppedError):
            return self._store.injection(self._last_id) if self._last_id else None
        return None

    def put_away(self) -> None:
        """Frees the memory of its results and trends. They are read again when they are needed."""
        if not self._is_put_away and self._pipeline.next_due() is None:
            self._pipeline.restore([], list(self._pipeline.alerts.values()), self._store.injection)
            self._pipeline.drift, self._is_put_away = DriftState(), True
            return_free_memory()

    def _recall(self) -> None:
        if self._is_put_away:
            results = self._store.backlog.in_mind(self._instrument.name, HISTORY_LENGTH)
            self._pipeline.restore(results, list(self._pipeline.alerts.values()), self._store.injection)
            self._pipeline.drift = self._store.drift(self._instrument.name, self._instrument.method.name)
            self._is_put_away = False

    def results_for_any_thread(self) -> Sequence[Result]:
        return tuple(self._pipeline.results) or [
            result for _, result in self._store.backlog.in_mind(self._instrument.name, HISTORY_LENGTH)
        ]

    @property
    def calibrations(self) -> Sequence[Calibration]:
        return self._pipeline.calibrations

    @property
    def results(self) -> Sequence[Result]:
        self._recall()
        return self._pipeline.results

    def record(
        self,
        injection: Injection,
        sha256: str | None,
        also: Callable[[Transaction], None] = lambda _: None,
        *,
        notify: bool,
        trends: bool = True,
    ) -> None:
        """Checks and stores one injection. What `also` writes is committed with it, and comes before it."""
        self._recall()
        self._take_up_calibrations()
        self._pipeline.events = self._store.events(self._instrument.name)
        identity = injection.identity
        is_new = all(each.identity != identity for each in self._pipeline.results)
        timing = Timing.of(injection, self._now()) if is_new else None
        is_step = timing is not None and notify and self._follow_clock(timing, injection)
        outcome = self._pipeline.process(injection, trends=trends)
        result, instrument = outcome.result, self._instrument
        assert result is not None
        messages = list(self._messages(outcome)) if notify else []
        with self._store.transaction() as transaction:
            also(transaction)
            now = datetime.now(UTC)
            id = transaction.add_result(instrument.name, injection, result, instrument.method, sha256, now)
            self._save(transaction, outcome, messages, id)
        unmet = [check.id for check in result.deciding]
        why = f" ({', '.join(unmet)})" if unmet else ""
        self._log.info(f"{result.label}: {result.verdict}{why}", role=result.role, id=id, file=result.source)
        self._commit(outcome, messages)
        self._notifying = notify
        if timing:
            self._dates[injection.live].note(timing, is_step=is_step)
        for listener in self.listeners:
            listener(result, notify)

    def _follow_clock(self, timing: Timing, injection: Injection) -> bool:
        """Whether this run shows that the clock has been set back. It can be asked again after a failure."""
        key = f"{_CLOCK}/{'live' if injection.live else 'exports'}"
        if message := self._dates[injection.live].step_shown_by(timing):
            self.fault(key, source=injection.source, title=backdating.TITLE, message=message)
            self._apply(self._pipeline.after_step_back(timing.acquired), [])
        elif key in self.standing_faults():
            alike = [each for each in self._pipeline.results if each.live == injection.live]
            if backdating.is_in_the_clear(timing, alike):
                self.mended(key)
        return message is not None

    def _take_up_calibrations(self) -> None:
        """`eluwatch calibration import` adds them from another process."""
        if self._instrument.method.sec:
            for each in self._store.calibrations(self._instrument.name, self._pipeline.highest_calibration):
                self._recall()
                self._pipeline.add_calibration(each)
                if not each.archived:
                    self._notifying = True

    def revisit_next(self, *, rescan: bool = False) -> bool:
        """Records anew one injection whose markers or calibration have come. False if none waits."""
        if rescan:
            self._take_up_calibrations()
        if (due := self._pipeline.next_due()) is None:
            return False
        id, sha256 = self._store.latest_version(self._instrument.name, due.identity)
        try:
            injection = self._store.injection(id)
        except StoreError as error:  # A lost signal must not hold up the injections behind it.
            self._store.latest_version(self._instrument.name, due.identity)  # Raises if the store is away.
            self._log.error(f"{due.label} cannot be evaluated again. {error}")
            self._pipeline.skip_due()
            return True
        try:
            self.record(injection, sha256, notify=self._notifying)
        except StoreError:
            raise
        except Exception:
            self._log.exception("A fault in eluwatch itself; please report it", file=due.source)
            self._pipeline.skip_due()
        return True

    def recheck_after(self, identity: str) -> None:
        """A run has a new role. Records anew those of its sequence that are judged otherwise for it."""
        self._recall()
        for result in self._pipeline.rest_of_sequence(identity):
            id, sha256 = self._store.latest_version(self._instrument.name, result.identity)
            injection = self._store.injection(id)
            again = self._pipeline.process(injection, trends=False).result
            if again is not None and again.checks != result.checks:
                self.record(injection, sha256, notify=True, trends=False)

    def standing_faults(self) -> list[str]:
        """The keys of all that has an open alert."""
        return [key for alert in self._pipeline.alerts.values() for key in alert.faults]

    def say_ready(self, message: str) -> None:
        title = f"{self._instrument.name}: baseline settled, ready to inject"
        with self._store.transaction() as transaction:
            transaction.enqueue_ready(
                self._instrument.name, title, f"{title}. {message}", tuple(self._targets), datetime.now(UTC)
            )
        log.info(f"{title}. {message}")
        self._wake_courier()

    def count_announced(self, words: str, within: timedelta) -> int:
        """How many recent `input` alerts with these words are open, and were announced."""
        now = datetime.now(UTC)
        alike = (a for a in self._pipeline.alerts.values() if a.kind == "input" and words in a.message)
        return sum(abs(now - alert.raised) < within and alert.id in self._announced for alert in alike)

    def fault(
        self,
        key: str,
        *,
        source: str | None,
        title: str,
        message: str,
        notify: bool = True,
        kind: Kind = "input",
        cause: Cause = "unknown",
    ) -> None:
        name = self._instrument.name
        outcome = self._pipeline.fault(
            key, source=source, title=f"{name}: {title}", message=f"{name}: {message}", kind=kind, cause=cause
        )
        severity = severity_of_fault(kind, is_reminder=key.startswith(REMINDER))
        outcome = replace(outcome, raised=tuple(replace(each, severity=severity) for each in outcome.raised))
        messages = list(self._messages(outcome)) if notify else []
        if notify and not outcome.raised and self._targets:
            standing = (alert for alert in self._pipeline.alerts.values() if key in alert.faults)
            untold = [alert for alert in standing if alert.id not in self._announced]
            messages = [(alert, f"{name}: {title}", f"{name}: {message}") for alert in untold]
        self._apply(outcome, messages)

    def mended(self, key: str) -> None:
        outcome = self._pipeline.mended(key)
        self._apply(outcome, list(self._messages(outcome)))

    def _apply(self, outcome: Outcome, messages: list[_Message]) -> None:
        if outcome.raised or outcome.updated or outcome.cleared or outcome.drift or messages:
            with self._store.transaction() as transaction:
                self._save(transaction, outcome, messages, None)
            self._commit(outcome, messages)

    def _messages(self, outcome: Outcome) -> Iterator[_Message]:
        for alert in (*outcome.cleared, *outcome.updated):
            if alert.cleared is None:
                repeated = alert.occurrences > self._pipeline.alerts[alert.id].occurrences
                if repeated and alert.id not in self._announced:
                    yield self._still_standing(alert, outcome)
                elif self._is_graver(alert):
                    yield (
                        alert,
                        alert.title,
                        body_of(alert, "The fault is not new, but it has become graver."),
                    )
                continue
            # A value that hovers at its limit can reopen its alert unannounced, so it is not yet called over.
            # Nor is it when the hovering ends in a plain failure.
            worse = alert in outcome.updated and any(new.kind == alert.kind for new in outcome.raised)
            if not alert.hovering and not worse and alert.id in self._announced:
                yield alert, *clearing(alert)
        for alert in outcome.raised:
            yield alert, alert.title, body_of(alert)

    def _is_graver(self, alert: Alert) -> bool:
        before = self._pipeline.alerts.get(alert.id)
        return before is not None and alert.severity != before.severity

    def _still_standing(self, alert: Alert, outcome: Outcome) -> _Message:
        """In the words and figures of the injection that has just repeated the fault."""
        assert outcome.result is not None
        afresh = alerting.follow(alert.instrument, outcome.result, (), (), alert.raised).raised
        today = next((each for each in afresh if each.kind == alert.kind), alert)
        return (
            alert,
            today.title,
            body_of(today, f"The fault is not new. It was first seen in {alert.source}."),
        )

    def _save(
        self, transaction: Transaction, outcome: Outcome, messages: list[_Message], result_id: int | None
    ) -> None:
        for alert in (*outcome.updated, *outcome.cleared):
            transaction.save_alert(alert)
        for alert in outcome.raised:
            transaction.save_alert(alert, raised_by=result_id)
        if outcome.drift:
            transaction.save_drift(self._instrument.name, outcome.drift)
        now = datetime.now(UTC)
        for alert, title, body in messages:
            if self._is_graver(alert):
                transaction.end_shelving(alert.id, f"The fault has become {alert.severity}.", now)
            cleared = alert.cleared is not None
            transaction.enqueue(
                alert.id, title, body, tuple(self._targets), now, cleared, None if cleared else result_id
            )

    def _commit(self, outcome: Outcome, messages: list[_Message]) -> None:
        self._pipeline.commit(outcome)
        if self._targets:
            self._announced.update(alert.id for alert, _, _ in messages)
        self._announced.intersection_update(self._pipeline.alerts)
        for alert in outcome.cleared:
            log.info(f"Cleared: {alert.title}")
        for alert in outcome.raised:
            log.warning(f"ALERT {alert.message}")
        if messages:
            self._wake_courier()
