"""One real service with 50 instruments: bursts, 20 000 injections, idleness, and a folder of 100 000 files.

    python benchmarks/scale.py [--corpus FOLDER] [--injections N] [--only crowd|endurance|archive]

Linux only, as it reads /proc. It takes over an hour, and exits with 1 if a figure misses its target.
"""

import argparse
import os
import re
import statistics
import sys
import tempfile
import time
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

from _common import add_corpus_option, megabytes
from watchdog.events import FileOpenedEvent, FileSystemEventHandler
from watchdog.observers import Observer

from eluwatch.config import load_station
from eluwatch.daemon.pipeline import HISTORY_LENGTH
from eluwatch.daemon.store import Store
from eluwatch.drivers.watcher import Watcher

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.servers import WebhookServer  # noqa: E402
from support.service import SYMMETRY, TAILING, Exporter, Running, until, write_station  # noqa: E402

INSTRUMENTS, BUSY, FEW, BURST, ARCHIVE = 50, 40, 4, 2000, 100_000
NOTIFIED_S, IDLE_MB, IDLE_PERCENT = 5.0, 250.0, 1.0
GROWTH_PERCENT = 5.0
READERS_END_S = 130
misses: list[str] = []


def show(sentence: str, met: bool) -> None:
    print(f"{sentence}: {'met' if met else 'MISSED'}", flush=True)
    misses.extend([] if met else [sentence])


def family(pid: int) -> list[int]:
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [pid, *(int(child) for each in lists for child in each.read_text().split())]


def processor_s(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def show_idle(what: str, pid: int, seconds: float) -> None:
    before = sum(map(processor_s, family(pid)))
    time.sleep(seconds)
    percent = 100 * (sum(map(processor_s, family(pid))) - before) / seconds
    memory = sum(map(megabytes, family(pid)))
    show(f"{what}: {memory:.0f} MB, {percent:.2f} % of a core", memory < IDLE_MB and percent < IDLE_PERCENT)


class Crowd:
    """The first 40 instruments get real RI runs, with names and times of their own. The rest fail on cue."""

    def __init__(
        self, folder: Path, corpus: Path, hook: WebhookServer, instruments: int = INSTRUMENTS
    ) -> None:
        series = sorted((corpus / "shimadzu-ascii" / "tolonen-ri-series").rglob("*.txt"))
        self._real = [each.read_bytes() for each in series] or sys.exit(f"No real files are in {corpus}.")
        self._hook, self._made, self.written = hook, Counter[int](), 0
        self._exporters = [Exporter(folder / str(number)) for number in range(instruments)]
        (folder / "method.toml").write_text(SYMMETRY)
        text = f'[web]\nport = 0\n[[notify]]\nurl = "{hook.url}"\nflood_after = 0\n'
        for number, exporter in enumerate(self._exporters):
            exporter.folder.mkdir(parents=True)
            text += f'[[instruments]]\nname = "HPLC-{number}"\nfolders = ["{number}/exports"]\n'
            text += 'method = "method.toml"\n' if number >= BUSY else 'date_order = "day-first"\n'
        self.config = folder / "station.toml"
        self.config.write_text(text)

    def export_real(self, instrument: int) -> None:
        self._made[instrument] += 1
        number = self._made[instrument]
        # Sequences of 48 runs, a day apart.
        when = datetime(2025, 1, 13, 6) + timedelta(days=number // 48, minutes=15 * (number % 48))  # noqa: DTZ001
        content = self._real[number % len(self._real)]
        content = re.sub(
            rb"(?m)^(Acquired\W)[^\r\n]*", rb"\g<1>" + f"{when:%d/%m/%Y %H:%M:%S}".encode(), content
        )
        content = re.sub(rb"(?m)^(Sample Name\W)[^\r\n]*", rb"\g<1>Lot %d" % number, content)
        (self._exporters[instrument].folder / f"{number}.txt").write_bytes(content)
        self.written += 1

    def export_standard(self, instrument: int, **changes: float) -> str:
        self.written += 1
        self._exporters[instrument].export(sample := f"STD {self.written} x", **changes)
        return sample

    def export_routine(self, instrument: int) -> None:
        if instrument < BUSY:
            self.export_real(instrument)
        else:
            self.export_standard(instrument)

    def time_a_failure(self, instrument: int) -> float:
        sample = self.export_standard(instrument, **TAILING)
        written = time.perf_counter()
        until(lambda: any(sample in title for title in self._hook.titles), 300)
        took_s = time.perf_counter() - written
        self.export_standard(instrument)  # Clears the alert.
        return took_s

    def behind(self, service: Running) -> int:
        return self.written - service.api("injections", "?limit=1")["total"]

    def catch_up(self, service: Running) -> None:
        while self.behind(service) > 0:
            time.sleep(2)

    def settle(self, service: Running) -> float:
        """The service's megabytes at rest, after it has recorded everything and old files are removed."""
        self.catch_up(service)
        for exporter in self._exporters[:BUSY]:
            for each in sorted(exporter.folder.iterdir(), key=lambda path: int(path.stem))[:-100]:
                each.unlink()
        time.sleep(15)
        memory = megabytes(service.process.pid)
        print(f"  {self.written} injections: {memory:.0f} MB", flush=True)
        return memory


def crowd(folder: Path, corpus: Path, injections: int) -> None:
    with WebhookServer() as hook:
        lab = Crowd(folder, corpus, hook)
        with Running(lab.config, echo=False) as service:
            pid = service.process.pid

            memory: list[float] = []
            while not memory or lab.written < injections - 2 * BURST:
                for number in range(BURST):
                    lab.export_routine(number % INSTRUMENTS)
                memory.append(lab.settle(service))
            for what, among in (("one instrument", 1), (f"{BUSY} instruments", BUSY)):
                began, times = time.perf_counter(), []
                for number in range(BURST):
                    lab.export_real(number % among)
                while lab.behind(service) > 20:
                    times.append(lab.time_a_failure(BUSY + len(times) % (INSTRUMENTS - BUSY)))
                    time.sleep(2)
                lab.catch_up(service)
                show(
                    f"{BURST} files at once on {what}, recorded in {time.perf_counter() - began:.0f} s. "
                    f"{len(times)} failures elsewhere were notified in {statistics.median(times):.1f} s "
                    f"(median), {max(times):.1f} s at most",
                    max(times) <= NOTIFIED_S,
                )
                memory.append(lab.settle(service))
            growth, peak = 100 * (memory[-1] / memory[0] - 1), megabytes(pid, "VmHWM")
            show(f"Memory grew by {growth:.1f} %, and was {peak:.0f} MB at most", growth < GROWTH_PERCENT)
            time.sleep(READERS_END_S)
            show_idle(f"Idle with {INSTRUMENTS} instruments, after all that", pid, 120)
        began = time.perf_counter()
        with Running(lab.config, echo=False) as service:
            print(f"Started again in {time.perf_counter() - began:.0f} s", flush=True)
            time.sleep(30)
            show_idle("Idle after a restart", service.process.pid, 60)


def endurance(folder: Path, corpus: Path, injections: int) -> None:
    """Few instruments, whose histories are soon full, so that what grows after that grows for ever."""
    with WebhookServer() as hook:
        lab, memory = Crowd(folder, corpus, hook, instruments=FEW), []
        with Running(lab.config, echo=False) as service:
            while lab.written < injections + FEW * HISTORY_LENGTH:
                for number in range(FEW * HISTORY_LENGTH):
                    lab.export_real(number % FEW)
                memory.append(lab.settle(service))
    growth = 100 * (memory[-1] / memory[0] - 1)
    show(f"With {FEW} instruments and full histories, memory grew by {growth:.1f} %", growth < GROWTH_PERCENT)


class Openings(FileSystemEventHandler):
    def __init__(self) -> None:
        self.files: set[str] = set()

    def on_opened(self, event: FileOpenedEvent) -> None:
        if not event.is_directory:
            self.files.add(Path(os.fsdecode(event.src_path)).name)


def archive(folder: Path) -> None:
    config, exporter = write_station(folder), Exporter(folder)
    for number in range(ARCHIVE):
        (week := exporter.folder / f"week {number // 500}").mkdir(exist_ok=True)
        (week / f"run {number}.txt").write_text("It would raise an alert if it were read.\n")
    watcher = Watcher(exporter.folder, {}, poll=True)
    watcher.look()
    with Store.open(load_station(config)) as store, store.transaction() as transaction:
        transaction.remember_files("HPLC-1", {str(p): each.signature for p, each in watcher.pending.items()})
    openings, observer = Openings(), Observer()
    observer.schedule(openings, str(exporter.folder), recursive=True, event_filter=[FileOpenedEvent])
    observer.start()
    try:
        with Running(config, echo=False) as service:
            time.sleep(10)
            show_idle(f"Idle with {ARCHIVE} known files", service.process.pid, 540)
            opened = len(openings.files)
            exporter.export("STD 1", name="week 7/new.txt")
            service.injections(1)
            assert "new.txt" in openings.files  # So the kernel does tell of openings.
            show(f"The start and nine minutes of rescans opened {opened} of them", opened == 0)
    finally:
        observer.stop()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_corpus_option(parser)
    parser.add_argument("--injections", type=int, default=20_000)
    parser.add_argument("--only", choices=["crowd", "endurance", "archive"])
    arguments = parser.parse_args()
    for part in (crowd, endurance):
        if arguments.only in (None, part.__name__):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch), arguments.corpus, arguments.injections)
    if arguments.only in (None, "archive"):
        with tempfile.TemporaryDirectory() as scratch:
            archive(Path(scratch))
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
