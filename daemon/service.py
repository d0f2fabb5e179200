"""The running service: its parts, and the order in which they start, follow new settings and stop."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Self

import structlog
from fastapi import FastAPI

from eluwatch.config import SettingsError, Station
from eluwatch.daemon.console import server
from eluwatch.daemon.console.app import create_app
from eluwatch.daemon.console.site import Site
from eluwatch.daemon.console.waiting import waiting_app
from eluwatch.daemon.install import systemd_notify
from eluwatch.daemon.lock import sole_use_of
from eluwatch.daemon.logs.concealment import scrubbed
from eluwatch.daemon.notify import coverage
from eluwatch.daemon.notify.courier import check_targets
from eluwatch.daemon.store import Store, StoreAwayError, StoreError
from eluwatch.daemon.store.audit import SERVICE
from eluwatch.daemon.upkeep.chore import Chore
from eluwatch.daemon.upkeep.crew import Crew
from eluwatch.daemon.upkeep.deliveries import CourierWatch
from eluwatch.daemon.upkeep.office import Office
from eluwatch.daemon.upkeep.reload import Reloader
from eluwatch.daemon.upkeep.schedule import Schedule
from eluwatch.daemon.upkeep.supervisor import Supervisor
from eluwatch.daemon.upkeep.troubles import Findings, Troubles
from eluwatch.daemon.upkeep.vitals import Vitals
from eluwatch.drivers.isolation import Readers

_REVIEW_S = 20.0
_CATCH_UP_S = 600.0
"""How long after the start a summary waits for the exports that came while the service was down."""
_ESCALATION_CATCH_UP_S = 60.0
"""The same for escalation, since those exports may clear the alert."""
_FOLLOW_UP_S = 5.0
_VITALS_S = 5.0
_SETTINGS_S = 1.0
_OPEN_AGAIN_S = 2.0
_BACKUP_S = 6 * 3600.0
_CHORES_END_S = 10.0

log = structlog.get_logger("eluwatch")


def _soon(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return met


def _say_who_is_not_told(station: Station) -> None:
    if not station.notify:
        log.warning("Alerts are recorded, but nobody is told: the station file has no [[notify]]")
        return
    for sentence in coverage.gaps(station):
        log.warning(sentence)
    for number, target in enumerate(station.notify, start=1):
        for sentence in coverage.impossible_wishes(number, target):
            log.warning(sentence)


class Service:
    """Runs on its own threads for the length of a `with` block::

        with Service(load_station("station.toml")) as service:
            service.wait_for_first_scan()
            print(service.url, service.store.count_injections())

    Entering raises SettingsError or StoreError, and leaves nothing running, if the station cannot be served.
    A store that is only away is waited for. Where the log goes is the caller's choice: see `logs.logging_to`.
    """

    url: str

    def __init__(
        self,
        station: Station,
        *,
        clocks: Mapping[str, Callable[[], float]] | None = None,
        config: str | Path | None = None,
    ) -> None:
        """Changes to `config`, the station's file, are followed.

        `clocks` is for virtual instruments that run faster than life: seconds since 1970, by name.
        """
        self._station, self._clocks = station, clocks or {}
        self._config = Path(config).absolute() if config else None
        self._running = ExitStack()

    @property
    def store(self) -> Store:
        """Raises StoreAwayError while it has been away ever since the start."""
        if self._office is None:
            raise StoreAwayError(self._store_error)
        return self._office.store

    def __enter__(self) -> Self:
        station = self._station
        if problems := check_targets(station.notify):
            raise SettingsError(*problems)
        with ExitStack() as stack:
            stack.enter_context(sole_use_of(station.data_dir))
            listener = stack.enter_context(server.listen(station.web))
            self.url = server.address(station.web, listener)
            self._readers = stack.enter_context(Readers())
            self._assemble(server.WebServer(waiting_app(station.web, self._problems), station.web, listener))
            stack.callback(self._close_office)
            try:
                self._open_office()
            except StoreAwayError as error:
                self._store_error = str(error)
                log.error(f"Waiting for the store. Files wait too, and live runs are kept on disk. {error}")
            log.info(f"eluwatch {version('eluwatch')} is at {self.url}", data=str(station.data_dir))
            _say_who_is_not_told(station)
            stack.callback(log.info, "Stopped")
            stack.callback(self._crew.stop)
            self._crew.follow(station)
            self._show()
            stack.callback(self._web.stop)
            self._web.start()
            stack.callback(self._stop_upkeep)
            self._start_upkeep()
            stack.callback(systemd_notify.stopping)
            systemd_notify.ready()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._running.close()

    def wait_until_watching(self, timeout_s: float = 60.0) -> bool:
        """Waits until a file that arrives counts as new. False if that takes longer."""
        return _soon(lambda: all(post.watching for post in self._crew.posts.values()), timeout_s)

    def wait_for_first_scan(self, timeout_s: float = 60.0) -> bool:
        """Waits until what lay in the folders has been recorded. False if that takes longer."""
        return _soon(lambda: all(post.caught_up for post in self._crew.posts.values()), timeout_s)

    def reload(self) -> None:
        """Asks it to read its `config` again now. It does not wait for that."""
        if self._reloader:
            self._reloader.ask()
            self._settings.ask()

    def _assemble(self, web: server.WebServer) -> None:
        self._web, self._schedule, self._troubles = web, Schedule(), Troubles()
        self._office: Office | None = None
        self._app: FastAPI | None = None
        self._store_error, self._tried, self._began = "", time.monotonic(), time.time()
        self._closing, self._closed = threading.Lock(), False
        self._crew = Crew(self._clocks, self._readers, self._wake_courier)
        self._shared: dict[str, str | None] = {}
        self._vitals = Vitals(self._station, self._wake_courier)
        self._reloader = self._config and Reloader(
            self._config, self._station, self._adopt, self._note_refusal
        )
        # Opening the store late and reloading share a thread, so that only one changes the service at a time.
        self._settings = Chore("the reloading of settings", self._follow_settings)
        self._notices = self._in_office("the reporting of troubles", self._tell_troubles)
        self._peers = self._in_office("the word to other services", lambda o: o.greet(self._crew.problems()))
        self._signs = Chore("the watch over disk and store", self._review_vitals)
        self._chores = {
            self._settings: _SETTINGS_S if self._config else _VITALS_S,
            self._signs: _VITALS_S,
            self._peers: _REVIEW_S,
            self._notices: None,
            self._in_office("the daily summary", lambda o: o.summary.review(), _CATCH_UP_S): _REVIEW_S,
            self._in_office(
                "escalation", lambda o: o.courier.follow_up(), _ESCALATION_CATCH_UP_S
            ): _FOLLOW_UP_S,
            self._in_office(
                "housekeeping", lambda o: o.housekeeping.review(), may_take_s=_BACKUP_S
            ): _REVIEW_S,
        }
        self._deliveries = CourierWatch(lambda: self._office, self._notices.ask)
        self._supervisor = Supervisor(
            self._crew,
            [self._schedule, web, self._deliveries, *self._chores],
            lambda: self._station.stuck_after_s,
            lambda: self._office is not None and not self._vitals.problems(),
            self._report,
        )

    def _in_office(
        self, name: str, job: Callable[[Office], None], catch_up_s: float = 0.0, may_take_s: float = 0.0
    ) -> Chore:
        def when_open() -> None:
            office = self._office
            if office and (time.monotonic() >= office.opened + catch_up_s or self.wait_for_first_scan(0)):
                job(office)

        return Chore(name, when_open, may_take_s=may_take_s)

    def _open_office(self, waited_since: float | None = None) -> None:
        with ExitStack() as stack:
            store = stack.enter_context(Store.open(self._station))
            app = create_app(self._site(store))
            office = Office(self._station, store, self.url, self._config, waited_since)
            stack.callback(office.close)
            with self._closing:
                if not self._closed:  # The service may have stopped while this waited for the store.
                    stack.pop_all()
                    self._troubles.adopt(office.open_keys)
                    self._office, self._app = office, app
                    self._crew.begin(store)

    def _close_office(self) -> None:
        with self._closing:
            self._closed = True
        self._vitals.close()
        if self._office:
            self._office.close()
            self._office.store.close()

    def _site(self, store: Store) -> Site:
        posts = self._crew.posts
        live = {name: post.acquisition for name, post in posts.items() if post.acquisition}
        return Site(self._station, store, posts, live, self._readers, self._wake_courier, self._problems)

    def _show(self) -> None:
        """The app stays over a reload, and with it who may come in, and the count of wrong passwords."""
        if self._app:
            self._app.state.site = self._site(self.store)
            self._web.app = self._app

    def _start_upkeep(self) -> None:
        for chore in self._chores:
            chore.start()
        self._plan()
        self._supervisor.start()
        self._signs.ask()

    def _plan(self) -> None:
        rescans_s = sorted({each.rescan_s for each in self._station.instruments})
        self._schedule.run(
            [
                *((every_s, chore.ask) for chore, every_s in self._chores.items() if every_s),
                *((every_s, partial(self._crew.rescan, every_s)) for every_s in rescans_s),
                (_REVIEW_S, self._crew.review_overdue),
            ]
        )

    def _stop_upkeep(self) -> None:
        self._supervisor.stop()
        for chore in self._chores:
            chore.stop()
        if self._office:
            self._office.housekeeping.stop()
        deadline = time.monotonic() + _CHORES_END_S
        for chore in self._chores:
            chore.join(deadline - time.monotonic())
        self._schedule.stop()

    def _follow_settings(self) -> None:
        if self._office is None and time.monotonic() - self._tried >= _OPEN_AGAIN_S:
            try:
                self._open_office(waited_since=self._began)
            except (StoreError, SettingsError) as error:
                # Even what would have refused the start: nobody is there now to see the service end.
                if str(error) != self._store_error:
                    log.error(f"Still waiting. {error}")
                self._store_error, self._tried = str(error), time.monotonic()
            else:
                log.info("The store has opened")
                self._show()
                self._signs.ask()
        if self._reloader:
            self._reloader.review()

    def _adopt(self, station: Station, why: str) -> None:
        old = self._station
        if self._office:  # Otherwise they go on record when it opens, before anything is judged by them.
            self._office.follow(station, why)
        self._vitals = Vitals(station, self._wake_courier, before=self._vitals)
        self._crew.follow(station)
        self._station = station
        self._show()
        if {each.rescan_s for each in old.instruments} != {each.rescan_s for each in station.instruments}:
            self._plan()
        _say_who_is_not_told(station)

    def _note_refusal(self, reason: str) -> None:
        self.store.audit.add("settings refused", SERVICE, str(self._config), reason)

    def _wake_courier(self) -> None:
        if self._office:
            self._office.courier.wake()

    def _tell_troubles(self, office: Office) -> None:
        office.courier.revive()
        self._troubles.tell(office.notices)

    def _report(self, findings: Findings, elapsed_s: float) -> None:
        of_settings = self._reloader.findings if self._reloader else {}
        if self._troubles.update({**findings, **self._deliveries.findings, **of_settings}, elapsed_s):
            self._notices.ask()
        if (problems := self._crew.problems()) != self._shared:
            self._shared = problems
            self._peers.ask()

    def _review_vitals(self) -> None:
        office = self._office
        self._vitals.review(
            office.store if office else None, self._own_problems(), None if office else self._store_error
        )

    def _own_problems(self) -> list[str]:
        instruments = [f"{name}: {problem}" for name, problem in self._crew.problems().items() if problem]
        return [*instruments, *self._supervisor.problems(), *self._deliveries.problems()]

    def _problems(self) -> list[str]:
        """For /healthz. All of it is in memory."""
        of_store = self._vitals.problems() if self._office else [self._store_error]
        return [scrubbed(each) for each in (*of_store, *self._own_problems())]
