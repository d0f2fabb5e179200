import importlib.metadata
import json
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import event, func, select

from eluwatch.config import Method, Target
from eluwatch.daemon.store import Store, StoreError, schema
from eluwatch.daemon.store.browse import Search
from eluwatch.daemon.store.feed import Feed
from eluwatch.daemon.store.services import Whereabouts
from eluwatch.processing.sec.records import Calibration
from support.records import METHOD, MORNING, NOW, an_alert, an_injection, record, result_of, station_in

TARGETS = [Target(url="json://127.0.0.1:1/a"), Target(url="json://127.0.0.1:2/b", cleared=True)]


@pytest.fixture
def store(tmp_path, database_url):
    with Store.open(station_in(tmp_path, database=database_url)) as store:
        yield store


def rows_in(store):
    with store.database.reading() as connection:
        tables = schema.metadata.tables.items()
        return {name: connection.scalar(select(func.count()).select_from(table)) for name, table in tables}


def samples(injections):
    return [each["sample"] for each in injections]


def write_everything(tx, text="STD 1"):
    result_id = record(tx, an_injection(text), instrument=text)
    tx.save_alert(an_alert(text, instrument=text, title=text, source=text), raised_by=result_id)
    tx.enqueue(text, text, text, TARGETS, NOW)
    tx.remember_file(text, text, text, None)
    tx.set_state(text, text, {text: [text]})
    tx.add_event(text, "column", NOW, text, NOW)
    tx.add_calibration(text, Calibration(number=1, accepted=False, method=text), NOW)
    return result_id


def test_a_transaction_commits_together_or_not_at_all(store):
    with pytest.raises(KeyboardInterrupt), store.transaction() as tx:
        write_everything(tx)
        raise KeyboardInterrupt
    assert set(rows_in(store).values()) == {0}
    with store.transaction() as tx:
        write_everything(tx)
        assert store.count_injections() == 0
    store.requests.make("HPLC-1", "start", {}, NOW)
    store.handling.acknowledge("STD 1", "QC", "", NOW)
    store.accounts.add("QC", "viewer", "hash", NOW)
    store.accounts.begin_session("QC", "hash", NOW, timedelta(hours=1))
    store.accounts.add_token("LIMS", "viewer", NOW)
    here = Whereabouts(computer="PC", folder="data", installation="", store_file="")
    store.services.enrol("PC", "", "1", here, {"HPLC-1": "{}"}, fresh=True)
    assert 0 not in rows_in(store).values()


def test_a_message_about_an_alert_that_was_never_saved_is_a_store_error(store):
    with pytest.raises(StoreError, match="No row"), store.transaction() as tx:
        tx.enqueue("unknown", "title", "body", TARGETS, NOW)


@pytest.mark.parametrize(
    "text", ["a\0b", "\udcff\udc80.txt", "\x1b0000", "'; DROP TABLE results; --", "Проба"], ids=ascii
)
def test_any_text_comes_back_as_it_was(store, text):
    with store.transaction() as tx:
        result_id = write_everything(tx, text)
    assert store.recent_results(text, 1) == [(result_id, result_of(an_injection(text)))]
    assert store.injection(result_id).sample == text
    assert store.known_files(text) == {text: text}
    assert store.state(text, text) == {text: [text]}
    assert [alert.title for alert in store.live_alerts(text)] == [text]
    assert [message.body for message in store.outbox.waiting(TARGETS[0].url)] == [text]
    assert store.count_injections(sample=text) == 1
    public = json.dumps([store.injections_json(), store.alerts_json()], ensure_ascii=False)
    assert b'"deliveries"' in public.encode()


def test_a_result_keeps_where_it_came_from(store):
    with store.transaction() as tx:
        result_id = record(tx, an_injection(), sha256="ab" * 32)
    [stored] = store.injections_json()
    expected = {
        "id": result_id,
        "instrument": "HPLC-1",
        "sha256": "ab" * 32,
        "method_version": METHOD.version,
        "software_version": importlib.metadata.version("eluwatch"),
        "acquired": "2026-03-02T08:00:00+02:00",
        "recorded": "2026-03-02T12:00:00+00:00",
    }
    assert expected.items() <= stored.items()
    assert [store.injection_json(id) for id in (result_id, result_id + 1, 10**30)] == [stored, None, None]
    assert store.injection(result_id).traces[0].values.tolist() == [0.0, 1.5, 51.2, 1.25, 0.0]
    assert store.count_content("HPLC-1", "ab" * 32) == 1
    assert not store.count_content("HPLC-2", "ab" * 32)
    assert not store.count_content("HPLC-1", "cd" * 32)
    with pytest.raises(StoreError, match="does not hold"):
        store.injection(result_id + 1)


def test_a_method_and_a_signal_are_kept_once_and_the_method_in_full(store):
    injection, other = an_injection(), Method(channel="UV")
    with store.transaction() as tx:
        first, _ = record(tx, injection), record(tx, injection)
        third = tx.add_result("HPLC-1", injection, result_of(injection), other, None, NOW)
    assert (rows_in(store)["methods"], rows_in(store)["signals"]) == (2, 1)
    assert Method(**store.method_settings(first)) == METHOD
    assert Method(**store.method_settings(third)) == other
    assert store.method_settings(first)["suitability"]["widths"] == "half-height"  # A default.


def test_a_re_export_is_a_new_version_beside_the_old(store):
    with store.transaction() as tx:
        old = record(tx, an_injection(), "fail")
        elsewhere = record(tx, an_injection(), instrument="HPLC-2")
        new = record(tx, an_injection(source="again.txt"), "pass")
    assert [(i["id"], i["version"], i["superseded"], i["verdict"]) for i in store.injections_json()] == [
        (new, 2, False, "pass"),
        (elsewhere, 1, False, "pass"),
        (old, 1, True, "fail"),
    ]
    assert [result_id for result_id, _ in store.recent_results("HPLC-1", 10)] == [new]


def test_recent_results_are_the_latest_acquired_oldest_first(store):
    with store.transaction() as tx:
        for minute in (30, 10, 40, 0):
            record(tx, an_injection(str(minute), minute))
        record(tx, an_injection("undated", None), recorded=MORNING + timedelta(minutes=35))
        record(tx, an_injection("elsewhere", 50), instrument="HPLC-2")
    assert [result.sample for _, result in store.recent_results("HPLC-1", 3)] == ["30", "undated", "40"]


def test_the_order_survives_the_change_to_winter_time(store):
    night = datetime(2025, 10, 26, 2, 0, tzinfo=ZoneInfo("Europe/Berlin"))
    with store.transaction() as tx:
        record(tx, an_injection("later", acquired=night.replace(minute=10, fold=1)))
        record(tx, an_injection("earlier", acquired=night.replace(minute=50)))
    assert [(each["sample"], each["acquired"][11:]) for each in store.injections_json()] == [
        ("later", "02:10:00+01:00"),
        ("earlier", "02:50:00+02:00"),
    ]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, ["a_b", "axb", "100%", "ПРОБА 1"]),
        ({"instrument": "HPLC-2"}, ["a_b"]),
        ({"sample": "проба"}, ["ПРОБА 1"]),
        ({"sample": "%"}, ["100%"]),
        ({"sample": "A_B"}, ["a_b"]),
        ({"verdict": "fail"}, ["a_b", "100%"]),
        ({"verdict": "fail", "instrument": "HPLC-1"}, ["100%"]),
    ],
)
def test_injections_are_found_counted_and_paged(store, query, expected):
    with store.transaction() as tx:
        record(tx, an_injection("ПРОБА 1", 0))
        record(tx, an_injection("100%", 1), "fail")
        record(tx, an_injection("axb", 2))
        record(tx, an_injection("a_b", 3), "fail", instrument="HPLC-2")
    assert samples(store.injections_json(**query)) == expected
    assert store.count_injections(**query) == len(expected)
    assert samples(store.injections_json(**query, limit=2, offset=1)) == expected[1:3]


def test_a_history_of_several_batches_comes_out_whole(store, monkeypatch):
    monkeypatch.setattr("eluwatch.daemon.store.listing._BATCH", 4)
    with store.transaction() as tx:
        for minute in range(10):
            tx.save_alert(an_alert(str(minute)), record(tx, an_injection(str(minute), minute)))
    assert [(each["sample"], each["alerts"][0]["id"]) for each in store.injections_json()] == [
        (str(minute), str(minute)) for minute in reversed(range(10))
    ]


def test_an_injection_shows_only_the_alert_it_raised_in_the_words_of_that_time(store):
    alert = an_alert()
    with store.transaction() as tx:
        first = record(tx, an_injection("first", 0), "fail")
        tx.save_alert(alert, raised_by=first)
        record(tx, an_injection("second", 1), "fail")
        tx.save_alert(replace(alert, message="Symmetry is 2.4.", occurrences=2, cleared=NOW))
    second, raiser = store.injections_json()
    assert second["alerts"] == []
    assert [(each["message"], each["state"]) for each in raiser["alerts"]] == [
        ("Symmetry is 2.1.", "cleared")
    ]
    [today] = store.alerts_json()
    assert (today["message"], today["occurrences"], today["raised_by"]) == ("Symmetry is 2.4.", 2, first)


def test_alerts_are_live_while_open_or_hovering(store):
    standing, hovering = an_alert("open", faults=("a",)), an_alert("hovering", cleared=NOW, hovering=("b",))
    with store.transaction() as tx:
        for alert in (standing, hovering, an_alert("gone"), an_alert("gone", cleared=NOW)):
            tx.save_alert(alert)
        tx.save_alert(an_alert("early", instrument="HPLC-2", raised=MORNING))
    assert store.live_alerts("HPLC-1") == [standing, hovering]
    for query, expected in [
        ({}, ["gone", "hovering", "open", "early"]),
        ({"open_only": True}, ["open", "early"]),
        ({"open_only": True, "instrument": "HPLC-2"}, ["early"]),
    ]:
        assert [alert["id"] for alert in store.alerts_json(**query)] == expected
        assert [alert["id"] for alert in store.alerts_json(**query, limit=1, offset=1)] == expected[1:2]
        assert store.count_alerts(**query) == len(expected)


def test_each_target_gets_one_row_and_a_clearing_only_if_it_asks(store):
    with store.transaction() as tx:
        tx.save_alert(an_alert())
        tx.enqueue("a1", "raised", "body", TARGETS * 2, NOW)
        tx.enqueue("a1", "cleared", "body", TARGETS, NOW, cleared=True)
    assert [(row["target"], row["about"], row["state"]) for row in store.alerts_json()[0]["deliveries"]] == [
        ("json://127.0.0.1:1", "raised", "waiting"),
        ("json://127.0.0.1:2", "raised", "waiting"),
        ("json://127.0.0.1:2", "cleared", "waiting"),
    ]


def test_files_and_states_keep_their_latest_value_for_each_instrument(store):
    with store.transaction() as tx:
        for instrument, value in [("HPLC-1", "old"), ("HPLC-2", "other"), ("HPLC-1", "new")]:
            tx.remember_file(instrument, "a.txt", value, "ab" * 32)
            tx.set_state(instrument, "key", value)
    assert store.known_files("HPLC-1") == {"a.txt": "new"}
    assert [store.state(name, "key") for name in ("HPLC-1", "HPLC-2", "HPLC-3")] == ["new", "other", None]
    assert not store.count_content("HPLC-1", "ab" * 32)


@pytest.mark.parametrize("database_url", [None], ids=["sqlite"])
def test_the_services_queries_and_the_pages_use_an_index(store):
    with store.transaction() as tx:
        result_id = write_everything(tx)
    asked = []
    event.listen(
        store.database._backend.engine, "before_cursor_execute", lambda *call: asked.append(call[2:4])
    )
    store.count_content("STD 1", "ab")
    store.recent_results("STD 1", 50)
    store.injection(result_id)
    store.live_alerts("STD 1")
    store.known_files("STD 1")
    store.outbox.waiting(TARGETS[0].url)
    for query in ({}, {"instrument": "STD 1"}, {"verdict": "pass"}):
        store.injections_json(**query, limit=50)
    for query in ({}, {"instrument": "STD 1"}, {"open_only": True}):
        store.alerts_json(**query, limit=50)
    selects = [(statement, values) for statement, values in asked if statement.startswith("SELECT")]
    assert len(selects) > 12
    with store.database.reading() as connection:
        for statement, values in selects:
            plan = [row[3] for row in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", values)]
            assert not [step for step in plan if step.startswith("SCAN") and "INDEX" not in step], statement
            assert "LIMIT" not in statement or not any("TEMP B-TREE" in step for step in plan), statement


def test_a_folders_files_are_remembered_at_once_and_replace_their_old_signatures(store):
    with store.transaction() as transaction:
        transaction.remember_file("HPLC-1", "a\udcff.txt", "old", None)
        transaction.remember_file("HPLC-2", "b.txt", "other", None)
        transaction.remember_files("HPLC-1", {"a\udcff.txt": "new", "b.txt": "first"})
        transaction.remember_files("HPLC-1", {})
    assert store.known_files("HPLC-1") == {"a\udcff.txt": "new", "b.txt": "first"}
    assert store.known_files("HPLC-2") == {"b.txt": "other"}


def test_text_sorts_by_code_point_whatever_the_databases_language(store):
    names = ["a b", "a-c", "aa", "z", "ä", "я"]
    for name in reversed(names):
        store.accounts.add(name, "viewer", "hash", NOW)
    assert [each.name for each in store.accounts.users()] == names


def test_a_number_beyond_32_bits_finds_nothing_and_is_no_error(store):
    with store.transaction() as tx:
        write_everything(tx)
    large = 2**40
    assert Feed(store).calibrations("STD 1", large, 1, 0) == ([], 0)
    assert Feed(store).injections(None, None, None, None, large, large) == ([], 1)
    assert store.browse.entries([large]) == []


def test_browsing_goes_on_from_a_row_among_injections_of_the_same_moment(store):
    with store.transaction() as tx:
        ids = [record(tx, an_injection(str(n), minute)) for n, minute in enumerate([0, 5, 5, 5, 9])]
    [middle] = store.browse.entries([ids[2]])
    assert store.browse.beyond(Search(), middle, 5) == ids[1::-1]
    assert store.browse.beyond(Search(), middle, 5, newer=True) == ids[3:]


def test_the_counts_for_other_programs_take_each_run_by_its_latest_version(store):
    before = store.glance.stamp()
    with store.transaction() as tx:
        write_everything(tx, "HPLC-2")
        for minute, verdict in [(0, "fail"), (0, "pass"), (1, "warn")]:
            record(tx, an_injection(minute=minute), verdict)
    assert +Feed(store).verdicts() == {("HPLC-1", "pass"): 1, ("HPLC-1", "warn"): 1, ("HPLC-2", "pass"): 1}
    assert Feed(store).waiting() == (2, NOW)
    assert store.glance.stamp() != before
