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
# In the other runs of the folder, points were lost and the vendor's report follows a shrunken clock.
AGILENT_RUNS = ("ba_1", "12-00-35_mix", "14-00-11_mix", "15-59-43_mix", "16-39-32_mix")


@dataclass(frozen=True)
class Pair:
    where: str
    theirs: VendorPeak | dict
    ours: Peak | None


def nearest(peaks, retention_min, within_min):
    close = [p for p in peaks if p.height > 0 and abs(p.retention_min - retention_min) <= within_min]
    return min(close, key=lambda p: abs(p.retention_min - retention_min), default=None)


def percent(ours, theirs):
    return 100 * (ours / theirs - 1)


def shimadzu_pairs(corpus, folder):
    """The vendor's RI peaks above 1 mV that it parted from neither neighbour by a drop line or a skim."""
    pairs = []
    for path in sorted((corpus / "shimadzu-ascii" / folder).rglob("*.txt")):
        (injection,) = read(path)
        trace = next(trace for trace in injection.traces if trace.name == RI_CHANNEL)
        peaks = measure(trace).peaks
        for row, following in pairwise([*injection.vendor_peaks.get(RI_CHANNEL, ()), None]):
            joined = set(row.mark) & set("VTSL") or (following and "V" in following.mark)
            if row.height > 1 and not joined:
                where = f"{path.stem} {row.retention_min:.2f} min"
                pairs.append(Pair(where, row, nearest(peaks, row.retention_min, 0.05)))
    return pairs


def differences(pairs, figure):
    """(per cent, where) for each peak on which both sides have the figure, smallest first."""
    both = [(p, getattr(p.ours, figure), getattr(p.theirs, figure)) for p in pairs if p.ours]
    return sorted((abs(percent(ours, theirs)), p.where) for p, ours, theirs in both if ours and theirs)


def quantile(found, share):
    return float(np.quantile([difference for difference, _ in found], share))


def agilent_rows(run):
    """The rows of the report's Peak sheet by signal number, each in order of retention."""
    sheet = xlrd.open_workbook(run / "Report01.xls", logfile=io.StringIO()).sheet_by_name("Peak")
    rows = [dict(zip(sheet.row_values(0), sheet.row_values(i), strict=True)) for i in range(1, sheet.nrows)]
    signals = sorted({row["Signal"] for row in rows})
    return [[row for row in rows if row["Signal"] == signal] for signal in signals]
