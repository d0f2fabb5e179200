"""A dextran sequence through `check`, the service, and the calibration commands."""

import json
import time

import pytest

from eluwatch.config import load_station
from eluwatch.daemon.service import Service
from eluwatch.simulators import DEXTRANS, FIVE_CALIBRANTS, SizeExclusion, write_table
from support.command import eluwatch
from support.dextran import PRODUCT, method_text

STATION = """
[web]
port = 0
[[instruments]]
name = "SEC-1"
method = "method.toml"
folders = ["exports"]
rescan_s = 1
"""


class Exports:
    def __init__(self, folder):
        self.folder, self.hplc, self.count = folder, SizeExclusion(seed=2), 0
        folder.mkdir()

    def add(self, *samples):
        for sample in samples:
            run = (
                self.hplc.marker()
                if sample == "Marker"
                else self.hplc.inject(sample, DEXTRANS.get(sample, PRODUCT))
            )
            self.count += 1
            write_table(run.injection, self.folder / f"{self.count:02d}.csv")


@pytest.fixture
def exports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "method.toml").write_text(method_text())
    (tmp_path / "station.toml").write_text(STATION)
    return Exports(tmp_path / "exports")


def mw(injection):
    return next((peak["mass"]["mw"] for peak in injection["channels"][0]["peaks"] if peak["mass"]), None)


def serve(until=0):
    with Service(load_station("station.toml")) as service:
        assert service.wait_for_first_scan()
        assert service.store.count_injections() >= until


def history(sample):
    return eluwatch("history", "--sample", sample, "--json").json["injections"]


def test_check_gives_one_entry_for_each_injection_whenever_its_calibration_came(exports):
    exports.add("Lot 1", "Dextran 4", "Lot 2", *FIVE_CALIBRANTS[1:], "Marker")
    done = eluwatch("check", "exports", "--method", "method.toml", "--json", "--plot", "pictures")
    injections = done.json["injections"]
    assert (done.status, [alert for each in injections for alert in each["alerts"]]) == (0, [])
    truth = [DEXTRANS.get(each["sample"], PRODUCT).mw for each in injections[:-1]]
    assert [mw(each) for each in injections[:-1]] == pytest.approx(truth, rel=0.02)
    assert (injections[0]["sec"]["calibration"], injections[0]["sec"]["markers"]["origin"]["source"]) == (
        1,
        injections[-1]["source"],
    )
    assert len(list((exports.folder.parent / "pictures").iterdir())) == 8


def test_a_saved_calibration_serves_check_unless_it_was_edited(exports, tmp_path):
    exports.add("Marker", *FIVE_CALIBRANTS, "Marker", "Lot 1")
    assert (
        "must be confirmed"
        in eluwatch("check", "exports", "-m", "method.toml", "--save-calibration", "c.json").words
    )
    again = (
        "check",
        "exports/07.csv",
        "exports/08.csv",
        "-m",
        "dextran-40",
        "--calibration",
        "c.json",
        "--json",
    )
    assert mw(eluwatch(*again).json["injections"][1]) == pytest.approx(PRODUCT.mw, rel=0.02)
    saved = json.loads((tmp_path / "c.json").read_text())
    saved["calibration"]["fit"]["curve"]["coefficients"][3] += 0.1
    for text, words in ((json.dumps(saved), "has been changed"), ("[1", "not a calibration")):
        (tmp_path / "c.json").write_text(text)
        done = eluwatch(*again)
        assert (done.status, words in done.err) == (2, True)


def test_the_service_keeps_waiting_samples_and_half_a_set_over_a_restart(exports):
    exports.add("Marker", "Lot 1", *FIVE_CALIBRANTS[:2])
    serve(until=4)
    (exports.folder / "02.csv").unlink()
    exports.add(*FIVE_CALIBRANTS[2:])
    serve()
    exports.add("Marker", *FIVE_CALIBRANTS, "Lot 2")
    serve()
    now, before = history("Lot 1")
    assert (mw(before), before["superseded"], now["sha256"]) == (None, True, before["sha256"])
    assert (mw(now), now["sec"]["calibration"]) == (pytest.approx(PRODUCT.mw, rel=0.02), 1)
    assert history("Lot 2")[0]["sec"]["calibration"] == 2
    assert len(history("")) == 15

    assert "10 % high" in eluwatch("history", "--show", now["id"], "--plot", "lot.png").words
    shown = eluwatch("calibration", "show", "--plot", "c.png")
    assert "Calibration 2 accepted" in shown.words
    assert "1 degree of freedom" in shown.words
    assert (exports.folder.parent / "c.png").exists()
    sources = eluwatch("calibration", "show", "1", "--json").json["calibration"]["standards"]
    assert [each["origin"]["source"][-6:] for each in sources] == [f"0{n}.csv" for n in range(3, 8)]
    compared = eluwatch("calibration", "compare", "--json").json
    assert (len(compared["models"]), compared["earlier"]) == (3, 1)
    assert max(abs(row["mw_percent"]) for row in compared["change"]) < 2
    assert eluwatch("calibration", "show", "7").status == 2


def test_an_imported_curve_is_judged_against_the_standards_on_record(exports):
    exports.add("Marker", *FIVE_CALIBRANTS)
    serve(until=6)
    b = eluwatch("calibration", "show", "--json").json["calibration"]["alternatives"][0]["curve"][
        "coefficients"
    ]
    heavier = " ".join(map(str, [b[0] + 0.05, *b[1:]]))
    done = eluwatch(
        "calibration", "import", "--model", "polynomial-k", "--coefficients", heavier, "--fitted-to", "1"
    )
    assert (done.status, "-3 degrees of freedom" in done.words, "not in use" in done.words) == (1, True, True)
    change = eluwatch("calibration", "compare", "2", "1", "--json").json["change"]
    assert change[4]["mw_percent"] == pytest.approx(100 * (10**0.05 - 1), abs=0.5)
    assert "Saved calibration 1" in eluwatch("calibration", "export", "c.json").out
    assert eluwatch("calibration", "export", "c.json").status == 2


def test_a_running_service_takes_up_an_imported_calibration(exports, tmp_path):
    exports.add("Marker", *FIVE_CALIBRANTS)
    eluwatch("check", "exports", "-m", "method.toml", "--save-calibration", "c.json")
    for file in exports.folder.iterdir():
        file.unlink()
    exports.add("Marker", "Lot 1")
    with Service(load_station("station.toml")) as service:
        assert service.wait_for_first_scan()
        assert eluwatch("calibration", "import", "c.json").status == 0
        deadline = time.monotonic() + 60
        while service.store.count_injections() < 3 and time.monotonic() < deadline:
            time.sleep(0.1)
    assert mw(history("Lot 1")[0]) == pytest.approx(PRODUCT.mw, rel=0.02)
