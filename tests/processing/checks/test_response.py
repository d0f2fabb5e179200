import numpy as np
import pytest

from eluwatch.processing.response import fit_line
from support.runs import GLUCOSE, check_of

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
