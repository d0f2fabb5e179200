"""One instrument's way from injection to result and alerts, for the service and `eluwatch check` alike."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from eluwatch.config import Method
from eluwatch.daemon import alerting
from eluwatch.daemon.alert import Alert
from eluwatch.processing import Cause, History, Injection, Kind, Result, check
from eluwatch.processing.drift.state import DriftState, Event
from eluwatch.processing.drift.tracker import ready_for, track
from eluwatch.processing.judgement import worst
from eluwatch.processing.peaks.channel import Outline
from eluwatch.processing.sec.choice import is_due
from eluwatch.processing.sec.closing import out_of_date, shift_warning
from eluwatch.processing.sec.records import Calibration

HISTORY_LENGTH = 500
"""Injections that the service keeps in mind: more than any sequence has."""
_BLANKS_KEPT = 3  # More than one, for a file that arrives after a later blank's.
_BLANK_BYTES = 100_000_000
"""Older blanks stay while they fit in this, for a run of theirs that is judged again."""


class ForgottenError(ValueError):
    """A run cannot be judged again as it was, and the message says what to do."""


@dataclass(frozen=True)
class Outcome:
    """What to store. The pipeline itself moves on only when this is committed to it."""

    result: Result | None = None
    raised: tuple[Alert, ...] = ()
    updated: tuple[Alert, ...] = ()
    cleared: tuple[Alert, ...] = ()
    injection: Injection | None = None
    drift: DriftState | None = None
    """None when the injection added no point to the trends."""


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
        with_archive: bool = False,
    ) -> None:
        """With `one_sequence`, neither a pause nor a new batch name starts another sequence.

        Archived results and calibrations are passed over, unless it is `with_archive`.
        """
        self._with_archive = with_archive
        self._instrument = instrument
        self._method = method
        self._clock = clock
        self._one_sequence = one_sequence
        self._results: list[Result] = []
        self._blanks: dict[str, Injection] = {}
        self._stored_blanks: dict[str, Callable[[], Injection]] = {}
        self._alerts: dict[str, Alert] = {}
        self._broken: set[str] = set()
        self._calibrations: tuple[Calibration, ...] = ()
        self.highest_calibration = 0
        """Of all that it was given, archived ones too."""
        self.drift = DriftState()
        self.events: Sequence[Event] = ()
        self._due: list[str] | None = None

    def restore(
        self, results: Sequence[tuple[int, Result]], alerts: Sequence[Alert], load: Callable[[int], Injection]
    ) -> None:
        """Go on from stored results, oldest first with their ids; `load` fetches a result's signal."""
        results = [(id, result) for id, result in results if self._with_archive or not result.archived]
        self._results = [result for _, result in results]
        self._broken = {result.identity for result in self._results if result.broken}
        self._alerts = {alert.id: alert for alert in alerts}
        blanks = [(id, result) for id, result in results if _is_usable_blank(result)]
        self._stored_blanks = {result.identity: partial(load, id) for id, result in blanks}
        self._blanks = {}

    def remember(self, result: Result, load: Callable[[], Injection]) -> None:
        """Takes a stored result into account as it is; `load` fetches its signal when that is needed."""
        if self._with_archive or not result.archived:
            self._insert(result)
            if _is_usable_blank(result):
                self._stored_blanks[result.identity] = load

    @property
    def alerts(self) -> Mapping[str, Alert]:
        """By id: those that are open, or cleared so narrowly that they may open again."""
        return self._alerts

    @property
    def calibrations(self) -> tuple[Calibration, ...]:
        return self._calibrations

    @calibrations.setter
    def calibrations(self, calibrations: Sequence[Calibration]) -> None:
        self._calibrations = tuple(each for each in calibrations if self._with_archive or not each.archived)
        self.highest_calibration = max([self.highest_calibration, *(each.number for each in calibrations)])

    def add_calibration(self, calibration: Calibration) -> None:
        self.calibrations = (*self.calibrations, calibration)
        self.look_for_due()

    def look_for_due(self) -> None:
        self._due = None

    def next_due(self) -> Result | None:
        """The earliest injection to process again, because its markers or its calibration have come since.

        It stays next until it is committed or skipped.
        """
        if self._due is None:
            self._due = [result.identity for result in self._all_due()]
        while self._due:
            if found := next(self._all_due(only=self._due[0]), None):
                return found
            self.skip_due()
        return None

    def skip_due(self) -> None:
        self._due = (self._due or [])[1:]

    def _all_due(self, only: str | None = None) -> Iterator[Result]:
        """`is_due` needs only the latest marker injection and test of all that came before a run."""
        if (sec := self._method.sec) is None:
            return
        version = self._method.version
        sound = [result for result in self._results if result.identity not in self._broken]
        good = [i for i, r in enumerate(sound) if r.role == "marker" and r.sec and r.sec.markers]
        closed = set(out_of_date(sound, self.calibrations, sec, only))
        latest: dict[str, Result] = {}
        for index, result in enumerate(sound):
            if result.sec and result.method_version == version and only in (None, result.identity):
                later: Sequence[Result] = ()
                marker, following = latest.get("marker"), bisect_right(good, index)
                if following < len(good) and not (marker and marker.sec and marker.sec.markers):
                    later = sound[index + 1 : good[following] + 1]
                history = History(
                    earlier=tuple(latest.values()), later=tuple(later), calibrations=self.calibrations
                )
                # A standard's mass stands in its calibration. The service does not record it again for that.
                stands = result.role == "calibrant" and result.sec.waiting == "calibration"
                asked = result
                if stands and not self._one_sequence:
                    asked = replace(result, sec=replace(result.sec, waiting=None))
                if result.identity in closed or is_due(asked, history, sec):
                    yield result
            if result.role == "performance" or (result.role == "marker" and result.sec):
                latest[result.role] = result

    @property
    def results(self) -> Sequence[Result]:
        """The latest version of each recent injection, oldest first."""
        return self._results

    def rest_of_sequence(self, identity: str) -> list[Result]:
        """The injections that followed that one, from the same kind of source."""
        place = next((i for i, each in enumerate(self._results) if each.identity == identity), None)
        if place is None:
            return []
        first, *later = self._results[place:]
        rest = [first]
        for result in (each for each in later if each.live == first.live):
            if not self.sequence_before(rest[-1:], result):
                break
            rest.append(result)
        return rest[1:]

    def process(
        self,
        injection: Injection,
        *,
        trends: bool = True,
        outlines: Mapping[str, Outline] | None = None,
        moved: Collection[str] = (),
    ) -> Outcome:
        """`moved` names the peaks that the method has put elsewhere since this run was last judged."""
        identity = injection.identity
        earlier = next((each for each in self._results if each.identity == identity), None)
        if earlier and len(earlier.edits) > len(injection.edits):  # A new export knows nothing of them.
            injection = replace(injection, edits=earlier.edits)
        history = self._history(injection, again=earlier is not None and not trends)
        drift = ready_for(self.drift, injection, self._method, self.events) if trends else None
        expected = {each.name: each.expected_min for each in (drift or self.drift).tracks if each.named}
        if earlier and not trends and earlier.sample == injection.sample:
            # The trends know where the peaks are today, and not where they were then.
            judged = earlier.channel(None)
            expected |= {p.name: p.retention_min for p in (judged.peaks if judged else ()) if p.name}
        expected = {name: at_min for name, at_min in expected.items() if name not in moved}
        result = check(injection, self._method, replace(history, expected_min=expected), outlines=outlines)
        if drift is not None:
            drift, result = track(drift, injection, result, self._method)
        same_method = [r for r in history.sequence if r.method_version == result.method_version]
        changes = alerting.follow(self._instrument, result, same_method, self._alerts.values(), self._clock())
        if drift is None:
            result = _with_drift_as_found(result, earlier)
        if earlier and _only_doubt_is_new(result, earlier):
            changes = alerting.Changes()
        return Outcome(result, changes.raised, changes.updated, changes.cleared, injection, drift)

    def fault(
        self,
        key: str,
        *,
        source: str | None,
        title: str,
        message: str,
        kind: Kind = "input",
        cause: Cause = "unknown",
    ) -> Outcome:
        """A fault that no injection shows, such as a folder's: one alert for as long as `key` stands."""
        if any(key in alert.faults for alert in self._alerts.values()):
            return Outcome()
        alert = Alert(
            id=alerting.new_id(),
            instrument=self._instrument,
            kind=kind,
            cause=cause,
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

    def after_step_back(self, to: datetime) -> Outcome:
        """Alerts and trends forget the times that lie ahead, by which every new run would count as late."""
        ahead = [alert for alert in self._alerts.values() if alert.last_seen and alert.last_seen > to]
        drift = replace(self.drift, latest=None) if self.drift.latest and self.drift.latest > to else None
        return Outcome(updated=tuple(replace(alert, last_seen=None) for alert in ahead), drift=drift)

    def commit(self, outcome: Outcome) -> None:
        for alert in (*outcome.raised, *outcome.updated, *outcome.cleared):
            self._alerts[alert.id] = alert
            if alert.cleared and not alert.hovering:
                del self._alerts[alert.id]
        self.drift = outcome.drift or self.drift
        result = outcome.result
        if result is None:
            return
        if self._due and self._due[0] == result.identity:
            self.skip_due()
        self._insert(result)
        if result.sec and result.sec.made:
            self.add_calibration(result.sec.made)
        if outcome.injection is not None and _is_usable_blank(result):
            self._blanks[result.identity] = outcome.injection
            self._trim_blanks()

    def _trim_blanks(self) -> None:
        known = {each.identity for each in self._results}
        self._blanks = {key: blank for key, blank in self._blanks.items() if key in known}
        while (
            len(self._blanks) > _BLANKS_KEPT and sum(map(signal_bytes, self._blanks.values())) > _BLANK_BYTES
        ):
            del self._blanks[next(iter(self._blanks))]

    def _insert(self, result: Result) -> None:
        place = self._place(result.identity, result.acquired)
        is_version = place < len(self._results) and self._results[place].identity == result.identity
        was_in_doubt = is_version and shift_warning(self._results[place])
        self._results[place : place + is_version] = [result]
        if result.role in ("marker", "performance") or (not was_in_doubt and self._is_unnamed(place)):
            self.look_for_due()
        self._blanks.pop(result.identity, None)
        self._stored_blanks.pop(result.identity, None)
        (self._broken.add if result.broken else self._broken.discard)(result.identity)
        while not self._one_sequence and len(self._results) > HISTORY_LENGTH:
            forgotten = self._results.pop(0).identity
            self._broken.discard(forgotten)
            self._stored_blanks.pop(forgotten, None)

    def _is_unnamed(self, place: int) -> bool:
        """Whether it is in doubt, and has come or got its masses after its closing marker injection."""
        sample = self._results[place]
        if not shift_warning(sample):
            return False
        markers = (r for r in self._results[place:] if r.role == "marker" and r.sec and r.sec.markers)
        told = next(map(shift_warning, markers), None)
        return told is None or sample.label not in told.message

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

    def _history(self, injection: Injection, *, again: bool) -> History:
        identity = injection.identity
        place = self._place(identity, injection.acquired)
        known = [result for result in self._results[:place] if result.identity not in self._broken]
        later = tuple(
            r for r in self._results[place:] if r.identity != identity and r.identity not in self._broken
        )
        # A detector's own signal and its export differ in name and unit, so their areas are never compared.
        live = injection.live
        earlier = [result for result in known if result.live == live]
        sequence = self.sequence_before(earlier, injection)
        standards: list[Result] = []
        for index in reversed(range(len(earlier))):
            if earlier[index].role == "standard":
                before = self.sequence_before(earlier[:index], earlier[index])
                standards = [r for r in (*before, earlier[index]) if r.role == "standard"]
                # Once retested, limits that the method no longer has cannot stand against a sample.
                standards = [r for r in standards if r.method_version == standards[-1].method_version]
                break
        return History(
            tuple(sequence),
            self._blank_of(sequence, again=again),
            tuple(standards),
            tuple(known),
            later,
            self.calibrations,
            highest_calibration=self.highest_calibration,
        )

    def _blank_of(self, sequence: list[Result], *, again: bool) -> Injection | None:
        for result in filter(_is_usable_blank, reversed(sequence)):
            if result.identity in self._blanks:
                return self._blanks[result.identity]
            if load := self._stored_blanks.get(result.identity):
                from eluwatch.daemon.store.store import SignalDroppedError  # `check` starts without it.

                try:
                    self._blanks[result.identity] = blank = load()
                except SignalDroppedError:
                    if not again:
                        continue
                    reason = f"The signal of its blank, {result.label}, is no longer kept."
                    raise ForgottenError(reason) from None
                self._trim_blanks()
                return blank
            if again:
                raise ForgottenError(
                    f"The signal of its blank, {result.label}, is no longer in memory. "
                    "Restart eluwatch, which then reads it from the store, and try again."
                )
        return None

    def sequence_before(self, earlier: list[Result], last: Injection | Result) -> list[Result]:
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


def _with_drift_as_found(result: Result, earlier: Result | None) -> Result:
    """A run meets the trends once. A later version of it keeps what was found then."""
    if earlier is None or (earlier.role, earlier.method) != (result.role, result.method):
        return result
    anew = {check.id for check in result.checks}
    found = (c for c in earlier.checks if c.kind in ("drift", "forecast") and c.id not in anew)
    checks = (*result.checks, *found)
    return replace(result, checks=checks, verdict=worst(c.verdict for c in checks if not c.pending))


def _only_doubt_is_new(result: Result, earlier: Result) -> bool:
    """A shift has one alert. The runs that it marks must not raise again the faults that they had before."""
    now, then = ({(c.id, c.verdict) for c in each.checks if c.raises_alert} for each in (result, earlier))
    return now == then and shift_warning(result) != shift_warning(earlier)


def signal_bytes(injection: Injection) -> int:
    spectra = injection.spectra.absorbance_mau.nbytes if injection.spectra else 0
    return spectra + sum(2 * trace.values.nbytes for trace in injection.traces)


def _is_usable_blank(result: Result) -> bool:
    """A dead or cut-short blank would make any signal-to-noise ratio look good."""
    dead = (check.id in ("flat", "run_length") and check.verdict != "pass" for check in result.checks)
    return result.role == "blank" and not result.broken and not any(dead)
