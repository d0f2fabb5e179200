"""One instrument's way from injection to result and alerts, for the service and `eluwatch check` alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from eluwatch.config import Method
from eluwatch.daemon import alerting
from eluwatch.daemon.alert import Alert
from eluwatch.processing import History, Injection, Result, check

HISTORY_LENGTH = 500
"""Injections that the service keeps in mind: more than any sequence has."""
_BLANKS_KEPT = 3  # More than one, for a file that arrives after a later blank's.


@dataclass(frozen=True)
class Outcome:
    """What to store. The pipeline itself moves on only when this is committed to it."""

    result: Result | None = None
    raised: tuple[Alert, ...] = ()
    updated: tuple[Alert, ...] = ()
    cleared: tuple[Alert, ...] = ()
    injection: Injection | None = None


def _now() -> datetime:
    return datetime.now(UTC)


class Pipeline:
    def __init__(
        self,
        instrument: str,
        method: Method,
        *,
        clock: Callable[[], datetime] = _now,
        one_sequence: bool = False,
    ) -> None:
        """With `one_sequence`, neither a pause nor a new batch name starts another sequence."""
        self._instrument = instrument
        self._method = method
        self._clock = clock
        self._one_sequence = one_sequence
        self._results: list[Result] = []
        self._blanks: dict[str, Injection] = {}
        self._alerts: dict[str, Alert] = {}

    def restore(
        self, results: Sequence[tuple[int, Result]], alerts: Sequence[Alert], load: Callable[[int], Injection]
    ) -> None:
        """Go on from stored results, oldest first with their ids; `load` fetches a result's signal."""
        self._results = [result for _, result in results]
        self._alerts = {alert.id: alert for alert in alerts}
        blanks = [(id, result) for id, result in results if _is_usable_blank(result)]
        self._blanks = {result.identity: load(id) for id, result in blanks[-_BLANKS_KEPT:]}

    def process(self, injection: Injection) -> Outcome:
        history = self._history(injection)
        result = check(injection, self._method, history)
        same_method = [r for r in history.sequence if r.method_version == result.method_version]
        changes = alerting.follow(self._instrument, result, same_method, self._alerts.values(), self._clock())
        return Outcome(result, changes.raised, changes.updated, changes.cleared, injection)

    def fault(self, key: str, *, source: str, title: str, message: str) -> Outcome:
        """A file or folder is at fault: one `input` alert for as long as `key` stands."""
        if any(key in alert.faults for alert in self._alerts.values()):
            return Outcome()
        alert = Alert(
            id=alerting.new_id(),
            instrument=self._instrument,
            kind="input",
            cause="unknown",
            title=title,
            message=message,
            source=source,
            raised=self._clock(),
            faults=(key,),
        )
        return Outcome(raised=(alert,))

    def mended(self, key: str) -> Outcome:
        standing = [alert for alert in self._alerts.values() if key in alert.faults]
        return Outcome(cleared=tuple(replace(alert, faults=(), cleared=self._clock()) for alert in standing))

    def commit(self, outcome: Outcome) -> None:
        for alert in (*outcome.raised, *outcome.updated, *outcome.cleared):
            self._alerts[alert.id] = alert
            if alert.cleared and not alert.hovering:
                del self._alerts[alert.id]
        result = outcome.result
        if result is None:
            return
        place = self._place(result.identity, result.acquired)
        is_version = place < len(self._results) and self._results[place].identity == result.identity
        self._results[place : place + is_version] = [result]
        if not self._one_sequence:
            del self._results[:-HISTORY_LENGTH]
        if outcome.injection is not None and _is_usable_blank(result):
            self._blanks[result.identity] = outcome.injection
            while len(self._blanks) > _BLANKS_KEPT:
                del self._blanks[next(iter(self._blanks))]

    def _place(self, identity: str, acquired: datetime | None) -> int:
        """Where an injection belongs among the results: in its earlier version's place, or by its time."""
        place = len(self._results)
        for index in reversed(range(place)):
            result = self._results[index]
            if result.identity == identity:
                return index
            if acquired and result.acquired and result.acquired > acquired:
                place = index
        return place

    def _history(self, injection: Injection) -> History:
        earlier = self._results[: self._place(injection.identity, injection.acquired)]
        sequence = self._sequence_before(earlier, injection)
        blank = next((r.identity for r in reversed(sequence) if r.identity in self._blanks), "")
        standards: list[Result] = []
        for index in reversed(range(len(earlier))):
            if earlier[index].role == "standard":
                before = self._sequence_before(earlier[:index], earlier[index])
                standards = [r for r in (*before, earlier[index]) if r.role == "standard"]
                # Once retested, limits that the method no longer has cannot stand against a sample.
                standards = [r for r in standards if r.method_version == standards[-1].method_version]
                break
        return History(tuple(sequence), self._blanks.get(blank), tuple(standards))

    def _sequence_before(self, earlier: list[Result], last: Injection | Result) -> list[Result]:
        if self._one_sequence:
            return earlier
        gap = timedelta(hours=self._method.suitability.sequence_gap_h)
        for index in reversed(range(len(earlier))):
            result = earlier[index]
            paused = last.acquired and result.acquired and last.acquired - result.acquired > gap
            if paused or (last.sequence and result.sequence and last.sequence != result.sequence):
                return earlier[index + 1 :]
            last = result
        return earlier


def _is_usable_blank(result: Result) -> bool:
    """A dead or cut-short blank would make any signal-to-noise ratio look good."""
    return result.role == "blank" and not any(
        check.id in ("flat", "run_length") and check.verdict != "pass" for check in result.checks
    )
