from dataclasses import replace
from datetime import datetime

import pytest
from matplotlib.image import imread

from eluwatch.processing.injection import VendorPeak
from eluwatch.simulators import Chromatograph, write_shimadzu, write_table
from support.command import eluwatch

METHOD = """
[[peaks]]
name = "glucose"
retention_min = 9.4
limits = { plates = ">= 2000", symmetry = "0.8 to 1.8" }
"""


@pytest.fixture
def method(tmp_path):
    (tmp_path / "sugars.toml").write_text(METHOD)
    return tmp_path / "sugars.toml"


@pytest.fixture
def exports(tmp_path):
    (tmp_path / "exports").mkdir()
    return tmp_path / "exports"


@pytest.fixture
def export(exports):
    hplc = Chromatograph()

    def run(sample, name=None, **changes):
        return write_shimadzu(hplc.inject(sample, **changes).injection, exports / f"{name or sample}.txt")

    return run


def test_json_has_the_fixed_shape_and_the_true_figures(exports, method):
    run = Chromatograph().inject("STD 1")
    path, truth = write_shimadzu(run.injection, exports / "a.txt"), run.truth["glucose"]
    done = eluwatch("check", path, "--method", method, "--json")
    (injection,) = done.json["injections"]
    assert (done.status, done.json["unreadable"], injection["alerts"]) == (0, [], [])
    assert [injection[key] for key in ("source", "sample", "role", "verdict")] == [
        str(path), "STD 1", "standard", "pass",
    ]  # fmt: skip
    assert datetime.fromisoformat(injection["acquired"]) == run.injection.acquired
    assert injection["column_temperature_c"] == pytest.approx(55, abs=0.01)
    (channel,) = injection["channels"]
    assert (channel["name"], channel["unit"], channel["points"]) == ("Detector B-Ch1", "mV", 3001)
    peak = channel["peaks"][0]
    assert (peak["name"], peak["resolution"], peak["purity"], peak["mass"]) == ("glucose", None, None, None)
    for figure in ("retention_min", "height", "area", "plates", "symmetry"):
        assert peak[figure] == pytest.approx(getattr(truth, figure), rel=0.005)
    (symmetry,) = [check for check in injection["checks"] if check["id"] == "symmetry:glucose"]
    assert (symmetry["value"], symmetry["limit"], symmetry["verdict"]) == (
        peak["symmetry"],
        "0.8 to 1.8",
        "pass",
    )


def test_a_folder_is_one_sequence_in_order_of_acquisition(export, exports, method):
    export("STD 1", "z")
    export("STD 2", "m", tailing=2.2)
    export("Batch 7", "b")
    export("STD 3", "a", tailing=2.2)
    done = eluwatch("check", exports, "--method", method, "--json")
    assert done.status == 1
    assert [(each["sample"], each["verdict"], len(each["alerts"])) for each in done.json["injections"]] == [
        ("STD 1", "pass", 0), ("STD 2", "fail", 1), ("Batch 7", "warn", 0), ("STD 3", "fail", 0),
    ]  # fmt: skip


def test_the_table_says_what_failed_and_what_to_do(export, method):
    done = eluwatch("check", export("STD 1", tailing=2.2), "--method", method)
    assert (
        "FAIL glucose symmetry is 2.20, which misses the limit 0.8 to 1.8. Check the fittings" in done.words
    )
    assert "glucose 9.40" in done.words


def test_unreadable_files_are_named_and_the_others_still_reported(export, exports):
    whole = export("STD 1").read_bytes()
    (exports / "empty.txt").write_bytes(b"")
    (exports / "cut.txt").write_bytes(whole[: len(whole) // 3])
    (exports / "notes.md").write_bytes(b"")
    (exports / "shopping.docx").write_bytes(b"PK\x03\x04 milk, bread")
    done = eluwatch("check", exports, exports / "absent.txt", "--json")
    assert (done.status, len(done.json["injections"])) == (2, 1)
    messages = {each["source"]: each["message"] for each in done.json["unreadable"]}
    assert set(messages) == {str(exports / name) for name in ("empty.txt", "cut.txt", "absent.txt")}
    assert all(source in message for source, message in messages.items())


def test_a_named_file_that_is_no_export_and_a_folder_without_any_are_errors(exports):
    (exports / "notes.md").write_text("Buy more vials.")
    for path in (exports / "notes.md", exports):
        done = eluwatch("check", path, "--json")
        assert (done.status, [each["source"] for each in done.json["unreadable"]]) == (2, [str(path)])


def test_a_file_named_twice_or_copied_is_no_second_replicate(export, exports, method):
    method.write_text(METHOD.replace('plates = ">= 2000"', 'area_rsd_percent = "<= 2.0"'))
    path = export("STD 1")
    (exports / "copy.txt").write_bytes(path.read_bytes())
    _, second = eluwatch("check", exports, path, "--method", method, "--json").json["injections"]
    assert "The sequence counts it once" in second["notes"][0]
    assert any("1 of 5 replicates" in check["message"] for check in second["checks"])


@pytest.mark.parametrize(
    ("option", "value", "named"),
    [("--method", "genral", "general"), ("--time-zone", "Mars/Olympus", "--time-zone"),
     ("--date-order", "dmy", "day-first"), ("--encoding", "klingon", "--encoding")],
)  # fmt: skip
def test_wrong_settings_exit_with_2_and_leave_standard_output_empty(export, option, value, named):
    done = eluwatch("check", export("STD 1"), option, value, "--json")
    assert (done.status, done.out) == (2, "")
    assert named in done.err


def test_a_sample_name_stays_text(exports):
    name = "[bold]$x^$\x1b[2J:smile:"
    path = write_table(Chromatograph().inject(name).injection, exports / "a.csv")
    done = eluwatch("check", path, "--plot", exports.parent / "a.svg")
    assert done.status == 0
    assert "[bold]$x^$?[2J:smile:" in done.out


def test_plot_saves_one_picture_for_each_injection(export, exports, method, tmp_path):
    export("STD 1")
    export("STD 2")
    assert eluwatch("check", exports, "--method", method, "--plot", tmp_path / "pictures").status == 0
    pictures = sorted((tmp_path / "pictures").iterdir())
    assert [picture.name for picture in pictures] == ["001-STD_1.png", "002-STD_2.png"]
    red, green, _ = imread(pictures[0])[..., :3].T
    assert (red - green > 0.3).sum() > 50  # The baselines.


def test_a_picture_that_cannot_be_saved_is_an_error_after_the_report(export):
    path = export("STD 1")
    done = eluwatch("check", path, "--plot", path / "under a file.png")
    assert done.status == 2
    assert "1 injection checked" in done.out
    assert "could not be saved" in done.err


def test_a_healthy_real_sequence_raises_no_alert(corpus):
    done = eluwatch("check", corpus / "shimadzu-ascii/tolonen-ri-series", "--json")
    injections = done.json["injections"]
    times = [datetime.fromisoformat(each["acquired"]) for each in injections]
    assert (done.status, len(injections)) == (0, 92)
    assert times == sorted(times)
    assert (times[-1] - times[0]).total_seconds() / 3600 == pytest.approx(59, abs=1)
    assert [alert for each in injections for alert in each["alerts"]] == []


@pytest.mark.parametrize(
    ("key", "samples", "reason"),
    [
        ("retention_min", ("Ref 1", "Batch"), "no injection was recognised as a standard"),
        ("area_rsd_percent", ("STD 1", "STD 2", "STD 3"), "only 3 of 5 replicates have run"),
        ("bracket_percent", ("STD 1", "A"), "no standard was repeated after the samples"),
        ("bracket_percent", ("STD 1", "A", "STD 2", "B", "C"), "no standard followed the last 2 samples"),
        ("carry_over_percent", ("STD 1", "A"), "no blank followed an injection with the peak"),
        ("bracket_percent", ("STD 1", "A", "STD 2"), None),
        ("area_rsd_percent", tuple(f"STD {n}" for n in range(5)), None),
        ("area_rsd_percent", ("STD 1",), None),
        ("area_rsd_percent", ("Batch",), None),
    ],
)
def test_the_closing_lines_name_the_limits_that_were_never_judged(
    export, exports, method, key, samples, reason
):
    method.write_text(METHOD.partition("limits")[0] + f'limits = {{ {key} = "<= 2.0" }}')
    for sample in samples:
        export(sample)
    done = eluwatch("check", exports, "--method", method)
    report = eluwatch("check", exports, "--method", method, "--json").json
    assert (done.status, {each["verdict"] for each in report["injections"]}) == (0, {"pass"})
    closing = done.words.partition("checked with method")[2]
    if reason:
        assert f"Not judged, because {reason}: {key}:glucose." in closing
        assert report["not_judged"] == [{"id": f"{key}:glucose", "reason": reason}]
    else:
        assert "Not judged" not in closing
        assert "not_judged" not in report


@pytest.mark.parametrize(("factor", "noted"), [(2.0, True), (1.1, False)])
def test_a_main_area_far_from_the_vendors_is_a_note_and_no_verdict(exports, factor, noted):
    run = Chromatograph().inject("Batch")
    injection, truth = run.injection, run.truth["glucose"]
    row = VendorPeak(retention_min=truth.retention_min, height=truth.height, area=factor * truth.area)
    tables = {injection.traces[0].name: (row,)}
    path = write_shimadzu(replace(injection, vendor_peaks=tables), exports / "a.txt")
    (found,) = eluwatch("check", path, "--json").json["injections"]
    assert (found["verdict"], found["alerts"]) == ("pass", [])
    for words in (" ".join(found["notes"]), eluwatch("check", path).words):
        assert ("differ widely from the data system's table: -50 % at" in words) == noted
