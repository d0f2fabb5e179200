"""Reminders: samples are being run on a calibration, or after a suitability test, that is too old."""

from collections.abc import Callable, Sequence
from datetime import datetime

from eluwatch.config import Instrument, Method, Role
from eluwatch.daemon.instrument.recorder import Recorder
from eluwatch.daemon.schedule.clock_steps import WallClock
from eluwatch.daemon.schedule.endings import kind_of
from eluwatch.daemon.store import Store
from eluwatch.processing import Kind, Result

_STATE = "reminders"
_DAY_S = 86400.0
_AHEAD = "clock ahead"
"""Among the times: how far this computer's clock has been set forward of the data system's."""


def _test_role(method: Method) -> Role | None:
    """The injections by which the method shows that the system is suitable, if it has any.

    Unlike in `standing.has_limits`, a limit on carry-over counts: a standard gives the blank its scale.
    """
    if method.sec and method.sec.performance:
        return "performance"
    limited = (p.limits.model_dump(exclude_none=True) or p.content_upper_percent for p in method.peaks)
    return "standard" if any(limited) else None


def _days(days: float) -> str:
    number = f"{days:.0f}" if days >= 10 else f"{days:.2g}"
    return f"{number} day{'s' * (number != '1')}"


class Reminders:
    def __init__(
        self,
        instrument: Instrument,
        store: Store,
        recorder: Recorder,
        recent: Sequence[Result],
        now: Callable[[], datetime],
        clock: Callable[[], float],
    ) -> None:
        self._instrument = instrument
        self._store = store
        self._recorder = recorder
        self._wall = WallClock(now, clock)
        self._role = _test_role(instrument.method)
        self._saved: dict[str, float] = store.state(instrument.name, _STATE) or {}
        self._times = dict(self._saved)
        """In seconds since 1970: the first and the latest live sample, and the latest pass of each role."""
        for result in recent:
            if result.acquired:
                self.note(result, live=False)

    def _now(self) -> float:
        now, step_s = self._wall.read()
        if step_s:
            self._times[_AHEAD] = max(0.0, self._times.get(_AHEAD, 0.0) + step_s)
        return now

    def _advance(self, name: str, when: float, now: float) -> None:
        """A time in the future is from before the clock was set back, and so is the earlier one."""
        known = self._times.get(name, when)
        self._times[name] = max(when, known) if known <= now else when

    def note(self, result: Result, live: bool) -> None:
        """Call for each recorded result. It writes nothing."""
        now = self._now()
        when = result.acquired.timestamp() if result.acquired else now
        if when > now + _DAY_S and not live:
            return
        when = min(when, now)  # A date in the future must not put a reminder off.
        if result.role == self._role and result.verdict in ("pass", "warn"):
            if live or when > self._times.get(result.role, 0.0):
                self._advance(result.role, when, now)
        elif live and kind_of(result) == "sample":
            if now - when < _DAY_S / 2:
                self._times.pop(_AHEAD, None)
            elif abs(now - when - self._times.get(_AHEAD, 0.0)) < _DAY_S / 2:
                when = now
            if now - when < _DAY_S:
                self._times.setdefault("first sample", when)
                self._advance("sample", when, now)

    def review(self) -> None:
        self._review_calibration()
        self._review_suitability()
        if self._times != self._saved:
            with self._store.transaction() as transaction:
                transaction.set_state(self._instrument.name, _STATE, self._times)
            self._saved = dict(self._times)

    def _review_calibration(self) -> None:
        accepted = [each for each in self._recorder.calibrations if each.accepted]
        since, what = None, ""
        if accepted:
            latest = accepted[-1]
            dates = [latest.valid_from, *(each.origin.acquired for each in latest.standards)]
            since = max((each.timestamp() for each in dates if each), default=None)
            what = f"calibration {latest.number} was made"
            if since is None:
                since = self._times.setdefault(f"calibration {latest.number}", self._now())
                what = f"calibration {latest.number} was taken into use"
        days = self._instrument.remind_calibration_days
        self._remind("calibration", since, days, what, "Inject the calibration standards.")

    def _review_suitability(self) -> None:
        since, test = None, "performance test" if self._role == "performance" else "suitability standard"
        what = f"the last {test} passed"
        if self._role and (since := self._times.get(self._role)) is None:
            since, what = self._times.get("first sample"), f"no {test} has passed since samples began"
        self._remind("suitability", since, self._instrument.remind_suitability_days, what, f"Run a {test}.")

    def _remind(self, kind: Kind, since: float | None, days: float, what: str, advice: str) -> None:
        key, now, sample = f"reminder/{kind}", self._now(), self._times.get("sample", 0.0)
        if since is not None and since > now:
            # Dated by a clock that was ahead. It is at least as old as the finding of that.
            since = self._times[f"{kind} found"] = min(now, self._times.get(f"{kind} found", now))
        else:
            self._times.pop(f"{kind} found", None)
        if since is None or not days or now - since <= days * _DAY_S:
            # A clock that steps back by up to a day does not stand in for the test that is due.
            due = self._times.get(f"{kind} due")
            if since is None or due != since + days * _DAY_S or due - now > _DAY_S:
                self._recorder.mended(key)
        # Not for an idle instrument, nor for one that opens its next sequence with what is due.
        elif sample - since > days * _DAY_S and 0 <= now - sample < _DAY_S:
            self._times[f"{kind} due"] = since + days * _DAY_S
            age = f"{what} {_days((now - since) / _DAY_S)} ago"
            self._recorder.fault(
                key,
                kind=kind,
                source=None,
                title=age,
                message=f"{age}, and samples are being run. The station file asks for a reminder after "
                f"{_days(days)} (remind_{kind}_days). {advice} This reminder clears when that has passed.",
            )
