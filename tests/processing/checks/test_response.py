import numpy as np
import pytest

from eluwatch.processing.response import fit_line
from support.runs import GLUCOSE, check_of, ids

LIMITS = (
    'limits = { r_squared = ">= 0.999", residual_percent = "<= 2.0", recovery_percent = "98.0 to 102.0" }\n'
)
LEVELS = "".join(f'[[levels]]\nsample = "Cal {n}"\namounts = {{ glucose = {n}.0 }}\n' for n in (1, 2, 4))
CONTROL = '[[levels]]\nsample = "QC"\namounts = { glucose = 3.0 }\ncheck = true\n'


def calibrated(bench, heights):
    hplc = bench(GLUCOSE + LIMITS + LEVELS + CONTROL)
    return hplc, [hplc.inject(f"Cal {n}", (5.0, h)).result for n, h in zip((1, 2, 4), heights, strict=True)]


def test_the_line_is_that_of_anscombes_first_data_set():
    x = [10, 8, 13, 9, 11, 14, 6, 4, 12, 7, 5]
    y = [8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68]
    line = fit_line("glucose", x, y)
    assert (line.slope, line.intercept, line.r_squared) == pytest.approx((0.500, 3.000, 0.667), abs=0.001)
    assert line.residuals_percent == pytest.approx(100 * ((np.array(y) - 3) / 0.5 / x - 1), abs=0.1)


def test_the_line_is_judged_once_every_level_has_run(bench):
    hplc, results = calibrated(bench, (11, 21, 41))
    assert [check_of(r, "r_squared:glucose").verdict for r in results] == ["inconclusive"] * 2 + ["pass"]
    assert hplc.inject("Batch", (5.0, 26)).result.peak("glucose").amount == pytest.approx(2.5, rel=0.002)
    assert not hplc.raised


def test_a_wrong_standard_is_one_calibration_alert(bench):
    hplc, _ = calibrated(bench, (10, 24, 40))
    (alert,) = hplc.raised
    assert alert.kind == "calibration"
    assert "r²" in alert.message
    assert check_of(hplc.inject("Batch", (5.0, 26)).result, "suitability").verdict == "warn"


@pytest.mark.parametrize(("height", "recovery", "verdict"), [(30.3, 101, "pass"), (28.5, 95, "fail")])
def test_a_check_standard_is_judged_by_its_recovery_and_leaves_the_line_alone(
    bench, height, recovery, verdict
):
    hplc, results = calibrated(bench, (10, 20, 40))
    result = hplc.inject("QC", (5.0, height)).result
    check = check_of(result, "recovery_percent:glucose")
    assert (check.value, check.verdict) == (pytest.approx(recovery, abs=0.1), verdict)
    assert result.response_lines == results[-1].response_lines


def test_an_amount_beyond_the_levels_is_a_warning(bench):
    hplc, _ = calibrated(bench, (10, 20, 40))
    assert check_of(hplc.inject("Batch", (5.0, 90)).result, "range:glucose").verdict == "warn"


def test_levels_in_the_wrong_order_give_no_amounts(bench):
    hplc, results = calibrated(bench, (40, 30, 10))
    assert check_of(results[-1], "slope:glucose").verdict == "fail"
    assert hplc.inject("Batch", (5.0, 20)).result.peak("glucose").amount is None


def levels(*amounts):
    return "".join(f'[[levels]]\nsample = "Cal {n}"\namounts = {{ glucose = {n:.2f} }}\n' for n in amounts)


def run_set(hplc, amounts, heights=None, gain=10.0, **fields):
    heights = heights or [gain * n for n in amounts]
    pairs = zip(amounts, heights, strict=True)
    return [hplc.inject(f"Cal {n}", (5.0, height), **fields).result for n, height in pairs]


def batch(hplc, height, name="Batch", **fields):
    return hplc.inject(name, (5.0, height), **fields).result


@pytest.mark.parametrize(
    ("amounts", "heights"),
    [((1, 2, 4), (10, 40, 20)), ((1, 2, 4), (10, 26, 40)), ((1, 4), (20, 22)), ((2, 2, 2), (20, 20, 14))],
)
def test_a_plainly_bad_line_warns_without_a_limit_and_so_does_each_sample(bench, amounts, heights):
    hplc = bench(GLUCOSE + levels(*set(amounts)))
    assert check_of(run_set(hplc, amounts, heights)[-1], "line:glucose").verdict == "warn"
    assert [check_of(batch(hplc, 21), "line:glucose").verdict for _ in range(2)] == ["warn"] * 2
    assert [alert.kind for alert in hplc.raised] == ["calibration"]


def test_remade_standards_end_the_warning_and_its_alert(bench):
    hplc = bench(GLUCOSE + LEVELS)
    run_set(hplc, (1, 2, 4), (10, 40, 20))
    run_set(hplc, (1, 2, 4))
    result = batch(hplc, 25)
    assert (result.verdict, result.peak("glucose").amount) == ("pass", pytest.approx(2.5, rel=0.002))
    assert not hplc.pipeline.alerts


def test_a_wide_line_that_misses_its_foot_warns_only_there(bench):
    amounts = (0.1, 1, 10, 100)
    hplc = bench(GLUCOSE + levels(*amounts))
    assert {r.verdict for r in run_set(hplc, amounts, (1, 10, 100, 960))} == {"pass"}
    assert batch(hplc, 500).verdict == "pass"
    low = batch(hplc, 3)
    assert abs(low.peak("glucose").amount / 0.3 - 1) > 0.3
    assert check_of(low, "line:glucose").verdict == "warn"


def test_close_levels_and_the_methods_own_limit_give_no_default_warning(bench):
    for text, amounts, heights in (
        ("", (9.8, 10, 10.2), (98.5, 99.3, 102.4)),
        ('limits = { residual_percent = "<= 40" }\n', (1, 2, 4), (10, 24, 40)),
    ):
        hplc = bench(GLUCOSE + text + levels(*amounts))
        run_set(hplc, amounts, heights)
        assert batch(hplc, heights[1]).verdict == "pass"


@pytest.mark.parametrize("amounts", [(1, 2, 4), (4, 2, 1), (1, 1, 2, 2, 4, 4), (2, 2), (2,) * 5, (2,) * 6])
@pytest.mark.parametrize("gain", [7.0, 9.7, 13.0])
def test_a_fresh_set_that_disagrees_takes_the_place_of_the_old_one(bench, amounts, gain):
    hplc = bench(GLUCOSE + levels(*set(amounts)))
    run_set(hplc, amounts)
    batch(hplc, 22, "Early")
    fresh = run_set(hplc, amounts, gain=gain)
    result = batch(hplc, 2.2 * gain)
    assert result.peak("glucose").amount == pytest.approx(2.2, rel=0.002)
    assert (result.verdict, len(result.response_lines[0].amounts)) == ("pass", len(amounts))
    shift = check_of(fresh[-1], "response_shift:glucose")
    assert shift.value == pytest.approx(10 * gain - 100, abs=0.1)
    told = [alert.message for alert in hplc.raised if alert.kind == "calibration"]
    assert ["Early" in message for message in told] == ([] if gain == 9.7 else [True])


@pytest.mark.parametrize("amounts", [(1, 2, 4), (2,) * 5])
def test_a_fresh_set_needs_no_sample_before_it(bench, amounts):
    hplc = bench(GLUCOSE + levels(*set(amounts)))
    run_set(hplc, amounts)
    run_set(hplc, amounts, gain=7)
    assert batch(hplc, 14).peak("glucose").amount == pytest.approx(2, rel=0.002)


def test_sets_that_agree_are_pooled_until_they_have_crept_from_the_first(bench):
    hplc, sizes = bench(GLUCOSE + LEVELS), []
    for gain in (10, 9.85, 9.7):
        run_set(hplc, (1, 2, 4), gain=gain)
        sizes.append(len(batch(hplc, 25).response_lines[0].amounts))
    assert (sizes, hplc.raised) == ([3, 6, 3], [])


@pytest.mark.parametrize("amounts", [(1, 2, 4), (2,), (2,) * 5])
def test_part_of_a_set_that_disagrees_warns_on_the_samples_however_often_it_is_repeated(bench, amounts):
    hplc = bench(GLUCOSE + levels(*set(amounts)))
    run_set(hplc, amounts)
    batch(hplc, 20)
    for _ in range(4):
        run_set(hplc, (2,), gain=9.2)
        check = check_of(batch(hplc, 18.4), "response_shift:glucose")
        assert (check.verdict, check.value) == ("warn", pytest.approx(-8, abs=0.1))


@pytest.mark.parametrize(("gain", "verdict"), [(8.7, "pass"), (6, "warn")])
def test_a_low_level_is_allowed_to_repeat_less_well(bench, gain, verdict):
    hplc = bench(GLUCOSE + levels(1, 5, 20))
    run_set(hplc, (1, 5, 20))
    batch(hplc, 50)
    assert check_of(run_set(hplc, (1,), gain=gain)[0], "response_shift:glucose").verdict == verdict


def test_another_injection_volume_warns_where_there_is_an_amount(bench):
    hplc = bench(GLUCOSE + LEVELS)
    run_set(hplc, (1, 2, 4), volume_ul=10.0)
    check = check_of(batch(hplc, 25, volume_ul=20.0), "volume")
    assert check.verdict == "warn"
    assert "20 µL, and that of the standards 10 µL" in check.message
    assert [batch(hplc, 25, volume_ul=volume).verdict for volume in (10.0, None)] == ["pass"] * 2
    assert "volume" not in ids(hplc.inject("No glucose", (7.0, 20), volume_ul=20.0).result)
