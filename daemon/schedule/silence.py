"""The `silence` alert: exports were arriving at a steady pace, and the next is overdue."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from statistics import median

import structlog

from eluwatch.config import Instrument
from eluwatch.daemon.instrument.recorder import Recorder
from eluwatch.daemon.pipeline import HISTORY_LENGTH
from eluwatch.daemon.schedule import endings
from eluwatch.daemon.schedule.clock_steps import WallClock
from eluwatch.daemon.schedule.days import zone_of
from eluwatch.daemon.store import Store
from eluwatch.processing import Result

_KEY = "silence"
_SHORTEST_CYCLE_S = 30.0
_LONGEST_CYCLE_S = 4 * 3600.0
_LONG_PAST_S = 24 * 3600.0
"""Generous, since the instrument's PC may be set to another time zone."""
_CYCLES_KEPT = 8
_OVERDUE_CYCLES = 3
_LEAST_OVERDUE_S = 300.0
_ASLEEP_S = 300.0
"""Reviews this far apart mean that the computer slept, or that its clock was set."""
_NEAR_CHANGE_S = 3 * 3600.0

log = structlog.get_logger("eluwatch")


@dataclass
class _Pace:
    """Times are in seconds since 1970."""

    arrived: float = 0.0
    acquired: float | None = None
    cycles_s: list[float] = field(default_factory=list)
    """Between the latest live arrivals."""
    judged: bool = False
    undated: dict[str, float] = field(default_factory=dict)
    """When the injections that give no time arrived, by identity."""
    stepped_s: float = 0.0
    """How far this computer's clock has been set forward, and the injections' times have not followed."""
    redated: dict[str, float] = field(default_factory=dict)
    """When those from before a step of the data system's clock ran by that clock as it is now."""

    @property
    def overdue_s(self) -> float | None:
        """None unless the pace is steady, which that of injections by hand seldom is."""
        usual_s = median(self.cycles_s or [0.0])
        steady = sum(abs(each - usual_s) <= 0.2 * usual_s for each in self.cycles_s)
        if steady < max(2, len(self.cycles_s) / 2):
            return None
        return max(_OVERDUE_CYCLES * usual_s, 1.5 * max(self.cycles_s), _LEAST_OVERDUE_S)


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.2g} min" if seconds < 570 else f"{seconds / 60:.0f} min"


class Silence:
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
        self._pace = _Pace(**store.state(instrument.name, _KEY) or {})
        self._known = {each.identity: each.acquired for each in recent}
        self._unsaved = False
        if self._pace.arrived > self._wall.latest:  # The clock was set back while the service was down.
            self._follow_clock(self._wall.latest - self._pace.arrived)
        self._watching_since = self._reviewed = self._wall.latest

    def _now(self) -> float:
        now, step_s = self._wall.read()
        if step_s:
            self._follow_clock(step_s)
            self._watching_since += step_s
            # A step forward may have been a sleep, so it is left to begin the wait afresh.
            self._reviewed += min(step_s, 0.0)
        return now

    def _follow_clock(self, step_s: float) -> None:
        """So that what arrived an hour ago still did."""
        pace = self._pace
        if pace.arrived:
            pace.arrived += step_s
            pace.stepped_s += step_s
            pace.undated = {identity: when + step_s for identity, when in pace.undated.items()}
            self._unsaved = True

    def _change_of_season_s(self, now: float) -> float:
        """How far the instrument's time zone moves its clocks about now."""
        zone = zone_of(self._instrument)
        before, after = (
            datetime.fromtimestamp(when, UTC).astimezone(zone).utcoffset() or timedelta()
            for when in (now - _NEAR_CHANGE_S - (self._pace.overdue_s or 0), now + _NEAR_CHANGE_S)
        )
        return abs(after - before).total_seconds()

    def _follow_data_system(self, now: float, jump_s: float) -> float:
        """The step of the data system's clock that explains a jump in the injections' times, or 0.

        It takes a reason to believe in one, since a file that is exported out of turn looks just the same.
        Exports seldom name their time zone, so the hour that repeats in autumn is read an hour early.
        """
        pace, season_s = self._pace, self._change_of_season_s(now)
        for step_s in (pace.stepped_s, -season_s, season_s):
            if abs(jump_s - step_s) < min(600.0, abs(step_s) / 4):
                pace.redated = {
                    identity: pace.redated.get(identity, acquired.timestamp()) + step_s
                    for identity, acquired in self._known.items()
                    if acquired
                }
                if step_s == pace.stepped_s:
                    pace.stepped_s = 0.0
                return step_s
        return 0.0

    def note(self, result: Result, live: bool) -> None:
        """Call for each recorded result. It writes nothing."""
        if result.identity in self._known:
            return
        pace, now = self._pace, self._now()
        acquired = result.acquired.timestamp() if result.acquired else None
        long_past = acquired is not None and all(
            abs(now - ahead_s - acquired) > _LONG_PAST_S for ahead_s in (0.0, pace.stepped_s)
        )
        gap_s = now - pace.arrived
        step_s = gap_s if acquired is None or pace.acquired is None else acquired - pace.acquired
        if live and not long_past:
            step_s -= self._follow_data_system(now, step_s - gap_s)
        self._known[result.identity] = result.acquired
        if len(self._known) > HISTORY_LENGTH:
            pace.redated.pop(oldest := next(iter(self._known)), None)
            del self._known[oldest]
        if not live or (long_past and step_s <= 0):
            return
        if long_past or pace.judged or step_s > (pace.overdue_s or _LONGEST_CYCLE_S):
            pace.cycles_s = []
        elif (
            pace.arrived >= self._watching_since and max(_SHORTEST_CYCLE_S, step_s / 3) <= gap_s <= 3 * step_s
        ):
            pace.cycles_s = [*pace.cycles_s, gap_s][-_CYCLES_KEPT:]
        if acquired is None:
            pace.undated = dict([*pace.undated.items(), (result.identity, now)][-HISTORY_LENGTH:])
        pace.arrived, pace.acquired, pace.judged = now, acquired, False
        self._unsaved = True

    def review(self, *, blind: bool, busy: bool) -> None:
        """Silence proves nothing while a folder is out of reach (`blind`) or exports are queued (`busy`)."""
        pace, now = self._pace, self._now()
        if blind or abs(now - self._reviewed) > _ASLEEP_S:
            self._watching_since = now
        self._reviewed = now
        overdue_s = pace.overdue_s
        if (
            busy
            or pace.judged
            or overdue_s is None
            or now - max(pace.arrived, self._watching_since) < overdue_s
        ):
            if not pace.judged or self._instrument.silence == "never":
                self._recorder.mended(_KEY)
        else:
            if self._instrument.silence != "never" and now - pace.arrived < _LONG_PAST_S:
                self._report(now - pace.arrived, overdue_s)
            pace.judged = self._unsaved = True
        if self._unsaved:
            with self._store.transaction() as transaction:
                transaction.set_state(self._instrument.name, _KEY, asdict(pace))
            self._unsaved = False

    def _sequences(self, pause_s: float) -> list[list[Result]]:
        """In order of time. The last is the one that has gone silent."""
        timed, latest = [], self._pace.arrived - min(self._pace.stepped_s, 0.0)
        for _, result in self._store.recent_results(self._instrument.name, HISTORY_LENGTH):
            when = result.acquired.timestamp() if result.acquired else self._pace.undated.get(result.identity)
            when = self._pace.redated.get(result.identity, when)
            if when is not None and when <= latest + _LONG_PAST_S:
                timed.append((when, result))
        sequences: list[list[Result]] = []
        before, name = 0.0, ""
        for when, result in sorted(timed, key=lambda each: each[0]):
            if not sequences or when - before > pause_s or (name and result.sequence not in ("", name)):
                sequences.append([])
            sequences[-1].append(result)
            before, name = when, result.sequence
        return sequences

    def _report(self, silent_s: float, overdue_s: float) -> None:
        if not (sequences := self._sequences(overdue_s)):
            return
        *earlier, sequence = sequences
        last, instrument = sequence[-1], self._instrument
        verdict, reason = endings.judge(sequence, earlier, instrument.method)
        if verdict == "ended" and instrument.silence != "always":
            log.info(
                f"The sequence seems to have ended with {last.label}: {reason}", instrument=instrument.name
            )
            return
        look = "look at the data system for an error, and at the eluent, the pressure and the vials."
        title, meaning = {
            "stopped": ("seems to have stopped early", f"It seems unfinished: {reason}. Please {look}"),
            "ended": ("seems to have ended", f"It seems complete: {reason}. If more was planned, {look}"),
            "unknown": (
                "has ended or stopped",
                f"eluwatch cannot tell whether it is complete. If more was planned, {look}",
            ),
        }[verdict]
        self._recorder.fault(
            _KEY,
            kind="silence",
            source=last.source,
            title=f"the sequence {title} after {last.label}",
            message=f"no injection has arrived for {_minutes(silent_s)}, after one about every "
            f"{_minutes(median(self._pace.cycles_s))}. The last was {last.label}, number {len(sequence)} of "
            f"its sequence. {meaning} This alert clears with the next injection.",
        )
