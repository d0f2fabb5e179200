"""Finding the header of a plain table, and turning the cells below it into numbers."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from eluwatch.drivers.errors import ReadError
from eluwatch.drivers.exports.source import Source
from eluwatch.drivers.exports.text import number, shown
from eluwatch.processing.injection import Floats

_DELIMITERS = "\t;,| "
_PREAMBLE_LINES = 200
_PER_MIN = {
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten", "мин", "分"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sekunden"), 60.0),
    **dict.fromkeys(("ms", "msec"), 60000.0),
    **dict.fromkeys(("h", "hr", "hours"), 1 / 60),
}
_TIME = re.compile(
    r"(?:(?:r|ret|retention|run|elution)[. _]*)?(?:time|zeit|temps|tiempo|tempo|tijd|время|时间|時間)|rt|t"
)
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?")
_WIDE_BRACKETS = {0xFF08: "(", 0xFF09: ")"}
_MISSING = {"", "-", "na", "n/a", "n.a.", "nan", "#n/a", "null"}


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)]
    if '"' in line:
        return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    return [cell.strip() for cell in line.split(delimiter)]


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = " ".join(heading.lstrip("#").translate(_WIDE_BRACKETS).split())
    found = re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]", heading)
    # In "UV (254 nm)" the bracket holds no unit.
    if found and not re.search(r"\d ?nm", found[2]):
        return found[1], found[2].strip()
    found = re.fullmatch(r"(.+?)(?: ?[/,] ?| in |[ _])(m?AU|[muµμ]?V|[nuµμm]?RIU|°C|bar)", heading)
    return (found[1], found[2]) if found else (heading, "")


def _time_unit(heading: str) -> str | None:
    """None unless this heads a column of times; empty if it names no unit."""
    name, unit = (part.lower().rstrip(".") for part in name_and_unit(heading))
    if (
        not unit
        and (found := re.fullmatch(r"(?:(.+?)(?: in |[ _/,]+))?(\w+)", name))
        and found[2] in _PER_MIN
    ):
        name, unit = found[1] or ("time" if len(found[2]) > 2 else ""), found[2]
    return unit if _TIME.fullmatch(name) else None


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def wavelength_nm(heading: str) -> float | None:
    name, unit = name_and_unit(heading)
    value = number(name.removesuffix("nm")) if unit.lower() in ("", "nm", "mau") else None
    return value if value is not None and 150 <= value <= 1200 else None


@dataclass(frozen=True)
class Header:
    line: int
    """Counted from 0."""
    first_row: int
    delimiter: str
    headings: list[str]
    time_column: int
    time_unit: str

    @property
    def units_per_min(self) -> float | None:
        return _PER_MIN.get(self.time_unit)


def _time_column(headings: list[str], at: int) -> tuple[int, str] | None:
    for column, heading in enumerate(headings[:20]):
        if (unit := _time_unit(heading)) is not None:
            return column, unit
    # ChemStation leaves the corner of its table of spectra empty, and means minutes.
    if at == 0 and not headings[0] and all(wavelength_nm(heading) for heading in headings[1:] if heading):
        return 0, "min"
    return None


def _header_at(lines: list[str], at: int, delimiter: str) -> Header | None:
    headings = split(lines[at], delimiter)
    if (time := _time_column(headings, at)) is None:
        return None
    column, unit = time
    others = [heading for n, heading in enumerate(headings) if heading and n != column]
    if not others:
        return None
    following = enumerate(lines[at + 1 : at + 9], at + 1)
    below = [
        (n, cells + [""] * len(headings)) for n, line in following if any(cells := split(line, delimiter))
    ]
    first_row = at + 1
    if below and (own := below[0][1][column].strip("()[]").lower()) in _PER_MIN:
        # The units have a row to themselves.
        units = (cell.strip("()[]-") for cell in below[0][1])
        headings = [
            f"{name} ({unit})" if unit and not name_and_unit(name)[1] else name
            for name, unit in zip(headings, units, strict=False)
        ]
        unit, first_row, below = unit or own, below[0][0] + 1, below[1:]
    timed = [is_numeric(cells[column]) for _, cells in below]
    if len(others) == 1 and is_numeric(others[0]):
        # "Run time (min),30" is a line above the header.
        fits = bool(wavelength_nm(others[0])) and all(timed[:1])
    elif unit in _PER_MIN:
        # A bad first row must not make the file somebody else's, or nobody would hear of it.
        fits = any(timed) or column == 0
    else:
        fits = any(timed[:1]) and sum(map(is_numeric, below[0][1])) > 1
    return Header(at, first_row, delimiter, headings, column, unit) if fits else None


def find_header(lines: list[str]) -> Header | None:
    for at, line in enumerate(lines[:_PREAMBLE_LINES]):
        delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in line]
        # Spaces part columns only where nothing else does.
        for delimiter in delimiters[:-1] if delimiters[1:] and delimiters[-1] == " " else delimiters:
            if header := _header_at(lines, at, delimiter):
                return header
    return None


@dataclass(frozen=True)
class Body:
    values: Floats
    """Shape (rows, headings). NaN for an empty cell, and throughout a column of text."""
    line_numbers: list[int]
    footer: str = ""


def _decimal_mark(source: Source, rows: list[list[str]], time_column: int) -> str:
    times = "".join(cells[time_column] for cells in rows[:50])
    if ("," in times) != ("." in times):
        return "," if "," in times else "."
    marked = [cell for cells in rows for cell in cells if "," in cell and is_numeric(cell)]
    for cell in marked:
        if "." in cell:
            return max(".,", key=cell.rfind)
        if not re.fullmatch(r"[-+−]?[1-9]\d{0,2}(,\d{3})+", cell):
            return ","
    if marked and not any("." in cell for cells in rows for cell in cells):
        reason = f"in {shown(marked[0])} the comma may mark decimals or thousands."
        raise ReadError(source.path, f"{reason} Save the table without thousands separators.")
    return "."


def _value(cell: str, decimal: str) -> float | None:
    """NaN for a cell left empty; None for one that is no number."""
    if cell.lower() in _MISSING:
        return np.nan
    grouping = "," if decimal == "." else "."
    if re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}([{grouping}'\u2019\s]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = re.sub(rf"[{grouping}'\u2019\s]", "", cell)
    return number(cell.replace("−", "-")) if grouping not in cell and "_" not in cell else None


def _plain(lines: list[str], header: Header) -> Floats | None:
    """The quick way, for a table that holds nothing but numbers."""
    text, delimiter = "\n".join(lines), header.delimiter
    if delimiter != "," and "," in text:
        if "." in text or not any("," in split(line, delimiter)[0] for line in lines[:5]):
            return None
        lines = text.replace(",", ".").split("\n")
    try:
        values = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return (
        values if values.shape == (len(lines), len(header.headings)) and np.isfinite(values).all() else None
    )


def read_body(source: Source, lines: list[str], header: Header) -> Body:
    blank, width = f'{header.delimiter} \t"', len(header.headings)
    # "#DIV/0!" is a spreadsheet's error and no comment.
    used = [n for n in range(header.first_row, len(lines)) if lines[n].strip(blank) and lines[n][:2] != "# "]
    if used in ([], [len(lines) - 1]):
        raise source.cut_short("there are no rows below the header")
    if (values := _plain([lines[n] for n in used], header)) is not None:
        return Body(values, [n + 1 for n in used])

    rows, footer = [split(lines[n], header.delimiter) for n in used], ""
    while rows[1:] and not re.match(r"[-+.,\d]", "".join(rows[-1][header.time_column :][:1])):
        rows.pop()
        footer = lines[used.pop()]
    named = [
        column for column, heading in enumerate(header.headings) if heading or column == header.time_column
    ]
    for n, cells in zip(used, rows, strict=True):
        if n == len(lines) - 1 and not any(cells[named[-1] :]) and any(rows[0][named[-1] :]):
            raise source.cut_short(f"line {n + 1} ends after {sum(map(bool, cells))} of {len(named)} values")
        if len(cells) <= named[-1] or any(cells[width:]):
            mend = " With decimal commas, part the columns by semicolons." if len(cells) > width else ""
            reason = f"line {n + 1}, {shown(lines[n])}, has {len(cells)} cells but the header has {width}."
            raise ReadError(source.path, reason + (mend or " Mend that line, or export the table again."))
    decimal = _decimal_mark(source, rows, header.time_column)
    values = np.full((len(rows), width), np.nan)
    for column in named:
        if column != header.time_column and not any(re.match(r"[-+−(]?\d", cells[column]) for cells in rows):
            continue
        for row, cells in enumerate(rows):
            value = _value(cells[column], decimal)
            if value is None and used[row] == len(lines) - 1:
                raise source.cut_short(f"line {used[row] + 1} ends in the middle of a number")
            if value is None or (column == header.time_column and np.isnan(value)):
                where = (
                    f"in line {used[row] + 1}, {shown(cells[column])} under {shown(header.headings[column])}"
                )
                raise ReadError(source.path, f"{where} is not a number. Mend it, or export the table again.")
            values[row, column] = value
    return Body(values, [n + 1 for n in used], footer)
