from datetime import timedelta

from eluwatch.daemon.pipeline import Pipeline
from support.runs import GLUCOSE, MORNING, check_of, gaussians, method_from, oven, sigma_for

PLATES = 'limits = { plates = ">= 9000" }\n'
LACTATE = '[[peaks]]\nname = "lactate"\nretention_min = 7.0\n'


def standard(hplc, plates, **fields):
    return hplc.inject("STD", (5.0, 50, sigma_for(plates)), **fields)


def story(hplc, *plates):
    """For each standard: R if it raised an alert, C if it cleared one, else a dot."""
    outcomes = [standard(hplc, each) for each in plates]
    return "".join("R" if o.raised else "C" if o.cleared else "." for o in outcomes)


def test_a_standing_fault_is_one_alert_and_its_return_another(bench):
    assert story(bench(GLUCOSE + PLATES), 12000, 6000, 6100, 5000, 12000, 6000) == ".R..CR"


def test_a_run_that_is_judged_again_is_not_counted_again(bench):
    hplc = bench(GLUCOSE + PLATES)
    first = standard(hplc, 6000).result
    standard(hplc, 6100, acquired=first.acquired)
    assert [alert.occurrences for alert in hplc.pipeline.alerts.values()] == [1]
    standard(hplc, 6000)
    assert [alert.occurrences for alert in hplc.pipeline.alerts.values()] == [2]


def test_the_message_has_the_instrument_the_injection_the_numbers_and_the_next_step(bench):
    (alert,) = standard(bench(GLUCOSE + PLATES), 6000).raised
    assert alert.message.startswith("HPLC-1, STD (08:30): glucose plate count is ")
    assert ">= 9000" in alert.title
    assert "guard column" in alert.message
    assert (alert.kind, alert.cause, alert.source) == ("suitability", "column", "run1.txt")


def test_a_value_that_hovers_at_its_limit_is_one_alert(bench):
    hplc = bench(GLUCOSE + PLATES)
    assert story(hplc, 8950, 9050, 8950, 9050, 9060, 8900) == "RC.C.."
    (reopened,) = hplc.outcomes[-1].updated
    assert (reopened.id, reopened.cleared, reopened.occurrences) == (hplc.raised[0].id, None, 3)


def test_hovering_hides_neither_a_real_collapse_nor_a_fault_after_recovery_nor_one_on_another_day(bench):
    assert story(bench(GLUCOSE + PLATES), 8950, 9050, 5000) == "RCR"
    assert story(bench(GLUCOSE + PLATES), 8950, 9050, 12000, 8950) == "RC.R"
    hplc = bench(GLUCOSE + PLATES)
    story(hplc, 8950, 9050)
    hplc.clock += timedelta(days=1)
    assert story(hplc, 8950) == "R"


def test_samples_blanks_and_silence_do_not_clear_a_standards_fault(bench):
    hplc = bench(GLUCOSE + PLATES)
    standard(hplc, 6000)
    hplc.clock += timedelta(days=30)
    assert not hplc.inject("Batch", (5.0, 50, sigma_for(12000))).cleared
    assert not hplc.inject("Blank").cleared
    assert story(hplc, 6000, 12000) == ".C"


def test_a_late_file_from_before_the_fault_does_not_clear_it(bench):
    hplc = bench(GLUCOSE + PLATES)
    standard(hplc, 6000)
    assert not standard(hplc, 12000, acquired=MORNING).cleared
    assert check_of(hplc.inject("Batch", (5.0, 9)).result, "suitability").verdict == "warn"


def test_a_standard_that_cannot_show_the_figure_does_not_clear_its_fault(bench):
    hplc = bench(GLUCOSE + PLATES)
    standard(hplc, 6000)
    outcome = hplc.inject("STD")
    assert not outcome.cleared
    assert "glucose is missing" in outcome.raised[0].message


def test_one_fault_on_several_peaks_is_one_alert_that_clears_with_the_last(bench):
    hplc = bench(GLUCOSE + PLATES + LACTATE + PLATES)
    plates = [(6000, 12000), (6000, 6000), (12000, 6000), (12000, 12000)]
    outcomes = [hplc.inject("STD", (5.0, 50, sigma_for(g)), (7.0, 50, sigma_for(n, 7.0))) for g, n in plates]
    assert len(hplc.raised) == 1
    assert [bool(outcome.cleared) for outcome in outcomes] == [False, False, False, True]


def test_a_fault_of_another_kind_is_an_alert_of_its_own(bench):
    hplc = bench(GLUCOSE + PLATES + "[temperature]\ntarget_c = 35.0")
    outcome = standard(hplc, 6000, column_temperature=oven(40.0))
    assert sorted(alert.kind for alert in outcome.raised) == ["suitability", "temperature"]


def test_a_failed_bracket_ends_with_the_first_good_standard_of_the_next_sequence(bench):
    hplc = bench(GLUCOSE + 'limits = { bracket_percent = "<= 2.0" }')
    for sample, height in (("STD", 50), ("Batch", 9), ("STD", 40)):
        hplc.inject(sample, (5.0, height))
    hplc.clock += timedelta(days=1)
    assert [alert.id for alert in hplc.inject("STD", (5.0, 40)).cleared] == [hplc.raised[0].id]


def restarted(hplc, method):
    outcomes = hplc.outcomes
    hplc.pipeline = Pipeline("HPLC-1", method, clock=lambda: hplc.clock)
    hplc.pipeline.restore(
        list(enumerate(o.result for o in outcomes)), hplc.raised, lambda i: outcomes[i].injection
    )


def test_a_restart_keeps_the_standing_fault_and_the_blank(bench, tmp_path):
    hplc = bench(GLUCOSE + PLATES)
    hplc.inject("Blank", traces=(gaussians(noise=0.02),))
    standard(hplc, 6000)
    restarted(hplc, method_from(tmp_path, GLUCOSE + PLATES))
    outcome = standard(hplc, 6000)
    assert not outcome.raised
    assert outcome.result.peak("glucose").noise_from == "blank"


def test_an_alert_does_not_outlive_the_limit_that_raised_it(bench, tmp_path):
    hplc = bench(GLUCOSE + PLATES)
    standard(hplc, 6000)
    restarted(hplc, method_from(tmp_path, GLUCOSE))
    assert standard(hplc, 6000).cleared
    assert hplc.inject("Batch", (5.0, 9)).result.verdict == "pass"


def test_nothing_moves_on_until_it_is_committed(bench):
    pipeline = bench("").pipeline
    fault = {"source": "exports", "title": "Gone", "message": "The folder is gone."}
    assert pipeline.fault("folder", **fault).raised
    pipeline.commit(pipeline.fault("folder", **fault))
    assert not pipeline.fault("folder", **fault).raised
    assert not pipeline.mended("another").cleared
    pipeline.commit(pipeline.mended("folder"))
    assert pipeline.fault("folder", **fault).raised


def test_the_advice_on_a_missing_peak_comes_before_what_could_not_be_judged_without_it(bench):
    dependent = 'resolution_from = "glucose"\nlimits = { resolution = ">= 2.0" }\n'
    (alert,) = bench(GLUCOSE + LACTATE + dependent).inject("STD", (7.0, 50)).raised
    parts = ("glucose is missing", "Check the vial", "could not be judged: glucose was not found")
    places = [alert.message.index(part) for part in parts]
    assert places == sorted(places)
