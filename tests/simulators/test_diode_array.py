"""The diode array's flaws, one at a time against closed forms, and together against real standards."""

import math
from itertools import combinations

import numpy as np
import pytest

from eluwatch.drivers import read
from eluwatch.simulators import (
    UV_COMPOUNDS,
    Chromatograph,
    DiodeArray,
    purity_run,
    write_agilent,
    write_shimadzu,
)

NM = np.arange(210.0, 401, 2)
ONE_BAND = ((260.0, 15.0, 1.0),)


def only(**flaws):
    return DiodeArray(
        **{"first_nm": 210, "last_nm": 400, "rate_hz": 5, "noise_mau": 0, "step_mau": 0, **flaws}
    )


def recorded(array, spectrum_mau, points=3):
    true_mau = np.broadcast_to(spectrum_mau, (points, NM.size))
    return array.record(np.arange(points) / 300, true_mau, np.random.default_rng(1)).absorbance_mau


def mau(seed=1, **options):
    return purity_run(seed, **options).injection.spectra.absorbance_mau


def second_singular_percent(spectra):
    """Of the tallest peak, above a straight baseline."""
    values = spectra.absorbance_mau[:, spectra.wavelength_nm <= 400]
    top = values.max(axis=1)
    apex, width = top.argmax(), int((top > top.max() / 2).sum())
    peak = values[apex - 2 * width : apex + 5 * width // 2]
    singular = np.linalg.svd(peak - np.linspace(peak[0], peak[-1], len(peak)), compute_uv=False)
    return 100 * singular[1] / singular[0]


def test_without_flaws_beers_law_holds():
    low, high = (mau(height_mau=height, diode_array=only()) for height in (10, 3000))
    np.testing.assert_allclose(high, 300 * low, atol=1e-9)
    assert np.linalg.matrix_rank(high) == 1
    assert high.max() == pytest.approx(3000, rel=0.01)


@pytest.mark.parametrize(
    ("true_mau", "loss_percent"), [(500, 0.19), (1000, 0.39), (1500, 0.87), (2000, 2.05)]
)
def test_stray_light_takes_what_the_formula_says(true_mau, loss_percent):
    seen = recorded(only(stray_light_percent=0.1), float(true_mau))
    np.testing.assert_allclose(100 * (1 - seen / true_mau), loss_percent, atol=0.005)


def test_the_slit_widens_a_weak_band_in_quadrature():
    sigma = math.hypot(10, 8 / 2.35482)
    seen = recorded(only(slit_nm=8), 0.01 * np.exp(-(((NM - 300) / 10) ** 2) / 2))[0]
    np.testing.assert_allclose(seen, 0.1 / sigma * np.exp(-(((NM - 300) / sigma) ** 2) / 2), atol=1e-6)


def test_the_slit_loses_the_square_of_the_spectrums_slope():
    true_mau = 20 * (NM - 210)
    loss_mau = math.log(10) / 1000 * (20 * 6 / 2.35482) ** 2 / 2
    np.testing.assert_allclose(true_mau - recorded(only(slit_nm=6), true_mau)[0], loss_mau, rtol=1e-3)


def test_a_diode_that_is_read_later_sees_the_peak_earlier():
    values = mau(main=((300, 200, 1),), diode_array=only(skew_s=0.03))
    centre_s = np.arange(len(values)) / 5 @ values / values.sum(axis=0)
    np.testing.assert_allclose(centre_s[0] - centre_s, np.linspace(0, 0.03, NM.size), atol=1e-6)


def test_noise_grows_with_absorbance_and_towards_the_far_ultraviolet():
    array = only(noise_mau=0.1, noise_memory_s=0.2, noise_growth=0.5, far_uv_noise=1.5)
    clear, dark = (recorded(array, level, 4000) for level in (0.0, 2000.0))
    assert (clear[:, 0].std(), clear[:, -1].std(), dark[:, -1].std()) == pytest.approx(
        (0.25, 0.1, 1), rel=0.05
    )
    assert np.corrcoef(clear[1:, -1], clear[:-1, -1])[0, 1] == pytest.approx(1 / math.e, abs=0.05)


def test_shared_noise_is_alike_on_neighbouring_diodes():
    noise = recorded(only(shared_noise_mau=0.2), 0.0, 10000)
    np.testing.assert_allclose(noise.std(axis=0), 0.2, rtol=0.1)
    alike = np.corrcoef(noise.T)[10]
    assert alike[11] > 0.99 > 0.8 > alike[-1]


def test_the_ripple_has_its_size_and_frequency():
    noise = recorded(only(ripple_mau=0.2, ripple_hz=0.7), 0.0, 1000)
    np.testing.assert_allclose(noise.std(axis=0), 0.2, rtol=1e-6)
    assert np.fft.rfftfreq(1000, 0.2)[np.abs(np.fft.rfft(noise[:, 5])).argmax()] == pytest.approx(0.7)


def test_an_overloaded_peak_is_cut_flat():
    top = mau(height_mau=1e6).max(axis=1)
    assert top.max() == 2500
    assert (top == 2500).sum() > 20


def test_blanks_share_the_baseline_and_not_the_noise():
    blank = mau(1, height_mau=0)
    assert np.ptp(blank[:, 0]) > 60
    assert 0.1 < (blank - mau(2, height_mau=0)).std() < 0.2
    assert 0.1 < (blank - mau(1))[:500].std() < 0.2
    np.testing.assert_array_equal(blank, mau(1, height_mau=0))
    assert not purity_run(1, height_mau=0).truth
    assert purity_run(1).injection.acquired < purity_run(2).injection.acquired


@pytest.mark.parametrize("resolution", [-0.8, 0.3])
def test_the_impurity_has_the_height_and_resolution_asked_for(resolution):
    options = {"main": ONE_BAND, "impurity": ((380.0, 10.0, 7.0),), "diode_array": only(rate_hz=100)}
    run = purity_run(3, impurity_percent=2, resolution=resolution, **options)
    main, impurity = (run.injection.spectra.absorbance_mau[:, nm == NM].ravel() for nm in (260, 380))
    assert (main.max(), impurity.max()) == pytest.approx((500, 10), rel=1e-3)
    widths = sum((values > values.max() / 2).sum() for values in (main, impurity))
    assert 1.18 * (impurity.argmax() - main.argmax()) / widths == pytest.approx(resolution, abs=0.01)
    assert (main > 25).sum() / 20 == pytest.approx(25, abs=1)
    assert run.truth["impurity"].retention_min == pytest.approx(impurity.argmax() / 6000, abs=2e-4)
    assert run.truth["main"].area == pytest.approx(run.injection.traces[0].values.sum() / 100)


def test_pure_peaks_are_as_far_from_one_spectrum_as_real_standards(corpus):
    folder = corpus / "agilent-chemstation" / "mocca-knoevenagel-4min"
    real = [second_singular_percent(read(path)[0].spectra) for path in folder.glob("*_1.D")]
    simulated = [second_singular_percent(purity_run(n, height_mau=800).injection.spectra) for n in range(30)]
    assert 0.5 < np.median(simulated) / np.median(real) < 2


def test_the_compounds_have_like_pairs_and_unlike_ones():
    unit = [spectrum / np.linalg.norm(spectrum) for spectrum in (c.spectrum(NM) for c in UV_COMPOUNDS)]
    degrees = sorted(math.degrees(math.acos(a @ b)) for a, b in combinations(unit, 2))
    assert degrees[0] < 1 < degrees[1] < 15 < 45 < degrees[-1]
    run = Chromatograph(compounds=UV_COMPOUNDS, diode_array=DiodeArray.realistic(rate_hz=1)).inject("Mix")
    assert 100 < run.injection.spectra.absorbance_mau.max() < 2000


@pytest.mark.parametrize(("write", "name"), [(write_shimadzu, "run.txt"), (write_agilent, "run.D")])
def test_a_run_survives_export(write, name, tmp_path):
    injection = purity_run(4, impurity_percent=1).with_peak_table()
    (back,) = read(write(injection, tmp_path / name))
    np.testing.assert_allclose(back.spectra.absorbance_mau, injection.spectra.absorbance_mau, atol=1e-3)
    np.testing.assert_allclose(back.spectra.wavelength_nm, NM)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: purity_run(1, height_mau=-1), "height_mau must be 0 or more"),
        (lambda: purity_run(1, main=()), "main absorbs nothing"),
        (lambda: DiodeArray(slit_nm=-1), "slit_nm must be 0 or more"),
        (lambda: DiodeArray.realistic(rate_hz=80), "too slow for 80 Hz"),
    ],
)
def test_impossible_settings_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
