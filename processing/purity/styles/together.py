"""The three styles of one peak, which share its noise."""

from dataclasses import replace
from typing import NamedTuple

from eluwatch.config.purity import PuritySettings
from eluwatch.processing.purity.styles.agilent_style import agilent
from eluwatch.processing.purity.styles.figures import AgilentFigures, ShimadzuFigures, WatersFigures
from eluwatch.processing.purity.styles.shimadzu_style import shimadzu
from eluwatch.processing.purity.styles.spectra import Curve, PeakSpectra
from eluwatch.processing.purity.styles.waters_style import waters


class Styles(NamedTuple):
    agilent: tuple[AgilentFigures, Curve] | None
    waters: tuple[WatersFigures, Curve] | None
    shimadzu: tuple[ShimadzuFigures, Curve] | None


def all_three(peak: PeakSpectra, settings: PuritySettings) -> Styles:
    """Noise that makes the Waters-style threshold too wide does the same to the other automatic ones."""
    a, w, s = (
        agilent(peak, settings.agilent),
        waters(peak, settings.waters),
        shimadzu(peak, settings.shimadzu),
    )
    if w and w[0].noisy:
        if a and a[0].verdict == "pure" and settings.agilent.threshold == "automatic":
            a = replace(a[0], verdict="inconclusive"), a[1]
        if s and s[0].verdict == "pure":
            s = replace(s[0], verdict="inconclusive"), s[1]
    return Styles(a, w, s)
