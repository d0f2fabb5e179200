import math

import pytest

from support.runs import GLUCOSE, SIGMA_MIN, check_of, gaussians, ids, sigma_for

HALF_WIDTH_MIN = 2 * math.sqrt(2 * math.log(2)) * SIGMA_MIN
LACTATE = '[[peaks]]\nname = "lactate"\nretention_min = 6.0\nwindow_min = 0.3\n'


def test_limits_are_judged_on_standards_and_not_on_samples(bench):
    hplc = bench(GLUCOSE + 'limits = { plates = ">= 9000" }')
    poor = (5.0, 50, sigma_for(8000))
    sample, standard = hplc.inject("Batch 1", poor).result, hplc.inject("std 1", poor).result
    assert "plates:glucose" not in ids(sample)
    check = check_of(standard, "plates:glucose")
    assert (standard.role, standard.verdict, check.limit) == ("standard", "fail", ">= 9000")
    assert check.value == pytest.approx(8000, rel=0.002)
    assert "glucose plate count" in check.message


@pytest.mark.parametrize(("limit", "verdict"), [("<= 5.0", "pass"), ("<= 5.00", "fail"), ("5 to 6", "pass")])
def test_a_value_is_rounded_to_the_digits_of_its_limit(bench, limit, verdict):
    result = bench(GLUCOSE + f'limits = {{ retention_min = "{limit}" }}').inject("STD", (5.04, 50)).result
    assert check_of(result, "retention_min:glucose").verdict == verdict


def test_a_pass_that_rests_on_rounding_says_so(bench):
    result = bench(GLUCOSE + 'limits = { retention_min = "<= 5.0" }').inject("STD", (5.04, 50)).result
    assert "is 5.04 min, which meets the limit <= 5.0 once rounded to 5.0" in result.checks[-1].message


def test_a_missing_peak_fails_and_its_limits_do_not_pass(bench):
    outcome = bench(GLUCOSE + 'limits = { plates = ">= 2000" }').inject("STD", (5.6, 50))
    assert check_of(outcome.result, "present:glucose").verdict == "fail"
    assert check_of(outcome.result, "plates:glucose").verdict == "inconclusive"
    (alert,) = outcome.raised
    assert "4.70 to 5.30" in alert.message
    assert "5.60 min" in alert.message


def test_a_sample_may_lack_a_peak_unless_the_method_expects_it_there(bench):
    other = GLUCOSE.replace("glucose", "salt").replace("5.0", "2.0")
    assert bench(GLUCOSE + other).inject("Batch 1", (2.0, 5)).result.verdict == "pass"
    strict = bench(GLUCOSE + 'expected_in = ["standard", "sample"]')
    assert strict.inject("Batch 1", (2.0, 5)).result.verdict == "fail"


def test_a_figure_that_cannot_be_measured_is_inconclusive_and_alerts(bench):
    outcome = bench(GLUCOSE + 'limits = { resolution = ">= 1.5" }').inject("STD", (5.0, 50))
    assert outcome.result.verdict == "inconclusive"
    assert "no peak before it" in outcome.raised[0].message


@pytest.mark.parametrize(
    ("widths", "expected"), [("half-height", 1.18 / (2 * HALF_WIDTH_MIN)), ("tangent", 2 / (8 * SIGMA_MIN))]
)
def test_resolution_from_a_named_peak_passes_over_what_lies_between(bench, widths, expected):
    method = f'{GLUCOSE}{LACTATE}resolution_from = "glucose"\nlimits = {{ resolution = ">= 4.0" }}\n'
    hplc = bench(f'{method}[suitability]\nwidths = "{widths}"')
    result = hplc.inject("STD", (5.0, 50), (5.55, 2), (6.0, 30)).result
    assert check_of(result, "resolution:lactate").value == pytest.approx(expected, rel=0.0025)


def test_retention_factor_and_relative_retention_count_from_the_unretained_peak(bench):
    marker = '[[peaks]]\nname = "uracil"\nretention_min = 2.0\nunretained = true\n'
    hplc = bench(f"{marker}{GLUCOSE}reference = true\n{LACTATE}")
    lactate = hplc.inject("STD", (2.0, 9), (5.0, 50), (6.0, 30)).result.peak("lactate")
    assert (lactate.retention_factor, lactate.relative_retention) == pytest.approx((2.0, 4 / 3), rel=1e-3)
    lactate = hplc.inject("STD", (5.0, 50), (6.0, 30)).result.peak("lactate")
    assert (lactate.retention_factor, lactate.relative_retention) == (None, None)


def test_noise_comes_from_the_blank_of_the_sequence_where_there_is_one(bench):
    hplc = bench(GLUCOSE)
    alone = hplc.inject("STD", (5.0, 50)).result.peak("glucose")
    hplc.inject("Blank", traces=(gaussians(noise=0.02),))
    with_blank = hplc.inject("STD", (5.0, 50)).result.peak("glucose")
    assert (alone.noise_from, with_blank.noise_from) == ("run", "blank")
    # About 180 points of white noise span 5.4 standard deviations.
    assert with_blank.signal_to_noise == pytest.approx(2 * 50 / (5.4 * 0.02), rel=0.25)


def test_a_dead_blank_lends_no_noise(bench):
    hplc = bench(GLUCOSE)
    hplc.inject("Blank", traces=(gaussians(noise=0),))
    assert hplc.inject("STD", (5.0, 50)).result.peak("glucose").noise_from == "run"


def test_limits_fixed_by_hand_set_the_integration(bench):
    peak = bench(GLUCOSE + "start_min = 4.5\nend_min = 5.5").inject("STD", (5.0, 50)).result.peak("glucose")
    assert (peak.start_min, peak.end_min) == pytest.approx((4.5, 5.5), abs=0.004)
    assert peak.area == pytest.approx(50 * SIGMA_MIN * 60 * math.sqrt(2 * math.pi), rel=0.002)


def test_limits_fixed_by_hand_do_not_make_a_peak_out_of_noise(bench):
    result = bench(GLUCOSE + "start_min = 4.5\nend_min = 5.5").inject("STD", (2.0, 50)).result
    assert check_of(result, "present:glucose").verdict == "fail"
