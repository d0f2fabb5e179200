"""The size-exclusion column is the truth for the dextran tests, so it is held to closed forms and sums."""

import math
from datetime import timedelta

import numpy as np
import pytest
from scipy.optimize import least_squares

from eluwatch.simulators import (
    AGAROSE_COLUMN,
    DEXTRANS,
    LOW_LIMIT_COLUMN,
    MIXED_BED_COLUMN,
    Conditions,
    Detector,
    Polymer,
    SecColumn,
    SecConditions,
    SizeExclusion,
)

DEFAULT = SecColumn()
COLUMNS = [DEFAULT, AGAROSE_COLUMN, MIXED_BED_COLUMN, LOW_LIMIT_COLUMN]
FORTY = Polymer(40_000)


def quiet(column=DEFAULT):
    return SizeExclusion(
        column=column,
        detector=Detector(noise=0, drift_per_h=0, step=0, rate_hz=10, range=(-1e6, 1e6)),
        conditions=SecConditions(injection_rsd_percent=0, flow_rsd_percent=0),
    )


def signal(run):
    (trace,) = run.injection.traces
    return trace.time_min, trace.values


def apexes_min(run):
    time_min, values = signal(run)
    return tuple(time_min[np.where(side, values, 0).argmax()] for side in (time_min < 19, time_min > 19))


def summed(mass, weight):
    """Mw, Mn and both fractions of sections in rising order of mass."""
    weight = weight / weight.sum()
    share, moment = np.cumsum(weight), np.cumsum(weight * mass)
    low, rest = np.interp([0.1, 0.9], share, moment)
    return moment[-1], 1 / (weight / mass).sum(), 10 * (moment[-1] - rest), 10 * low


def figures(polymer):
    return polymer.mw, polymer.mn, polymer.mw_high, polymer.mw_low


def read_with_true_curve(run, column=DEFAULT):
    time_min, values = signal(run)
    return summed(
        column.mass_at((time_min - run.void_min) / (run.total_min - run.void_min))[::-1], values[::-1]
    )


def test_a_log_normal_polymer_has_the_closed_form_figures():
    assert figures(FORTY) == pytest.approx((40_000, 25_000, 110_237, 9_834), abs=1)
    assert FORTY.mp == pytest.approx(math.sqrt(40_000 * 25_000))


def log_normal(mass, mw, dispersity):
    variance = math.log(dispersity)
    return np.exp(-((np.log(mass / mw) + variance / 2) ** 2) / (2 * variance)) / math.sqrt(variance)


@pytest.mark.parametrize(
    ("polymer", "per_log_mass"),
    [
        (Polymer(40_000, 2, "schulz"), lambda m: m**2 * np.exp(-m / 20_000)),
        (Polymer(40_000, 1.25, "schulz"), lambda m: m**5 * np.exp(-m / 8_000)),
        (
            FORTY.blend(Polymer(2e6, 1.3), 0.02),
            lambda m: 0.98 * log_normal(m, 40_000, 1.6) + 0.02 * log_normal(m, 2e6, 1.3),
        ),
    ],
)
def test_other_shapes_agree_with_sums_over_their_density(polymer, per_log_mass):
    mass = np.geomspace(0.01, 1e9, 400_000)
    weight = per_log_mass(mass)
    assert figures(polymer) == pytest.approx(summed(mass, weight), rel=1e-4)
    assert polymer.mp == pytest.approx(mass[weight.argmax()], rel=2e-4)


def test_the_performance_standard_and_the_product_meet_their_limits():
    standard, product = DEXTRANS["Performance"], DEXTRANS["Product"]
    assert 42_000 < standard.mw < 46_000
    assert 115_000 < standard.mw_high < 125_000
    assert 6_500 < standard.mw_low < 8_000
    assert 38_000 < product.mw < 42_000
    assert product.mw_high < 100_000
    assert product.mw_low > 9_000


def test_pores_of_one_size_give_the_partition_of_a_sphere_in_a_cylinder():
    radius_nm = 0.0488 * np.array([180.16, 1_000, 10_000, 100_000]) ** 0.437
    reached = (1 - radius_nm / 15) ** 2
    column = SecColumn(pores=((15.0, 0.01, 1.0),))
    assert column.k([180.16, 1_000, 10_000, 100_000]) == pytest.approx(reached / reached[0], abs=2e-4)


@pytest.mark.parametrize("column", COLUMNS)
def test_the_true_curve_falls_from_exclusion_to_glucose_and_is_of_no_fitted_family(column):
    assert column.k([1e9, column.exclusion_mass, 180.16]) == pytest.approx([0, 0, 1], abs=1e-12)
    k = np.linspace(column.k(500_000), 1, 200)
    ln_mass = np.log(column.mass_at(k))
    assert (np.diff(ln_mass) < 0).all()
    cubic = np.polyfit(k, ln_mass, 3)  # Time is linear in K, so this is the cubic in time too.
    assert np.abs(np.polyval(cubic, k) - ln_mass).max() > 0.02

    def misfit(b):
        return np.log(np.maximum(b[4] + np.exp(np.polyval(b[:4], k)), 1)) - ln_mass

    best = min(
        (least_squares(misfit, [*cubic, b5], x_scale="jac") for b5 in (-99, 0, 99)), key=lambda f: f.cost
    )
    assert np.abs(best.fun).max() > 0.02


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("polymer", [DEXTRANS["Dextran 4"], DEXTRANS["Dextran 250"], Polymer(1e8, 1.02)])
@pytest.mark.parametrize("changes", [{}, {"age": 1, "tailing": 1.5, "overload": 5}])
def test_all_that_is_injected_reaches_the_detector(column, polymer, changes):
    run = quiet(column).inject("A", polymer, **changes)
    time_min, values = signal(run)
    area = 147 * 2.0 / column.flow_ml_min * 60
    assert (np.trapezoid(values, time_min * 60), run.area) == pytest.approx((area, area), rel=1e-4)


@pytest.mark.parametrize("polymer", [FORTY, Polymer(70_000, 1.5, "schulz"), DEXTRANS["Performance"]])
def test_without_broadening_the_true_curve_gives_back_the_distribution(polymer):
    run = quiet().inject("A", polymer, plates=1e7, overload=0)
    assert read_with_true_curve(run) == pytest.approx(figures(polymer), rel=1e-3)


def test_broadening_adds_the_variance_that_the_plates_give():
    time_min, values = signal(
        quiet().inject("A", Polymer(DEFAULT.mass_at(0.5), 1.00001), tailing=1, overload=0)
    )
    mean_min = np.average(time_min, weights=values)
    assert mean_min == pytest.approx(19.2, abs=0.005)
    assert np.average((time_min - mean_min) ** 2, weights=values) == pytest.approx(
        3 * 19.2**2 / 20_000, rel=0.01
    )


def test_the_marker_shows_the_void_and_glucose_with_its_plates():
    sec = quiet()
    assert apexes_min(sec.marker()) == pytest.approx((12.0, 26.4), abs=0.002)
    time_min, values = signal(sec.marker(void=False))
    assert 5.54 * (26.4 / np.ptp(time_min[values > values.max() / 2])) ** 2 == pytest.approx(20_000, rel=0.02)
    assert values[time_min < 20].max() < 1e-9
    assert signal(sec.marker(glucose=False))[1][time_min > 13].max() < 1e-3


@pytest.mark.parametrize(
    ("changes", "expected_min"),
    [
        ({"flow_ml_min": 0.8 / 1.02}, (12.24, 26.928)),
        ({"temperature_c": 35.0}, (11.94, 26.268)),
        ({"age": 1.0}, (12.0, 25.68)),
    ],
)
def test_a_change_moves_the_markers_once_or_for_good_and_leaves_k_alone(changes, expected_min):
    sec = quiet()
    assert apexes_min(sec.marker(**changes)) == pytest.approx(expected_min, abs=0.002)
    assert apexes_min(sec.marker()) == pytest.approx((12.0, 26.4), abs=0.002)
    before = read_with_true_curve(sec.inject("A", FORTY, plates=1e7))
    sec.change(**changes)
    run = sec.marker()
    assert apexes_min(run) == pytest.approx(expected_min, abs=0.002)
    assert run.injection.column_temperature.values.mean() == pytest.approx(
        changes.get("temperature_c", 30), abs=0.01
    )
    assert read_with_true_curve(sec.inject("A", FORTY, plates=1e7)) == pytest.approx(before, rel=1e-3)


def test_overload_is_negligible_at_20_mg_ml_and_plain_at_80():
    dilute, usual, heavy = (
        read_with_true_curve(quiet().inject("A", FORTY, mg_ml))[0] for mg_ml in (1, 20, 80)
    )
    assert 0.997 < usual / dilute < 1
    assert heavy / dilute < 0.93


def test_the_default_column_parts_the_calibrants_from_both_markers():
    time_min, values = signal(quiet().inject("A", DEXTRANS["Dextran 270"]))
    assert values[time_min < 12.3].sum() < 0.001 * values.sum()
    time_min, values = signal(quiet().inject("A", DEXTRANS["Dextran 4"], 15, salt=5))
    assert values[(time_min > 23) & (time_min < 26.4)].min() < 0.03
    assert signal(quiet().inject("A", FORTY, salt=-1))[1].min() < -30


def test_runs_follow_the_seed_and_the_clock_and_scatter_in_flow():
    first, again, other = (signal(SizeExclusion(seed=seed).marker())[1] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    sec = SizeExclusion(conditions=Conditions(injection_rsd_percent=0))
    runs = [sec.marker() for _ in range(200)]
    assert runs[1].injection.acquired - runs[0].injection.acquired == timedelta(minutes=31)
    assert runs[0].injection.volume_ul == 100
    assert np.std([run.total_min / 26.4 for run in runs]) == pytest.approx(3e-4, rel=0.15)


def test_the_baseline_wanders_by_as_much_as_was_asked():
    sec = SizeExclusion(
        detector=Detector(noise=0, drift_per_h=0, step=0, wander=0.5, rate_hz=0.1), run_min=3000
    )
    assert signal(sec.marker(void=False, glucose=False))[1].std() == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: Polymer(0), "mw"),
        (lambda: Polymer(1000, 1), "dispersity"),
        (lambda: Polymer(1000, shape="flat"), "shape"),
        (lambda: FORTY.blend(FORTY, 2), "share"),
        (lambda: SecColumn(20, 10), "void_min"),
        (lambda: quiet().inject("A", FORTY, -1), "mg_ml"),
        (lambda: quiet().marker(age=-1), "age"),
        (lambda: quiet().marker(carry_over_percent=1), "carry-over"),
    ],
)
def test_what_cannot_be_simulated_is_named(make, word):
    with pytest.raises(ValueError, match=word):
        make()
