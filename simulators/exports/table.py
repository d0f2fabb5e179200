"""The plain table: a few optional lines about the run, a header, and columns of numbers."""

import csv
from pathlib import Path

import numpy as np

from eluwatch.processing.injection import Injection


def write_table(
    injection: Injection,
    path: str | Path,
    *,
    spectra: bool = False,
    delimiter: str = ",",
    decimal: str = ".",
    newline: str = "\r\n",
    encoding: str = "utf-8",
) -> Path:
    """A table has one time column, so it holds either the traces or, with `spectra`, the spectra."""
    if spectra:
        if injection.spectra is None:
            raise ValueError("this injection has no spectra")
        time_min, values = injection.spectra.time_min, injection.spectra.absorbance_mau
        names = [f"{nm:g}".replace(".", decimal) for nm in injection.spectra.wavelength_nm]
    else:
        time_min = injection.traces[0].time_min
        if not all(np.array_equal(trace.time_min, time_min) for trace in injection.traces):
            raise ValueError("the traces of one table must share their times")
        values = np.column_stack([trace.values for trace in injection.traces])
        names = [f"{trace.name} ({trace.unit})" for trace in injection.traces]
    rows = [["Sample", injection.sample]] if injection.sample else []
    if injection.acquired:
        rows.append(["Acquired", injection.acquired.isoformat(timespec="seconds")])
    if oven := injection.column_temperature:
        rows.append(["Column temperature (C)", f"{oven.values.mean():.2f}".replace(".", decimal)])
    rows.append(["Time (min)", *names])
    numbers = np.column_stack([time_min, values]).tolist()
    rows += ([f"{number:.5f}".replace(".", decimal) for number in row] for row in numbers)
    with Path(path).open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator=newline).writerows(rows)
    return Path(path)
