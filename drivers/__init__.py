"""Every way in."""

from eluwatch.drivers.errors import IncompleteError, NotAnExportError, ReadError
from eluwatch.drivers.exports.dates import settle_dates
from eluwatch.drivers.exports.files import export_files, find_exports, looks_like_export
from eluwatch.drivers.exports.formats import read

__all__ = [
    "IncompleteError",
    "NotAnExportError",
    "ReadError",
    "export_files",
    "find_exports",
    "looks_like_export",
    "read",
    "settle_dates",
]
