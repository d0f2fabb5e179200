import statistics
from datetime import timedelta

import pytest
from scipy import stats

from eluwatch.processing.checks.replicates import rsd_max
from support.runs import GLUCOSE, check_of, gaussians, ids, sigma_for

RSD = "area_rsd_percent:glucose"
WITH_RSD = GLUCOSE + 'limits = { area_rsd_percent = "<= 2.0" }\n'
PUBLISHED_RSD_MAX = {
    102.0: (0.41, 0.59, 0.73, 0.85),
    102.5: (0.52, 0.74, 0.92, 1.06),
    103.0: (0.62, 0.89, 1.10, 1.27),
}


def standards(hplc, *heights):
    return [hplc.inject(f"STD {hplc.number}", (5.0, height)).result for height in heights]


def test_rsd_max_gives_the_pharmacopoeial_table():
    for upper, row in PUBLISHED_RSD_MAX.items():
        for n, published in zip((3, 4, 5, 6), row, strict=True):
            assert round(rsd_max(upper, n), 2) == published
            assert rsd_max(upper, n) == pytest.approx(
                0.349 * (upper - 100) * n**0.5 / stats.t.ppf(0.95, n - 1)
            )


def test_rsd_waits_for_five_replicates_and_takes_in_a_sixth(bench):
    heights = (50, 50.5, 49.5, 50.2, 49.6, 51)
    results = standards(bench(WITH_RSD), *heights)
    assert [check_of(r, RSD).verdict for r in results] == ["inconclusive"] * 4 + ["pass"] * 2
    assert {r.verdict for r in results} == {"pass"}
    for n in (5, 6):
        truth = 100 * statistics.stdev(heights[:n]) / statistics.mean(heights[:n])
        assert check_of(results[n - 1], RSD).value == pytest.approx(truth, abs=0.02)


def test_a_limit_above_two_per_cent_needs_six(bench):
    results = standards(bench(WITH_RSD.replace("2.0", "3.0")), *[50] * 6)
    assert [check_of(r, RSD).pending for r in results] == [True] * 5 + [False]


def test_rsd_fails_as_soon_as_the_rest_cannot_make_up_for_it(bench):
    # 50, 52 and three of 51 would give 1.4 %; after 50 and 54 nothing gives less than 2.7 %.
    assert check_of(standards(bench(WITH_RSD), 50, 52)[-1], RSD).pending
    check = check_of(standards(bench(WITH_RSD), 50, 54)[-1], RSD)
    assert (check.verdict, check.cause) == ("fail", "injector")
    assert "after 2 of 5" in check.message


def test_content_limits_set_rsd_max(bench):
    hplc = bench(GLUCOSE + "content_upper_percent = 102.0\n[suitability]\nreplicates = 3")
    check = check_of(standards(hplc, 50, 50.3, 49.7)[-1], "rsd_max:glucose")
    assert (check.limit, check.verdict, round(check.value, 1)) == ("<= 0.41", "fail", 0.6)


def test_a_replicate_without_its_peak_is_not_left_out_in_silence(bench):
    hplc = bench(WITH_RSD)
    hplc.inject("STD empty")
    check = check_of(standards(hplc, 50, 50, 50, 50)[-1], RSD)
    assert (check.verdict, check.pending) == ("inconclusive", False)
    assert "STD empty" in check.message


def test_standards_of_another_day_are_no_replicates(bench):
    hplc = bench(WITH_RSD)
    standards(hplc, 50, 50, 50)
    hplc.clock += timedelta(hours=9)
    assert "1 of 5" in check_of(standards(hplc, 70)[0], RSD).message


def test_a_new_batch_name_starts_a_new_sequence(bench):
    hplc = bench(WITH_RSD)
    hplc.inject("STD", (5.0, 50), sequence="Monday")
    assert "1 of 5" in check_of(hplc.inject("STD", (5.0, 70), sequence="Tuesday").result, RSD).message


def test_a_re_export_takes_the_place_of_its_first_version(bench):
    hplc = bench(WITH_RSD)
    first = hplc.inject("STD 1", (5.0, 30)).result
    hplc.inject("STD 1", (5.0, 50), acquired=first.acquired)
    assert "2 of 5" in check_of(standards(hplc, 50)[0], RSD).message


def test_a_bracketing_standard_is_held_against_the_opening_ones_and_names_the_samples_in_doubt(bench):
    hplc = bench(GLUCOSE + 'limits = { bracket_percent = "<= 2.0" }')
    assert "bracket_percent:glucose" not in ids(standards(hplc, 49, 51)[-1])
    hplc.inject("A", (5.0, 9))
    good = check_of(standards(hplc, 50.5)[0], "bracket_percent:glucose")
    for sample in "BCD":
        hplc.inject(sample, (5.0, 9))
    bad = check_of(standards(hplc, 48.5)[0], "bracket_percent:glucose")
    assert (good.value, bad.value) == pytest.approx((1.0, 3.0), abs=0.03)
    assert (good.verdict, bad.verdict) == ("pass", "fail")
    assert "3 samples from B (10:30) to D (11:30)" in hplc.raised[0].message
    assert bad.message.endswith("are in doubt: B, C, D.")


def test_carry_over_is_a_share_of_the_injection_before(bench):
    hplc = bench(GLUCOSE + 'limits = { carry_over_percent = "<= 0.1" }')
    assert check_of(hplc.inject("Blank").result, "carry_over_percent:glucose").pending
    hplc.inject("Batch 1", (5.0, 200))
    dirty = check_of(hplc.inject("Blank", (5.0, 1)).result, "carry_over_percent:glucose")
    assert (dirty.verdict, dirty.value) == ("fail", pytest.approx(0.5, abs=0.01))
    assert hplc.inject("Blank").cleared


def test_carry_over_without_a_limit_is_a_warning_and_no_alert(bench):
    hplc = bench(GLUCOSE)
    standards(hplc, 50)
    assert hplc.inject("Blank", (5.0, 2)).result.verdict == "warn"
    assert not hplc.raised


def test_samples_are_marked_while_suitability_stands_failed(bench):
    hplc, marks = bench(GLUCOSE + 'limits = { plates = ">= 9000" }'), []
    for plates in (12000, 6000, 12000):
        hplc.inject("STD", (5.0, 50, sigma_for(plates)))
        marks.append(check_of(hplc.inject("Batch", (5.0, 20)).result, "suitability"))
    assert [mark.verdict for mark in marks] == ["pass", "warn", "pass"]
    assert "stood failed" in marks[1].message
    assert len(hplc.raised) == 1


def test_failed_suitability_still_stands_the_next_day_but_passed_suitability_does_not(bench):
    for plates, verdict in ((6000, "warn"), (12000, "inconclusive")):
        hplc = bench(GLUCOSE + 'limits = { plates = ">= 9000" }')
        hplc.inject("STD", (5.0, 50, sigma_for(plates)))
        hplc.clock += timedelta(days=1)
        assert check_of(hplc.inject("Batch", (5.0, 20)).result, "suitability").verdict == verdict


def test_a_sample_before_the_replicates_are_complete_is_marked(bench):
    hplc = bench(WITH_RSD)
    standards(hplc, 50, 50, 50)
    result = hplc.inject("Batch", (5.0, 20)).result
    assert result.verdict == "warn"
    assert "3 of 5" in check_of(result, "suitability").message


def test_a_standard_of_another_solution_does_not_clear_the_samples_before_a_failed_bracket(bench):
    other = '[[levels]]\nsample = "Other"\namounts = { glucose = 1.0 }\ncheck = true\n'
    hplc = bench(GLUCOSE + 'limits = { bracket_percent = "<= 2.0" }\n' + other)
    standards(hplc, 50)
    hplc.inject("A", (5.0, 9))
    hplc.inject("Other", (5.0, 9))
    for result in standards(hplc, 40, 40):
        assert "A (09:00) is in doubt" in check_of(result, "bracket_percent:glucose").message


def test_failed_carry_over_names_the_samples_before_it_and_marks_those_after_until_a_clean_blank(bench):
    hplc = bench(GLUCOSE + 'limits = { carry_over_percent = "<= 0.1" }')
    standards(hplc, 50)
    hplc.inject("A", (5.0, 50))
    hplc.inject("Blank")
    for name in "BCD":  # B follows a clean blank, so nothing was carried into it.
        hplc.inject(name, (5.0, 50))
    dirty = check_of(hplc.inject("Blank", (5.0, 2)).result, "carry_over_percent:glucose")
    assert dirty.message.endswith("The results of C (10:30) and D (11:00) are in doubt.")
    standards(hplc, 50)
    mark = check_of(hplc.inject("E", (5.0, 50)).result, "suitability")
    assert (mark.verdict, "carry-over" in mark.message) == ("warn", True)
    hplc.inject("Blank")
    assert hplc.inject("F", (5.0, 50)).result.verdict == "pass"


@pytest.mark.parametrize("peaks", [GLUCOSE, ""])
def test_a_sample_without_the_methods_channel_says_so(bench, peaks):
    result = bench('channel = "RI"\n' + peaks).inject("A", traces=(gaussians((5.0, 9), name="UV"),)).result
    check = check_of(result, "present")
    assert check.verdict == "warn"
    assert "no channel called RI, only UV" in check.message
    assert "vial" not in check.advice
