"""Faults that leave every limit met."""

from dataclasses import replace

import pytest

from support.runs import GLUCOSE, check_of, gaussians, ids


def changed(start_min, end_min, change):
    trace = gaussians((5.0, 50))
    values, inside = trace.values.copy(), (trace.time_min >= start_min) & (trace.time_min < end_min)
    values[inside] = change(values[inside])
    return (replace(trace, values=values),)


def test_a_peak_in_the_blank_is_not_noise(bench):
    lab = bench(GLUCOSE)
    clean = lab.inject("STD", (5.0, 50)).result.peak("glucose")
    lab.inject("Blank", (5.2, 5))
    after = lab.inject("STD", (5.0, 50)).result.peak("glucose")
    assert after.noise_from == "blank"
    assert after.signal_to_noise == pytest.approx(clean.signal_to_noise, rel=0.4)


@pytest.mark.parametrize(
    "traces",
    [changed(4.97, 5.01, lambda v: 0 * v), changed(5.05, 11, lambda v: v + 5)],
    ids=["dropout", "step"],
)
def test_a_jump_inside_a_named_peak_raises_an_alert_that_a_sound_run_clears(bench, traces):
    lab = bench(GLUCOSE)
    outcome = lab.inject("Batch", traces=traces)
    assert (check_of(outcome.result, "jump").verdict, len(outcome.raised)) == ("warn", 1)
    assert len(lab.inject("Batch", (5.0, 50)).cleared) == 1


@pytest.mark.parametrize(
    "traces",
    [changed(2, 11, lambda v: v + 5), changed(5.05, 5.052, lambda v: v + 30), (gaussians((5.0, 50, 0.004)),)],
    ids=["auto-zero", "spike", "narrow peak"],
)
def test_other_steep_things_are_no_jump(bench, traces):
    assert check_of(bench(GLUCOSE).inject("Batch", traces=traces).result, "jump").verdict == "pass"


@pytest.mark.parametrize(("from_min", "verdict"), [(4, "fail"), (7, "warn")])
def test_a_detector_that_dies_within_the_run_is_named(bench, from_min, verdict):
    check = check_of(
        bench(GLUCOSE).inject("Batch", traces=changed(from_min, 11, lambda v: 0 * v)).result, "flat"
    )
    assert (check.verdict, check.raises_alert) == (verdict, True)
    assert f"from {from_min}.00 to 10.00 min" in check.message


@pytest.mark.parametrize("noise", [0, 0.0002])
def test_a_quiet_digitised_baseline_is_not_a_dead_one(bench, noise):
    trace = gaussians((5.0, 50), noise=noise)
    result = bench(GLUCOSE).inject("Batch", traces=(replace(trace, values=trace.values.round(3)),)).result
    assert result.verdict == "pass"


def test_a_contaminated_opening_blank_is_reported_with_the_first_standard(bench):
    lab = bench(GLUCOSE + 'limits = { carry_over_percent = "<= 0.1" }')
    lab.inject("Blank", (5.0, 10))
    first = lab.inject("STD", (5.0, 50))
    assert check_of(first.result, "opening_blank:glucose").value == pytest.approx(20, rel=0.01)
    assert len(first.raised) == 1
    assert "opening_blank:glucose" not in ids(lab.inject("STD", (5.0, 50)).result)


def test_a_sample_without_any_named_peak_is_a_warning(bench):
    outcome = bench(GLUCOSE).inject("Batch", (7.0, 50))
    assert (outcome.result.verdict, outcome.raised) == ("warn", ())


def test_a_limit_that_points_the_wrong_way_is_no_pass(bench):
    result = bench(GLUCOSE + 'limits = { plates = "<= 20000" }').inject("STD", (5.0, 50)).result
    assert check_of(result, "plates:glucose").verdict == "warn"


def test_fresh_replicates_after_a_failed_bracket_open_the_sequence_anew(bench):
    lab = bench(GLUCOSE + 'limits = { bracket_percent = "<= 2.0" }\n[suitability]\nreplicates = 3')
    plan = [("STD", 50)] * 3 + [("Batch", 50)] + [("STD", 55)] * 3 + [("Batch", 50), ("STD", 55)]
    verdicts = [lab.inject(sample, (5.0, height)).result.verdict for sample, height in plan]
    assert verdicts[4:] == ["fail", "fail", "pass", "pass", "pass"]


def test_a_sample_of_the_usual_length_that_ends_in_a_tail_is_a_doubt_and_no_alert(bench):
    lab = bench(GLUCOSE)
    lab.inject("Batch 1", traces=(gaussians((5.0, 50), run_min=5.3),))
    outcome = lab.inject("Batch 2", traces=(gaussians((5.22, 50), run_min=5.3),))
    assert (check_of(outcome.result, "run_length").verdict, outcome.raised) == ("warn", ())
