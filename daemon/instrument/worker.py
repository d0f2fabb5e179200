"""One instrument's work: look at its folders, read what is due, record it in order."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import structlog

from eluwatch.config import Instrument, Target
from eluwatch.daemon.instrument.faults import ABSENCE_S, Faults
from eluwatch.daemon.instrument.inheritance import Inheritance
from eluwatch.daemon.instrument.intake import Intake
from eluwatch.daemon.instrument.recorder import Recorder
from eluwatch.daemon.instrument.reprocessing import Reprocessor
from eluwatch.daemon.instrument.sleep import TICK_S, Sleep
from eluwatch.daemon.instrument.turns import Seat, Workroom
from eluwatch.daemon.live.acquisition import Acquisition
from eluwatch.daemon.live.desk import Desk, clear_faults_of_removed
from eluwatch.daemon.schedule.days import local_now
from eluwatch.daemon.schedule.reminders import Reminders
from eluwatch.daemon.schedule.silence import Silence
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.store.permit import Permit
from eluwatch.daemon.upkeep.pulse import Pulse
from eluwatch.drivers.isolation import Readers
from eluwatch.drivers.watcher import FILES_PER_S, STILL_S, Sighting, Watcher

_GATHER_S = 1.0
"""How long the queue waits for files that are still coming in, which may have been acquired earlier."""
_LONGEST_PAUSE_S = 10.0

log = structlog.get_logger("eluwatch")


def problem_in(error: BaseException) -> str:
    """Only the store's words are known to be free of passwords."""
    return (
        str(error) if isinstance(error, StoreError) else f"eluwatch itself failed ({type(error).__name__})."
    )


class Worker:
    def __init__(
        self,
        instrument: Instrument,
        store: Store,
        targets: Sequence[Target],
        wake_courier: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
        now: Callable[[], datetime] = local_now,
        acquisition: Acquisition | None = None,
        readers: Readers | None = None,
        pulse: Pulse | None = None,
        room: Workroom | None = None,
    ) -> None:
        """Without `readers`, files are read in this process."""
        self._readers = readers
        self._room = room or Workroom(clock)
        self._seat = Seat(self._room)
        self.instrument = instrument
        self.watching = threading.Event()
        """From now on, a file that arrives is new."""
        self.caught_up = threading.Event()
        """What lay in the folders at the start has been recorded, or found unreadable for now."""
        self.problem: str | None = None
        """Why nothing is being recorded."""
        self.pulse = pulse or Pulse()
        self.own_faults = 0
        """How many rounds have failed for another reason than the store."""
        self.has_recorded = False
        self._clock = clock
        self._sleep = Sleep(self._room, self.pulse, clock)
        self._log = log.bind(instrument=instrument.name)
        known = store.known_files(instrument.name)
        self._watchers = [
            Watcher(each, known, poll=instrument.poll, clock=clock, on_event=self._sleep.stir)
            for each in instrument.folders
        ]
        self._recorder = recorder = Recorder(instrument, store, targets, wake_courier, now)
        self._faults = Faults(recorder, self._watchers, clock)
        self._inheritance = Inheritance(instrument.name, store, known)
        self._desk = Desk(instrument, acquisition, store, recorder, clock) if acquisition else None
        self.reprocessor = Reprocessor(instrument, store, recorder, self._sleep.wake)
        record = self.reprocessor.keeping_edits(
            self._desk.runs.record_export if self._desk else recorder.record
        )
        self._intake = Intake(
            instrument, store, recorder, self._faults, self._inheritance, clock, record, readers
        )
        self._tidied = False
        recent = recorder.take_recent()
        self._silence = Silence(instrument, store, recorder, recent, now, clock)
        self._reminders = Reminders(instrument, store, recorder, recent, now, clock)
        self._review = threading.Event()
        recorder.listeners += [self._silence.note, self._reminders.note, self._note_recorded]
        self._backlog: set[Sighting] = set()
        self._gathering_since: float | None = None
        self._rescan = threading.Event()
        self._put_away()

    def rescan(self) -> None:
        """Asks for a full search of the folders. Any thread may call this."""
        self._rescan.set()
        self._sleep.nudge()

    def review(self) -> None:
        """Asks it to see whether an injection or a test is overdue. Any thread may call this."""
        self._review.set()
        self._sleep.nudge()

    def stop(self) -> None:
        """Asks it to finish the injection in hand."""
        self._sleep.stop()
        self.reprocessor.close()

    @property
    def unreachable(self) -> list[Path]:
        """The folders that have been out of reach for more than a blink. Any thread may ask."""
        now = self._clock()
        return [w.folder for w in self._watchers if w.trouble and now - w.trouble_since >= ABSENCE_S]

    def run(self, permit: Permit) -> None:
        """On the caller's thread, which holds the permit, until it is stopped or that is revoked."""
        pause_s = 0.0
        try:
            while not self._sleep.rest(pause_s, after_failure=bool(self.problem)) and not permit.revoked:
                try:
                    self.step()
                except Exception as error:
                    if not permit.revoked:
                        failed_before = self.problem is not None
                        self._failed(error)
                        pause_s = min(_LONGEST_PAUSE_S, 2 * pause_s) if failed_before else 0.5
                else:
                    if self.problem:
                        self._log.info("Recording again")
                    self.problem, pause_s = None, self._may_sleep_s()
            if self._desk and not permit.revoked:
                with suppress(StoreError):  # Its runs are on disk, and the next start takes them up.
                    self._desk.close()
        finally:
            self._seat.leave()
            self.reprocessor.close()
            for watcher in self._watchers:
                watcher.close()

    def _may_sleep_s(self) -> float:
        if self._seat.line and not self._desk:
            return self._seat.line.ask_every_s
        if self._desk or self._intake or not self.caught_up.is_set():
            return TICK_S
        return self._sleep.idle_s(self._watchers, self.instrument.rescan_s)

    def _put_away(self) -> None:
        if self._room.crowded and not self._desk:
            self._recorder.put_away()

    def _has_turn(self, files: int) -> bool:
        if not (granted := self._seat.ask(files)):
            self._put_away()
        return granted and not self._sleep.stopping

    def _failed(self, error: Exception) -> None:
        self._seat.leave()
        problem = problem_in(error)
        if ours := not isinstance(error, StoreError):
            self.own_faults += 1
        if problem != self.problem:
            self._log.error(f"Files wait, and will be tried again. {problem}", exc_info=ours)
        self.problem = problem

    def _note_recorded(self, *_: object) -> None:
        self.has_recorded = True
        self.pulse.beat()
        self._review.set()

    def step(self) -> None:
        """Everything that can be done now, on the caller's thread."""
        if not self._tidied:
            clear_faults_of_removed(self.instrument, self._recorder)
            self._tidied = True
        self._revisit(rescan=self._rescan.is_set())
        self._look()
        now = self._clock()
        if self._readers and any(now < watcher.last_arrival + STILL_S for watcher in self._watchers):
            self._readers.warm()  # While the file comes to rest.
        due = sum(each.due <= now for watcher in self._watchers for each in watcher.pending.values())
        files = due + len(self._intake)
        if not files or (self._has_turn(files) and self._work_off(files, now)):
            if not self._intake:
                self._put_away()
            self._seat.leave()
        if self._sleep.stopping:
            return
        self._faults.review()
        if self._review.is_set() and not self._sleep.stopping:
            self._review.clear()
            busy = bool(self._intake or self._seat.line)
            self._silence.review(blind=any(watcher.trouble for watcher in self._watchers), busy=busy)
            if not busy:  # The standard that is due may be in the queue.
                self._reminders.review()
        if not self._intake:
            self._gathering_since = None
            if not self.caught_up.is_set() and not any(
                each in self._backlog for watcher in self._watchers for each in watcher.pending.values()
            ):
                self._backlog.clear()
                self.caught_up.set()

    def _work_off(self, files: int, now: float) -> bool:
        """False if its turn ended first. Nothing is recorded until all that is due has been put in order."""
        due = [(watcher, watcher.due()) for watcher in self._watchers]
        for watcher, sighting in ((watcher, each) for watcher, sightings in due for each in sightings):
            if not self._has_turn(files):
                return False
            self._intake.offer(watcher, sighting)
            self._backlog.discard(sighting)
            self.pulse.beat()
            if self._desk:
                self._desk.pass_on_news()
        if self._intake and not self._is_gathering(now):
            while self._intake:
                if not self._has_turn(files):
                    return False
                if not self._intake.take_next():
                    break
                self.pulse.beat()
                self._revisit()
        return True

    def _revisit(self, *, rescan: bool = False) -> None:
        if self._desk:  # Here, so that a long queue of files does not hold up what is happening now.
            self._desk.step(
                exports_queued=bool(self._intake or self._seat.line) or not self.caught_up.is_set()
            )
        self.reprocessor.step()
        while not self._sleep.stopping and self._recorder.revisit_next(rescan=rescan):
            pass

    def _is_gathering(self, now: float) -> bool:
        if self._gathering_since is None:
            self._gathering_since = now
        coming = any(now < watcher.last_arrival + STILL_S for watcher in self._watchers)
        return coming and now - self._gathering_since < _GATHER_S

    def _look(self) -> None:
        if rescan := self._rescan.is_set():
            self._rescan.clear()
        for watcher in self._watchers:
            watcher.files_per_s = FILES_PER_S / self._room.instruments
            watcher.look(rescan=rescan)
            self.pulse.beat()
            if old := self._inheritance.take_stock(watcher):
                self._log.info(
                    "Files that were here before the first start are recorded without notifications",
                    files=old,
                    folder=str(watcher.folder),
                )
        if not self.watching.is_set():
            for watcher in self._watchers:
                self._backlog.update(watcher.pending.values())
                doing = (
                    "Waiting for the folder"
                    if watcher.trouble
                    else "Polling"
                    if watcher.polling
                    else "Watching"
                )
                self._log.info(f"{doing} {watcher.folder}", method=self.instrument.method.name)
            self.watching.set()
