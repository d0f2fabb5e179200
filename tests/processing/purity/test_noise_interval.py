"""Where the noise is taken, and what too much of it does to a pass. The runs are plain arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from eluwatch.processing import Spectra
from eluwatch.processing.purity.quiet import Baseline
from eluwatch.processing.purity.window import Bands
from eluwatch.simulators import purity_run
from support.runs import check_of
from support.spiking import peak_near

TIME, NM, SIGMA = np.arange(0, 8, 1 / 300), np.arange(210.0, 401, 2), 0.015
FAR_UV = np.exp((210 - NM) / 12)
CROWD = [4 + side * away for side in (-1, 1) for away in np.arange(0.2, 0.9, 0.17)]
NAMED = '[[peaks]]\nname = "drug"\nretention_min = 4.0\n'


def gaussian(at_min):
    return np.exp(-(((TIME - at_min) / SIGMA) ** 2) / 2)


def band(nm):
    return np.exp(-(((NM - nm) / 18) ** 2) / 2)


def run(hidden=(), percent=0.0, noise_mau=0.03, height_mau=500, sigmas_later=2):
    """A peak at 4 min, and `hidden` ones of 30 mAU that the falling baseline keeps off the MaxPlot."""
    values = np.random.default_rng(0).normal(0, noise_mau, (TIME.size, NM.size))
    values += np.outer(-40 * TIME, FAR_UV) + np.outer(height_mau * gaussian(4), band(260))
    values += np.outer(height_mau * percent / 100 * gaussian(4 + sigmas_later * SIGMA), band(280))
    for at_min in hidden:
        values += np.outer(30 * gaussian(at_min), FAR_UV)
    return Spectra(TIME, NM, values)


def judged(lab, spectra, sample="Batch"):
    injection = replace(purity_run(0).injection, sample=sample, spectra=spectra, traces=())
    lab.pipeline.commit(outcome := lab.pipeline.process(injection))
    return outcome.result


def purity(lab, spectra):
    return peak_near(judged(lab, spectra), 4).purity


def test_the_interval_avoids_peaks_that_the_maxplot_does_not_show(bench):
    result = judged(bench(""), run(CROWD))
    assert len(result.channel("MaxPlot").peaks) == 1
    found, alone = peak_near(result, 4).purity, purity(bench(""), run())
    start, end = found.noise_min
    assert all(at_min < start - 3 * SIGMA or at_min > end + 3 * SIGMA for at_min in CROWD)
    assert found.waters.threshold_angle == pytest.approx(alone.waters.threshold_angle, rel=0.15)
    assert found.detection_limit_percent == pytest.approx(alone.detection_limit_percent, rel=0.15)


@pytest.mark.parametrize("criterion", ["eluwatch", "agilent", "waters", "shimadzu"])
def test_such_peaks_do_not_hide_an_impurity(bench, criterion):
    lab = bench(f'[purity]\ncriterion = "{criterion}"')
    assert purity(lab, run(CROWD, percent=0.5)).verdict == "impure"


def test_an_interval_by_hand_that_holds_such_a_peak_is_none(bench):
    found = purity(bench("[purity]\nnoise_min = [2.96, 3.04]"), run([3.0]))
    assert (found.verdict, found.noise_min, found.waters) == ("inconclusive", None, None)
    assert ("no quiet baseline" in found.reason, "Move noise_min" in found.advice[0]) == (True, True)


def test_the_blanks_baseline_is_looked_at_in_the_same_way(bench):
    limits = []
    for hidden in ((), [4, *CROWD]):
        judged(lab := bench(NAMED + "[purity]\nnoise_min = [3.99, 4.01]"), run(hidden, height_mau=0), "Blank")
        limits.append(purity(lab, run()).detection_limit_percent)
    assert limits[1] == pytest.approx(limits[0], rel=0.15)


@pytest.mark.parametrize("kind", ["white", "filtered", "ripple", "ripple from 4 min", "burst", "rounded"])
def test_noise_is_not_taken_for_peaks(kind):
    white = np.random.default_rng(1).normal(0, 0.05, (TIME.size, NM.size))
    ripple = np.outer(2 * np.sin(2 * np.pi * TIME / 0.12), FAR_UV)
    values = {
        "white": white,
        "filtered": lfilter([1], [1, -1.6, 0.64], white, axis=0),
        "ripple": white + ripple,
        "ripple from 4 min": white + ripple * (TIME > 4)[:, None],
        "burst": white * np.where(np.abs(TIME - 4) < 0.2, 20, 1)[:, None],
        "rounded": (white / 4).round(1),
    }[kind]
    quiet = Baseline(Bands(TIME, NM, values), [(0, 8)]).quiet(4, 2.355 * SIGMA)
    assert sum(end - start for start, end in quiet) > 7.8


@pytest.mark.parametrize("criterion", ["agilent", "waters", "shimadzu"])
def test_a_vendors_pass_in_high_noise_is_inconclusive(bench, criterion):
    lab = bench(f'{NAMED}[purity]\ncriterion = "{criterion}"')
    result = judged(lab, run(noise_mau=0.4, height_mau=80))
    found, check = peak_near(result, 4).purity, check_of(result, "purity:drug")
    # Even at the apex, the noise is this angle of the spectrum, and the reference has as much.
    assert np.degrees(0.4 * np.sqrt(2 * NM.size) / np.linalg.norm(80 * band(260))) > 0.9
    assert found.detection_limit_percent < 5
    assert (getattr(found, criterion).verdict, check.verdict) == ("inconclusive", "inconclusive")
    assert "noise raises the Waters-style threshold" in check.message
    assert check_of(judged(lab, run()), "purity:drug").verdict == "pass"


def test_eluwatchs_own_pass_in_high_noise_warns(bench):
    check = check_of(judged(bench(NAMED), run(noise_mau=0.4, height_mau=80)), "purity:drug")
    assert (check.verdict, check.raises_alert, "times as much" in check.advice) == ("warn", False, True)
    assert "but noise raises the Waters-style threshold" in check.message


def test_a_failure_in_high_noise_counts(bench):
    lab = bench(f'{NAMED}[purity]\ncriterion = "waters"')
    assert purity(lab, run(percent=15, noise_mau=0.4, height_mau=80)).verdict == "impure"


@pytest.mark.parametrize(
    ("criterion", "degrees", "verdict"),
    [("waters", 1, "pass"), ("waters", 5, "inconclusive"), ("eluwatch", 5, "pass")],
)
def test_a_wide_solvent_angle_spoils_only_the_waters_style(bench, criterion, degrees, verdict):
    lab = bench(f'{NAMED}[purity]\ncriterion = "{criterion}"\nwaters = {{ solvent_angle = {degrees} }}')
    assert check_of(judged(lab, run()), "purity:drug").verdict == verdict


def test_a_wide_threshold_does_not_silence_eluwatchs_own_test(bench):
    lab = bench(f'{NAMED}[purity]\ncriterion = "waters"\nwaters = {{ solvent_angle = 10 }}')
    assert "own test finds a second compound" in purity(lab, run(percent=2, sigmas_later=0.8)).reason
