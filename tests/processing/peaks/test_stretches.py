"""The quick ways through a long signal give what the plain definitions give."""

import numpy as np
import pytest

from eluwatch.processing.peaks.noise import free_stretches, range_near
from eluwatch.processing.peaks.series import first_above, runs, turning_points

TIME_MIN = np.arange(1201) / 120


def test_free_stretches_lie_between_peaks_that_overlap_or_hold_one_another():
    taken = [(6.0, 7.0), (1.0, 4.0), (2.0, 3.0), (3.5, 5.0), (9.0, 10.0)]
    assert free_stretches(TIME_MIN, taken) == [(0.0, 1.0), (5.0, 6.0), (7.0, 9.0)]
    assert free_stretches(TIME_MIN, []) == [(0.0, 10.0)]


@pytest.mark.parametrize(("centre_min", "size"), [(0.2, 1), (2.9, 1), (4.4, 3), (7.4, 3), (7.8, 4)])
def test_noise_is_taken_from_the_nearest_stretch_that_is_long_enough(centre_min, size):
    stretches = [(0.0, 2.0), (3.0, 3.5), (5.0, 6.5), (8.5, 10.0)]
    values = np.zeros(TIME_MIN.size)
    for height, (start, end) in enumerate(stretches, 1):
        values[(start <= TIME_MIN) & (end >= TIME_MIN)] = height / 2
    values *= (-1) ** np.arange(values.size)
    assert range_near(TIME_MIN, values, stretches, centre_min, 1.0) == pytest.approx(size, rel=0.05)


def test_rounding_never_lets_a_point_of_the_peak_into_its_noise():
    values = 0.5 * (-1.0) ** np.arange(TIME_MIN.size)
    values[101:] = 1000
    stretch = (0.0, float(TIME_MIN[100]))
    for length_min in np.random.default_rng(1).uniform(0.2, 0.8, 500):
        assert range_near(TIME_MIN, values, [stretch], 5.0, length_min) < 1.2


@pytest.mark.parametrize("at", [0, 511, 512, 2047, 2048, 9999, 10000])
def test_the_first_value_above_a_level_is_found_however_far_it_lies(at):
    assert first_above(np.arange(10000.0), at - 0.5) == at


def test_short_runs_can_be_left_out():
    mask = np.array([1, 1, 0, 1, 1, 1, 0, 1], dtype=bool)
    assert runs(mask) == [(0, 1), (3, 5), (7, 7)]
    assert runs(mask, longer_than=2) == [(3, 5)]


def test_no_turn_is_lost_in_a_long_signal():
    maxima, minima = turning_points(np.tile([0.0, 1.0], 10000), 0.5)
    assert (maxima, minima) == (list(range(1, 20000, 2)), list(range(0, 20000, 2)))
