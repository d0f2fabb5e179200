"""Our peaks beside the vendors' own figures for the same runs. The tests and the benchmark share these."""

import io
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xlrd

from eluwatch.drivers import read
from eluwatch.processing.injection import VendorPeak
from eluwatch.processing.peaks import measure
from eluwatch.processing.result import Peak

RI_FOLDERS = ("tolonen-ri-series", "tolonen-ri-standards", "ketter-ri")
RI_CHANNEL = "Detector B-Ch1"
AGILENT_FOLDER = "agilent-chemstation/mocca-knoevenagel-4min"
# In the other runs of the folder, points were lost and the vendor's report follows a shrunken clock.
AGILENT_RUNS = ("ba_1", "12-00-35_mix", "14-00-11_mix", "15-59-43_mix", "16-39-32_mix")
# The four compounds that the laboratory also injected as pure standards.
AGILENT_COMPOUNDS_MIN = (2.284, 2.309, 2.339, 2.529)
# Outside it, the vendor's rows are the solvent front and the return of the gradient.
_AGILENT_WINDOW_MIN = (1.5, 2.9)
_AGILENT_LEAST_MAU = 20


@dataclass(frozen=True)
class Pair:
    where: str
    theirs: VendorPeak
    ours: Peak | None


def nearest(peaks, retention_min, within_min):
    close = [p for p in peaks if p.height > 0 and abs(p.retention_min - retention_min) <= within_min]
    return min(close, key=lambda p: abs(p.retention_min - retention_min), default=None)


def ri_runs(corpus, folder):
    """(name, trace, the vendor's rows) for each RI run of a folder."""
    for path in sorted((corpus / "shimadzu-ascii" / folder).rglob("*.txt")):
        (injection,) = read(path)
        trace = next(trace for trace in injection.traces if trace.name == RI_CHANNEL)
        yield path.stem, trace, injection.vendor_peaks.get(RI_CHANNEL, ())


def shimadzu_pairs(corpus, folder):
    """The vendor's RI peaks above 1 mV that it parted from neither neighbour by a drop line or a skim."""
    pairs = []
    for name, trace, rows in ri_runs(corpus, folder):
        peaks = measure(trace).peaks
        for row, following in pairwise([*rows, None]):
            joined = set(row.mark) & set("VTSL") or (following and "V" in following.mark)
            if row.height > 1 and not joined:
                where = f"{name} at {row.retention_min:.2f} min"
                pairs.append(Pair(where, row, nearest(peaks, row.retention_min, 0.05)))
    return pairs


def agilent_pairs(corpus):
    """The vendor's peaks above 20 mAU, with its half-height figures; resolution only between two such."""
    pairs = []
    for name in AGILENT_RUNS:
        (run,) = (corpus / AGILENT_FOLDER).glob(f"*{name}.D")
        (injection,) = read(run)
        for trace, rows in zip(injection.traces, _agilent_rows(run), strict=True):
            peaks = measure(trace).peaks
            for before, row in pairwise([None, *rows]):
                at_min = row["MeasRetTime"]
                if _is_tall(row) and _AGILENT_WINDOW_MIN[0] < at_min < _AGILENT_WINDOW_MIN[1]:
                    theirs = VendorPeak(
                        at_min,
                        height=row["Height"],
                        plates=_computed(row["halfWidthPlates"]),
                        resolution=_computed(row["halfWidthResol_118"]) if _is_tall(before) else None,
                    )
                    where = f"{name} {trace.name} at {at_min:.3f} min"
                    pairs.append(Pair(where, theirs, nearest(peaks, at_min, 0.005)))
    return pairs


def of_known_compounds(pairs):
    return [p for p in pairs if any(abs(p.theirs.retention_min - at) < 0.01 for at in AGILENT_COMPOUNDS_MIN)]


def differences(pairs, figure):
    """(per cent, where) for each peak on which both sides have the figure, smallest first."""
    both = [(p, getattr(p.ours, figure), getattr(p.theirs, figure)) for p in pairs if p.ours]
    return sorted((abs(100 * (ours / theirs - 1)), p.where) for p, ours, theirs in both if ours and theirs)


def quantile(found, share):
    return float(np.quantile([difference for difference, _ in found], share))


def _is_tall(row):
    return row is not None and row["Height"] > _AGILENT_LEAST_MAU


def _computed(value):
    return value if value > 0 else None


def _agilent_rows(run):
    """The rows of the report's Peak sheet by signal number, each in order of retention."""
    sheet = xlrd.open_workbook(run / "Report01.xls", logfile=io.StringIO()).sheet_by_name("Peak")
    rows = [dict(zip(sheet.row_values(0), sheet.row_values(i), strict=True)) for i in range(1, sheet.nrows)]
    rows.sort(key=lambda row: row["MeasRetTime"])
    signals = sorted({row["Signal"] for row in rows})
    return [[row for row in rows if row["Signal"] == signal] for signal in signals]
