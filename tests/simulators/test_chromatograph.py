"""The simulator is the truth for other tests, so it is held here to closed forms and to plain sums."""

import math

import numpy as np
import pytest

from eluwatch.simulators import Band, Chromatograph, Compound, Conditions, Detector, DiodeArray

QUIET = Detector(noise=0, drift_per_h=0, step=0, rate_hz=10)
STEADY = Conditions(injection_rsd_percent=0)


def signal(run):
    (trace,) = run.injection.traces
    return trace.time_min, trace.values


@pytest.mark.parametrize(
    ("tau_min", "apex_min", "half_width_min", "plates", "tailing"),
    [
        (0, 10.0, 0.11774, 39963, 1.0),
        (0.05, 10.0349, 0.14454, 26701, 1.228),
        (0.1, 10.0509, 0.17932, 17404, 1.648),
    ],
)
def test_a_band_has_the_figures_of_the_modified_gaussian(tau_min, apex_min, half_width_min, plates, tailing):
    band = Band(10.0, 0.05, tau_min)
    assert band.retention_min == pytest.approx(apex_min, abs=1e-4)
    assert (band.half_width_min, band.plates, band.symmetry) == pytest.approx(
        (half_width_min, plates, tailing), rel=5e-4
    )


@pytest.mark.parametrize("tailing", [0.7, 1.0, 1.15, 3.0])
def test_the_trace_shows_the_area_plates_and_tailing_that_were_asked_for(tailing):
    hplc = Chromatograph(detector=QUIET, conditions=STEADY)
    time_min, values = signal(hplc.inject("STD", {"glucose": 2.0}, plates=4000, tailing=tailing))
    apex_min = time_min[values.argmax()]
    half, foot = (time_min[values >= share * values.max()] for share in (0.5, 0.05))
    assert np.trapezoid(values, time_min * 60) == pytest.approx(2 * 900, rel=1e-6)
    assert apex_min == pytest.approx(9.4, abs=0.001)
    assert 5.54 * (apex_min / np.ptp(half)) ** 2 == pytest.approx(4000, rel=0.02)
    assert np.ptp(foot) / (2 * (apex_min - foot[0])) == pytest.approx(tailing, rel=0.02)


def test_a_warmer_column_retains_two_per_cent_less_for_each_degree():
    hplc = Chromatograph(compounds=[Compound("a", 2.0, enthalpy_kj_mol=-17.9)])
    usual, warm = (hplc.inject("STD", temperature_c=c) for c in (55.0, 56.0))
    k_usual, k_warm = (run.truth["a"].retention_min / 6 - 1 for run in (usual, warm))
    assert math.log(k_warm / k_usual) == pytest.approx(-0.02, rel=0.01)
    assert warm.injection.column_temperature.values.mean() == pytest.approx(56.0, abs=0.005)
    assert warm.injection.pressure.values.mean() < usual.injection.pressure.values.mean()


def test_a_slower_flow_makes_times_and_areas_larger_alike():
    hplc = Chromatograph(conditions=STEADY)
    usual, slow = (hplc.inject("STD", flow_ml_min=flow).truth["lactate"] for flow in (0.6, 0.5))
    assert (slow.retention_min / usual.retention_min, slow.area / usual.area) == pytest.approx((1.2, 1.2))


def test_a_blank_has_the_detectors_noise_and_drift():
    time_min, values = signal(Chromatograph(detector=Detector(noise=0.01, drift_per_h=3)).inject("Blank", 0))
    slope, offset = np.polyfit(time_min / 60, values, 1)
    assert slope == pytest.approx(3, rel=0.01)
    assert np.std(values - offset - slope * time_min / 60) == pytest.approx(0.01, rel=0.1)


def test_carry_over_comes_from_the_injection_before():
    hplc = Chromatograph(conditions=STEADY)
    hplc.inject("STD", 4.0)
    assert hplc.inject("Blank", 0, carry_over_percent=0.5).truth["glucose"].area == pytest.approx(18)


def test_spectra_follow_beers_law():
    hplc = Chromatograph(conditions=STEADY, diode_array=DiodeArray(noise_mau=0, step_mau=0))
    spectra = hplc.inject("STD", {"lactate": 0.5}).injection.spectra
    areas = np.trapezoid(spectra.absorbance_mau, spectra.time_min * 60, axis=0)
    assert (spectra.wavelength_nm[areas.argmax()], areas.max()) == pytest.approx((208, 1200))


def test_a_seed_gives_the_same_runs_again():
    first, again, other = (signal(Chromatograph(seed=seed).inject("STD"))[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_unknown_compound_is_refused_by_name():
    with pytest.raises(ValueError, match="no compound called sucrose"):
        Chromatograph().inject("STD", {"sucrose": 1})
