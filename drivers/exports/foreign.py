"""Formats that eluwatch knows but does not read, so that a refusal gives the true reason."""

import re

from eluwatch.drivers.errors import NotAnExportError, ReadError
from eluwatch.drivers.exports.source import Source
from eluwatch.processing import Injection

_AS_ANDI = "Export the run as AIA (.cdf) instead."
# Somebody exported these on purpose, and should hear that they are not being checked.
_EXPORTS = ((r"\AFile ?[Pp]ath\t.*\n(?s:.*?)(Injection|Sample) Information:", "a Chromeleon text export"),)
# These lie beside the exports in a data folder, where a message for each would be a false alarm.
_NATIVE = {
    ".lcd": (b"\xd0\xcf\x11\xe0", "a LabSolutions data file", "Export the run as ASCII text instead."),
    ".dx": (b"PK", "an OpenLab CDS data file", _AS_ANDI),
    ".rx": (b"PK", "an OpenLab CDS result file", _AS_ANDI),
    ".rslt": (b"PK", "an OpenLab CDS result set", _AS_ANDI),
    ".cdf": (b"\x89HDF", "a netCDF-4 file", _AS_ANDI),
    ".xlsx": (b"PK", "an Excel workbook", "Save the sheet as CSV instead."),
    ".xls": (b"\xd0\xcf\x11\xe0", "an Excel workbook", "Save the sheet as CSV instead."),
}
_REPORT = re.compile(
    r"Cross Sequence Summary Report|(Area Percent|External Standard|Internal Standard) Report"
)


def _refusal(source: Source) -> ReadError | None:
    suffix = source.path.suffix.lower()
    for pattern, kind in _EXPORTS:
        if re.match(pattern, source.head_text):
            return ReadError(source.path, f"this is {kind}, which eluwatch does not read. {_AS_ANDI}")
    if suffix in _NATIVE and source.head.startswith(_NATIVE[suffix][0]):
        _, kind, mend = _NATIVE[suffix]
        return NotAnExportError(source.path, f"this is {kind}, which eluwatch does not read. {mend}")
    if _REPORT.search(source.head_text[:4000]):
        return NotAnExportError(
            source.path, f"this is a printed report, without the chromatogram. {_AS_ANDI}"
        )
    return None


def recognises(source: Source) -> bool:
    return _refusal(source) is not None


def read(source: Source) -> list[Injection]:
    raise _refusal(source) or NotAnExportError(source.path, "this is not a chromatogram.")
