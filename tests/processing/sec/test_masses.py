"""Masses against closed forms, simulated truth and real standards."""

import math
from datetime import timedelta

import numpy as np
import pytest

from eluwatch.config import load_method
from eluwatch.processing import Injection, Trace, check
from eluwatch.processing.sec.curve import averages, masses
from eluwatch.simulators import DEXTRANS, SEVEN_CALIBRANTS, Detector, Polymer, SecColumn, SizeExclusion
from support.command import eluwatch
from support.dextran import FIGURES, PERFORMANCE, PRODUCT, Lab, errors_percent
from support.runs import check_of, method_from

LOG_NORMAL = {"mw": 40_000, "mn": 25_000, "mw_high": 110_237, "mw_low": 9_834}
S = math.sqrt(math.log(1.6))
OWN_CURVE = '[sec]\ncurve = { model = "polynomial-time", coefficients = [9.0, -0.3] }\n'


def log_normal_run(time_min, *, offset=0.0, drift=0.0):
    ln_m = math.log(10) * (9.0 - 0.3 * time_min)
    values = (
        50 * np.exp(-((ln_m - math.log(40_000) + S**2 / 2) ** 2) / (2 * S**2)) + offset + drift * time_min
    )
    return Injection(source="a", sample="Batch", traces=(Trace("RI", "mV", time_min, values),))


def even_column(seed=1, **more):
    return SizeExclusion(seed=seed, column=SecColumn(slow_diffusion=0), **more)


def test_sixty_sections_are_enough_once_the_boundary_is_split():
    z = np.linspace(4.5, -4.5, 61)
    z = (z[1:] + z[:-1]) / 2
    found = averages(np.exp(math.log(40_000) - S**2 / 2 + S * z), np.exp(-(z**2) / 2))
    assert found == pytest.approx(LOG_NORMAL, rel=0.004)


@pytest.mark.parametrize("window", ["", "window_min = [9, 21]"])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_log_normal_case_is_within_three_per_mille(tmp_path, window, uneven):
    time_min = np.linspace(0, 1, 1801) ** (1.5 if uneven else 1) * 30
    result = check(log_normal_run(time_min, offset=-7, drift=0.05), method_from(tmp_path, OWN_CURVE + window))
    mass = result.polymer.mass
    assert {figure: getattr(mass, figure) for figure in LOG_NORMAL} == pytest.approx(LOG_NORMAL, rel=0.003)
    assert (mass.mp, mass.dispersity) == pytest.approx((math.sqrt(40_000 * 25_000), 1.6), rel=0.003)
    assert np.trapezoid(*np.array(mass.distribution).T[::-1]) == pytest.approx(1, abs=0.005)
    assert result.verdict == "pass"


@pytest.mark.parametrize("void_time", ["apex", "inflection"])
def test_masses_hold_after_a_shift_of_two_per_cent_with_fresh_markers(tmp_path, void_time):
    lab = Lab(tmp_path, hplc=even_column(), sec=f'void_time = "{void_time}"')
    assert lab.calibrate().accepted
    for _ in range(2):
        for polymer in (PRODUCT, Polymer(40_000, 1.6, "schulz"), Polymer(70_000, 1.5)):
            mw, high, low = errors_percent(lab.inject("Batch", polymer, salt=2), polymer)
            assert abs(mw) <= 2
            assert abs(high) <= 3
            assert abs(low) <= 3 or polymer.shape == "schulz"  # Its lightest chains elute under the salt.
        lab.hplc.change(flow_ml_min=0.8 / 1.02)
        lab.marker()


def test_the_time_based_curve_goes_wrong_after_a_shift_and_says_by_how_much(tmp_path):
    lab = Lab(tmp_path, hplc=even_column(), sec='model = "polynomial-time"')
    lab.calibrate()
    assert check_of(lab.inject("Batch 1"), "time_shift").verdict == "pass"
    lab.hplc.change(flow_ml_min=0.8 / 1.02)
    lab.marker()
    result = lab.inject("Batch 2")
    error = errors_percent(result, PRODUCT)[0]
    assert error < -15
    for id in ("time_shift", "comparability"):
        assert (check_of(result, id).verdict, check_of(result, id).value) == (
            "warn",
            pytest.approx(error, abs=1.5),
        )
    assert any("does not follow a shift" in alert.message for alert in lab.raised)


def test_the_markers_are_where_they_truly_are_and_the_inflection_one_sigma_earlier(tmp_path):
    lab = Lab(tmp_path, hplc=SizeExclusion(column=SecColumn(tailing=1.0)))
    run = lab.hplc.marker()
    markers = lab.feed(run.injection).sec.markers
    assert (markers.void_min, markers.total_min) == pytest.approx((run.void_min, run.total_min), abs=0.002)
    assert markers.void_min - markers.inflection_min == pytest.approx(12 / math.sqrt(20_000), rel=0.03)


@pytest.mark.parametrize("salt", [30, -30])
def test_the_salt_peak_is_left_out(tmp_path, salt):
    lab = Lab(tmp_path)
    lab.hplc.change(flow_rsd_percent=0)
    lab.calibrate()
    plain, salted = (errors_percent(lab.inject("Batch", salt=each), PRODUCT) for each in (0, salt))
    assert salted == pytest.approx(plain, abs=0.3)


def test_a_separate_peak_of_long_chains_is_counted(tmp_path):
    lab, blend = Lab(tmp_path), Polymer(20_000, 1.1).blend(Polymer(240_000, 1.05), 0.03)
    lab.calibrate()
    assert errors_percent(lab.inject("Batch", blend), blend)[0] == pytest.approx(0, abs=2)


def test_the_fit_is_repeatable_and_falls_throughout(tmp_path):
    first, again = (Lab(tmp_path).calibrate() for _ in range(2))
    assert first.fit == again.fit
    assert first.fit.glucose == pytest.approx(180, abs=2)
    for fit in (first.fit, *first.alternatives):
        assert (np.diff(masses(fit.curve, np.linspace(12, 26.4, 500), first.markers)) < 0).all()


def test_a_calibration_says_how_much_it_proves(tmp_path):
    five, seven = (Lab(tmp_path, *names).calibrate() for names in ((), (SEVEN_CALIBRANTS,)))
    weak, strong = (check_of(each, "degrees_of_freedom") for each in (five, seven))
    assert (weak.value, weak.verdict, strong.value, strong.verdict) == (1, "warn", 3, "pass")
    assert "t = 12.7" in weak.message
    assert "Seven standards from 5000 to 270000" in weak.advice
    assert "Dextran 4 lies outside" in check_of(five, "standards_range").message


def test_leaving_a_wrong_standard_out_shows_its_error(tmp_path):
    lab = Lab(tmp_path, SEVEN_CALIBRANTS, certified={"Dextran 50": DEXTRANS["Dextran 50"].mw / 1.04})
    assert lab.calibrate().fit.leave_one_out_percent[3] == pytest.approx(4, abs=1.2)


def test_the_interval_carries_an_error_common_to_all_certificates_and_covers_the_truth(tmp_path):
    lab = Lab(tmp_path, SEVEN_CALIBRANTS, sec="certificate_percent = 6")
    lab.calibrate()
    lab.test(5)
    intervals = lab.inject("Batch").polymer.mass.uncertainty
    for figure in FIGURES:
        assert intervals[figure].low < getattr(PRODUCT, figure) < intervals[figure].high
    # Independent errors of 3 % each average down, but by no more than the root of their number.
    assert 3 / math.sqrt(7) < intervals["mw"].certificates_percent < 3
    assert intervals["mw"].markers_percent == 0
    assert intervals["mw_low"].broadening_percent < 0 < intervals["mw_high"].broadening_percent
    lab.marker()
    assert lab.inject("Batch").polymer.mass.uncertainty["mw"].markers_percent > 0


@pytest.mark.parametrize(("mg_ml", "verdict"), [(20, "pass"), (0.3, "warn")])
def test_a_too_dilute_solution_misses_the_signal_check(tmp_path, mg_ml, verdict):
    lab = Lab(tmp_path)
    lab.calibrate()
    assert check_of(lab.inject("Batch", mg_ml=mg_ml), "signal").verdict == verdict


def test_the_method_says_whether_a_high_valley_warns_or_fails(tmp_path):
    for fail, verdict in (("", "warn"), ('"separation"', "fail")):
        lab = Lab(tmp_path, sec=f"suitability = {{ fail = [{fail}] }}")
        lab.marker()
        assert check_of(lab.inject("A", PRODUCT, salt=5), "separation").verdict == "pass"
        assert check_of(lab.inject("B", Polymer(3000, 2), salt=5), "separation").verdict == verdict


@pytest.mark.parametrize(("mg_ml", "verdict"), [(20, "pass"), (80, "warn")])
def test_overload_shows_against_a_weaker_solution(tmp_path, mg_ml, verdict):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.inject("PT 1", PERFORMANCE, mg_ml=mg_ml)
    assert check_of(lab.inject("PT 2", PERFORMANCE, mg_ml=10), "overload").verdict == verdict


def test_stale_markers_and_a_changed_temperature_are_warnings(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    assert check_of(lab.inject("A"), "markers").verdict == "pass"
    assert "1.0 °C warmer" in check_of(lab.inject("B", temperature_c=31), "markers").message
    lab.hplc.clock += timedelta(hours=30)
    stale = check_of(lab.inject("C"), "markers")
    assert (stale.verdict, "stale" in stale.message) == ("warn", True)


def test_a_clipped_peak_gives_no_mass(tmp_path):
    lab = Lab(tmp_path)
    lab.calibrate()
    lab.hplc.detector = Detector(noise=0.01, range=(-100, 100))
    result = lab.inject("Batch")
    assert (result.polymer, check_of(result, "profile").verdict) == (None, "fail")


@pytest.mark.parametrize(
    "name", ["dextran-40", "dextran-60", "dextran-70", "dextran-40-usp", "dextran-70-usp"]
)
def test_a_built_in_method_marks_recalled_limits_until_they_are_written(tmp_path, name):
    assert {"mw_high", "mw_low"} <= set(load_method(name).sec.product.confirm)
    own = method_from(tmp_path, f'extends = "{name}"\n[sec.product]\nmw_high = "<= 150000"')
    assert ("mw_high" in own.sec.product.confirm, "mw_low" in own.sec.product.confirm) == (False, True)


@pytest.mark.parametrize("key", ["mp", "mw"])
def test_real_narrow_standards_calibrate_and_place_their_mixture(corpus, tmp_path, key):
    nominal = ["459", "217", "88.5", "41.4", "22.8", "12.8", "5.98", "1.93", "1.1"]
    tables = (f'[[sec.standards]]\nsample = "PMMA{m}kDa"\n{key} = {1000 * float(m):.0f}\n' for m in nominal)
    (tmp_path / "pmma.toml").write_text("".join(tables))
    files = sorted((corpus / "sec-waters-arw/gpcreader-pmma").glob("calib*.arw"))
    done = eluwatch("check", *files, "--method", tmp_path / "pmma.toml", "--json")
    peaks = [p for each in done.json["injections"] for p in each["channels"][0]["peaks"] if p["mass"]]
    assert (done.status, len(peaks)) == (0, 10)
    assert all(5 < peak["retention_min"] < 10.3 for peak in peaks)
    assert [peak["mass"][key] for peak in peaks[:9]] == pytest.approx(
        [1000 * float(m) for m in nominal], rel=0.15
    )
    assert peaks[9]["mass"]["dispersity"] > 4


def test_three_equal_points_on_a_broad_top_are_no_clipping(tmp_path):
    run = log_normal_run(np.linspace(0, 30, 3601))
    values = (run.traces[0].values + np.random.default_rng(0).normal(0, 0.002, 3601)).round(3)
    values[values.argmax() - 1 :][:3] = values.max() + 0.02
    run = Injection(source="a", traces=(Trace("RI", "mV", run.traces[0].time_min, values),))
    assert check(run, method_from(tmp_path, OWN_CURVE)).verdict == "pass"
