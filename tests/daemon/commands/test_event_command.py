from datetime import UTC, datetime, timedelta

import pytest

from support.command import eluwatch
from support.service import Stepped, write_station

SECOND = '[[instruments]]\nname = "HPLC-2"\nmethod = "general"\nfolders = ["other"]\n'


@pytest.fixture
def config(tmp_path):
    return write_station(tmp_path, settings='time_zone = "Asia/Tokyo"')


def listed(config, *more):
    return eluwatch("event", "--config", config, "--json", *more).json["events"]


def test_an_event_is_logged_now_and_says_what_starts_anew(config):
    before = datetime.now(UTC)
    done = eluwatch("event", "Lamp", "--note", "[bold]D2 № 7", "--config", config)
    assert done.status == 0
    assert "new baseline: area, noise" in done.words
    assert "retention" not in done.words
    (event,) = listed(config)
    assert before <= datetime.fromisoformat(event.pop("when")) <= datetime.now(UTC)
    assert event == {
        "instrument": "HPLC-1",
        "number": 1,
        "kind": "lamp",
        "note": "[bold]D2 № 7",
        "applied": False,
    }
    assert "lamp next injection [bold]D2 № 7" in eluwatch("event", "--config", config).words


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("2024-03-04 9:30", "2024-03-04T09:30:00+09:00"),
        ("2024-03-04", "2024-03-04T00:00:00+09:00"),
        ("2024-03-04T09:30+01:00", "2024-03-04T17:30:00+09:00"),
    ],
)
def test_a_backdated_time_is_the_instruments_own(config, given, meant):
    assert (
        "from the next injection that arrives"
        in eluwatch("event", "column", "--when", given, "-c", config).words
    )
    assert [each["when"] for each in listed(config)] == [meant]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["colum"], "Did you mean column?"),
        (["mobile phase"], "Did you mean eluent?"),
        (["xyz"], "The kinds are column, eluent, lamp, standard, calibration, service."),
        (["column", "--when", (datetime.now(UTC) + timedelta(days=1)).isoformat()], "is in the future"),
        (["column", "--when", "03/04/2024"], "year first"),
        (["column", "--when", "25:00"], "year first"),
        (["column", "--when", "0001-01-01"], "year first"),
        (["column", "--instrument", "HPLC-9"], "No instrument is called HPLC-9"),
        (["--note", "new column"], "Say what was done"),
    ],
)
def test_a_mistake_is_refused_and_logs_nothing(config, arguments, said):
    done = eluwatch("event", *arguments, "--config", config)
    assert done.status == 2
    assert said in done.words
    assert listed(config) == []


def test_among_several_instruments_one_must_be_chosen(tmp_path):
    (tmp_path / "other").mkdir()
    config = write_station(tmp_path, more=SECOND)
    assert "--instrument: HPLC-1, HPLC-2" in eluwatch("event", "column", "-c", config).err
    eluwatch("event", "column", "-c", config, "--instrument", "HPLC-2")
    eluwatch("event", "eluent", "-c", config, "--instrument", "HPLC-1")
    assert [(e["instrument"], e["kind"]) for e in listed(config)] == [
        ("HPLC-1", "eluent"),
        ("HPLC-2", "column"),
    ]
    assert [each["kind"] for each in listed(config, "--instrument", "HPLC-2")] == ["column"]


def test_the_running_service_takes_it_up_with_the_next_injection(tmp_path):
    service, config = Stepped(tmp_path).start(), tmp_path / "station.toml"
    with service.store:
        eluwatch("event", "service", "--when", "2020-01-01", "-c", config)
        assert not listed(config)[0]["applied"]
        service.export("STD 1")
        service.wait()
        assert listed(config)[0]["applied"]
