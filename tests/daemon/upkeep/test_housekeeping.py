"""The daily backup, and dropping old signals."""

import shutil
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from structlog.testing import capture_logs

from eluwatch.config import load_station
from eluwatch.daemon.store import Store, StoreAwayError, retention
from eluwatch.daemon.store.backup_file import BackupFile
from eluwatch.daemon.upkeep import housekeeping
from eluwatch.daemon.upkeep.housekeeping import Housekeeping
from support.command import eluwatch
from support.records import METHOD, NOW, an_alert, an_injection, record, result_of
from support.stocked import dump, place_of, write_config

BERLIN = ZoneInfo("Europe/Berlin")


class Lab:
    def __init__(self, folder, **settings):
        self.config, self.backups = write_config(folder, **settings), folder / "backups"
        self.station = load_station(self.config)
        self.store = Store.open(self.station)
        self.now, self.seconds = NOW, 0.0
        self.restart()

    def restart(self):
        clocks = {"now": lambda: self.now.astimezone(BERLIN), "clock": lambda: self.seconds}
        self.keeper = Housekeeping(self.station, self.store, lambda: None, self.config, **clocks)

    def at(self, when):
        self.now = datetime.fromisoformat(when).replace(tzinfo=UTC) if isinstance(when, str) else when
        self.keeper.review()

    @property
    def days(self):
        return [path.name[-14:-4] for path in sorted(self.backups.glob("*-daily-*[0-9].zip"))]

    def add(self, sample, minute, *, days_ago=100, instrument="HPLC-1"):
        when = NOW - timedelta(days=days_ago)
        with self.store.transaction() as tx:
            return record(tx, old(sample, minute), instrument=instrument, recorded=when)

    @property
    def with_signal(self):
        tables = dump(place_of(self.station))
        held = {row[0] for row in tables["signals"]}
        return [row[0] for row in tables["results"] if held & set(row)]


def old(sample, minute, **fields):
    return an_injection(sample, acquired=NOW - timedelta(days=200, minutes=-minute), **fields)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "HISTORY_LENGTH", 2)
    made = []
    yield lambda **settings: made.append(Lab(tmp_path, **settings)) or made[-1]
    for each in made:
        each.store.close()


def daily(at="02:30", keep=14):
    return f'[backup]\nfolder = "backups"\nat = "{at}"\nkeep = {keep}\n'


def test_there_is_one_backup_a_day_whatever_the_clock_does(lab):
    lab = lab(more=daily())
    for utc, count in [
        ("2026-03-28 12:00", 1),  # The first start.
        ("2026-03-29 00:59", 1),
        ("2026-03-29 01:00", 2),  # Summer time has skipped 02:30.
        ("2026-10-24 09:00", 3),  # The computer was off.
        ("2026-10-25 00:29", 3),
        ("2026-10-25 00:30", 4),
        ("2026-10-25 01:00", 4),  # 02:00 again.
        ("2026-10-25 01:30", 4),
        ("2026-10-24 20:00", 4),  # A step back.
        ("2026-10-25 08:00", 4),
        ("2036-01-01 08:00", 5),  # A wrong date holds back nothing once it is mended.
        ("2026-10-26 08:00", 6),
    ]:
        lab.at(utc)
        assert len(lab.days) == count, utc
        lab.restart()
        lab.at(utc)
        assert len(lab.days) == count, utc
    with BackupFile(max(lab.backups.iterdir())) as last:
        assert set(last.manifest.settings) == {"station.toml", "method.toml", "base.toml"}


def test_only_its_own_surplus_backups_are_deleted(lab):
    lab = lab(more=daily(keep=2))
    lab.at("2036-01-01 08:00")
    (first,) = lab.backups.iterdir()
    assert eluwatch("backup", "-c", lab.config).status == 0
    shutil.copy(first, first.with_stem(f"{first.stem} - Copy"))
    shutil.copy(first, first.with_name(first.name.replace("00001", "00000")))
    (lab.backups / "notes.txt").write_text("Mine")
    others = set(lab.backups.iterdir()) - {first}
    first.with_name(f"{first.name}.77.partial").write_text("Cut off")
    for day in (1, 2, 3):
        lab.at(f"2026-03-0{day} 08:00")
    left = set(lab.backups.iterdir())
    assert others < left
    assert sorted(path.name[-14:] for path in left - others) == ["2026-03-02.zip", "2026-03-03.zip"]


def test_a_failed_backup_raises_one_alert_that_clears_and_no_signal_goes_meanwhile(lab):
    lab = lab(more=daily(), top="keep_signals_days = 30")
    for minute in range(3):
        lab.add("Sample", minute, days_ago=100 if minute == 0 else 0)
    lab.backups.write_text("In the way")
    for lab.seconds in (0, 1000):
        lab.at(NOW)
    (alert,) = lab.store.alerts_json()
    assert (alert["state"], len(alert["deliveries"])) == ("open", 1)
    assert str(lab.backups) in alert["message"]
    lab.backups.unlink()
    lab.at(NOW)
    assert (lab.days, lab.with_signal) == ([], [1, 2, 3])
    lab.seconds = 2000
    lab.at(NOW)
    assert [each["state"] for each in lab.store.alerts_json()] == ["cleared"]
    assert (lab.days, lab.with_signal) == (["2026-03-02"], [2, 3])


def test_a_database_that_is_away_delays_the_backup_without_an_alert_of_its_own(lab, postgres):
    lab = lab(more=daily(), database=postgres.new_database(prepared=True))
    postgres.stop()
    lab.at(NOW)
    postgres.start()
    for lab.seconds in (20, 61):
        lab.at(NOW)
    assert (lab.days, lab.store.alerts_json()) == (["2026-03-02"], [])


def test_a_stop_ends_a_backup_without_a_trace(lab, monkeypatch):
    lab = lab(more=daily())
    monkeypatch.setattr("os.fsync", lambda _: lab.keeper.stop())
    lab.at(NOW)
    assert (list(lab.backups.iterdir()), lab.store.alerts_json()) == ([], [])


def test_only_signals_that_nothing_needs_are_dropped(lab, database_url, monkeypatch):
    monkeypatch.setattr(retention, "_AT_ONCE", 2)
    lab = lab(top="keep_signals_days = 30", database=database_url)
    spare = [lab.add("Spare", minute) for minute in range(3)]
    lab.add("Judged again", 3), lab.add("Judged again", 3, days_ago=5)
    lab.add("Shared", 4), lab.add("Shared", 4, instrument="Another service's")
    lab.add("Theirs", 5, instrument="Another service's")
    lab.add("Young", 6, days_ago=29)
    alerting = lab.add("With an open alert", 7)
    with lab.store.transaction() as tx:
        tx.save_alert(an_alert(), raised_by=alerting)
        standard = old("Dextran 10", 8)
        calibrant = type(result_of(standard))(**vars(result_of(standard)) | {"role": "calibrant"})
        tx.add_result("HPLC-1", standard, calibrant, METHOD, None, NOW - timedelta(days=100))
    lab.add("Latest but one", 9), lab.add("Latest", 10)
    last = lab.add("Latest", 10, days_ago=0)
    results = lab.store.injections_json()

    lab.at(NOW)

    assert lab.with_signal == [id for id in range(1, last + 1) if id not in spare]
    assert lab.store.injections_json() == results
    assert [e.what for e in lab.store.audit.entries() if e.action == "signals dropped"] == [
        "1 signal",
        "2 signals",
    ]
    assert lab.store.audit.verify() == []


def test_a_signal_that_is_used_again_while_the_list_is_worked_off_stays(lab):
    lab = lab()
    lab.add("Again", 0), lab.add("Latest", 1)

    def meanwhile():
        lab.add("Again", 0, days_ago=0)
        return False

    assert lab.store.retention.drop_signals(["HPLC-1"], NOW, "Test", latest=1, pause=meanwhile) == 0
    assert lab.with_signal == [1, 2, 3]


def test_a_clock_that_leaps_years_ahead_drops_no_more_than_two_days_would(lab):
    lab = lab(top="keep_signals_days = 30")
    for minute, days_ago in enumerate((31, 29, 27, 20, 0, 0)):
        lab.add("Sample", minute, days_ago=days_ago)
    lab.at(NOW)
    assert lab.with_signal == [2, 3, 4, 5, 6]
    for _ in range(3):
        lab.at(NOW + timedelta(days=3650))
        lab.restart()
    assert lab.with_signal == [3, 4, 5, 6]
    lab.at(NOW - timedelta(days=9000))
    lab.at(NOW + timedelta(days=4))
    assert lab.with_signal == [4, 5, 6]


@pytest.mark.parametrize("top", ["", "keep_signals_days = 30"])
def test_a_full_disk_is_blamed_on_old_signals_only_if_they_are_to_be_dropped(lab, monkeypatch, top):
    def full():
        raise StoreAwayError("The disk is full.")

    lab = lab(top=top)
    monkeypatch.setattr(lab.store, "transaction", full)
    with capture_logs() as lines:
        lab.at(NOW)
    said = ["Old signals could not be dropped. The disk is full."] if top else []
    assert [line["event"] for line in lines] == said
