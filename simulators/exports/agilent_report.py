"""ChemStation's area percent report: Report.TXT as printed, or Report00.CSV with a table for each signal."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from eluwatch.processing.injection import Injection, VendorPeak
from eluwatch.simulators.exports.agilent import channels

_RULE = "=" * 69
_COLUMNS = (
    ("Peak Number", ""),
    ("Retention Time", "min"),
    ("Peak Type", ""),
    ("  Area  ", " [{}*s] "),
    ("Height", "  [{}]  "),
    ("  Area   %", ""),
)
_Table = tuple[str, str, Sequence[VendorPeak]]


def _tables(injection: Injection) -> Iterator[_Table]:
    """Signal, unit and peaks, under the names that `write_agilent` gives the channels."""
    for trace, module, letter in channels(injection):
        if peaks := injection.vendor_peaks.get(trace.name):
            yield f"{module} {letter}, {trace.name}", trace.unit, peaks


def _rows(peaks: Sequence[VendorPeak]) -> Iterator[tuple[int, float, str, float, float, float]]:
    total = sum(peak.area or 0 for peak in peaks)
    for at, peak in enumerate(peaks, 1):
        area = peak.area or 0
        yield at, peak.retention_min, f"{peak.mark or 'BB':<4}", area, peak.height or 0, 100 * area / total


def _figure(value: float) -> str:
    return f"{value:10.5f}" if 1 <= value < 1e4 else f"{value:.5e}".replace("e+0", "e").replace("e-0", "e-")


def _date(injection: Injection) -> str:
    return f"{injection.acquired:%Y-%m-%d %H:%M:%S}" if injection.acquired else ""


def _printed(injection: Injection) -> Iterator[str]:
    yield from ("Data File C:\\CHEM32\\1\\DATA\\RUN.D", f"Sample Name: {injection.sample}", "", _RULE)
    yield f"Acq. Instrument : LC 1                            Location : Vial {injection.vial}"
    yield f"Injection Date  : {_date(injection):<37}Inj :   1"
    yield from (_RULE, "Area Percent Report".center(69), _RULE, "")
    for at, (signal, unit, peaks) in enumerate(_tables(injection), 1):
        yield from (f"Signal {at}: {signal}", "", "Peak RetTime Type    Area      Height     Area")
        yield f"  #   [min]       {f'[{unit}*s]':^11}{f'[{unit}]':^11}    %"
        yield "----|-------|----|----------|----------|--------|"
        for number, minutes, mark, area, height, share in _rows(peaks):
            yield f"{number:4} {minutes:7.3f} {mark} {_figure(area):>10} {_figure(height):>10} {share:8.4f}"
        yield from (f"Totals :          {_figure(sum(peak.area or 0 for peak in peaks)):>10}", "")
    yield from (_RULE, "*** End of Report ***".center(69))


def _csv(*cells: object) -> str:
    return ",".join('"' + c.replace('"', '""') + '"' if isinstance(c, str) else str(c) for c in cells)


def _index(injection: Injection, tables: Sequence[_Table]) -> Iterator[str]:
    yield from (_csv("Sample Name", injection.sample, ""), _csv("Sample Info", "", ""))
    yield _csv("Data File", "C:\\CHEM32\\1\\DATA\\", "RUN.D")
    yield from (_csv("Injection Date", _date(injection), ""), _csv("Location", injection.vial, ""))
    yield _csv("Number of Signals", len(tables), "")
    yield from (_csv(f"Signal {at}", table[0], "") for at, table in enumerate(tables, 1))
    yield _csv("Number of Columns", len(_COLUMNS), "")
    for at, (title, unit) in enumerate(_COLUMNS, 1):
        yield _csv(f"Column {at}", title, unit.format(tables[0][1]))


def _save(path: Path, lines: Iterator[str]) -> None:
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode("utf-16"))


def write_agilent_report(injection: Injection, path: str | Path) -> Path:
    """Only the peak tables. `path` is a Report00.CSV, whose numbered tables go beside it, or a Report.TXT."""
    path, tables = Path(path), list(_tables(injection))
    if not tables:
        raise ValueError("a report needs a peak table")
    if not path.name.lower().endswith("00.csv"):
        _save(path, _printed(injection))
        return path
    _save(path, _index(injection, tables))
    for at, (_, _, peaks) in enumerate(tables, 1):
        _save(path.with_name(f"{path.stem[:-2].upper()}{at:02}.CSV"), (_csv(*row) for row in _rows(peaks)))
    return path
