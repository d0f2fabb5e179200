"""A sample whose masses may be wrong does not pass: after a shift, by a curve, or by its load."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from eluwatch.daemon import wire
from eluwatch.daemon.pipeline import Pipeline
from eluwatch.processing import Injection, Trace, check
from eluwatch.simulators import DEXTRANS, FIVE_CALIBRANTS, MIXED_BED_COLUMN, Polymer, SizeExclusion
from support.dextran import PERFORMANCE, PRODUCT, Lab, errors_percent, method_text
from support.runs import check_of, method_from

TOO_HEAVY = Polymer(46_000, 1.4)
SLOWER = 0.8 / 1.012


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.test(3)
    return lab


def now(lab, *results):
    latest = {each.identity: each for each in lab.pipeline.results}
    return [latest[each.identity] for each in results]


def unmet(result):
    return [each.id for each in result.checks if each.verdict != "pass"]


def in_doubt(lab):
    return [each.sample for each in lab.pipeline.results if "marker_shift" in unmet(each)]


def test_a_batch_that_a_shift_has_brought_within_its_limits_does_not_pass(tmp_path, lab):
    earlier = [lab.inject("Lot 1") for _ in range(3)]
    lab.marker(sample="Marker 2")
    lab.hplc.change(flow_ml_min=SLOWER)
    read = [lab.inject("Lot 2", TOO_HEAVY) for _ in range(3)]
    assert read[-1].verdict == "pass"
    closing = lab.marker(sample="Marker 3")
    for first, again in zip(read, now(lab, *read), strict=True):
        doubt = check_of(again, "marker_shift")
        assert (again.verdict, again.polymer.mass) == ("warn", first.polymer.mass)
        assert again.polymer.mass.mw * (1 + doubt.value / 100) == pytest.approx(TOO_HEAVY.mw, rel=0.025)
        assert closing.label in doubt.message
        assert first.label in check_of(closing, "marker_shift").message
    assert all(a is b for a, b in zip(earlier, now(lab, *earlier), strict=True))
    assert (["Lot 1" in alert.message for alert in lab.raised], lab.cleared) == ([False], [])

    stored = [wire.result_from_json(wire.result_to_json(each)) for each in lab.pipeline.results]
    restarted = Pipeline("SEC-1", method_from(tmp_path, method_text()))
    restarted.restore(list(enumerate(stored)), (), lambda id: None)
    restarted.calibrations = lab.pipeline.calibrations
    assert restarted.next_due() is None
    restarted.restore(list(enumerate([*stored[:-2], read[-1], stored[-1]])), (), lambda id: None)
    restarted.look_for_due()
    assert restarted.next_due().identity == read[-1].identity


def test_a_small_shift_matters_only_to_a_batch_that_it_would_take_out_of_its_limits(lab):
    lab.hplc.change(flow_ml_min=0.8 / 1.0035, flow_rsd_percent=0)
    lab.inject("Lot 1")
    assert check_of(lab.inject("Lot 2", Polymer(45_400, 1.3)), "decision").verdict == "pass"
    assert check_of(lab.marker(), "marker_shift").value < 4.4
    assert in_doubt(lab) == ["Lot 2", "Marker"]


def test_injections_in_doubt_are_no_replicates_of_those_that_repeat_them(lab):
    lab.hplc.change(flow_ml_min=0.8 / 1.006)
    for _ in range(3):
        lab.inject("Lot 1")
    lab.marker()
    again = [lab.inject("Lot 1") for _ in range(3)]
    assert [each.verdict for each in again] == ["warn", "warn", "pass"]
    mean = check_of(again[-1], "replicates").message.partition("Mw ")[2].partition(",")[0]
    assert float(mean) == pytest.approx(PRODUCT.mw, rel=0.015)


def test_marking_a_sample_does_not_raise_its_old_alerts_again(tmp_path):
    lab = Lab(tmp_path, sec="[temperature]\ntarget_c = 30.0\ntolerance_c = 0.1")
    lab.calibrate()
    lab.inject("Lot 1", temperature_c=31)
    lab.inject("Lot 2")
    assert "temperature" in [alert.kind for alert in lab.cleared]
    count = len(lab.raised)
    lab.marker(flow_ml_min=SLOWER)
    assert in_doubt(lab) == ["Lot 1", "Lot 2", "Marker"]
    assert [alert.kind for alert in lab.raised[count:]] == ["drift"]


def test_samples_whose_files_follow_the_closing_markers_are_marked_and_named(lab):
    lab.hplc.change(flow_ml_min=SLOWER)
    late = [lab.hplc.inject(name, TOO_HEAVY).injection for name in ("Lot 1", "Lot 2")]
    lab.marker()
    for injection in late:
        lab.feed(injection)
    assert in_doubt(lab) == ["Lot 1", "Lot 2", "Marker"]
    message = check_of(lab.latest["Marker"], "marker_shift").message
    assert ("Lot 1" in message, "Lot 2" in message, len(lab.raised)) == (True, True, 1)


def test_samples_that_get_their_masses_after_the_closing_marker_are_marked_too(tmp_path):
    lab = Lab(tmp_path)
    lab.marker()
    lab.hplc.change(flow_ml_min=SLOWER)
    lab.inject("Lot 1", TOO_HEAVY)
    lab.calibrate()
    assert in_doubt(lab) == ["Lot 1", "Marker"]


def test_a_late_marker_file_that_shows_no_shift_lifts_the_doubt(lab):
    lab.inject("Lot 1")
    steady = lab.hplc.marker("Marker 2").injection
    lab.marker(sample="Marker 3", flow_ml_min=SLOWER)
    assert "Lot 1" in in_doubt(lab)
    lab.feed(steady)
    assert "Lot 1" not in in_doubt(lab)


def test_a_failed_marker_leaves_the_closing_to_the_next(lab):
    lab.hplc.change(flow_ml_min=SLOWER)
    lab.inject("Lot 1", TOO_HEAVY)
    lab.marker(void=False)
    lab.marker(sample="Marker 2")
    assert in_doubt(lab) == ["Lot 1", "Marker 2"]


def test_the_next_days_marker_closes_nothing(lab):
    lab.inject("Lot 1")
    lab.hplc.clock += timedelta(hours=14)
    lab.marker(flow_ml_min=SLOWER)
    assert (in_doubt(lab), lab.raised) == ([], [])


def by_own_curve(folder, constant, *, at_min=7.2, sigma_min=0.3, more=""):
    time_min = np.linspace(0, 30, 3601)
    values = 50 * np.exp(-(((time_min - at_min) / sigma_min) ** 2) / 2)
    text = f'[sec]\ncurve = {{ model = "polynomial-time", coefficients = [{constant}, -0.729] }}\n{more}'
    run = Injection(source="a", sample="Batch", traces=(Trace("RI", "mV", time_min, values),))
    return check(run, method_from(folder, text))


@pytest.mark.parametrize("more", ["", "window_min = [5.75, 8.62]"])
@pytest.mark.parametrize("constant", [8.5, 9.916, 12])
def test_a_sound_own_curve_needs_no_range(tmp_path, constant, more):
    result = by_own_curve(tmp_path, constant, more=more)
    log_normal = 10 ** (constant - 0.729 * 7.2) * np.exp((np.log(10) * 0.729 * 0.3) ** 2 / 2)
    assert (result.verdict, result.polymer.mass.mw) == ("pass", pytest.approx(log_normal, rel=0.005))


@pytest.mark.parametrize("constant", [9.916, 22.8])
def test_a_curve_from_another_column_gives_no_mass(tmp_path, constant):
    result = by_own_curve(tmp_path, constant, at_min=17.3)
    assert (result.verdict, result.polymer, unmet(result)) == ("fail", None, ["plausible"])


def test_a_tail_beyond_any_column_is_a_warning(tmp_path):
    result = by_own_curve(tmp_path, 9.916, at_min=10.2, sigma_min=0.6)
    assert (result.verdict, unmet(result)) == ("warn", ["plausible"])


def test_a_range_vouches_for_larger_masses(tmp_path):
    assert by_own_curve(tmp_path, 13.5).verdict == "fail"
    assert by_own_curve(tmp_path, 13.5, more="range = [1e6, 2e9]").verdict == "pass"


@pytest.mark.parametrize(
    ("wrong", "factor", "polymer", "figure"),
    [("Dextran 10", 1.12, PRODUCT, "mw_low"), ("Dextran 250", 1.2, Polymer(120_000, 1.4), "mw_high")],
)
def test_a_wrong_certificate_marks_the_samples_that_it_spoils(tmp_path, wrong, factor, polymer, figure):
    lab = Lab(tmp_path, certified={wrong: factor * DEXTRANS[wrong].mw})
    assert lab.calibrate().accepted
    lab.test(3)
    count, result = len(lab.raised), lab.inject("Lot 1", polymer)
    assert result.polymer.mass.uncertainty[figure].low > getattr(polymer, figure)
    doubt = check_of(result, "leave_one_out")
    assert (doubt.verdict, doubt.raises_alert) == ("warn", False)
    assert all(alert.kind == "mass" for alert in lab.raised[count:])


def test_a_doubt_that_leaves_a_sample_right_is_only_told(tmp_path):
    lab = Lab(tmp_path, certified={"Dextran 250": 1.12 * DEXTRANS["Dextran 250"].mw})
    lab.calibrate()
    lab.test(3)
    result = lab.inject("Lot 1")
    assert abs(errors_percent(result, PRODUCT)[0]) < 3
    told = check_of(result, "leave_one_out")
    assert (told.verdict, "misses Dextran 250" in told.message) == ("pass", True)
    assert "1 degree of freedom" in check_of(result, "calibration").message


def test_certificates_within_their_uncertainty_seldom_mark_a_sample(tmp_path):
    hplc, rng, marked = SizeExclusion(seed=3), np.random.default_rng(0), 0
    runs = [hplc.marker(), *(hplc.inject(name, DEXTRANS[name]) for name in FIVE_CALIBRANTS)]
    runs += [*(hplc.inject("PT", PERFORMANCE) for _ in range(3)), hplc.inject("Lot 1", PRODUCT)]
    for _ in range(12):
        lab = Lab(tmp_path, certified={n: DEXTRANS[n].mw * rng.lognormal(0, 0.015) for n in FIVE_CALIBRANTS})
        marked += "leave_one_out" in unmet([lab.feed(run.injection) for run in runs][-1])
    assert marked <= 1


def test_a_curve_that_cannot_follow_the_column_marks_its_samples(tmp_path):
    lab = Lab(tmp_path, hplc=SizeExclusion(seed=1, column=MIXED_BED_COLUMN))
    lab.calibrate()
    result = lab.inject("Lot 1")
    assert abs(errors_percent(result, PRODUCT)[0]) > 3
    assert (check_of(result, "falls").verdict, lab.raised) == ("warn", [])


def test_a_dextran_curve_from_peak_masses_marks_its_samples(tmp_path):
    lab = Lab(tmp_path)
    lab.pipeline = Pipeline("SEC-1", method_from(tmp_path, method_text().replace("mw =", "mp =")))
    lab.calibrate()
    assert check_of(lab.inject("Lot 1"), "peak_mass").verdict == "warn"


@pytest.mark.parametrize("tests", [0, 3])
def test_a_sample_far_stronger_than_the_standards_warns_of_overload(tmp_path, tests):
    lab = Lab(tmp_path)
    lab.calibrate()
    for _ in range(tests):
        lab.inject("PT", PERFORMANCE)
    for mg_ml, spoilt in ((10, False), (30, False), (50, True), (100, True)):
        result = lab.inject(f"Lot {mg_ml}", mg_ml=mg_ml)
        assert (errors_percent(result, PRODUCT)[0] < -2, "overload:load" in unmet(result)) == (spoilt, spoilt)
    assert check_of(result, "overload:load").value == pytest.approx(5, rel=0.05)


def test_the_load_is_not_compared_across_units(lab):
    run = lab.hplc.inject("Lot 1", PRODUCT).injection
    trace = replace(run.traces[0], unit="uV", values=1000 * run.traces[0].values)
    assert "overload:load" not in unmet(lab.feed(replace(run, traces=(trace,))))
