"""Text to numbers, for every reader: the decimal mark, single cells, blocks of cells, and units."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from eluwatch.drivers.exports.plain_numbers import plain_matrix
from eluwatch.processing.injection import Floats

Mark = Literal[".", ","]

_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_SPACERS = "'\u2019 \u00a0\u2009\u202f"
_MINUS = str.maketrans("\u2212\u2013", "--")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_BARE = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}") for mark in _OTHER}
# The second form is India's: 12,34,567.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$))"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}
_LONGEST_CELL = 400
_VOTES = 100
_BLOCK_CHARACTERS = 1 << 18
_SMALL_BLOCK = 1 << 14

_MINUTES = {
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten", "minutos", "minuti"), 1.0),
    **dict.fromkeys(("мин", "分", "分钟", "분"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes"), 1 / 60),
    **dict.fromkeys(("seg", "segundos", "\u0441", "сек", "秒"), 1 / 60),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds", "мс"), 1 / 60000),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "ч"), 60.0),
}
_MAU = {"": 1000.0, "m": 1.0, "milli": 1.0, "u": 0.001, "μ": 0.001, "micro": 0.001}


@dataclass(frozen=True)
class Style:
    decimal: Mark
    sure: bool
    """False if some cell, such as `1,234`, has two readings and nothing chooses between them."""


class BadCell(ValueError):
    """`line` counts from 1. `cell` is empty if a value is missing."""

    def __init__(self, line: int, cell: str) -> None:
        super().__init__(
            f'"{cell[:40]}" in line {line} is no number' if cell else f"line {line} lacks a value"
        )
        self.line, self.cell = line, cell


def parse(cell: str, style: Style) -> float | None:
    """None for what is no finite number in this style."""
    cell = cell.strip().strip('"').strip()
    if len(cell) > _LONGEST_CELL:
        return None
    if not cell.isascii():
        cell = cell.translate(_MINUS)
    if not _BARE[style.decimal].fullmatch(cell):
        if not _GROUPED[style.decimal].fullmatch(cell) or cell.count(style.decimal) > 1:
            return None
        cell = re.sub(f"[{_OTHER[style.decimal]}{_SPACERS}]", "", cell)
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


POINT, COMMA = Style(".", sure=True), Style(",", sure=True)


@lru_cache(maxsize=2048)
def _fitting_marks(cell: str) -> tuple[Mark, ...]:
    """Remembered, since every trace of a sequence begins with the same times."""
    return tuple(style.decimal for style in (POINT, COMMA) if parse(cell, style) is not None)


def style_of(cells: Iterable[str], stated: str | None = None) -> Style:
    """What the cells prove; failing that, `stated`, which is the setting `decimal`. Text is passed over."""
    votes = {".": 0, ",": 0}
    open_marks: set[Mark] = set()
    ungrouped = False
    for cell in cells:
        if "." not in cell and "," not in cell:
            digits = cell.strip(' "+-')
            ungrouped = ungrouped or (len(digits) > 3 and digits.isdigit())
            continue
        fitting = _fitting_marks(cell) if len(cell := cell.strip()) <= _LONGEST_CELL else ()
        if len(fitting) == 2:
            open_marks.add("," if "," in cell else ".")
        elif fitting:
            votes[fitting[0]] += 1
            if votes["."] + votes[","] >= _VOTES:
                break
    if votes["."] != votes[","]:
        return POINT if votes["."] > votes[","] else COMMA
    if stated:
        return COMMA if stated == "comma" else POINT
    # Beside 12345, the mark in 1,234 does not part thousands.
    sure = not votes["."] and (not open_marks or (len(open_marks) == 1 and ungrouped))
    return Style("," if open_marks == {","} else ".", sure)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes and padding. A space stands for any run of white space."""
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' in line:
        return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    return [cell.strip() for cell in line.split(delimiter)]


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, few enough to stay in the processor's cache and to make every copy of them small."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _quickly(block: str, delimiter: str, style: Style, usecols: Sequence[int] | None) -> Floats | None:
    """None unless the block holds only plain numbers, in rows of one length."""
    large = usecols is None and len(block) > _SMALL_BLOCK
    if large and (plain := plain_matrix(block, delimiter, style.decimal)) is not None:
        return plain
    padding = f"{delimiter} \t"
    lines = [bare for line in block.split("\n") if (bare := line.rstrip(padding))]
    if not lines:
        return None
    if large and (plain := plain_matrix("\n".join(lines), delimiter, style.decimal)) is not None:
        return plain
    if style.decimal == ",":
        if "." in block or delimiter == ",":
            return None
        lines = [line.replace(",", ".") for line in lines]
    try:
        values = np.loadtxt(
            lines,
            delimiter=delimiter.strip(" ") or None,
            comments=None,
            ndmin=2,
            usecols=usecols,
            quotechar='"',
        )
    except ValueError:
        return None
    return values if len(values) == len(lines) and np.isfinite(values).all() else None


def _carefully(
    block: str,
    first_line: int,
    width: int | None,
    delimiter: str,
    style: Style,
    usecols: Sequence[int] | None,
) -> Floats:
    rows = []
    for number, line in enumerate(block.split("\n"), first_line):
        cells = split(line, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        if usecols is not None:
            cells = [cells[column] if -len(cells) <= column < len(cells) else "" for column in usecols]
        width = width or len(cells)
        if len(cells) != width:
            raise BadCell(number, cells[width] if len(cells) > width else "")
        row = [parse(cell, style) for cell in cells]
        if None in row:
            raise BadCell(number, cells[row.index(None)])
        rows.append(row)
    return np.array(rows, dtype=np.float64)


def matrix(text: str, delimiter: str, style: Style, *, usecols: Sequence[int] | None = None) -> Floats:
    """Shape (rows, columns). Blank rows and trailing delimiters are skipped; all else must be a number.

    Without `usecols` every row must be as long as the first. Raises BadCell.
    """
    parts: list[Floats] = []
    width, done = None, 0
    counted, line = 0, 1
    for block in _blocks(text):
        part = _quickly(block, delimiter, style, usecols)
        if part is None or width not in (None, part.shape[1]):
            counted, line = done, line + text.count("\n", counted, done)
            part = _carefully(block, line, width, delimiter, style, usecols)
        if part.size:
            parts.append(part)
            width = part.shape[1]
        done += len(block)
    return np.concatenate(parts) if parts else np.empty((0, len(usecols or ())))


def minutes_per(unit: str) -> float | None:
    """How many minutes one of this unit is; None if it is no unit of time."""
    return _MINUTES.get(unit.strip(" .()[]").lower())


def mau_per(unit: str) -> float | None:
    """How many mAU one of this unit is; None if it is no unit of absorbance."""
    # Case folding makes the micro sign a Greek mu.
    found = re.fullmatch(
        r"(m|milli|u|μ|micro|)[- ]?(?:a\.?u\.?|abs\.?|absorbance)", unit.strip(" ()[]").casefold()
    )
    return _MAU[found[1]] if found else None
