"""What the service does for its records once a day: the backup, and dropping old signals."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from time import monotonic

import structlog

from eluwatch.config import Station
from eluwatch.daemon.pipeline import HISTORY_LENGTH
from eluwatch.daemon.schedule.days import day_due, is_done, local_now
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.store.services import name_of, owner_of
from eluwatch.daemon.upkeep.daily_backup import DailyBackup
from eluwatch.daemon.upkeep.notices import Notices

RETRY_S = 900.0
_AFTER_OUTAGE_S = 60.0
_PAUSE_S = 0.05
_CALENDAR = "housekeeping/calendar"
_MOST_IN_A_DAY = timedelta(days=2)
"""More than one, so that a computer which is off at weekends catches up."""
_WORTH_MENTIONING = timedelta(days=30)

log = structlog.get_logger("eluwatch")


@dataclass
class _Chore:
    key: str
    title: str
    at: time
    do: Callable[[date, datetime], date]
    """Returns the last day that is done, which a clock that stepped back has yet to reach."""
    done: date | None = None
    not_before_s: float | None = None
    failure: str | None = None
    is_told: bool = True
    """Whether the last attempt has had its say in the alert."""


class Housekeeping:
    def __init__(
        self,
        station: Station,
        store: Store,
        wake_courier: Callable[[], None],
        config: Path | None = None,
        *,
        now: Callable[[], datetime] = local_now,
        clock: Callable[[], float] = monotonic,
    ) -> None:
        """`config` is the station file, for the settings in a backup. `now` gives the local time."""
        self._station, self._store, self._config = station, store, config
        self._now, self._clock = now, clock
        self._notices = Notices(station, store, wake_courier)
        self._stopped = threading.Event()
        at = time.fromisoformat(station.backup.at) if station.backup else time(1)
        self._backup = _Chore("backup", "the daily backup failed", at, self._back_up)
        self._retention = _Chore("retention", "old signals could not be dropped", at, self._drop_signals)

    def stop(self) -> None:
        self._stopped.set()

    def review(self) -> None:
        """Does what is due. It may be called at any time, and never raises."""
        self._attend(self._backup)
        # A signal is not dropped while the backup that should hold it is missing.
        if self._backup.failure is None:
            self._attend(self._retention)

    def _attend(self, chore: _Chore) -> None:
        now = self._now()
        day = day_due(now, chore.at)
        is_resting = chore.not_before_s is not None and self._clock() < chore.not_before_s
        if not (self._stopped.is_set() or is_resting or is_done(chore.done, day)):
            self._attempt(chore, day, now)
        if not chore.is_told and not self._stopped.is_set():
            self._tell(chore)

    def _attempt(self, chore: _Chore, day: date, now: datetime) -> None:
        try:
            chore.done, failure = chore.do(day, now), None
        except StoreError as error:
            failure = str(error)
        except Exception as error:
            log.exception("A fault in eluwatch itself; please report it")
            failure = f"eluwatch itself failed ({type(error).__name__}). Report the fault with the log."
        if failure and failure != chore.failure and not self._stopped.is_set():
            log.error(f"{chore.title.capitalize()}. {failure}")
        chore.failure, chore.is_told = failure, False
        chore.not_before_s = self._clock() + RETRY_S if failure else None

    def _tell(self, chore: _Chore) -> None:
        try:
            if chore.failure:
                again = f"It is tried again every {RETRY_S / 60:.0f} minutes."
                message = f"{chore.title}. {chore.failure} {again}"
                self._notices.fault(chore.key, chore.title, message, critical=chore is self._backup)
            else:
                self._notices.mended(chore.key)
        except StoreError:
            if chore.failure is None:
                return
            # A store that is away is reported by others. Only a failure that outlasts it is worth an alert.
            chore.not_before_s = self._clock() + _AFTER_OUTAGE_S
        except Exception:
            log.exception("A fault in eluwatch itself; please report it")
        chore.is_told = True

    def _back_up(self, day: date, now: datetime) -> date:
        if self._station.backup is None:
            return day
        daily = DailyBackup(self._station, self._station.backup, self._config)
        if (last := daily.last_day()) and is_done(last, day):
            return last
        daily.make(self._store.database, day, now, self._stopped.is_set)
        daily.prune()
        return day

    def _believed(self, day: date, now: datetime) -> datetime:
        """The time, as far as the service has seen it pass. A clock that leaps ahead moves it only a little.

        It is counted without `keep_signals_days` too, so that it is known on the day when that is set.
        """
        owner = owner_of(name_of(self._station))
        if state := self._store.state(owner, _CALENDAR):
            believed = datetime.fromisoformat(state["believed"])
            if is_done(date.fromisoformat(state["day"]), day):
                return min(now, believed)
        else:
            believed = min(now, self._store.retention.last_recorded() or now)
        believed = max(believed, min(now, believed + _MOST_IN_A_DAY))
        with self._store.transaction() as transaction:
            transaction.set_state(owner, _CALENDAR, {"day": str(day), "believed": believed.isoformat()})
        return min(now, believed)

    def _drop_signals(self, day: date, now: datetime) -> date:
        if (days := self._station.keep_signals_days) is None:
            with suppress(StoreError):  # Nothing was to be dropped, and the next day makes up the count.
                self._believed(day, now)
            return day
        believed = self._believed(day, now)
        if now - believed > _WORTH_MENTIONING:
            log.warning(
                f"This computer's clock is {(now - believed).days} days ahead of the days that eluwatch has "
                "counted, so signals are kept that much longer. Check the date."
            )
        dropped = self._store.retention.drop_signals(
            [each.name for each in self._station.instruments],
            believed - timedelta(days=days),
            f"keep_signals_days = {days:g}",
            latest=HISTORY_LENGTH,
            pause=lambda: self._stopped.wait(_PAUSE_S),
        )
        if dropped:
            log.info(f"Dropped {dropped} signals that were older than {days:g} days. Their results stay.")
        return day
