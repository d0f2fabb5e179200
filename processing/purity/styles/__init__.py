"""Peak purity in the style of three vendors, for comparison with the user's own data system."""

from eluwatch.processing.purity.styles.agilent_style import agilent
from eluwatch.processing.purity.styles.figures import AgilentFigures, ShimadzuFigures, WatersFigures
from eluwatch.processing.purity.styles.shimadzu_style import shimadzu
from eluwatch.processing.purity.styles.spectra import Curve, PeakSpectra
from eluwatch.processing.purity.styles.together import all_three
from eluwatch.processing.purity.styles.waters_style import waters

__all__ = [
    "AgilentFigures",
    "Curve",
    "PeakSpectra",
    "ShimadzuFigures",
    "WatersFigures",
    "agilent",
    "all_three",
    "shimadzu",
    "waters",
]
