"""The daily summary: one message for each target, about everything since the one before."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta

import structlog

from eluwatch.config import Station, Target
from eluwatch.daemon.schedule.days import day_due, is_done, local_now
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.store.services import name_of, owner_of
from eluwatch.daemon.wire import Json
from eluwatch.processing.judgement import VERDICTS

_KEY = "summary"
_NAMELESS = ""
"""Under which a store's one service kept its place, before services had names."""
_MOST_LISTED = 10
_LATE_AFTER = timedelta(minutes=15)
_STEP = timedelta(days=1)
"""An alert that is new since the last summary can bear an earlier time, if the clock has stepped back."""

log = structlog.get_logger("eluwatch")


def _listed(heading: str, lines: Sequence[str]) -> Iterator[str]:
    yield f"{heading}: {len(lines) or 'none'}"
    yield from (f"- {line}" for line in lines[:_MOST_LISTED])
    if len(lines) > _MOST_LISTED:
        yield f"- and {len(lines) - _MOST_LISTED} more, which `eluwatch alerts` lists"


def _section(name: str, verdicts: Mapping[str, int], new: list[Json], standing: list[Json]) -> str:
    counts = ", ".join(f"{verdicts[each]} {each}" for each in VERDICTS if each in verdicts)
    faults = [each for each in standing if each["kind"] != "forecast"]
    forecasts = [each for each in standing if each["kind"] == "forecast"]

    def dated(alert: Json, words: str) -> str:
        return f"{datetime.fromisoformat(alert['raised']).astimezone():%Y-%m-%d}: {alert[words]}"

    lines = [
        name,
        f"Injections: {sum(verdicts.values())} ({counts})" if verdicts else "Injections: none",
        *_listed("New alerts", [f"{each['title']} ({each['state']})" for each in new]),
        *_listed("Open alerts", [dated(each, "title") for each in faults]),
        *_listed("Forecasts", [dated(each, "message") for each in forecasts]),
    ]
    return "\n".join(lines)


def _readers(station: Station) -> dict[tuple[str, ...], list[Target]]:
    """The targets that ask for the summary, by the instruments that theirs is about."""
    asking, readers = [each for each in station.notify if each.summary], defaultdict(list)
    for target in asking:
        tables = [each for each in asking if each.url == target.url]
        names = (each.name for each in station.instruments if any(t.covers(each.name) for t in tables))
        readers[tuple(names)].append(target)
    return readers


class Summary:
    def __init__(
        self,
        station: Station,
        store: Store,
        wake_courier: Callable[[], None],
        now: Callable[[], datetime] = local_now,
    ) -> None:
        """`now` gives the local time, with its offset."""
        self._station = station
        self._store = store
        self._wake_courier = wake_courier
        self._now = now
        self._owner = owner_of(name_of(station))
        self._at = time.fromisoformat(station.summary_at)
        self._problem = ""

    def begin(self) -> None:
        """At the very first start, marks where the first summary begins."""
        if self._last() is None:
            self.review()

    def _last(self) -> Json | None:
        last: Json | None = self._store.state(self._owner, _KEY)
        return last or self._store.state(_NAMELESS, _KEY)

    def review(self) -> None:
        """Sends the summary if it is due. It may be called at any time, and any number of times."""
        try:
            self._send_if_due()
        except StoreError as error:
            if str(error) != self._problem:
                log.error(f"The daily summary waits, and will be tried again. {error}")
            self._problem = str(error)
        else:
            self._problem = ""

    def _send_if_due(self) -> None:
        now, store = self._now(), self._store
        day, last = day_due(now, self._at), self._last()
        if last and is_done(date.fromisoformat(last["day"]), day):
            return
        names = [each.name for each in self._station.instruments]
        totals = {name: store.count_alerts(name) for name in names}
        alerts = {}
        if last:
            for name in names:
                new = store.alerts_json(name, limit=max(0, totals[name] - last["alerts"].get(name, 0)))
                # Imported history brings alerts that were over long ago.
                since = datetime.fromisoformat(last["until"])
                new = [
                    a
                    for a in new
                    if not a["cleared"] or datetime.fromisoformat(a["cleared"]) >= since - _STEP
                ]
                alerts[name] = new, store.alerts_json(name, open_only=True)
        peers = store.services.all()
        standing = store.open_alerts_json([self._owner, *map(owner_of, peers)])
        # A fault of a service must not hide behind "Open alerts: none" under each instrument.
        faults = ["\n".join(_listed("Open alerts about services", [a["title"] for a in standing]))] * bool(
            standing
        )
        whose = f" of {name_of(self._station)}" if len(peers) > 1 else ""
        title, body = f"eluwatch: daily summary{whose}, {day}", ""
        with store.transaction() as transaction:
            if last:
                sections = {n: _section(n, transaction.tally(n, last["result"]), *alerts[n]) for n in names}
                period = self._period(datetime.fromisoformat(last["until"]), now, day)
                body = "\n\n".join([period, *faults, *sections.values()])
                for covered, targets in _readers(self._station).items():
                    theirs = "\n\n".join([period, *faults, *(sections[name] for name in covered)])
                    transaction.enqueue_summary(title, theirs, targets, now)
            state = {"day": day.isoformat(), "until": now.isoformat(), "alerts": totals}
            transaction.set_state(self._owner, _KEY, state | {"result": transaction.last_result_id()})
            if transaction.state(_NAMELESS, _KEY):
                transaction.set_state(_NAMELESS, _KEY, None)
        if body:
            for line in filter(None, body.splitlines()):
                log.info(f"Daily summary: {line}")
            self._wake_courier()

    def _period(self, since: datetime, now: datetime, day: date) -> str:
        period = f"Recorded from {since:%Y-%m-%d %H:%M} to {now:%Y-%m-%d %H:%M}."
        if now.replace(tzinfo=None) - datetime.combine(day, self._at) > _LATE_AFTER:
            return f"{period} This summary was due at {self._at:%H:%M}, and could not be written then."
        return period
