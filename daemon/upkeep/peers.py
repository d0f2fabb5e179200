"""This service among the others on its database: it says that it is alive, and reports one that is not."""

import platform
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import structlog

from eluwatch.config import Station
from eluwatch.daemon import roster
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.alerting import new_id
from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.store import Store, StoreError, absences
from eluwatch.daemon.store.services import Peer, TakenError, Whereabouts, name_of, owner_of
from eluwatch.daemon.upkeep.notices import Notices

SILENT_S = 120.0
"""Long enough for a killed service to be restarted, or to find a database that has just come back."""
STOPPED_S = 900.0
"""After a clean stop: long enough for a reboot with updates."""
_LONGEST_GAP_S = 60.0
"""Between two reviews. After a longer one, it is this service that has been away."""
_MOST_LISTED = 20
_RIVAL = "site/rival"

log = structlog.get_logger("eluwatch")


def _installation(data_dir: Path) -> str:
    path = data_dir / "service.id"
    try:
        if not path.exists() or not path.stat().st_size:
            path.write_text(uuid.uuid4().hex, encoding="ascii")
        return path.read_text(encoding="ascii", errors="replace").strip()
    except OSError:  # On a full disk the computer's name and the folder must do.
        return ""


def _stopped(peer: Peer, stranded: Sequence[str]) -> Alert:
    owner, names, when = owner_of(peer.name), ", ".join(peer.instruments), local_time(peer.seen)
    if peer.stopped:
        what = f"it was stopped at {when} and has not been started again"
        mend = f"Start eluwatch on the computer {peer.where.computer}."
    else:
        what = f"it has not been heard from since {when}"
        mend = f"Check the computer {peer.where.computer}: its power, its network, and that eluwatch runs."
    message = (
        f"{owner}: {what}, so nothing from {names or 'it'} is being recorded. {mend} It catches up with the "
        f'exports by itself. If it has gone for good, run: eluwatch service forget "{peer.name}"'
    )
    if stranded:
        lines = [f"- {title}" for title in stranded[-_MOST_LISTED:]]
        lines += [f"- and {len(stranded) - _MOST_LISTED} earlier ones"] * (len(stranded) > _MOST_LISTED)
        message += "\n\nIt had not yet delivered these messages to all its targets:\n" + "\n".join(lines)
    return Alert(
        id=new_id(),
        instrument=owner,
        kind="input",
        cause="unknown",
        title=f"{owner}: {'stopped' if peer.stopped else 'not heard from'}"
        + (f", so {names} {'is' if len(peer.instruments) == 1 else 'are'} not watched" if names else ""),
        message=message,
        raised=datetime.now(UTC),
        faults=("site/stopped",),
    )


@dataclass(frozen=True)
class _Heard:
    beats: int
    at: float


class Peers:
    """Silence is a count that stands still while this service watches it, timed by a clock that cannot step.

    No two computers' clocks are ever compared, and time in which the database was away does not count.
    """

    def __init__(
        self,
        station: Station,
        store: Store,
        url: str,
        wake_courier: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._station, self._store, self._url = station, store, url
        self._wake_courier, self._clock = wake_courier, clock
        self._notices = Notices(station, store, wake_courier)
        self._heard: dict[str, _Heard] = {}
        self._reviewed: float | None = None
        self._steady_since = 0.0
        self._may_have_rival = True

    def _enrol(self, *, fresh: bool) -> None:
        station, path = self._station, self._store.path
        here = Whereabouts(
            computer=platform.node(),
            folder=str(station.data_dir.resolve()),
            installation="" if path else _installation(station.data_dir),
            store_file=str(path.resolve()) if path else "",
        )
        settings = {each.name: roster.describe(each) for each in station.instruments}
        self._store.services.enrol(
            name_of(station), self._url, version("eluwatch"), here, settings, fresh=fresh
        )

    def begin(self) -> None:
        """Raises SettingsError if a running service has this one's name or one of its instruments.

        The caller holds the data folder's lock.
        """
        self._enrol(fresh=True)

    def review(self, problems: Mapping[str, str | None]) -> None:
        """Every 20 s, with why each instrument is not being recorded. It can raise StoreError."""
        before, self._reviewed = self._reviewed, None
        services = self._store.services
        peers = services.beat(problems)
        now = self._clock()
        if before is None or now - before > _LONGEST_GAP_S:
            self._steady_since = now
        own = peers.pop(services.name, None)
        if self._holds_its_place(own):
            self._heard = {
                name: last
                if (last := self._heard.get(name)) and last.beats == peer.beats
                else _Heard(peer.beats, now)
                for name, peer in peers.items()
            }
            lost = [each for each in peers.values() if self._is_lost(each, now)]
            if lost or (own and own.told) or any(each.alert_id for each in peers.values()):
                for alert in absences.settle(
                    services, lost, _stopped, self._station.notify, datetime.now(UTC)
                ):
                    log.warning(f"ALERT {alert.message}")
                self._wake_courier()
        self._reviewed = now

    def _is_lost(self, peer: Peer, now: float) -> bool:
        silent_s = now - self._heard[peer.name].at
        return now - self._steady_since >= SILENT_S and silent_s >= (STOPPED_S if peer.stopped else SILENT_S)

    def _holds_its_place(self, own: Peer | None) -> bool:
        """While this service was cut off, it may have been forgotten, or another have taken its place."""
        names = {each.name for each in self._station.instruments}
        if own is None or own.run != self._store.services.run or not names <= set(own.instruments):
            try:
                self._enrol(fresh=False)
            except TakenError as error:
                self._may_have_rival = True
                message = f"injections may be recorded twice, or under the wrong instrument. {error}"
                self._notices.fault(_RIVAL, "another service has its name or its instrument", message)
                return own is not None and own.run == self._store.services.run
        if self._may_have_rival:
            self._notices.mended(_RIVAL)
            self._may_have_rival = False
        return True

    def end(self) -> None:
        """At a clean stop, which the others then report later than a silence."""
        try:
            self._store.services.leave()
        except StoreError as error:
            log.warning(f"The other services could not be told of this stop. {error}")
