"""Finding and integrating with no settings, on the baselines and noise that real detectors make."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from eluwatch.processing.peaks import measure
from support.shapes import NOISES, TIME, band, bell, bell_area, noise, peaks, trace

DETECTORS = ("ri", "uv", "unknown")
BASELINES = {
    "rising": 2.0 * TIME,
    "falling": -2.0 * TIME,
    "settling": 20 * np.exp(-TIME / 3),
    "warming": -20 * np.exp(-TIME / 3),
    "bowed": 0.3 * TIME * (20 - TIME),
    "gradient": 60 / (1 + np.exp(-(TIME - 11) / 1.5)),
    "gradient and return": np.interp(TIME, (0, 2, 17, 18, 18.6), (0, 0, 60, 60, 0)),
    "wave": 2 * np.sin(TIME / 1.5),
}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("size", [300, 3000])
def test_noise_has_no_peaks(kind, size):
    for seed in range(20):
        assert peaks(noise(kind, size, seed), np.arange(size) / 150) == ()


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("shape", BASELINES)
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_areas_on_a_baseline_that_moves(shape, detector, sigma):
    times = (4, 8, 11, 14.5)
    values = BASELINES[shape] + sum(band(TIME, at, 400, skew=1) for at in times) + sigma * noise()
    found = [peak for peak in peaks(values, detector=detector) if peak.retention_min < 16.5]
    assert [peak.retention_min for peak in found] == approx([at + 0.035 for at in times], abs=0.003)
    # A straight baseline across the bend of the gradient costs 1 % by itself.
    assert [peak.area for peak in found] == approx([400] * 4, rel=0.015 if shape == "gradient" else 0.01)
    assert not any(peak.truncated or peak.clipped for peak in found)


def test_a_small_peak_without_a_maximum_on_a_steep_gradient():
    (peak,) = peaks(30 * TIME + bell(TIME, 10, 1) + 0.005 * noise(), detector="uv")
    assert peak.area == approx(bell_area(1), rel=0.02)


@pytest.mark.parametrize("heights", [(-30,), (-30, -5, -12), (50, -8, 20), (-40, 3, -40)])
@pytest.mark.parametrize("apart_min", [0.7, 4])
def test_negative_peaks(heights, apart_min):
    values = sum(bell(TIME, 6 + apart_min * i, height) for i, height in enumerate(heights))
    found = peaks(values + 0.1 * TIME + 0.005 * noise())
    assert [peak.height for peak in found] == approx(heights, rel=0.005)
    assert [peak.area for peak in found] == approx([bell_area(height) for height in heights], rel=0.01)


def test_a_dip_that_runs_into_a_peak_does_not_pull_its_baseline_down():
    dip, peak = peaks(bell(TIME, 9.75, -20) + bell(TIME, 10, 50) + 0.005 * noise())
    assert (dip.height, peak.height) == approx((-20, 50), rel=0.02)


def test_valleys_in_a_crowd_are_not_negative_peaks():
    heights = np.random.default_rng(1).uniform(20, 100, 30)
    found = peaks(sum(bell(TIME, 4 + 0.22 * i, height) for i, height in enumerate(heights)) + 0.01 * noise())
    assert [peak.height for peak in found] == approx(heights, rel=0.01)
    assert sum(peak.area for peak in found) == approx(bell_area(heights.sum()), rel=0.002)


@pytest.mark.parametrize("steps", ["jittered", "two rates", "gaps"])
def test_uneven_time_steps(steps):
    draw = np.random.default_rng(2)
    time_min = np.cumsum(
        {
            "jittered": draw.uniform(0.0006, 0.0012, 20000),
            "two rates": np.repeat([0.002, 0.008], [5000, 1000]),
            "gaps": draw.choice([0.004, 0.012], 4000, p=[0.95, 0.05]),
        }[steps]
    )
    (peak,) = peaks(band(time_min, 10, 500, skew=1) + 0.005 * noise(size=time_min.size), time_min)
    assert (peak.area, peak.plates, peak.symmetry) == approx((500, 26701, 1.228), rel=0.003)


@pytest.mark.parametrize(
    ("scale", "offset"), [(1, -1e4), (1, 1e6), (1e-9, 0), (1e9, 0), (1e-200, 0), (1e200, 0)]
)
def test_neither_unit_nor_offset_matters(scale, offset):
    values = bell(TIME, 5, 1000) + bell(TIME, 6, 1) + bell(TIME, 12, -9) + 0.002 * noise()
    found = peaks(scale * values + offset)
    assert [peak.area / scale for peak in found] == approx([peak.area for peak in peaks(values)], rel=1e-4)
    assert [peak.area / scale for peak in found] == approx(bell_area(np.array([1000, 1, -9])), rel=0.005)


@pytest.mark.parametrize("sharp_min", [4, 9.2, 10, 12, 13.2, 16])
@pytest.mark.parametrize("sharp", [3, 60])
def test_a_size_exclusion_hump_beside_or_under_a_sharp_peak(sharp_min, sharp):
    found = peaks(bell(TIME, 10, 10, 0.9) + bell(TIME, sharp_min, sharp) + 0.02 * TIME + 0.003 * noise())
    narrow, hump = sorted(peak.area for peak in found)
    assert hump == approx(bell_area(10, 0.9), rel=0.01)
    # A straight skim of 0.4 min across the hump's summit takes in 4 mV·s of it.
    assert narrow == approx(bell_area(sharp), rel=0.03, abs=5 if abs(sharp_min - 10) < 3 else 0)


@pytest.mark.parametrize("detector", DETECTORS)
def test_one_broad_peak_that_fills_the_run(detector):
    (peak,) = peaks(bell(TIME, 10, 10, 1.8) + 0.003 * noise(), detector=detector)
    assert peak.area == approx(bell_area(10, 1.8), rel=0.005)


def test_spikes_are_not_peaks_and_add_no_area():
    values = bell(TIME, 10, 20) + 0.01 * noise()
    values[[0, 400, 1470, 2000, 3000]] += [30, 100, 40, -60, 50]
    (peak,) = peaks(values)
    assert peak.area == approx(bell_area(20), rel=0.003)


@pytest.mark.parametrize("seed", range(5))
def test_noise_that_grows_with_the_signal_does_not_split_a_peak(seed):
    clean = bell(TIME, 10, 100, 0.1)
    (peak,) = peaks(clean * (1 + 0.01 * noise(seed=seed)) + 0.01 * noise(seed=99), detector="unknown")
    assert peak.area == approx(bell_area(100, 0.1), rel=0.01)


@pytest.mark.parametrize("kind", NOISES)
def test_a_peak_at_the_limit_of_quantitation_is_found(kind):
    for seed in range(10):
        (peak,) = peaks(bell(TIME, 10, 25) + noise(kind, seed=seed))
        assert peak.retention_min == approx(10, abs=0.02)


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("fused", [False, True])
def test_replicates_repeat_far_better_than_the_strictest_rsd_limit(kind, fused):
    areas = []
    for seed in range(12):
        at = 10 + 0.0013 * seed  # So that the points fall differently each time.
        values = band(TIME, at, 500, skew=1.5) + fused * band(TIME, at + 0.27, 300, skew=1.5)
        areas.append(peaks(values + 0.01 * noise(kind, seed=seed) + 0.02 * TIME)[0].area)
    assert 100 * np.std(areas, ddof=1) / np.mean(areas) < 0.1


@pytest.mark.parametrize("sigmas", [-1, 0, 1, 2, 2.5])
@pytest.mark.parametrize("end", [0, 20])
@pytest.mark.parametrize("others", [0, 30])
def test_a_run_that_starts_or_ends_inside_a_peak(sigmas, end, others):
    at = abs(end - 0.05 * sigmas) if sigmas >= 0 or end else 0.05 * sigmas
    found = peaks(bell(TIME, at, 50) + bell(TIME, 10, others) + 0.002 * noise())
    cut = found[-1 if end else 0]
    assert [peak.truncated for peak in found] == [peak is cut for peak in found]
    assert cut.height == approx(50 if sigmas >= 0 else 50 * np.exp(-0.5), rel=0.01)


@pytest.mark.parametrize("slope", [-1, 0, 1])
def test_a_peak_that_ends_just_before_the_run_does_is_whole(slope):
    (peak,) = peaks(bell(TIME, 19.78, 50) + slope * TIME + 0.002 * noise())
    assert not peak.truncated
    assert peak.area == approx(bell_area(50), rel=0.003)


@pytest.mark.parametrize(("count", "fewest"), [(1, 1), (6, 6), (20, 0)])
def test_peaks_in_seventy_three_points(count, fewest):
    """Twenty leave no baseline, and so look like noise. None may be invented, nor given a width."""
    time_min, times = np.arange(73.0), np.linspace(4, 68, count)
    channel = measure(trace(sum(bell(time_min, at, 100, 0.6) for at in times), time_min))
    assert channel.points == 73
    assert fewest <= len(channel.peaks) <= count
    for peak in channel.peaks:
        assert np.abs(times - peak.retention_min).min() < 0.5
        assert peak.plates is None


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_a_few_points_give_a_channel_without_peaks(size):
    channel = measure(trace([0, 1, 9, 1, 0][:size], TIME[:size]), fixed=[(0, 1)])
    assert (channel.points, channel.peaks, channel.noise) == (size, (), None)


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.sampled_from([6, 9, 31, 73, 210, 900]),
    st.sampled_from(DETECTORS),
    st.booleans(),
)
def test_any_signal_gives_finite_and_orderly_figures(seed, size, detector, uneven):
    draw = np.random.default_rng(seed)
    time_min = np.cumsum(draw.uniform(0.2, 2, size) if uneven else np.ones(size)) * 20 / size - 1
    values = draw.choice([0, 0.01, 1]) * noise(draw.choice(NOISES), size, seed)
    for _ in range(draw.integers(12)):
        values += bell(time_min, draw.uniform(-1, 20), draw.normal(20, 40), 10 ** draw.uniform(-2, 0.3))
    values = np.minimum(values + draw.choice([0, 30]) * (time_min > 7), draw.choice([15, np.inf]))
    values = np.round(values, draw.choice([0, 3, 12]))
    fixed = [tuple(sorted(draw.uniform(-2, 22, 2)))] * draw.integers(2)
    channel = measure(trace(values, time_min, detector), fixed=fixed, blank=trace(values[::-1], time_min))
    json.dumps(dataclasses.asdict(channel), allow_nan=False)
    times = [peak.retention_min for peak in channel.peaks]
    assert times == sorted(times)
    for peak in channel.peaks:
        assert time_min[0] <= peak.start_min <= peak.retention_min <= peak.end_min <= time_min[-1]
        assert peak.height * peak.area > 0
