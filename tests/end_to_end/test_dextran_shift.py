"""A shift that only the closing marker injection shows, through `check`, the service and an import."""

from contextlib import closing

import pytest

from eluwatch.daemon.bulk.workshop import Workshop
from eluwatch.simulators import DEXTRANS, FIVE_CALIBRANTS, Polymer, SizeExclusion, write_table
from support.archive import Archive
from support.command import eluwatch
from support.dextran import PERFORMANCE, method_text

LOTS = ("Lot 1", "Lot 2")


@pytest.fixture(scope="module")
def runs():
    """Both lots are too heavy, and read as sound."""
    hplc = SizeExclusion(seed=1)
    made = [hplc.marker(), *(hplc.inject(name, DEXTRANS[name]) for name in FIVE_CALIBRANTS)]
    made += [hplc.inject("PT", PERFORMANCE) for _ in range(3)]
    hplc.change(flow_ml_min=0.8 / 1.012)
    made += [hplc.inject(lot, Polymer(46_000, 1.4)) for lot in LOTS for _ in range(3)]
    return list(enumerate([*made, hplc.marker("Marker 2")]))


@pytest.fixture
def archive(tmp_path):
    with Workshop(1) as workshop:
        archive = Archive(tmp_path, workshop, method_text())
        with closing(archive.store):
            yield archive


def export(folder, runs):
    folder.mkdir(exist_ok=True)
    for number, run in runs:
        write_table(run.injection, folder / f"{number:02d}.csv")
    return folder


def assert_marked(injections, *, named=True):
    current = [each for each in injections if not each.get("superseded")]
    warned = {
        each["source"]: (each["sample"], check["message"])
        for each in current
        for check in each["checks"]
        if (check["id"], check["verdict"]) == ("marker_shift", "warn")
    }
    assert [each["verdict"] for each in current if each["sample"] in LOTS] == ["warn"] * 6
    assert sorted(sample for sample, _ in warned.values()) == [*sorted(LOTS * 3), *["Marker 2"] * named]
    if named:
        assert [dict(warned.values())["Marker 2"].count(lot) for lot in LOTS] == [3, 3]


def test_check(tmp_path, runs):
    (tmp_path / "method.toml").write_text(method_text())
    done = eluwatch("check", export(tmp_path / "runs", runs), "-m", tmp_path / "method.toml", "--json")
    injections = done.json["injections"]
    assert_marked(injections)
    assert [each["sample"] for each in injections for _ in each["alerts"]] == ["Marker 2"]


def test_the_service_sends_one_message_and_records_each_sample_once_more(archive, runs):
    export(archive.exports, runs[:-1])
    archive.serve(steps=30)
    lots = [each for each in archive.store.injections_json() if each["sample"] in LOTS]
    assert [each["verdict"] for each in lots].count("pass") == 2
    export(archive.exports, runs[-1:])
    for _ in range(2):
        archive.serve(steps=30)
        assert_marked(archive.store.injections_json())
        assert archive.store.count_injections() == len(runs) + 6
        (message,) = archive.messages
        assert all(lot in message.body for lot in LOTS)


@pytest.mark.parametrize("first", [slice(0), slice(-1), slice(-1, None)], ids=["whole", "samples", "marker"])
def test_an_import_leaves_nothing_for_the_service_to_announce(archive, runs, first):
    if runs[first]:
        archive.take(export(archive.folder / "first", runs[first]))
    archive.take(export(archive.folder / "rest", [each for each in runs if each[0] not in dict(runs[first])]))
    # Runs from before all that is on record are archived, and no recorded run relies on them.
    assert_marked(archive.store.injections_json(), named=first.start is None)
    count = archive.store.count_injections()
    archive.serve(steps=10)
    assert (archive.store.count_injections(), archive.messages) == (count, [])


def test_reprocessing_keeps_the_doubt(archive, runs):
    archive.take(export(archive.folder / "runs", runs))
    archive.use(method_text(sec="marker_age_h = 30"))
    archive.reprocess()
    assert_marked(archive.store.injections_json())
