"""When the test cannot tell, what it advises, and what it makes of a sequence."""

from dataclasses import replace

import numpy as np
import pytest

from eluwatch.processing import Spectra
from eluwatch.processing.purity.dilution import names_dilution
from eluwatch.simulators import UV_COMPOUNDS, DiodeArray, purity_run, write_shimadzu
from support.command import eluwatch
from support.runs import check_of, ids
from support.spiking import peak_near

MAIN, OTHER = UV_COMPOUNDS[0].absorption, UV_COMPOUNDS[-1].absorption
NAMED = '[[peaks]]\nname = "drug"\nretention_min = 2.3\n'


def spectra(seed=1, main=MAIN, **settings):
    return purity_run(seed, main=main, impurity=OTHER, **settings).injection.spectra


def part(of, rows=slice(None), columns=slice(None)):
    return Spectra(of.time_min[rows], of.wavelength_nm[columns], of.absorbance_mau[rows, columns])


def inject(lab, sample, of):
    injection = replace(purity_run(len(lab.outcomes)).injection, sample=sample, spectra=of, traces=())
    lab.outcomes.append(outcome := lab.pipeline.process(injection))
    lab.pipeline.commit(outcome)
    return outcome.result


def purity(lab, of, sample="Batch"):
    return peak_near(inject(lab, sample, of), 2.3).purity


def test_pure_peaks_of_any_height_and_tailing_are_not_called_impure(bench):
    rng = np.random.default_rng(0)
    for seed, height_mau in enumerate(np.geomspace(5, 1500, 40)):
        found = purity(bench(""), spectra(seed, None, height_mau=height_mau, tailing=rng.uniform(1, 2)))
        assert found.verdict == "pure" or (found.verdict == "inconclusive" and height_mau < 50)


def test_an_ideal_detector_without_noise(bench):
    ideal = DiodeArray(first_nm=210, last_nm=400, rate_hz=5, noise_mau=0, step_mau=0)
    verdicts = [
        purity(bench(""), spectra(diode_array=ideal, impurity_percent=each)).verdict for each in (0, 0.5)
    ]
    assert verdicts == ["pure", "impure"]


@pytest.mark.parametrize("height_mau", [60, 500])
def test_an_impurity_at_the_stated_limit_is_found(bench, height_mau):
    limit = purity(bench(""), spectra(height_mau=height_mau)).detection_limit_percent
    for side in (-0.5, 0.5):
        hiding = spectra(2, height_mau=height_mau, impurity_percent=limit, resolution=side)
        assert purity(bench(""), hiding).verdict == "impure"


@pytest.mark.parametrize(
    ("of", "reason", "advice"),
    [
        (lambda: part(spectra(), slice(None, None, 3)), "12 are needed", "spectra a second"),
        (lambda: part(spectra(), columns=slice(15, 16)), "single wavelength", "whole spectra"),
        (lambda: part(spectra(), slice(668, 726)), "no quiet baseline", "Run a blank"),
        (lambda: spectra(height_mau=5000), "saturated", "Dilute at least"),
        (lambda: spectra(height_mau=12), "noise could hide", "times as much"),
    ],
)
def test_what_cannot_be_told_is_inconclusive_with_its_reason_and_its_mend(bench, of, reason, advice):
    lab = bench(NAMED)
    check = check_of(inject(lab, "Batch", of()), "purity:drug")
    assert (check.verdict, reason in check.message, advice in check.advice) == ("inconclusive", True, True)


def test_the_rate_that_is_advised_is_twelve_over_the_width(bench):
    width_s = 60 * np.ptp(purity_run(1).truth["main"].band.crossings_min(0.05))
    advice = purity(bench(""), part(spectra(), slice(None, None, 3))).advice[0]
    assert 12 / width_s <= float(advice.split()[3]) <= 14 / width_s


def test_the_narrower_range_that_is_advised_brings_the_peak_down(bench):
    tall = spectra(main=((208.0, 9.0, 10.0), (262.0, 12.0, 3.0)), height_mau=1800)
    from_nm = int(purity(bench(""), tall).advice[0].split()[-2])
    peak = peak_near(inject(bench(f"[purity]\nrange_nm = [{from_nm}, 400]"), "Batch", tall), 2.3)
    assert (peak.height < 1000, peak.purity.verdict) == (True, "pure")


def test_a_method_that_asks_for_purity_is_inconclusive_without_spectra(bench):
    assert "purity" not in ids(bench("").inject("Batch", (5.0, 50)).result)
    assert check_of(bench("[purity]").inject("Batch", (5.0, 50)).result, "purity").verdict == "inconclusive"


def test_an_impure_peak_is_one_alert_until_a_sample_is_pure(bench):
    lab = bench(NAMED)
    for seed, percent in enumerate((0, 1, 1, 0)):
        inject(lab, f"Batch {seed}", spectra(seed, impurity_percent=percent))
    assert [(len(each.raised), len(each.cleared)) for each in lab.outcomes] == [
        (0, 0),
        (1, 0),
        (0, 0),
        (0, 1),
    ]
    assert lab.raised[0].kind == "purity"


def test_a_ghost_peak_that_the_blank_shows_is_not_blamed_on_the_sample(bench):
    with_ghost, clean, blank = spectra(impurity_percent=1), spectra(2), spectra(3, height_mau=0)
    ideal = DiodeArray(first_nm=210, last_nm=400, rate_hz=5, noise_mau=0, step_mau=0)
    ghost = (
        spectra(diode_array=ideal, impurity_percent=1).absorbance_mau
        - spectra(diode_array=ideal).absorbance_mau
    )
    lab = bench("")
    assert purity(lab, with_ghost).verdict == "impure"
    inject(lab, "Blank", replace(blank, absorbance_mau=blank.absorbance_mau + ghost))
    found = purity(lab, with_ghost)
    assert (found.verdict, found.blank_subtracted, purity(lab, clean).verdict) == ("pure", True, "pure")


def test_another_compound_at_the_same_time_fails_identity(bench):
    lab = bench(NAMED)
    inject(lab, "STD", spectra())
    assert check_of(inject(lab, "Batch 1", spectra(2)), "identity:drug").verdict == "pass"
    assert check_of(inject(lab, "Batch 2", spectra(3, OTHER)), "identity:drug").verdict == "fail"


def test_a_vendors_criterion_decides_but_not_against_a_tall_peak(bench):
    strict, lax = (
        bench(f'[purity]\ncriterion = "agilent"\nagilent = {{ threshold = {each} }}')
        for each in (999.999, 990)
    )
    assert [purity(strict, spectra(height_mau=each)).verdict for each in (500, 1400)] == [
        "impure",
        "inconclusive",
    ]
    result = inject(lax, "Batch", spectra(impurity_percent=0.7))
    assert (peak_near(result, 2.3).purity.verdict, check_of(result, "purity:main peak").verdict) == (
        "pure",
        "warn",
    )


def test_limits_by_hand_test_a_peak_beside_its_neighbour(bench):
    fused = spectra(impurity_percent=30, resolution=1.1)
    assert purity(bench(NAMED), fused).verdict == "inconclusive"
    found = purity(bench(NAMED + "start_min = 2.22\nend_min = 2.34"), fused)
    assert (found.verdict, len(found.overlap)) == ("pure", 1)


@pytest.mark.parametrize(("diluted_mau", "verdict"), [(550, "pass"), (620, "warn")])
def test_a_twofold_dilution_of_a_tall_impure_peak_should_halve_its_area(bench, diluted_mau, verdict):
    lab, linear = bench(NAMED), DiodeArray(first_nm=210, last_nm=400, rate_hz=5)
    inject(lab, "Batch 7", spectra(height_mau=1100, impurity_percent=2, diode_array=linear))
    diluted = spectra(2, height_mau=diluted_mau, impurity_percent=2, diode_array=linear)
    assert check_of(inject(lab, "Batch 7 1:2", diluted), "dilution:drug").verdict == verdict


def test_the_command_explains_a_run_and_sums_up_a_study(tmp_path):
    plan = {"Control": (500, 0), "Acid 2 h": (400, 0), "Oxidation": (450, 2)}
    for seed, (sample, (height_mau, percent)) in enumerate(plan.items()):
        run = purity_run(
            seed, main=MAIN, impurity=OTHER, height_mau=height_mau, impurity_percent=percent, sample=sample
        )
        write_shimadzu(run.injection, tmp_path / f"{seed}.txt")
    done = eluwatch("purity", tmp_path / "2.txt", "--plot", tmp_path / "a.png")
    assert (done.status, (tmp_path / "a.png").exists()) == (1, True)
    for words in ("IMPURE", "Agilent-style", "Waters-style", "Shimadzu-style", "Run the reference standard"):
        assert words in done.words
    assert eluwatch("purity", tmp_path / "0.txt", "--peak", "1.0").status == 2
    study = eluwatch("check", tmp_path).words
    assert "2 peaks: 1 pure, 1 impure. The method is not shown to be specific." in study
    assert float(study.partition("Acid 2 h 2.30 min ")[2].split()[0]) == pytest.approx(80, abs=1.5)
    peaks = eluwatch("check", tmp_path / "2.txt", "--json").json["injections"][0]["channels"][-1]["peaks"]
    assert all({"verdict", "detection_limit_percent"} <= set(peak["purity"]) for peak in peaks)


def made(*compounds, run_min=10.0, skew_rows=0.0):
    """Gaussians of (retention_min, height_mau, band_nm[, sigma_min]), by plain arithmetic."""
    time_min, nm = np.arange(0, run_min, 1 / 300), np.arange(210.0, 401, 2)
    read_min = time_min[:, None] + skew_rows / 300 * (nm - 210) / 190
    values = np.random.default_rng(0).normal(0, 0.03, read_min.shape)
    for at_min, height, band_nm, sigma_min in ((*each, 0.02)[:4] for each in compounds):
        band = np.exp(-(((nm - band_nm) / 18) ** 2) / 2) + 0.5 * np.exp((210 - nm) / 15)
        values += height * np.exp(-(((read_min - at_min) / sigma_min) ** 2) / 2) * band
    return Spectra(time_min, nm, values)


@pytest.mark.parametrize(
    "compounds",
    [
        [(3.0, 500, 250), (3.04, 50, 290), (3.2, 10, 290)],
        [(0.6, 1500, 215), (3.0, 400, 250), (3.04, 20, 290)],
        [(6.0, 90, 250, 0.15), (6.3, 5, 290, 0.15)],
    ],
    ids=[
        "beside a neighbour of the same spectrum",
        "after a taller solvent front",
        "under a low, broad peak",
    ],
)
def test_an_impurity_raises_its_alert(bench, compounds):
    assert check_of(inject(bench(""), "Batch", made(*compounds)), "purity:main peak").raises_alert


def test_a_run_with_only_a_solvent_front_is_not_judged_and_says_so(bench):
    result = inject(bench(""), "Batch", made((0.6, 900, 215), (0.63, 300, 240), (0.75, 400, 220)))
    assert (result.verdict, "solvent front" in check_of(result, "purity:tallest peak").message) == (
        "inconclusive",
        True,
    )


def test_diodes_that_take_a_whole_interval_to_read_are_no_impurity(bench):
    assert inject(bench(""), "Batch", made((3.0, 500, 250, 0.012), skew_rows=1)).verdict == "pass"


def diluted(lab, name, share, *, first=False, at_min=3.0):
    """The dilution checks of the later of a tall impure peak and one with `share` of its area."""
    runs = [
        ("Batch 7", made((3.0, 1200, 250), (3.04, 40, 290))),
        (name, made((at_min, 1200 * share, 250), (at_min + 0.04, 40 * share, 290))),
    ]
    results = [inject(lab, *run) for run in (runs[::-1] if first else runs)]
    return [each for each in results[1].checks if each.id == "dilution:main peak"]


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("share", [0.2, 0.8, 1.1])
def test_a_dilution_by_name_is_checked_whatever_its_area(bench, share, first):
    (check,) = diluted(bench(""), "Batch 7 1:2", share, first=first)
    assert (check.verdict, check.value) == ("warn", pytest.approx(100 * share, rel=0.01))
    assert ("not linear" in check.advice) == (share == 0.8)


def test_a_dilution_with_another_main_peak_says_that_it_was_not_checked(bench):
    (check,) = diluted(bench(""), "Batch 7 diluted", 0.5, at_min=5.0)
    assert (check.verdict, "could not be checked" in check.message) == ("warn", True)


@pytest.mark.parametrize(("name", "share"), [("Batch 7", 1), ("Batch 7 b", 0.98), ("Batch 7 1:10", 0.1)])
def test_a_replicate_or_another_dilution_is_not_held_to_half(bench, name, share):
    assert diluted(bench(""), name, share) == []


def test_half_the_area_needs_no_mark_in_the_name(bench):
    assert [each.verdict for each in diluted(bench(""), "Batch 7 b", 0.5)] == ["pass"]


def test_the_names_of_a_twofold_dilution():
    marks = ["1:2", "(1:1)", "1/2", "1+1", "1in2", "dil", "Diluted", "dil_1_2", "2x", "x2", "50 %", "half"]
    others = ["", "rep 2", "diluent", "1:20", "dil 1:10", "dil_1_10", "dil 5x", "dil10", "1+2", "150 %"]
    for form in ("Batch 7 {}", "batch_7_{}", "{} Batch 7"):
        assert [each for each in marks + others if names_dilution(form.format(each), "Batch 7")] == marks
    assert not names_dilution("Batch 71 1:2", "Batch 7")
    assert not names_dilution("Batch 7 1:2", "Batch 7 1:2")
    assert not names_dilution("dil", "")
