"""One instrument's live side. It needs no store: runs go to disk, and news waits in a queue."""

import hashlib
import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

import structlog

from eluwatch.config import Instrument, Method, Station
from eluwatch.daemon.display.times import span
from eluwatch.daemon.live.cutter import Cutter
from eluwatch.daemon.live.link import Link
from eluwatch.daemon.live.link_health import LinkHealth
from eluwatch.daemon.live.lookout import Lookout
from eluwatch.daemon.live.news import Fault, Mended, News, key_of
from eluwatch.daemon.live.recent import Recent
from eluwatch.daemon.live.spool import GROWING, Header
from eluwatch.daemon.live.temperatures import TemperatureLog
from eluwatch.daemon.upkeep.pulse import Lingering
from eluwatch.drivers.live import driver_for
from eluwatch.drivers.live.base import Caveat, Clock, Event, LinkError, Values
from eluwatch.processing.injection import Floats

_MOST_NEWS = 10_000
_RELIT_S = 30.0
_DISK = key_of("disk")
_UNATTENDED_S = 1.0
_CLOSED = LinkError("the link has been closed", "Try again.")

log = structlog.get_logger("eluwatch")


def folder_of(station: Station, instrument: Instrument) -> Path:
    """Any name can be an instrument's, and few can be a folder's."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", instrument.name)[:30].strip("-")
    return station.data_dir / "live" / f"{plain}-{hashlib.sha256(instrument.name.encode()).hexdigest()[:8]}"


def steady_clock() -> Clock:
    """Begins at the time of day, and does not follow when that is set."""
    offset_s = time.time() - time.perf_counter()
    return lambda: offset_s + time.perf_counter()


class Acquisition:
    def __init__(self, instrument: Instrument, folder: Path, clock: Clock | None = None) -> None:
        self.folder = folder
        self.news: deque[News] = deque(maxlen=_MOST_NEWS)
        self.left_over = sorted(folder.glob(f"*{GROWING}"))
        """The runs in which an earlier service died."""
        # These three are the worker's, and are kept here so that they outlast it.
        self.recorded: deque[str] = deque(maxlen=1000)
        """The ids of the latest runs that the store has."""
        self.requests_in_hand: dict[int, Future[str]] = {}
        self.restored = False
        """The lookout has been told what was learned before the start."""
        self._instrument = instrument
        self._method = instrument.method
        self._lingering = Lingering()
        self._reviewed = time.monotonic()
        self._log = log.bind(instrument=instrument.name)
        self._clock = clock or steady_clock()
        self._is_virtual = clock is not None
        self._lock = threading.Lock()
        detectors = instrument.detectors
        self._cutter = Cutter(detectors, folder, lambda time_s: time_s + self._to_wall_s(), self._begun)
        self._lookout = Lookout(instrument, self._cutter.run_min)
        self._health = [LinkHealth(each, time.monotonic) for each in detectors]
        self._links = [Link(i, driver_for(d, self._clock, folder), self) for i, d in enumerate(detectors)]
        self._recent = Recent()
        self._caveats: dict[str, bool] = {}
        self._unlit_s: dict[str, float] = {}
        self._disk_refuses: bool | None = None
        self.temperatures: TemperatureLog | None = None
        self._oven: str | None = None
        for detector in detectors:
            for signal in detector.signals:
                if signal.measures == "temperature":
                    self._oven = signal.name
                    self.temperatures = TemperatureLog(folder, signal.name, detector.interval_s)

    def _to_wall_s(self) -> float:
        return 0.0 if self._is_virtual else time.time() - self._clock()

    def start(self) -> None:
        for link in self._links:
            link.start()

    def stop(self) -> None:
        for link in self._links:
            link.stop()

    def join(self) -> None:
        self.stop()
        for link in self._links:
            link.pulse.join(5 + 2 * link.driver.settings.timeout_s)
            link.give_up(_CLOSED)
        with self._lock:
            self._cutter.close()
            if self.temperatures:
                self.temperatures.close()

    def renew_links(self, elapsed_s: float, patience_s: float) -> list[str]:
        """Replaces each thread that has died or hangs, which shows as a lost link. It takes no lock.

        Returns a sentence for each that cannot be replaced.
        """
        beyond_help = []
        for index, link in enumerate(self._links):
            settings, still_s = link.driver.settings, link.pulse.age(elapsed_s)
            if link.pulse.ended:
                why = LinkError("eluwatch itself failed on it", "Please report this, with the log.")
            elif still_s < patience_s + 2 * settings.timeout_s:
                continue
            elif self._lingering.full:
                beyond_help.append(f"reading {settings.name} hangs again and again")
                continue
            else:
                why = LinkError(
                    f"reading it has hung for {span(still_s / 60)}", "Check its cable and adapter."
                )
            link.give_up(why)
            self._lingering.add(link.pulse)
            self._links[index] = Link(index, driver_for(settings, self._clock, self.folder), self)
            self._links[index].start(after=why)
        return beyond_help

    def change_method(self, method: Method) -> None:
        """The links stay open, and a run in progress goes on."""
        with self._lock:
            self._lookout.change_method(self._method, method)
            self._method = method

    def _begun(self, header: Header) -> None:
        self._lookout.awaited = False
        self.news.append(header)

    def opened(self, index: int, device: str) -> None:
        with self._lock:
            self._health[index].opened(device)
            self._cutter.link_up(index, self._clock())
        self._log.info(f"Reading {self._instrument.detectors[index].name} from {device}")

    def failed(self, index: int, error: LinkError) -> None:
        with self._lock:
            health = self._health[index]
            if health.state != "down":
                self._cutter.link_down(index, error.reason)
            self.news.extend(health.failed(error, in_run=bool(self._cutter.runs)))
            self._review_if_unattended()

    def received(self, index: int, events: list[Event]) -> None:
        with self._lock:
            for event in events:
                self._cutter.take(index, event)
                if isinstance(event, Values):
                    self._watch(event)
                elif isinstance(event, Caveat):
                    self._pass_on(self._instrument.detectors[index].name, event)
            self._cutter.was_read(index, self._clock())
            self.news.extend(self._health[index].review())
            self._review_if_unattended()

    def _review_if_unattended(self) -> None:
        """Runs must reach the disk also while the worker hangs, or waits for the store."""
        if time.monotonic() - self._reviewed > _UNATTENDED_S:
            self._review_runs()

    def _review_runs(self) -> None:
        self._reviewed = time.monotonic()
        self._cutter.review(self._clock())
        self._review_disk()

    def _watch(self, block: Values) -> None:
        if self.temperatures and block.channel == self._oven:
            self.temperatures.add(block.time_s + self._to_wall_s(), block.values)
        # With the lamp off, as for a dark, the signal is off scale, and that has its own alert.
        if self._caveats.get(key_of("lamp", block.channel)):
            self._unlit_s[block.channel] = float(block.time_s[-1])
        if block.time_s[-1] < self._unlit_s.get(block.channel, -math.inf) + _RELIT_S:
            return
        self._recent.add(block)
        run = self._cutter.run_at(block.time_s[0]) or self._cutter.run_at(block.time_s[-1])
        self.news.extend(self._lookout.add(block, run.start_s if run else None))
        # The run's own checks see the other faults. To them a spike is a small peak, or part of one.
        if run and self._lookout.stands("spikes", block.channel):
            message = (
                f"{block.channel} had spikes during this run or shortly before. "
                "One on a peak changes its area."
            )
            run.remark("spikes", message, doubtful=True)

    def _pass_on(self, name: str, caveat: Caveat) -> None:
        key, standing = key_of(caveat.topic, name), bool(caveat.message)
        if self._caveats.get(key) != standing:
            self._caveats[key] = standing
            title = f"{name}: {caveat.message.partition('. ')[0].rstrip('.')}"
            self.news.append(Fault(key, title, f"{name}: {caveat.message}") if standing else Mended(key))

    def review(self) -> int:
        """Does what time alone brings about. How many runs have been finished since the start."""
        with self._lock:
            self._review_runs()
            if not self._cutter.runs and self._is_sound():
                self.news.extend(self._lookout.announce())
            return self._cutter.finished

    def _is_sound(self) -> bool:
        return all(each.state == "up" for each in self._health) and not any(self._caveats.values())

    def _review_disk(self) -> None:
        errors = [run.spool.error for run in self._cutter.runs]
        error = next(filter(None, [*errors, self.temperatures and self.temperatures.error]), None)
        if self._disk_refuses != (refuses := error is not None):
            self._disk_refuses = refuses
            cause = getattr(error, "strerror", None) or error
            message = (
                f"live readings cannot be written to {self.folder} ({cause}). They are kept in memory for "
                "now, and are lost if the service stops. Free some space on that disk."
            )
            self.news.append(
                Fault(_DISK, "live readings cannot be saved", message) if error else Mended(_DISK)
            )

    def _clock_at(self, real_s: float) -> float:
        return self._clock() - (0.0 if self._is_virtual else time.time() - real_s)

    def start_run(self, real_s: float) -> Header:
        """Raises ValueError with a sentence, as the next two do."""
        with self._lock:
            return self._cutter.start(self._clock_at(real_s)).header

    def stop_run(self, real_s: float) -> float | None:
        """The length of the run in minutes; None if only the timer was going."""
        with self._lock:
            run = self._cutter.stop(self._clock_at(real_s))
            return (run.end_s - run.start_s) / 60 if run else None

    @property
    def runs_only(self) -> bool:
        return self._cutter.runs_only

    def take_spectrum(self, kind: Literal["dark", "reference"]) -> Future[str]:
        for link, health in zip(self._links, self._health, strict=True):
            if (take := getattr(link.driver, "take", None)) is None:
                continue
            if health.state != "up":
                raise ValueError(f"The spectrometer does not answer: {health.problem or 'it is starting.'}")
            if self._cutter.runs:
                raise ValueError("A run is going. Wait for its end, or stop it with `eluwatch live stop`.")
            return link.call(partial(take, kind))
        raise ValueError("It has no spectrometer.")

    @contextmanager
    def lookout(self) -> Iterator[Lookout]:
        with self._lock:
            yield self._lookout

    def recent(self) -> dict[str, Floats]:
        with self._lock:
            return self._recent.until(self._clock())

    def status(self) -> dict[str, Any]:
        with self._lock:
            run = None
            for each in self._cutter.runs[-1:]:
                run = {
                    "id": each.header.run_id,
                    "elapsed_min": max(0.0, min(self._clock(), each.end_s) - each.start_s) / 60,
                    "run_min": each.header.run_min,
                }
            links = [
                {"name": d.name, "driver": d.driver, "resource": d.resource}
                | {"state": health.state, "device": health.device, "problem": health.problem}
                for d, health in zip(self._instrument.detectors, self._health, strict=True)
            ]
            return {
                "trigger": self._cutter.trigger if self._cutter.makes_runs else None,
                "run": run,
                "ready": run is None and self._is_sound() and self._lookout.settled,
                "links": links,
                "signals": self._lookout.status(),
            }
