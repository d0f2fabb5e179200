"""A laboratory that keeps its own account of what it gave the real service, to hold the store against it.

HPLC-1 exports files, and every second one is a standard that fails. HPLC-2 is a meter on a socket.
"""

import hashlib
import random
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress

from eluwatch.config import load_station
from eluwatch.daemon.live.acquisition import folder_of
from eluwatch.daemon.live.spool import read_entries, read_header
from eluwatch.processing import Injection
from eluwatch.simulators.devices import Feed, Meter, RealTime, serve
from support.runs import gaussians
from support.servers import MailServer, WebhookServer
from support.service import TAILING, Exporter, Running, command, get, until, write_station

RUN_S = 3.0
_METER = f"""
[[instruments]]
name = "HPLC-2"
[[instruments.detectors]]
driver = "scpi-meter"
channel = "RI"
unit = "uRIU"
scale = 500.0
offset = 0.05
rate_hz = 10
timeout_s = 10
trigger = "external"
run_min = {RUN_S / 60}
"""


class Ordeal(ExitStack):
    def __init__(self, folder, *, station="", settings="", mail=False, live=True):
        """`station` are settings at the top of the station file, and `settings` are HPLC-1's."""
        super().__init__()
        self.folder, self.exporter = folder, Exporter(folder)
        self.inbox = self.enter_context(MailServer() if mail else WebhookServer())
        self.exported, self.failing, self.injected = {}, [], 0
        more = "flood_after = 0\ncleared = true\n"
        if live:
            self.feed = Feed(RealTime(), seed=1)
            self.meter = Meter(self.feed)
            more += f'{_METER}resource = "{self.enter_context(serve(self.meter, "socket")).resource}"\n'
        self.config = write_station(folder, notify=[self.inbox.url], settings=settings, more=more)
        self.config.write_text(f"{station}\n{self.config.read_text('utf-8')}", "utf-8")
        self.station = load_station(self.config)

    def export(self, into=None, pause_s=0.0):
        """The next standard, written in two parts."""
        number = len(self.exported) + 1
        sample, fails = f"STD {number:05}", number % 2 == 0
        content = self.exporter.content(sample, **(TAILING if fails else {}))
        with ((into or self.exporter.folder) / f"{sample}.txt").open("wb", buffering=0) as file:
            file.write(content[:5000])
            time.sleep(pause_s)
            file.write(content[5000:])
        self.exported[sample] = hashlib.sha256(content).hexdigest()
        self.failing += [sample] * fails

    def inject(self):
        peak = gaussians((RUN_S / 120, 10.0, 0.004), run_min=RUN_S / 60)
        self.feed.inject(Injection(source="live", sample="", traces=(peak,)))
        self.injected += 1

    def live_run(self):
        """One whole run, from when the meter is armed until it is armed again."""
        until(self._is_armed)
        self.meter.received.clear()
        self.inject()
        until(lambda: any("INIT" in str(each) for each in list(self.meter.received)))

    def _is_armed(self):
        return any("POIN" in str(each) for each in list(self.meter.received)[-3:])

    def told(self, words):
        return [each for each in self.inbox.messages if words in each.title]

    def everything(self, service, what, instrument):
        found = []
        while page := service.api(what, f"?instrument={instrument}&limit=500&offset={len(found)}")[what]:
            found += page
        return found

    def count(self, service, instrument):
        return service.api("injections", f"?instrument={instrument}&limit=1")["total"]

    def untold(self):
        titles = "\n".join(each for each in self.inbox.titles if not each.startswith("Cleared"))
        return sorted(set(self.failing) - set(re.findall(r"STD \d{5}", titles)))

    def is_made_good(self, service, live_runs=None, within=(), patience_s=120):
        """Without anybody's help: each file once, each fault told, all healthy, the audit chain whole."""
        until(lambda: get(f"{service.url}/healthz")[0] == 200, patience_s)
        # A backlog may take any time, but must never stand still.
        while (so_far := self.count(service, "HPLC-1")) < len(self.exported):
            until(lambda: self.count(service, "HPLC-1") > so_far, patience_s)
        recorded = self.everything(service, "injections", "HPLC-1")
        assert sorted((each["sample"], each["sha256"]) for each in recorded) == sorted(self.exported.items())
        if live_runs is not None:
            until(lambda: self.count(service, "HPLC-2") >= live_runs, patience_s)
            runs = self.everything(service, "injections", "HPLC-2")
            assert [each["channels"][0]["points"] >= 10 * RUN_S for each in runs] == [True] * live_runs
        until(lambda: not self.untold(), patience_s)
        until(
            lambda: not any("Service" in a["title"] and not a["cleared"] for a in service.alerts()),
            patience_s,
        )
        verify = [
            *within,
            sys.executable,
            "-m",
            "eluwatch.daemon",
            "audit",
            "verify",
            "--config",
            self.config,
        ]
        done = subprocess.run(verify, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def _spooled(lab):
    """The live runs of which readings are on disk."""
    for path in folder_of(lab.station, lab.station.instruments[1]).glob("*"):
        with suppress(FileNotFoundError, ValueError):  # Just recorded, or killed before its first byte.
            if path.suffix in (".part", ".run") and sum(values.size for _, values in read_entries(path)) >= 4:
                yield read_header(path).run_id


def kill_again_and_again(lab, kills, seed, progress=lambda _: None):
    """Asserts that nothing was lost or doubled, and returns the counts."""
    chance, done, seen = random.Random(seed), threading.Event(), set()
    with Running(lab.config, echo=False):  # What is there before the first start would go unannounced.
        pass

    def keep_on(act, every_s):
        while not done.wait(every_s):
            act()

    pauses = random.Random(seed + 1)

    def export():
        # A backlog is read whole before any of it is recorded. In a long one, no kill would meet a write.
        if len(lab.exported) < recorded + 12:
            lab.export(pause_s=pauses.uniform(0, 0.2))

    killed = recorded = while_recording = 0
    sources = [
        threading.Thread(target=keep_on, args=(export, 0.3)),
        threading.Thread(target=keep_on, args=(lab.inject, RUN_S + 0.5)),
    ]
    for each in sources:
        each.start()
    try:
        while killed < kills:
            log = lab.folder / "killed.log"
            with log.open("wb") as output:
                process = subprocess.Popen(command(lab.config), stdout=output, stderr=output)
            try:
                if chance.random() < 0.9:  # The others are killed while they start.
                    until(lambda: process.poll() is not None or b"Watching" in log.read_bytes())  # noqa: B023
                time.sleep(chance.uniform(0, 4))
                assert process.poll() is None, log.read_text()
            finally:
                process.kill()
                process.wait()
            said = log.read_text()
            assert "Traceback" not in said, said
            if numbers := re.findall(r"HPLC-1: STD (\d{5})", said):
                recorded = max(recorded, *map(int, numbers))
                while_recording += 1
            seen.update(_spooled(lab))
            progress(killed := killed + 1)
    finally:
        done.set()
        for each in sources:
            each.join()
    with Running(lab.config, echo=False) as service:
        lab.is_made_good(service)
        until(lambda: not any(_spooled(lab)))
        runs = Counter(each["identity"] for each in lab.everything(service, "injections", "HPLC-2"))
        assert seen <= runs.keys() and set(runs.values()) <= {1}, (seen, runs)

        def alerts():
            return [a for name in ("HPLC-1", "HPLC-2") for a in lab.everything(service, "alerts", name)]

        until(lambda: all(d["state"] == "delivered" for a in alerts() for d in a["deliveries"]))
        raised, told = alerts(), Counter(lab.inbox.titles)
        assert [a["title"] for a in raised if not a["deliveries"]] == []
    return {
        "files": len(lab.exported),
        "lives in which files were recorded": while_recording,
        "live runs": len(runs),
        "live runs on disk at a kill": len(seen),
        "alerts": len(raised),
        "messages": len(lab.inbox.messages),
        "faults told twice": sum(n > 1 for title, n in told.items() if title.startswith("HPLC-1")),
    }
