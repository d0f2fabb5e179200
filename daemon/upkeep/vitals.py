"""The service's vital signs: its disks, its store and its heartbeat."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import structlog

from eluwatch.config import Station
from eluwatch.daemon.logs.concealment import conceal, scrubbed
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.store.outage import probe
from eluwatch.daemon.store.services import name_of, owner_of
from eluwatch.daemon.upkeep.direct import OUTAGE, Direct
from eluwatch.daemon.upkeep.disk import Disks
from eluwatch.daemon.upkeep.errand import Errand
from eluwatch.daemon.upkeep.heartbeat import Beacon
from eluwatch.daemon.upkeep.notices import Notice, Notices

GRACE_S = 30.0
"""A restart of the database is over sooner."""
_STEADY_S = 10.0
"""A store that comes and goes is one alert."""
_HANGS_AFTER_S = 15.0
_SENDING_S = 60.0
"""How long the hand-over waits for a message on its way, which the courier would otherwise repeat."""
_WRITE_EVERY_S = 15.0
_HEAVY_EVERY_S = 60.0
_LONGEST_STEP_S = 15.0
"""A longer gap between reviews was the computer's sleep, in which nothing could have answered."""
_NEVER = float("-inf")

log = structlog.get_logger("eluwatch")


@dataclass
class _Watch:
    """What is known of the store. It outlasts a reload. Times are in seconds of being awake."""

    direct: Direct
    clock_s: float
    now: float = 0.0
    errand: Errand = field(default_factory=partial(Errand, "store"))
    absence: str | None = None
    """Why no visit can be made, or none has come back."""
    error: str | None = None
    """Of the latest visit."""
    standing: set[str] = field(default_factory=set)
    """The keys of the service's alerts, as the latest visit found them."""
    written: float = _NEVER
    written_heavily: float = _NEVER
    failing_since: float | None = None
    well_since: float | None = None


def _outage(problem: str) -> Notice:
    return Notice(
        "injections are not being checked",
        f"injections are not being checked, and no alert about them can go out. {problem.rstrip('.')}. "
        "Exported files wait in their folders, and live runs are kept in the data folder as long as its disk "
        "has room. All of them are checked when the store is back, and you will be told of that. Until then, "
        "do not take silence to mean that the injections are good.",
    )


class Vitals:
    def __init__(
        self,
        station: Station,
        wake_courier: Callable[[], None],
        before: "Vitals | None" = None,
        *,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """After a reload it carries on from `before`."""
        conceal(station)
        self._station, self._wake_courier, self._clock = station, wake_courier, clock
        self._watch: _Watch = before._watch if before else _Watch(Direct(station.data_dir), clock())
        is_same = before is not None and before._beacon.settings == station.heartbeat
        self._beacon: Beacon = before._beacon if before and is_same else Beacon(station.heartbeat)
        self._disks = Disks(station)
        self._guard = Errand("review")
        self._closed = False

    def problems(self) -> list[str]:
        """For /healthz."""
        problem = self._watch.absence or self._watch.error
        return [problem] if problem else []

    def review(self, store: Store | None, problems: Sequence[str], store_error: str | None = None) -> None:
        """Call every 5 s. It never raises, and waits for nothing: each call acts on what the last one began.

        `store` is None while it cannot be opened. `problems` are the service's others.
        """
        if not self._closed:
            self._guard.run(partial(self._review, store, problems, store_error))

    def close(self) -> None:
        """When the service stops, before the store is closed. Not at a reload."""
        self._closed = True
        self._watch.errand.wait(1.0)
        self._watch.direct.close()

    def _review(self, store: Store | None, problems: Sequence[str], store_error: str | None) -> None:
        watch, direct, clock_s = self._watch, self._watch.direct, self._clock()
        watch.now = now = watch.now + min(clock_s - watch.clock_s, _LONGEST_STEP_S)
        watch.clock_s = clock_s
        problem = self._judge_store(store, store_error)
        self._disks.look(now)
        verdicts = self._disks.verdicts(now, watch.standing | direct.standing) | self._beacon.verdicts()
        if problem and watch.failing_since is not None and now - watch.failing_since >= GRACE_S:
            for key, notice in {OUTAGE: _outage(problem), **verdicts}.items():
                if notice and key not in watch.standing:
                    direct.fault(self._station, key, notice, now)
        steady_s = _NEVER if watch.well_since is None else now - watch.well_since - _STEADY_S
        if steady_s < 0:
            direct.send_due(self._station.notify, now)
        direct.keep_note(now)
        if watch.well_since is not None and not problems and not direct.standing:
            self._beacon.beat(now)
        if store is not None:
            hand_over = steady_s >= (_SENDING_S if direct.is_sending else 0)
            in_doubt = bool(problems) or self._disks.store_has_little_room
            heavy = bool(problem or direct.standing) or (
                in_doubt and now - watch.written_heavily >= _HEAVY_EVERY_S
            )
            visit = partial(self._visit, store, verdicts, heavy=heavy, hand_over=hand_over)
            watch.errand.start(now, visit)

    def _judge_store(self, store: Store | None, store_error: str | None) -> str | None:
        watch = self._watch
        if store is None:
            watch.absence = scrubbed(store_error or "The store has not opened yet.")
        elif watch.errand.busy and watch.now - watch.errand.began >= _HANGS_AFTER_S:
            watch.absence = f"The store {store.database.label} does not answer, or another program holds it."
        else:
            watch.absence = None
        if problem := watch.absence or watch.error:
            if watch.failing_since is None:
                watch.failing_since = watch.now if store is None else watch.errand.began
                log.warning(f"{problem} If this lasts for {GRACE_S:.0f} s, an alert goes out without it.")
            watch.well_since = None
        elif watch.written != _NEVER:
            if watch.failing_since is not None:
                log.info("The store can be written again")
            watch.failing_since = None
            watch.well_since = watch.now if watch.well_since is None else watch.well_since
        return problem

    def _visit(
        self, store: Store, verdicts: Mapping[str, Notice | None], *, heavy: bool, hand_over: bool
    ) -> None:
        """All that touches the store, and so may hang."""
        watch, notices = self._watch, Notices(self._station, store, self._wake_courier)
        try:
            if heavy or watch.now - watch.written >= _WRITE_EVERY_S:
                probe(store, owner_of(name_of(self._station)), heavy=heavy)
                watch.written = watch.now
                if heavy:
                    watch.written_heavily = watch.now
            if hand_over and watch.direct.standing:
                watch.direct.hand_over(self._station, store)
                self._wake_courier()
            watch.standing = standing = notices.standing_keys()
            for key, notice in verdicts.items():
                if notice and key not in standing | watch.direct.standing:
                    notices.fault(key, notice.title, notice.message, critical=notice.critical)
                    watch.standing = watch.standing | {key}
                elif not notice and key in standing:
                    notices.mended(key)
                    watch.standing = watch.standing - {key}
        except StoreError as error:
            watch.error = scrubbed(str(error))
        else:
            watch.error = None
