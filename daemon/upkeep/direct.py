"""Alerts that cannot be stored. They are sent from memory, and handed to the store when it is back."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from eluwatch.config import Station, Target
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.display.times import local_time, span
from eluwatch.daemon.notify.sender import Sender
from eluwatch.daemon.notify.wording import body_of
from eluwatch.daemon.store import Store
from eluwatch.daemon.store.outage import Delivery, record_sent_alert
from eluwatch.daemon.store.outbox import takes
from eluwatch.daemon.store.services import name_of, owner_of
from eluwatch.daemon.store.targets import digest, label
from eluwatch.daemon.upkeep.errand import Errand
from eluwatch.daemon.upkeep.notices import Notice, Notices

OUTAGE = "store"
"""The key of the alert that the store is away, which ends as it is handed over."""
NOTE_FILE = "unrecorded-alerts.json"
_LONGEST_PAUSE_S = 60.0
_LATE_AFTER_S = 300.0

log = structlog.get_logger("eluwatch")


@dataclass
class _Case:
    alert: Alert
    began: float = 0.0
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    """By the digest of the URL."""

    def is_for(self, target: Target, now: float) -> bool:
        # Nobody can acknowledge it without the store, so it is escalated when its minutes have passed.
        if not takes(target, self.alert) or now - self.began < 60 * (target.escalate_after_min or 0):
            return False
        wakes = target.critical_in_quiet_hours and self.alert.severity == "critical"
        return wakes or not target.is_quiet_at(datetime.now().astimezone().time())


_CASES = TypeAdapter(dict[str, _Case])


def _ending(alert: Alert, owner: str) -> tuple[str, str]:
    assert alert.cleared is not None
    lasted_min = (alert.cleared - alert.raised).total_seconds() / 60
    after = f", {span(lasted_min)} after the alert of {local_time(alert.raised)}" if lasted_min >= 1 else ""
    return (
        f"{owner}: injections are being checked again",
        f"{owner}: the store is back{after}. The files and live runs that waited are being checked now, "
        "and each fault among them has its own alert.",
    )


class Direct:
    """Nothing here waits for a target or the disk, and a target that hangs holds up no other."""

    def __init__(self, data_dir: Path) -> None:
        self._note = data_dir / NOTE_FILE
        self._cases: dict[str, _Case] = {}
        with suppress(OSError, ValueError):
            noted = _CASES.validate_python(json.loads(self._note.read_bytes()))
            self._cases = {key: replace(case, began=0.0) for key, case in noted.items()}
        self._noted = self._copy()
        self._noting = Errand("note")
        self._routes: dict[str, Errand] = defaultdict(partial(Errand, "alert"))
        self._pauses_s: dict[str, float] = {}

    @property
    def standing(self) -> set[str]:
        return set(self._cases.copy())

    @property
    def is_sending(self) -> bool:
        return any(route.busy for route in self._routes.values())

    def fault(self, station: Station, key: str, notice: Notice, now: float) -> None:
        if key not in self._cases:
            self._cases[key] = case = _Case(notice.alert(owner_of(name_of(station)), key), now)
            log.warning(f"ALERT {case.alert.message}")

    def send_due(self, targets: Sequence[Target], now: float) -> None:
        cases = self._cases.copy().values()
        for url in dict.fromkeys(target.url for target in targets) if cases else ():
            tables = [target for target in targets if target.url == url]
            due = [
                case
                for case in cases
                if not case.deliveries.get(digest(url), Delivery()).delivered
                and any(case.is_for(table, now) for table in tables)
            ]
            if due and now - self._routes[url].began >= self._pauses_s.get(url, 0.0):
                self._routes[url].start(now, partial(self._send, url, due))

    def _send(self, url: str, cases: list[_Case]) -> None:
        sender, is_through = Sender(url), True
        for case in cases:
            alert, before = case.alert, case.deliveries.get(digest(url), Delivery())
            is_late = (datetime.now(UTC) - alert.raised).total_seconds() > _LATE_AFTER_S
            since = [f"This has been so since {local_time(alert.raised)}."] * is_late
            outcome = sender.send(alert.title, body_of(alert, *since), reached=before.reached)
            case.deliveries[digest(url)] = Delivery(
                attempts=before.attempts + 1,
                delivered=datetime.now(UTC) if outcome.delivered else None,
                error=outcome.error or before.error,
                reached=tuple(sorted(outcome.reached)),
            )
            is_through &= outcome.delivered
            if outcome.delivered:
                log.info("Notification delivered without the store", target=label(url), title=alert.title)
            elif not before.attempts:
                words = "Notification not delivered; it will be tried again"
                log.warning(words, target=label(url), cause=outcome.error)
        pause_s = min(_LONGEST_PAUSE_S, 2 * self._pauses_s.get(url, 0.0) or 5.0)
        self._pauses_s[url] = 0.0 if is_through else pause_s

    def hand_over(self, station: Station, store: Store) -> None:
        """What a target still lacks is the courier's from here on. It can raise StoreError, or hang."""
        owner, notices = owner_of(name_of(station)), Notices(station, store, lambda: None)
        # The outage last, so that it lasts for as long as the store refuses any of this.
        for key, case in sorted(self._cases.copy().items(), key=lambda each: each[0] == OUTAGE):
            alert, deliveries = replace(case.alert, instrument=owner), case.deliveries.copy()
            if key == OUTAGE:
                alert = replace(alert, faults=(), cleared=max(alert.raised, datetime.now(UTC)))
                ending = _ending(alert, owner)
                record_sent_alert(store, alert, station.notify, deliveries, ending)
                log.info(ending[1])
            elif key not in notices.standing_keys():
                record_sent_alert(store, alert, station.notify, deliveries)
            del self._cases[key]

    def _copy(self) -> dict[str, _Case]:
        return {key: replace(c, deliveries=c.deliveries.copy()) for key, c in self._cases.copy().items()}

    def keep_note(self, now: float) -> None:
        """For the next start, if the disk allows: people do restart a computer that sends such an alert."""
        if (cases := self._copy()) != self._noted:
            self._noting.start(now, partial(self._write_note, cases))

    def _write_note(self, cases: dict[str, _Case]) -> None:
        draft = self._note.with_suffix(".part")
        with suppress(OSError):
            if cases:
                # Not pydantic's own JSON, which refuses the surrogates of an undecodable path.
                text = json.dumps(_CASES.dump_python(cases), default=datetime.isoformat)
                draft.write_text(text, encoding="ascii")
                draft.replace(self._note)
            else:
                draft.unlink(missing_ok=True)
                self._note.unlink(missing_ok=True)
            self._noted = cases

    def close(self) -> None:
        self._noting.wait(1.0)
        self.keep_note(0.0)
        self._noting.wait(1.0)
