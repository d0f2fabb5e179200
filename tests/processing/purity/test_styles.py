"""The vendor-style figures against closed forms, known mixtures and white noise."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import chi2, norm

from eluwatch.config.purity_styles import AgilentStyle, ShimadzuStyle, WatersStyle
from eluwatch.processing.purity.styles import PeakSpectra, agilent, shimadzu, waters

STYLES = [(agilent, AgilentStyle()), (waters, WatersStyle()), (shimadzu, ShimadzuStyle())]
each_style = pytest.mark.parametrize(("style", "settings"), STYLES, ids=["agilent", "waters", "shimadzu"])
ROWS = np.arange(240)
TIME = ROWS / 100
# Two orthogonal spectra of mean zero, so that centring changes no angle. Each has a norm of √50.
MAIN, OTHER = np.cos(2 * np.pi * np.arange(100) / 100), np.sin(2 * np.pi * np.arange(100) / 100)


def turned(degrees):
    return np.cos(np.radians(degrees)) * MAIN + np.sin(np.radians(degrees)) * OTHER


def band(height, spectrum=MAIN, centre=160):
    return np.outer(height * np.exp(-0.5 * ((ROWS - centre) / 8) ** 2), spectrum)


def peak_of(absorbance, noise_mau=0.0, seed=0):
    absorbance = absorbance + np.random.default_rng(seed).normal(0, noise_mau, absorbance.shape)
    wavelength_nm = 210.0 + np.arange(absorbance.shape[1])
    return PeakSpectra(TIME, wavelength_nm, absorbance, 110, 160, 210, (110, 210), slice(0, 100))


def one_turned(degrees):
    absorbance = band(500)
    absorbance[168] = band(500, turned(degrees))[168]
    return peak_of(absorbance)


@pytest.mark.parametrize(
    ("degrees", "cosine", "factor"),
    [(0.1, 0.9999985, 999.997), (1, 0.9998477, 999.695), (5, 0.9961947, 992.404), (10, 0.9848078, 969.846)],
)
def test_the_three_scales_agree_on_a_known_angle(degrees, cosine, factor):
    peak = one_turned(degrees)
    a, w, s = (style(peak, settings)[0] for style, settings in STYLES)
    assert a.match_factor == pytest.approx(factor, abs=5e-4)
    assert w.m_angle == pytest.approx(degrees)
    assert s.purity_index == pytest.approx(cosine, abs=5e-8)
    assert s.minimum_index == pytest.approx((cosine - 1) * 1e6, abs=0.05)
    assert a.largest_ratio_min == w.m_min == s.minimum_index_min == 1.68


@each_style
@pytest.mark.parametrize("every", [1, 5])
def test_white_noise_on_a_drifting_baseline_is_pure(style, settings, every):
    absorbance = (band(300) + np.outer(TIME, 20 * OTHER + 5))[:, ::every]
    verdicts = [style(peak_of(absorbance, 0.05, seed), settings)[0].verdict for seed in range(100)]
    assert verdicts.count("impure") <= 1


@each_style
@pytest.mark.parametrize("centre", [144, 176])
def test_an_impurity_is_marked_on_its_own_side(style, settings, centre):
    figures, curve = style(peak_of(band(500) + band(5, turned(30), centre), 0.05), settings)
    assert figures.verdict == "impure"
    assert (curve.mark_min > 1.6) == (centre > 160)
    at = curve.time_min == curve.mark_min
    assert (curve.values[at] > curve.threshold[at]) == curve.impure_above
    assert f"{curve.mark_min:.3f} min" in figures.summary
    assert type(figures)(**json.loads(json.dumps(asdict(figures), allow_nan=False))) == figures
    assert {type(value) for value in asdict(figures).values()} == {float, str}


@each_style
def test_nothing_to_compare_gives_no_figures(style, settings):
    good = peak_of(band(500), 0.05)
    for peak in (
        peak_of(band(0)),
        peak_of(band(0), 0.05),
        peak_of(band(500)[:, :1], 0.05),
        replace(good, start=159, end=162),
        replace(good, noise=slice(0, 0)),
    ):
        assert style(peak, settings) is None


@each_style
def test_a_run_without_noise_is_pure(style, settings):
    assert style(peak_of(band(500)), settings)[0].verdict == "pure"


def test_thresholds_follow_white_noise():
    peak = peak_of(band(100), 0.05)
    # Chi-squared at four normal deviations, and half as much again for the background at mid-peak.
    share = 0.05 * np.sqrt(chi2.isf(norm.sf(4), 100) * 1.5) / (100 * np.sqrt(50))
    _, curve = waters(peak, WatersStyle(solvent_angle=0))
    assert curve.threshold.min() == pytest.approx(np.degrees(np.sqrt(2) * share), rel=0.04)
    _, curve = shimadzu(peak, ShimadzuStyle())
    assert np.arccos(curve.threshold.max()) == pytest.approx(2 * share, rel=0.04)
    figures, curve = agilent(peak, AgilentStyle(reference="apex"))
    heights = np.exp(-0.5 * ((curve.time_min - 1.6) / 0.08) ** 2)
    assert heights.min() >= 0.1
    expected = 1000 * (1 - 0.5 * share**2 * (heights**-2 + 1)) ** 2
    assert 1000 - figures.threshold == pytest.approx(1000 - expected.mean(), rel=0.12)


@pytest.mark.parametrize(
    ("options", "threshold", "verdict"),
    [
        ({"threshold": 998}, 998, "impure"),
        ({"cap": True}, 995, "impure"),
        ({"background": "start"}, 990, "pure"),
    ],
)
def test_agilent_thresholds(options, threshold, verdict):
    figures, _ = agilent(one_turned(5), AgilentStyle(reference="apex", **options))
    assert (figures.threshold, figures.verdict) == (pytest.approx(threshold), verdict)
    assert figures.largest_ratio == pytest.approx((1000 - 992.404) / (1000 - threshold), rel=1e-3)


@pytest.mark.parametrize(("reference", "time_min"), [("front", 1.51), ("apex", 1.6), ("tail", 1.69)])
def test_agilent_reference_is_the_apex_or_at_half_height(reference, time_min):
    peak = peak_of(band(500) + band(1, OTHER, 170))
    _, curve = agilent(peak, AgilentStyle(reference=reference, threshold=995))
    assert curve.time_min[curve.values.argmin()] == time_min


def test_a_manual_background_removes_the_solvent():
    peak = replace(peak_of(band(500) + 30 * OTHER, 0.05), end=175)
    manual = AgilentStyle(background="manual", background_min=(0.2, 0.6))
    assert agilent(peak, manual)[0].verdict == "pure"
    assert agilent(peak, AgilentStyle(background="none"))[0].verdict == "impure"
    assert agilent(peak, AgilentStyle(background="manual", background_min=(7, 8))) is None


def test_the_waters_plot_overrules_the_means():
    figures, _ = waters(one_turned(2), WatersStyle(solvent_angle=1))
    assert figures.purity_angle == pytest.approx(2 * np.exp(-0.5) / (8 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert figures.threshold_angle == pytest.approx(1, abs=1e-3)
    assert figures.verdict == "impure"
    assert figures.means_disagree
    assert "the plot decides" in figures.summary


@pytest.mark.parametrize(("height", "loss"), [(500, 0.0019), (1000, 0.0039), (2000, 0.0205)])
def test_the_automatic_solvent_angle_is_the_loss_to_stray_light(height, loss):
    figures, _ = waters(peak_of(band(height)), WatersStyle())
    assert figures.solvent_angle == pytest.approx(np.degrees(loss), rel=0.02)


def test_the_solvent_angle_comes_from_the_standard_when_there_is_one():
    peak, settings = one_turned(0.5), WatersStyle(solvent_angle="standard")
    figures, _ = waters(replace(peak, standard_angle_degrees=0.6), settings)
    assert (figures.solvent_angle, figures.solvent_angle_from, figures.verdict) == (0.6, "standard", "pure")
    figures, _ = waters(peak, settings)
    assert (figures.solvent_angle_from, figures.verdict) == ("automatic", "impure")


@pytest.mark.parametrize(
    ("mode", "points", "count"), [("3-point", 5, 3), ("n-point", 5, 5), ("n-point", 9, 9)]
)
def test_shimadzu_points_lie_on_both_sides_of_the_apex(mode, points, count):
    _, curve = shimadzu(peak_of(band(500), 0.05), ShimadzuStyle(mode=mode, points=points))
    assert curve.time_min.size == count
    assert curve.time_min[count // 2] == 1.6


def test_shimadzu_compensation():
    peak = peak_of(band(500) + 30 * OTHER, 0.05)
    assert shimadzu(peak, ShimadzuStyle(background_compensation=False))[0].verdict == "impure"
    _, curve = shimadzu(peak_of(band(500) + 30 * OTHER), ShimadzuStyle(compensation_coefficient=0.5))
    assert curve.threshold.max() == pytest.approx(np.cos(2 * np.arcsin(15 / 500)))


@pytest.mark.parametrize(
    ("table", "options", "advice"),
    [
        (AgilentStyle, {"threshold": 0.995}, "995 to 998"),
        (AgilentStyle, {"threshold": 1000}, "995 to 998"),
        (AgilentStyle, {"background": "manual"}, "Add background_min"),
        (AgilentStyle, {"background_min": [1, 2]}, "Add background ="),
        (AgilentStyle, {"background": "manual", "background_min": [2, 1]}, "earlier first"),
        (WatersStyle, {"solvent_angle": True}, "0 to 10 degrees"),
        (WatersStyle, {"solvent_angle": "auto"}, "0 to 10 degrees"),
        (ShimadzuStyle, {"points": 4}, "5, 7 or 9"),
    ],
)
def test_bad_settings_say_what_to_give(table, options, advice):
    with pytest.raises(ValidationError, match=advice):
        table(**options)
