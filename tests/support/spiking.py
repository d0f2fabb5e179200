"""Real pure standards, and one of them hidden under another. The tests and the benchmark share these."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from eluwatch.config import load_method
from eluwatch.drivers import read
from eluwatch.processing import History, Injection, Spectra, check
from eluwatch.processing.peaks import max_plot, measure

AGILENT, SHIMADZU = "agilent-chemstation/mocca-knoevenagel-4min", "shimadzu-ascii/mocca-cyanation-pda3d"
STANDARDS = {
    "ba": (AGILENT, "*ba_1.D", 2.284),
    "cl": (AGILENT, "*cl_1.D", 2.529),
    "ome": (AGILENT, "*ome_1.D", 2.309),
    "nme2": (AGILENT, "*nme2_1.D", 2.339),
    "ba, a quarter": (AGILENT, "*ba_0,25.D", 2.284),
    "educt": (SHIMADZU, "*educt_88.txt", 3.456),
    "product": (SHIMADZU, "*product_92.txt", 2.689),
    "istd": (SHIMADZU, "*istd_96.txt", 3.75),
    "istd in educt": (SHIMADZU, "*educt_88.txt", 3.75),
    "istd in product": (SHIMADZU, "*product_92.txt", 3.75),
}
AGILENT_PAIRS = list(permutations(("ba", "cl", "ome", "nme2"), 2))
SHIMADZU_PAIRS = list(permutations(("educt", "product", "istd in product"), 2))


def peak_near(result, retention_min):
    return min(result.channel("MaxPlot").peaks, key=lambda peak: abs(peak.retention_min - retention_min))


@dataclass(frozen=True)
class Standard:
    injection: Injection
    retention_min: float
    height: float
    width_min: float

    def purity(self, spectra=None, history=None, method=None):
        injection = replace(self.injection, spectra=spectra or self.injection.spectra)
        return peak_near(
            check(injection, method or load_method("general"), history), self.retention_min
        ).purity

    def as_reference(self):
        result = check(replace(self.injection, sample="STD"), load_method("general"))
        return History(sequence=(result,))

    def hiding(self, other, percent, resolution):
        """Its spectra with the other's peak, noise and all, added at that share of its MaxPlot height."""
        ours, theirs = self.injection.spectra, other.injection.spectra
        later_min = resolution * (self.width_min + other.width_min) / 1.18
        ends_min = other.retention_min + other.width_min * np.array([-2.0, 3.0])
        time_min = (ours.time_min - self.retention_min - later_min + other.retention_min).clip(*ends_min)
        added = np.array(
            [np.interp(time_min, theirs.time_min, column) for column in theirs.absorbance_mau.T]
        ).T
        added -= added[0] + np.outer((time_min - ends_min[0]) / np.ptp(ends_min), added[-1] - added[0])
        scale = percent / 100 * self.height / other.height
        return Spectra(ours.time_min, ours.wavelength_nm, ours.absorbance_mau + scale * added)


def real_standards(corpus):
    found = {}
    for name, (folder, pattern, retention_min) in STANDARDS.items():
        (injection,) = read(next((corpus / folder).glob(pattern)))
        peak = min(
            measure(max_plot(injection.spectra)).peaks, key=lambda p: abs(p.retention_min - retention_min)
        )
        injection = replace(injection, sample="Batch", traces=(), vendor_peaks={}, remarks=())
        found[name] = Standard(injection, peak.retention_min, peak.height, peak.width_half_min)
    return found
