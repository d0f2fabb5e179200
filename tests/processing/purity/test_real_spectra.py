"""Real pure standards, alone and with another real one hidden under them."""

import numpy as np
import pytest

from eluwatch.config import load_method
from eluwatch.drivers import read
from eluwatch.processing import check
from eluwatch.processing.purity.surroundings import match_factor
from support.spiking import AGILENT, AGILENT_PAIRS, SHIMADZU, STANDARDS, peak_near, real_standards

pytestmark = pytest.mark.xdist_group("real spectra")


@pytest.fixture(scope="module")
def real(corpus):
    return real_standards(corpus)


@pytest.mark.parametrize("name", STANDARDS)
def test_a_pure_standard_is_called_pure_with_every_styles_figures(real, name):
    purity = real[name].purity()
    assert purity.verdict == "pure"
    assert 0.1 < purity.detection_limit_percent < 2
    assert None not in (purity.agilent, purity.waters, purity.shimadzu)


@pytest.mark.parametrize(("percent", "resolution"), [(0.5, 0.5), (1, 0.3)])
def test_nine_in_ten_hidden_standards_are_found(real, percent, resolution):
    pairs = [*AGILENT_PAIRS, ("product", "educt"), ("educt", "product")]
    found = [
        real[main].purity(real[main].hiding(real[other], percent, side * resolution)).verdict == "impure"
        for main, other in pairs
        for side in (-1, 1)
    ]
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("side", [-1, 1])
def test_the_impuritys_time_amount_and_spectrum_are_those_that_were_added(real, side):
    main, other = real["ba"], real["nme2"]
    impurity = main.purity(main.hiding(other, 1, side * 0.5)).impurity
    its_own = other.purity().reference
    assert impurity.retention_min - main.retention_min == pytest.approx(side * 0.85 * main.width_min, rel=0.3)
    assert impurity.percent == pytest.approx(1, rel=0.2)
    assert match_factor(np.array(impurity.spectrum_mau), np.array(its_own.spectrum)) > 950


def test_a_standard_from_another_run_lowers_what_can_be_found(real):
    main, history = real["istd in educt"], real["istd in product"].as_reference()
    spectra = main.hiding(real["product"], 0.2, 0.5)
    assert main.purity(history=history).verdict == "pure"
    assert (main.purity(spectra).verdict, main.purity(spectra, history).verdict) == ("pure", "impure")


def test_visible_neighbours_are_overlap_and_named(corpus, bench):
    peaks = {"ba": 2.284, "ome": 2.309, "nme2": 2.339}
    lab = bench(
        "".join(
            f'[[peaks]]\nname = "{n}"\nretention_min = {t}\nwindow_min = 0.01\n' for n, t in peaks.items()
        )
    )
    outcome = lab.pipeline.process(read(next((corpus / AGILENT).glob("*12-00-35_mix.D")))[0])
    purity = peak_near(outcome.result, 2.309).purity
    assert (purity.verdict, purity.overlap, outcome.raised) == ("inconclusive", ("ba", "nme2"), ())


@pytest.mark.parametrize("folder", [AGILENT, SHIMADZU])
def test_fronts_and_humps_of_a_gradient_are_not_judged(corpus, folder):
    for path in (corpus / folder).glob("*gradient*"):
        result = check(read(path)[0], load_method("general"))
        assert [each.message for each in result.checks if each.raises_alert] == []
        assert all(peak.purity.verdict != "impure" for peak in result.channel("MaxPlot").peaks)


@pytest.mark.parametrize("pattern", ["*sample_4.txt", "*educt_88.txt", "*istd_96.txt", "*product_92.txt"])
def test_no_wavelength_has_a_peak_in_the_noise_interval_of_a_falling_baseline(corpus, pattern):
    (injection,) = read(next((corpus / SHIMADZU).glob(pattern)))
    spectra = injection.spectra
    peaks = check(injection, load_method("general")).channel("MaxPlot").peaks
    tested = [peak.purity for peak in peaks if peak.height > 100 and peak.purity.noise_min]
    assert tested
    for purity in tested:
        rows = (spectra.time_min >= purity.noise_min[0]) & (spectra.time_min <= purity.noise_min[1])
        time_min, values = (
            spectra.time_min[rows],
            spectra.absorbance_mau[rows][:, spectra.columns((210, 400))],
        )
        rest = values - np.vander(time_min, 2) @ np.polyfit(time_min, values, 1)
        assert np.ptp(rest, axis=0).max() < 1
        assert purity.waters.threshold_angle < 1
