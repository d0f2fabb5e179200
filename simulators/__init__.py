"""A virtual chromatograph, and the export formats it writes. It shares no code with what it tests."""

from eluwatch.simulators.band import Band
from eluwatch.simulators.chromatograph import Chromatograph
from eluwatch.simulators.detectors import Detector, DiodeArray
from eluwatch.simulators.exports.agilent import write_agilent
from eluwatch.simulators.exports.andi import write_andi
from eluwatch.simulators.exports.shimadzu import write_shimadzu
from eluwatch.simulators.exports.table import write_table
from eluwatch.simulators.run import Run, TruePeak
from eluwatch.simulators.separation import SUGARS_AND_ACIDS, Column, Compound, Conditions

__all__ = [
    "SUGARS_AND_ACIDS",
    "Band",
    "Chromatograph",
    "Column",
    "Compound",
    "Conditions",
    "Detector",
    "DiodeArray",
    "Run",
    "TruePeak",
    "write_agilent",
    "write_andi",
    "write_shimadzu",
    "write_table",
]
