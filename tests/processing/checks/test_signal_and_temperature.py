import pytest

from eluwatch.processing import Remark, Trace
from support.runs import GLUCOSE, check_of, gaussians, ids, oven

OVEN = "[temperature]\ntarget_c = 35.0\ntolerance_c = 0.1\n"


@pytest.mark.parametrize(
    ("readings_c", "verdict"),
    [((35.0, 35.02), "pass"), ((35.14,), "pass"), ((35.15,), "fail"), ((35.0,) * 20 + (34.8,), "fail")],
)
def test_the_reading_furthest_from_the_target_is_judged(bench, readings_c, verdict):
    result = bench(OVEN).inject("Batch", (5.0, 9), column_temperature=oven(*readings_c)).result
    check = check_of(result, "temperature")
    assert (check.value, check.limit, check.verdict) == (readings_c[-1], "34.9 to 35.1", verdict)
    assert result.column_temperature_c == pytest.approx(sum(readings_c) / len(readings_c), abs=1e-4)


def test_a_swing_inside_the_tolerance_can_have_its_own_limit(bench):
    hplc = bench(OVEN + "swing_c = 0.05")
    outcome = hplc.inject("Batch", (5.0, 9), column_temperature=oven(34.95, 35.05))
    assert check_of(outcome.result, "temperature").verdict == "pass"
    assert check_of(outcome.result, "temperature_swing").verdict == "fail"
    assert (outcome.raised[0].kind, outcome.raised[0].cause) == ("temperature", "temperature")
    assert hplc.inject("Blank", column_temperature=oven(35.0, 35.01)).cleared


def test_a_set_point_is_a_target_but_never_a_measurement(bench):
    hplc = bench("[temperature]\ntolerance_c = 0.5")
    result = hplc.inject("Batch", (5.0, 9), column_set_point_c=40.0).result
    assert (result.verdict, result.column_temperature_c) == ("inconclusive", None)
    result = hplc.inject("Batch", (5.0, 9), column_set_point_c=40.0, column_temperature=oven(41.0)).result
    assert check_of(result, "temperature").verdict == "fail"


def test_a_flat_signal_fails_but_a_blank_with_noise_does_not(bench):
    hplc = bench("")
    assert hplc.inject("Blank").result.verdict == "pass"
    outcome = hplc.inject("Batch", traces=(gaussians(noise=0),))
    assert (outcome.result.verdict, outcome.raised[0].cause) == ("fail", "detector")


def test_a_second_detector_that_is_off_is_only_a_warning(bench):
    traces = (gaussians((5.0, 50)), gaussians(noise=0, name="UV", detector="uv"))
    outcome = bench(GLUCOSE).inject("STD", traces=traces)
    assert (outcome.result.verdict, outcome.raised) == ("warn", ())


def test_a_clipped_named_peak_fails_and_none_of_its_figures_pass(bench):
    hplc = bench(GLUCOSE + 'limits = { plates = ">= 100" }')
    outcome = hplc.inject("STD", traces=(gaussians((5.0, 50), top=30),))
    assert check_of(outcome.result, "clipped").verdict == "fail"
    assert check_of(outcome.result, "plates:glucose").verdict == "inconclusive"
    assert [alert.cause for alert in outcome.raised] == ["overload"]


def test_a_clipped_solvent_front_is_named_without_an_alert(bench):
    outcome = bench(GLUCOSE).inject("STD", traces=(gaussians((1.0, 500), (5.0, 50), top=100),))
    assert "RI at 1.00 min" in check_of(outcome.result, "clipped").message
    assert (outcome.result.verdict, outcome.raised) == ("warn", ())


@pytest.mark.parametrize(
    ("method", "run_min", "fields"),
    [
        ("[suitability]\nrun_min = 10.0", 8, {}),
        ("", 8, {"planned_run_min": 10.0}),
        (GLUCOSE, 4, {}),
        (GLUCOSE, 5.05, {}),
    ],
)
def test_a_run_that_is_cut_short_fails(bench, method, run_min, fields):
    result = bench(method).inject("Batch", traces=(gaussians((5.0, 50), run_min=run_min),), **fields).result
    assert check_of(result, "run_length").verdict == "fail"


def test_a_run_shorter_than_those_before_it_is_a_warning_with_an_alert(bench):
    hplc = bench("")
    hplc.inject("A", (5.0, 50))
    outcome = hplc.inject("B", traces=(gaussians((5.0, 50), run_min=7),))
    assert outcome.result.verdict == "warn"
    assert "ends at 7.00 min, those before it at 10.00" in outcome.raised[0].message


def test_a_handful_of_points_is_never_a_pass(bench):
    result = bench("").inject("A", traces=(Trace("RI", "mV", [0, 1, 2], [0, 5, 0]),)).result
    assert result.verdict == "inconclusive"
    assert "too few points" in result.checks[0].message


def test_a_readers_doubt_is_a_warning_and_its_assumption_a_note(bench):
    remarks = (Remark("clock", "Points were lost.", doubtful=True), Remark("date", "Day first was assumed."))
    result = bench("").inject("A", (5.0, 9), remarks=remarks).result
    assert (result.verdict, result.notes) == ("warn", ("Day first was assumed.",))
    assert "file:clock" in ids(result)
