"""All that works on the open store for the station as a whole, and follows its settings."""

import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import structlog

from eluwatch.config import Station
from eluwatch.daemon.instrument.inheritance import note_late_start
from eluwatch.daemon.notify.courier import Courier
from eluwatch.daemon.schedule.summary import Summary
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.store.audit import SERVICE, os_user
from eluwatch.daemon.store.services import name_of, owner_of
from eluwatch.daemon.upkeep.housekeeping import Housekeeping
from eluwatch.daemon.upkeep.notices import Notices
from eluwatch.daemon.upkeep.peers import Peers

log = structlog.get_logger("eluwatch")


class Office:
    def __init__(
        self, station: Station, store: Store, url: str, config: Path | None, waited_since: float | None
    ) -> None:
        """Raises SettingsError or StoreError, and then leaves nothing running."""
        self.store, self._url, self._config = store, url, config
        self._owner = owner_of(name_of(station))
        self.courier = Courier(store, station.notify, service_url=url)
        self.opened = time.monotonic()
        self._enrolling = threading.Lock()
        self._peers = self._enrolled(station)
        with ExitStack() as stack:
            stack.callback(self._peers.end)
            self._equip(station)
            self.summary.begin()
            if waited_since is not None:
                note_late_start(station, store, waited_since)
            self.open_keys = [key for alert in store.live_alerts(self._owner) for key in alert.faults]
            """Of the service's own alerts from before the start."""
            store.audit.settings_loaded(station, os_user(), "The service was started")
            store.audit.add("service started", os_user(), f"{self._owner}, eluwatch {version('eluwatch')}")
            self.courier.start()
            stack.pop_all()

    def _enrolled(self, station: Station) -> Peers:
        peers = Peers(station, self.store, self._url, self.courier.wake)
        peers.begin()
        return peers

    def _equip(self, station: Station) -> None:
        wake = self.courier.wake
        self.notices = Notices(station, self.store, wake)
        self.summary = Summary(station, self.store, wake)
        self.housekeeping = Housekeeping(station, self.store, wake, config=self._config)

    def follow(self, station: Station, why: str) -> None:
        """After SettingsError or StoreError, the old settings are still those in use."""
        with self._enrolling:  # Or the old Peers would take back an instrument that has been given up.
            peers = self._enrolled(station)
            # Nobody can tell who saved a file, so it is the service that signs.
            self.store.audit.settings_loaded(station, SERVICE, why)
            self._peers = peers
        self.courier.retarget(station.notify)
        self.housekeeping.stop()
        self._equip(station)

    def greet(self, problems: Mapping[str, str | None]) -> None:
        with self._enrolling:
            self._peers.review(problems)

    def close(self) -> None:
        self.courier.stop()
        try:
            self.store.audit.add("service stopped", os_user(), self._owner)
        except StoreError as error:
            log.warning(f"This stop is not in the audit trail. {error}")
        self._peers.end()
