"""Each fault is named, and gives no plausible number."""

from datetime import timedelta

import pytest

from eluwatch.simulators import (
    DEXTRANS,
    FIVE_CALIBRANTS,
    LOW_LIMIT_COLUMN,
    SEVEN_CALIBRANTS,
    Polymer,
    SecColumn,
)
from support.dextran import PRODUCT, Lab, errors_percent
from support.runs import check_of


def refused(lab, *words):
    """The next sample gets no mass, and one alert has said why."""
    result = lab.inject("Batch")
    assert result.polymer is None
    assert result.verdict in ("fail", "inconclusive")
    (alert,) = lab.raised
    for each in words:
        assert each in alert.message


def test_a_method_with_too_few_standards(tmp_path):
    lab = Lab(tmp_path, FIVE_CALIBRANTS[:4])
    lab.calibrate()
    refused(lab, "too few standards: 4", "at least 5")


def test_a_standard_that_was_never_injected(tmp_path):
    lab = Lab(tmp_path)
    lab.marker()
    lab.standards(FIVE_CALIBRANTS[:4])
    refused(lab, "too few standards", "Dextran 250 is missing")
    lab.inject("Dextran 250")
    assert errors_percent(lab.latest["Batch"], PRODUCT)[0] == pytest.approx(0, abs=2)
    assert lab.cleared[0].id == lab.raised[0].id


def test_a_method_without_standards(tmp_path):
    lab = Lab(tmp_path, ())
    lab.marker()
    refused(lab, "neither standards nor a curve")


def test_no_marker_injection_until_after_everything_else(tmp_path):
    lab = Lab(tmp_path)
    lab.standards()
    refused(lab, "no marker injection has run")
    lab.marker()
    assert errors_percent(lab.latest["Batch"], PRODUCT)[0] == pytest.approx(0, abs=2)
    assert (len(lab.pipeline.calibrations), len(lab.raised), len(lab.cleared)) == (1, 1, 1)


@pytest.mark.parametrize(
    ("lacking", "words"), [("void", "void marker (dextran V0) is missing"), ("glucose", "glucose is missing")]
)
def test_a_marker_peak_is_missing_and_older_markers_do_not_stand_in(tmp_path, lacking, words):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.marker(**{lacking: False})
    refused(lab, words)
    lab.marker()
    assert lab.latest["Batch"].polymer


def test_a_sample_in_the_markers_vial(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.inject("Marker", PRODUCT, salt=5)
    refused(lab, "swapped")


def test_the_marker_in_a_samples_vial(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    result = lab.feed(lab.hplc.marker("Batch").injection)
    assert (result.polymer, check_of(result, "void").verdict) == (None, "fail")


def test_two_standards_swapped_and_then_injected_rightly(tmp_path):
    lab = Lab(tmp_path)
    lab.marker()
    lab.standards(Dextran_40="Dextran 70", Dextran_70="Dextran 40")
    refused(lab, "does not fall", "Dextran 70", "Dextran 40", "swapped")
    lab.standards(["Dextran 40", "Dextran 70"])
    assert [each.accepted for each in lab.pipeline.calibrations] == [False, False, True]
    assert (lab.latest["Batch"].sec.calibration, len(lab.raised), len(lab.cleared)) == (3, 1, 1)


@pytest.mark.parametrize(
    ("names", "wrong"), [(SEVEN_CALIBRANTS, "Dextran 50"), (FIVE_CALIBRANTS, "Dextran 40")]
)
def test_a_mistyped_certificate_is_pointed_at(tmp_path, names, wrong):
    lab = Lab(tmp_path, names, certified={wrong: 0.78 * DEXTRANS[wrong].mw})
    lab.calibrate()
    refused(lab, f"without {wrong}, which may be mislabelled")


def test_a_failed_calibration_leaves_the_good_one_in_use_and_marks_its_results(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.hplc.clock += timedelta(days=3)
    lab.marker()
    lab.standards(Dextran_10="Dextran 40")
    result = lab.inject("Batch")
    assert [alert.kind for alert in lab.raised] == ["calibration"]
    assert (result.sec.calibration, check_of(result, "calibration").verdict) == (1, "warn")
    assert errors_percent(result, PRODUCT)[0] == pytest.approx(0, abs=2)


def test_standards_injected_twice_give_one_calibration_each_time(tmp_path):
    lab, twice = Lab(tmp_path), [name for name in FIVE_CALIBRANTS for _ in range(2)]
    for _ in range(2):
        lab.marker()
        lab.standards(twice)
    first, second = lab.pipeline.calibrations
    assert min(each.origin.acquired for each in second.standards) > first.valid_from + timedelta(hours=1)


def test_files_that_arrive_in_any_order_give_the_same_masses(tmp_path):
    lab = Lab(tmp_path)
    runs = [lab.hplc.marker(), *(lab.hplc.inject(name, DEXTRANS[name]) for name in FIVE_CALIBRANTS)]
    lab.hplc.change(flow_ml_min=0.785)
    runs += [lab.hplc.marker("Marker 2"), lab.hplc.inject("Batch", PRODUCT)]
    for run in sorted(runs, key=lambda run: run.injection.sample):
        lab.feed(run.injection)
    assert lab.latest["Batch"].sec.markers.origin.label.startswith("Marker 2")
    assert errors_percent(lab.latest["Batch"], PRODUCT)[0] == pytest.approx(0, abs=2)


def test_a_sample_that_runs_into_the_void(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    result = lab.inject("Batch", PRODUCT.blend(Polymer(30e6, 1.2), 0.02))
    assert result.polymer is None
    assert "runs into the void volume" in lab.raised[0].message


def test_a_standard_that_runs_into_the_void(tmp_path):
    lab = Lab(tmp_path)
    lab.hplc.column = LOW_LIMIT_COLUMN
    lab.calibrate()
    refused(lab, "Dextran 250 runs into the void volume")


def test_a_sample_beyond_the_range(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    some, most = (lab.inject("Batch", Polymer(mw, 1.5)) for mw in (200_000, 600_000))
    assert check_of(some, "range").value == pytest.approx(
        100 * (1 - Polymer(200_000, 1.5).below(250_000)), abs=2
    )
    assert (check_of(some, "range").verdict, most.polymer) == ("warn", None)


def test_another_column_needs_another_calibration(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.hplc.column = SecColumn(void_min=10.5)
    lab.marker()
    refused(lab, "calibrate again")
    lab.standards()
    assert lab.latest["Batch"].sec.calibration == 2
    assert errors_percent(lab.latest["Batch"], PRODUCT)[0] == pytest.approx(0, abs=2)


def test_a_given_curve_that_rises(tmp_path):
    lab = Lab(
        tmp_path, (), extends="general", sec='curve = { model = "polynomial-time", coefficients = [1, 0.2] }'
    )
    refused(lab, "does not fall")


def test_a_curve_tuned_to_one_standard_is_judged_against_all(tmp_path):
    b = Lab(tmp_path).calibrate().fit_of("polynomial-time").curve.coefficients
    tilted = [b[0] + 0.02 * 17.3, b[1] - 0.02, *b[2:]]
    lab = Lab(
        tmp_path, sec=f'curve = {{ model = "polynomial-time", coefficients = {tilted}, fitted_to = 1 }}'
    )
    made = lab.calibrate()
    verdicts = [
        check_of(made, f"standard:{name}").verdict for name in ("Dextran 4", "Dextran 40", "Dextran 250")
    ]
    assert verdicts == ["fail", "pass", "fail"]
    assert "-3 degrees of freedom" in lab.raised[0].message
    assert "does not comply" in lab.raised[0].message
    assert check_of(lab.inject("Batch"), "calibration").verdict == "fail"


@pytest.mark.parametrize(("mean", "accepted"), [("absolute", False), ("signed", True)])
def test_the_manual_criteria_judge_the_mean_that_the_method_asks_for(tmp_path, mean, accepted):
    zigzag = {name: DEXTRANS[name].mw * (1.04 if n % 2 else 0.97) for n, name in enumerate(SEVEN_CALIBRANTS)}
    settings = (
        f'model = "polynomial-k"\nmean = "{mean}"\nmean_percent = "<= 2.0"\nstandard_percent = "<= 6.0"'
    )
    assert Lab(tmp_path, SEVEN_CALIBRANTS, sec=settings, certified=zigzag).calibrate().accepted == accepted
