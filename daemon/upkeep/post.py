"""An instrument's place in the service. Its workers come and go, and its detectors are read throughout."""

import threading
from collections.abc import Callable, Sequence

import structlog

from eluwatch.config import Instrument, Target
from eluwatch.daemon.display.times import span
from eluwatch.daemon.instrument.reprocessing import BusyError, Reprocessor
from eluwatch.daemon.instrument.turns import Workroom
from eluwatch.daemon.instrument.worker import Worker
from eluwatch.daemon.live.acquisition import Acquisition
from eluwatch.daemon.store import Store
from eluwatch.daemon.upkeep.pulse import Lingering, Pulse
from eluwatch.daemon.upkeep.shift import Shift
from eluwatch.daemon.upkeep.troubles import Findings, Trouble
from eluwatch.drivers.isolation import Readers

_STRIKES = 3
_FAULT_FREE_S = 60.0
"""Longer than from one review of what is overdue to the next, which may be the only part that fails."""
_BALKED_S = 90.0
_LONGEST_DELAY_S = 60.0
_MOST_DOUBLINGS = 3
_CLEARS = "Its injections wait. This alert clears when the instrument is being recorded again."
_REPORT = "Please report this, with the log."

log = structlog.get_logger("eluwatch")


class Post:
    """Nothing here waits for the store, a folder or a worker, so any thread may ask at any time."""

    def __init__(
        self,
        instrument: Instrument,
        acquisition: Acquisition | None,
        targets: Sequence[Target],
        wake_courier: Callable[[], None],
        readers: Readers,
        room: Workroom,
    ) -> None:
        self.instrument, self.acquisition = instrument, acquisition
        self.leaving = False
        self._targets, self._wake_courier, self._readers = targets, wake_courier, readers
        self._room = room
        self._lock = threading.Lock()
        self._store: Store | None = None
        self._shift: Shift | None = None
        self._lingering = Lingering()
        self._has_watched = False
        self._mishap: Trouble | None = None
        """What befell the worker before, until this one has proved itself."""
        self._mishaps = 0
        self._faults_seen = self._strikes = 0
        self._fault_free_s = self._failing_s = self._balked_s = 0.0
        self._findings: dict[str, Trouble | None] = {}
        self._hung_links: list[str] = []

    @property
    def _worker(self) -> Worker | None:
        return self._shift.worker if self._shift else None

    @property
    def watching(self) -> bool:
        """A file that arrives counts as new."""
        return self._has_watched or bool((worker := self._worker) and worker.watching.is_set())

    @property
    def caught_up(self) -> bool:
        return bool((worker := self._worker) and worker.caught_up.is_set())

    @property
    def reprocessor(self) -> Reprocessor:
        if (worker := self._worker) is None:
            raise BusyError
        return worker.reprocessor

    @property
    def problem(self) -> str | None:
        """Why its injections are not being recorded."""
        shift, mishap = self._shift, self._mishap
        if self.leaving:
            return "its settings are being changed."
        if shift is None:
            return "it waits for the store."
        if problem := shift.problem:
            return problem
        if mishap:
            return f"{mishap.title}."
        if self._strikes >= _STRIKES:
            return "eluwatch itself keeps failing."
        for folder in shift.worker.unreachable if shift.worker else ():
            return f"the export folder {folder} cannot be reached."
        for sentence in self._hung_links:
            return f"{sentence}."
        return None if self.watching else "the first search is under way."

    def begin(self, store: Store) -> None:
        with self._lock:
            if self._shift is None and not self.leaving:
                self._store = store
                self._relieve()

    def change(self, instrument: Instrument) -> None:
        """For new settings with the same detectors."""
        if self.acquisition:
            self.acquisition.change_method(instrument.method)
        with self._lock:
            same_folders = instrument.folders == self.instrument.folders
            self.instrument, self._mishaps = instrument, 0
            if not self.leaving:
                self._relieve()
            self._has_watched &= same_folders

    def _relieve(self, delay_s: float = 0.0) -> None:
        if (store := self._store) is None:
            return
        instrument = self.instrument

        def make(pulse: Pulse) -> Worker:
            with self._room.starting(pulse):
                return Worker(
                    instrument,
                    store,
                    self._targets,
                    self._wake_courier,
                    acquisition=self.acquisition,
                    readers=self._readers,
                    pulse=pulse,
                    room=self._room,
                )

        if self._shift:
            self._has_watched = self.watching
            self._shift.dismiss()
            self._lingering.add(self._shift.pulse)
        self._shift = Shift(instrument.name, store, make, delay_s)
        self._faults_seen, self._failing_s = 0, 0.0

    def rescan(self) -> None:
        if worker := self._worker:
            worker.rescan()

    def review_overdue(self) -> None:
        if worker := self._worker:
            worker.review()

    def supervise(self, elapsed_s: float, patience_s: float, *, store_is_sound: bool) -> Findings:
        name = self.instrument.name
        with self._lock:
            if not self.leaving:
                if self.acquisition:
                    self._hung_links = self.acquisition.renew_links(elapsed_s, patience_s)
                self._findings = {f"worker/{name}": None}
                if shift := self._shift:
                    self._count_faults(shift, elapsed_s)
                    self._balked_s = self._balked_s + elapsed_s if shift.problem and store_is_sound else 0.0
                    self._replace_if_due(shift, shift.pulse.age(elapsed_s), patience_s)
                    if (trouble := self._trouble()) or self._has_proved_itself():
                        self._findings = {f"worker/{name}": trouble} if trouble else {}
                for sentence in self._hung_links:
                    message = f"{name}: {sentence}. Check its cable and adapter, and restart eluwatch."
                    self._findings[f"links/{name}"] = Trouble(f"{name}: {sentence}", message)
            return self._findings

    def _count_faults(self, shift: Shift, elapsed_s: float) -> None:
        faults = shift.worker.own_faults if shift.worker else 0
        self._fault_free_s = 0.0 if faults > self._faults_seen else self._fault_free_s + elapsed_s
        self._strikes = (
            self._strikes + faults - self._faults_seen if self._fault_free_s < _FAULT_FREE_S else 0
        )
        self._faults_seen = faults
        self._failing_s = self._failing_s + elapsed_s if self._strikes and shift.problem else 0.0

    def _has_proved_itself(self) -> bool:
        worker = self._worker
        return bool(worker and not worker.problem and (worker.has_recorded or worker.caught_up.is_set()))

    def _replace_if_due(self, shift: Shift, still_s: float, patience_s: float) -> None:
        # Ever longer, so that a search that is only slow gets to its end.
        patience_s *= 2 ** min(self._mishaps, _MOST_DOUBLINGS)
        if shift.pulse.ended and shift.permit.in_doubt:
            log.info(
                "The answer to a write was lost; going on from the store", instrument=self.instrument.name
            )
            self._relieve()
        elif shift.pulse.ended:
            cause = shift.problem or "eluwatch itself failed."
            self._mishap = Trouble("its worker has died", f"{cause} A new one takes its place. {_REPORT}")
            # The first successor begins at once, and those that die in their turn ever later.
            self._relieve(min(_LONGEST_DELAY_S, 2.0 ** min(self._mishaps, 10) - 1))
            self._mishaps += 1
        elif still_s >= patience_s:
            folders = " or ".join(map(str, self.instrument.folders))
            suspects = f"the export folder {folders}, or the store," if folders else "the store"
            full = self._lingering.full
            then = "those before it still hang" if full else "a new one takes its place"
            self._mishap = Trouble(
                "its worker is stuck",
                f"It has made no progress for {span(still_s / 60)}, and {then}. Check that {suspects} can be "
                "reached. If this alert stays, restart eluwatch.",
            )
            if not full:
                self._mishaps += 1
                self._relieve()
        elif self._failing_s >= patience_s:  # What it remembers may be what it fails on.
            self._relieve()
        elif self._has_proved_itself():
            self._mishap, self._mishaps = None, 0

    def _trouble(self) -> Trouble | None:
        name, problem = self.instrument.name, self._shift.problem if self._shift else None
        if mishap := self._mishap:
            what, details = mishap.title, mishap.message
        elif self._strikes >= _STRIKES:
            what, details = "eluwatch itself keeps failing", f"Injections may go unchecked. {_REPORT}"
        elif self._balked_s >= _BALKED_S:  # A store that is away altogether has its own alert.
            what, details = "its injections are not being recorded", str(problem)
        else:
            return None
        return Trouble(f"{name}: {what}", f"{name}: {what}. {details} {_CLEARS}")

    def ask_to_leave(self) -> None:
        with self._lock:
            self.leaving = True
        if self.acquisition:
            self.acquisition.stop()

    def stop_worker(self) -> None:
        """Only after the links have closed, since the worker passes on their last news."""
        if self._shift:
            self._shift.stop()

    def join_worker(self, timeout_s: float) -> None:
        if shift := self._shift:
            shift.pulse.join(timeout_s)
            if shift.pulse.alive:
                words = "Gave up waiting for the file in hand; it is checked at the next start"
                log.warning(words, instrument=self.instrument.name)
            shift.dismiss()
