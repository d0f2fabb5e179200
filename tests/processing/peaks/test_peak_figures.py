"""Each figure of a peak, against a value worked out from its formula."""

import numpy as np
import pytest
from pytest import approx

from eluwatch.processing.peaks import measure
from support.shapes import TIME, band, bell, bell_area, closed_form_errors, noise, peaks, trace

HALF_WIDTH = 2 * np.sqrt(2 * np.log(2))  # In sigmas.


@pytest.mark.parametrize("rate_hz", [1, 2, 10, 40])
@pytest.mark.parametrize("skew", [0, 1, 2])
def test_closed_form_peaks_match_within_two_per_mille(skew, rate_hz):
    errors = closed_form_errors(skew, rate_hz)
    assert max(errors.values()) < 0.2, errors


def test_a_fronting_peak_mirrors_a_tailing_one():
    (peak,) = peaks(band(20 - TIME, 10, 500, skew=2))
    assert peak.symmetry == approx(1.648 / (2 * 1.648 - 1), rel=0.002)
    assert peak.area == approx(500, rel=0.002)


def test_resolution_is_from_the_peak_before():
    first, second = peaks(bell(TIME, 8, 40) + bell(TIME, 8.8, 10, 0.07))
    assert first.resolution is None
    assert second.resolution == approx(1.18 * 0.8 / (HALF_WIDTH * 0.12), rel=0.002)
    assert second.resolution_tangent == approx(2 * 0.8 / (4 * 0.12), rel=0.002)
    assert second.peak_to_valley is None


def test_a_bump_near_the_noise_does_not_decide_resolution():
    found = peaks(bell(TIME, 8, 5000) + bell(TIME, 9, 14) + bell(TIME, 10, 5000) + noise())
    assert len(found) == 3
    assert found[-1].resolution == approx(1.18 * 2 / (HALF_WIDTH * 0.1), rel=0.005)


@pytest.mark.parametrize(("minor", "apart_min"), [(100, 0.16), (30, 0.19), (5, 0.22), (1, 0.26)])
def test_fused_peaks_are_parted_at_the_valley_and_have_a_peak_to_valley_ratio(minor, apart_min):
    def signal(time_min):
        return bell(time_min, 10, 100) + bell(time_min, 10 + apart_min, minor)

    fine = np.linspace(10, 11, 100001)
    exact = signal(fine)
    low = int(np.flatnonzero((np.diff(exact) > 0) & (fine[1:] > 10.03))[0])
    one, other = peaks(signal(TIME) + 3 + 0.002 * noise())
    assert one.end_min == other.start_min == approx(fine[low], abs=0.002)
    assert (one.fused_before, one.fused_after, other.fused_before) == (False, True, True)
    assert one.area + other.area == approx(bell_area(100 + minor), rel=0.002)
    assert other.area == approx(60 * np.trapezoid(exact[low:], fine[low:]), rel=0.01)
    assert one.peak_to_valley == other.peak_to_valley == approx(exact[low:].max() / exact[low], rel=0.02)


def test_a_width_that_a_neighbour_hides_is_none():
    one, other = peaks(bell(TIME, 10, 100) + bell(TIME, 10.14, 100))
    assert (one.width_half_min, one.plates, one.symmetry, other.resolution) == (None,) * 4
    one, other = peaks(bell(TIME, 10, 100) + bell(TIME, 10.22, 100))
    assert one.symmetry is None
    assert other.resolution == approx(1.18 * 0.22 / (HALF_WIDTH * 0.1), rel=0.01)


def ripple(height):
    return height / 2 * (-1.0) ** np.arange(TIME.size)


def test_signal_to_noise_is_twice_the_height_over_the_range_of_the_noise():
    (peak,) = peaks(bell(TIME, 10, 50) + ripple(0.1) + 0.3 * TIME)
    assert (peak.noise_from, peak.signal_to_noise) == ("run", approx(1000, rel=0.05))


def test_the_noise_is_the_blanks_at_the_time_of_the_peak():
    blank = trace(np.where(abs(TIME - 10) < 1, ripple(0.5), ripple(0.01)))
    (peak,) = peaks(bell(TIME, 10, 50) + ripple(0.1), blank=blank)
    assert (peak.noise_from, peak.signal_to_noise) == ("blank", approx(200, rel=0.05))


@pytest.mark.parametrize(("widths_away", "seen"), [(2.3, True), (2.8, False)])
def test_the_noise_is_read_over_five_half_height_widths(widths_away, seen):
    blank = ripple(0.1)
    blank[TIME.searchsorted(10 + widths_away * HALF_WIDTH * 0.05)] += 2
    (peak,) = peaks(bell(TIME, 10, 50), blank=trace(blank))
    assert (peak.noise > 1.5) == seen


@pytest.mark.parametrize(
    "blank", [trace(0 * TIME), trace(noise(size=600), TIME[:600])], ids=["dead", "short"]
)
def test_a_blank_that_shows_no_noise_at_the_peak_is_not_used(blank):
    (peak,) = peaks(bell(TIME, 10, 50) + ripple(0.1), blank=blank)
    assert peak.noise_from == "run"


def test_noise_and_drift_leave_out_the_peaks():
    channel = measure(trace(bell(TIME, 4, 50) + bell(TIME, 15, -20) + ripple(0.1) - 0.02 * TIME))
    assert channel.noise == approx(0.1, rel=0.05)
    assert channel.drift_per_h == approx(-1.2, rel=0.01)


def test_fixed_limits_make_one_peak_of_whatever_lies_between_them():
    values = bell(TIME, 5, 20) + bell(TIME, 10, 50) + bell(TIME, 10.25, 30) + 0.5 * TIME + 0.01 * noise()
    free, fixed = peaks(values, fixed=[(9.501, 10.803)])
    assert free.area == approx(bell_area(20), rel=0.003)
    assert (fixed.start_min, fixed.end_min) == (9.501, 10.803)
    assert (fixed.retention_min, fixed.area) == (approx(10, abs=0.002), approx(bell_area(80), rel=0.003))


@pytest.mark.parametrize("kind", ["white", "digitised", "filtered", "smoothed"])
def test_fixed_limits_over_noise_give_no_peak(kind):
    for seed in range(15):
        assert peaks(noise(kind, seed=seed), fixed=[(3, 3.3), (9, 11)], blank=trace(0.01 * noise())) == ()


def test_fixed_limits_beyond_the_run():
    (peak,) = peaks(bell(TIME, 19.9, 50), fixed=[(19.5, 20.5), (25, 26)])
    assert (peak.end_min, peak.truncated) == (20, True)


def test_without_a_free_stretch_the_smallest_peaks_count_as_noise():
    crowd = sum(bell(TIME, at, 0.2) for at in np.arange(0.3, 20, 0.6) if abs(at - 10) > 0.5)
    tallest = max(peaks(bell(TIME, 10, 100, 0.1) + crowd + ripple(0.002)), key=lambda peak: peak.height)
    assert (tallest.noise_from, tallest.signal_to_noise) == ("run", approx(1000, rel=0.25))
