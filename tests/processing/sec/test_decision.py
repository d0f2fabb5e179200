"""From the performance test to the decision on a batch."""

from dataclasses import replace
from datetime import timedelta

import pytest

from eluwatch.config import load_method
from eluwatch.processing.drift.forecast import limit_of
from eluwatch.processing.sec.repeatability import rsd_limit, tolerance_percent
from eluwatch.simulators import Polymer
from support.dextran import PERFORMANCE, Lab
from support.runs import check_of, ids

PUBLISHED = {
    "mw": [0.35, 1.06, 1.60, 2.05, 2.42, 1.24],
    "mw_high": [0.42, 1.29, 1.96, 2.50, 2.95, 1.51],
    "mw_low": [0.87, 2.66, 4.05, 5.16, 6.10, 3.12],
}


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    return lab


def tolerance(figure):
    return tolerance_percent(figure, getattr(load_method("dextran-40").sec.performance, figure))


@pytest.mark.parametrize("figure", PUBLISHED)
def test_the_published_table_follows_from_the_performance_ranges(figure):
    computed = [rsd_limit(tolerance(figure), n) for n in (2, 3, 4, 5, 6, 1)]
    assert computed == pytest.approx(PUBLISHED[figure], abs=0.01)


def test_the_published_equation_is_the_laxer():
    computed = [rsd_limit(tolerance("mw"), n, equation=True) for n in range(2, 7)]
    assert computed == pytest.approx([0.49, 1.29, 1.85, 2.29, 2.65], abs=0.01)


def test_a_good_batch_passes_once_it_has_as_many_replicates_as_the_test(lab):
    assert lab.test(3).verdict == "pass"
    assert [lab.inject("Lot 1").verdict for _ in range(3)] == ["warn", "warn", "pass"]
    assert lab.raised == []


def test_a_sample_without_a_performance_test_is_marked(lab):
    assert check_of(lab.inject("Lot 1"), "performance").verdict == "warn"


def test_a_failed_performance_test_alerts_and_marks_the_samples(lab):
    lab.inject("PT 1", Polymer(36_000, 1.4))
    assert "stood failed" in check_of(lab.inject("Lot 1"), "performance").message
    assert [alert.kind for alert in lab.raised] == ["suitability"]


def test_a_performance_standard_beside_the_products_range_is_a_warning(lab):
    result = lab.inject("PT 1", Polymer(52_000, 1.45).blend(Polymer(11_500, 1.4), 0.15))
    assert [check_of(result, id).verdict for id in ("performance_mw", "performance_range")] == [
        "pass",
        "warn",
    ]


@pytest.mark.parametrize(("flow_percent", "verdict"), [(0.15, "warn"), (0.5, "fail")])
def test_scatter_warns_while_more_replicates_could_still_pass(lab, flow_percent, verdict):
    lab.hplc.change(flow_rsd_percent=0)
    for step in (-1, 0, 1):
        result = lab.inject("PT", PERFORMANCE, flow_ml_min=0.8 * (1 + step * flow_percent / 100))
    check = check_of(result, "repeatability:mw")
    assert (check.verdict, check.limit) == (verdict, "<= 1.06")


def test_history_gives_in_house_limits_and_lets_one_injection_do(lab):
    for _ in range(5):
        lab.marker()
        lab.test(3)
        lab.hplc.clock += timedelta(days=1)
    lab.marker()
    usual = lab.test(1)
    assert (usual.verdict, check_of(usual, "repeatability:mw").limit) == ("pass", "<= 1.24")
    assert lab.inject("Lot 1").verdict == "pass"
    lab.hplc.clock += timedelta(days=1)
    lab.marker()
    moved = lab.test(1, flow_ml_min=0.8 * 0.9965)
    assert [check_of(moved, id).verdict for id in ("performance_mw", "in_house:mw")] == ["pass", "warn"]


def test_a_limit_inside_the_interval_is_a_warning_on_either_side(lab):
    lab.test(3)
    for mw, verdict in ((35_700, "pass"), (34_800, "fail")):
        result = lab.inject(f"Lot {mw}", Polymer(mw, 1.35))
        assert (check_of(result, "mw").verdict, check_of(result, "decision").verdict) == (verdict, "warn")


def test_each_batch_out_of_specification_has_its_own_alert(lab):
    for sample in ("Lot 1", "Lot 1", "Lot 2"):
        result = lab.inject(sample, Polymer(50_000, 1.2))
    assert "mw" in ids(result)
    lab.inject("Lot 3")
    assert ([alert.kind for alert in lab.raised], lab.cleared) == (["mass", "mass"], [])


def test_usp_judges_the_glucose_peak_and_the_markers_scatter(tmp_path):
    lab = Lab(tmp_path, extends="dextran-40-usp")
    assert lab.marker().verdict == "pass"
    assert check_of(lab.marker(tailing=1.6), "symmetry:glucose").verdict == "fail"
    assert check_of(lab.marker(age=2), "marker_rsd_percent").verdict == "fail"


@pytest.mark.parametrize(
    ("first_mw", "words"), [(50_000, "out of specification in"), (37_000, "The RSD of Mw")]
)
def test_the_last_replicate_tells_of_the_others(lab, first_mw, words):
    lab.inject("Lot 1", Polymer(first_mw, 1.2))
    check = check_of(lab.inject("Lot 1", Polymer(42_000, 1.2)), "agreement")
    assert (check.verdict, words in check.message) == ("warn", True)


def test_a_closing_marker_names_the_samples_that_a_shift_has_put_in_doubt(lab):
    lab.inject("Lot 1")
    assert lab.marker().verdict == "pass"
    lab.hplc.change(flow_ml_min=0.8 / 1.01)
    read = lab.inject("Lot 2").polymer.mass.mw
    assert read * (1 + check_of(lab.marker(), "marker_shift").value / 100) == pytest.approx(40_000, rel=0.02)
    assert ["Lot 2" in alert.message for alert in lab.raised] == [True]


def test_a_performance_test_whose_files_come_late_still_counts(lab):
    tests = [lab.hplc.inject("PT", PERFORMANCE).injection for _ in range(3)]
    lab.inject("Lot 1")
    for injection in tests:
        lab.feed(injection)
    assert check_of(lab.latest["Lot 1"], "performance").verdict == "pass"


def test_a_narrow_peak_before_glucose_is_not_dropped_in_silence(lab):
    assert "left_out" not in ids(lab.inject("Lot 1", salt=2))
    assert check_of(lab.inject("Lot 2", salt=2, salt_k=0.85), "left_out").value == pytest.approx(10, rel=0.05)


def test_a_mistyped_heaviest_standard_shows_when_it_is_left_out(tmp_path, lab):
    assert "leave_one_out" not in ids(lab.pipeline.calibrations[0])
    assert "leave_one_out" in ids(Lab(tmp_path, certified={"Dextran 250": 283_000}).calibrate())


def test_a_calibration_is_held_against_the_last(lab):
    lab.marker()
    assert check_of(lab.standards(), "calibration_change").verdict == "pass"
    lab.hplc.column = replace(lab.hplc.column, pores=((2.4, 1.0, 0.46), (26.0, 1.1, 0.54)))
    lab.marker()
    assert check_of(lab.standards(), "calibration_change").raises_alert


def test_markers_are_tracked_across_calibrations_and_an_ageing_column_is_named(lab):
    for _ in range(2):
        for _ in range(5):
            lab.marker()
        lab.standards()
    state, method = lab.pipeline.drift, load_method("dextran-40")
    assert [key for key, series in state.series.items() if "marker" in key and limit_of(series, method)] == [
        "plates:glucose@marker"
    ]
    assert lab.raised == []
    for _ in range(3):
        lab.marker(age=0.6)
    assert [(alert.kind, alert.cause) for alert in lab.raised] == [("drift", "column")]
    assert lab.pipeline.drift.series["marker_ratio"].out == "high"
