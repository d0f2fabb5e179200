"""Real runs, against what their data systems made of them."""

import pytest
from pytest import approx

from eluwatch.drivers import read
from eluwatch.processing.peaks import max_plot, measure
from support import vendor_truth
from support.vendor_truth import differences, quantile


@pytest.fixture(scope="module")
def ri(corpus):
    return [
        pair for folder in vendor_truth.RI_FOLDERS for pair in vendor_truth.shimadzu_pairs(corpus, folder)
    ]


def test_shimadzus_isolated_ri_peaks_are_found(ri):
    assert len(ri) > 150
    assert sum(pair.ours is not None for pair in ri) >= 0.98 * len(ri)
    assert not [pair.where for pair in ri if pair.ours and pair.ours.clipped]


@pytest.mark.parametrize(("figure", "percent"), [("area", 1), ("height", 0.5), ("symmetry", 2)])
def test_their_figures_agree_with_shimadzus(ri, figure, percent):
    found = differences(ri, figure)
    assert len(found) >= 0.95 * len(ri)
    assert quantile(found, 0.5) <= percent


def test_plates_and_resolution_agree_with_agilents_half_height_figures(corpus):
    pairs = vendor_truth.of_known_compounds(vendor_truth.agilent_pairs(corpus))
    for figure, fewest in (("plates", 20), ("resolution", 8)):
        found = differences(pairs, figure)
        assert len(found) >= fewest
        assert quantile(found, 0.5) <= 2


@pytest.mark.parametrize(
    ("name", "retention_min"), [("ba", 2.284), ("ome", 2.309), ("nme2", 2.339), ("cl", 2.529)]
)
def test_a_pure_standard_is_one_peak_on_the_max_plot(corpus, name, retention_min):
    (run,) = (corpus / vendor_truth.AGILENT_FOLDER).glob(f"*_{name}_1.D")
    peaks = measure(max_plot(read(run)[0].spectra)).peaks
    (peak,) = [peak for peak in peaks if abs(peak.retention_min - retention_min) < 0.04]
    assert peak.retention_min == approx(retention_min, abs=0.003)
    assert 0.9 < peak.symmetry < 1.6


def test_the_main_peaks_in_the_tables_of_andi_files_are_found(corpus):
    found = []
    for path in sorted((corpus / "andi-cdf").rglob("*.[cC][dD][fF]")):
        (injection,) = read(path)
        (trace,) = injection.traces
        rows = [row for row in injection.vendor_peaks.get(trace.name, ()) if row.area]
        peaks = measure(trace).peaks if rows else ()
        total = sum(row.area for row in rows)
        for row in (row for row in rows if row.area > 0.05 * total):
            around = [p for p in peaks if p.height > 0 and p.start_min <= row.retention_min <= p.end_min]
            assert around, (path.name, row.retention_min)
            found.append(around[-1])
    assert len(found) > 80
    # Some data systems list a shoulder as a peak of its own, where we have one peak for the two.
    assert len({id(peak) for peak in found}) >= 0.95 * len(found)
