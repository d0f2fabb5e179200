"""The layout of a Shimadzu text export: `[Title]`, then named values, then perhaps rows of numbers."""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat

import numpy as np

from eluwatch.drivers.exports.numbers import COMMA, POINT, BadCell, Style, matrix, parse, split, style_of
from eluwatch.drivers.exports.plain_numbers import lines_end_in_digits
from eluwatch.drivers.exports.source import Source
from eluwatch.drivers.exports.text import shown
from eluwatch.processing.injection import Floats

# A spreadsheet that saves the export again pads every line, and may quote.
_TITLE = re.compile(r'\n"?\[([^\n]*)\][\t,; "]*(?=\n|\Z)')
_ROWS_FOLLOW = re.compile(r'\n"?R\.Time ?\(min\)[^\n]*')
# With commas for both jobs: the time always has decimals, so its comma is the first.
_SPLIT_TIME = re.compile(r"^(-?\d+),(\d+),", re.MULTILINE)
_COUNT = re.compile(r"\d{1,15}|\d{1,3}(\D\d{3}){1,4}")
_LINE = re.compile(r".+")
_PADDING = "\t,; "
_ROWS_FOR_STYLE = 50
_CELLS_FOR_STYLE = 40
_ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class Section:
    source: Source
    title: str
    body: str
    delimiter: str
    first_line: int
    is_last: bool

    @cached_property
    def _heading(self) -> tuple[int, int]:
        """Where the line above the rows of numbers starts and ends."""
        found = _ROWS_FOLLOW.search(self.body)
        return found.span() if found else (len(self.body), len(self.body))

    def cells(self, line: str) -> list[str]:
        line = line.replace("\u00a0", " ")
        # LabSolutions itself quotes nothing, so a quotation mark within a name is part of it.
        if '"' in line and re.search(f'(^|{self.delimiter})"[^\n]*"({self.delimiter}|$)', line):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter))]
        return [cell.strip() for cell in line.split(self.delimiter)]

    @cached_property
    def lines(self) -> list[str]:
        """Those above the rows of numbers."""
        return [line for line in self.body[: self._heading[0]].split("\n") if line.strip('\t,; "')]

    @cached_property
    def values(self) -> dict[str, str]:
        values = {}
        for line in self.lines:
            key, _, value = line.partition(self.delimiter)
            value = value.rstrip(self.delimiter + " ").strip()
            if len(value) > 1 and value[0] == value[-1] == '"':
                value = self.delimiter.join(self.cells(value))
            values[key.strip('" ')] = value
        return values

    @property
    def is_closed(self) -> bool:
        """LabSolutions ends a section with an empty line."""
        return bool(re.search(r"\n[\t,; ]*\n\s*\Z", self.body[-2000:]))

    def count(self, key: str) -> int:
        # A count has no decimals, so any mark in it parts thousands.
        if _COUNT.fullmatch(written := self.values.get(key, "")):
            return int(re.sub(r"\D", "", written))
        if self.is_last and not self.body[self._heading[1] :].strip():
            raise self.source.cut_short(f"it ends at the start of [{self.title}]")
        raise self.source.damaged(f'[{self.title}] has no number after "{key}"')

    def require(self, found: int, declared: int, what: str) -> None:
        if found < declared and self.is_last:
            raise self.source.cut_short(f"[{self.title}] has {found} of its {declared} {what}")
        if found != declared:
            raise self.source.damaged(f"[{self.title}] has {found} {what} but declares {declared}")

    @cached_property
    def rows(self) -> list[str]:
        lines = self.body.split("\n")[self.body.count("\n", 0, self._heading[1]) + 1 :]
        return list(filter(None, map(str.rstrip, lines, repeat(_PADDING))))

    @cached_property
    def block(self) -> str:
        """`rows` as one text. As LabSolutions writes them, they need not be taken apart for that."""
        text = self.body[self._heading[1] :].strip("\n")
        return text if lines_end_in_digits(text) else "\n".join(self.rows)

    @property
    def length(self) -> int:
        """Of `rows`."""
        return self.block.count("\n") + 1 if self.block else 0

    @cached_property
    def first_rows(self) -> list[str]:
        lines = (found[0].rstrip(_PADDING) for found in _LINE.finditer(self.body, self._heading[1]))
        return list(islice(filter(None, lines), _ROWS_FOR_STYLE))

    def _figures(self) -> Iterator[str]:
        for line in self.first_rows or self.lines:
            yield from self.cells(line)[:_CELLS_FOR_STYLE]

    @cached_property
    def style(self) -> Style:
        return style_of(self._figures(), self.source.reading.decimal)

    def number(self, key: str, unit: str = "") -> float | None:
        """A named value. Some are written with a point whatever the rows have."""
        cell = self.values.get(key, "").removesuffix(unit)
        readings = (parse(cell, style) for style in (self.style, POINT, COMMA))
        return next((value for value in readings if value is not None), None)

    def counts(self, rows: list[str], columns: int) -> tuple[Floats, Floats] | None:
        """Times and `columns` whole numbers a row, which parse much faster. None for anything else."""
        times: list[str] = []
        counts = np.empty((len(rows), columns))
        try:
            with warnings.catch_warnings():
                # Some versions of NumPy only warn as they cut the decimals off.
                warnings.simplefilter("error")
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    some = rows[start : start + _ROWS_AT_ONCE]
                    firsts, _, cells = zip(*(row.partition(self.delimiter) for row in some), strict=True)
                    block = np.loadtxt(cells, np.int32, comments=None, delimiter=self.delimiter, ndmin=2)
                    if block.shape != (len(some), columns):
                        return None
                    counts[start : start + len(some)] = block
                    times += firsts
            time_min = matrix("\n".join(times), "\t", self.style)
        except (ValueError, Warning):
            return None
        return (time_min[:, 0], counts) if time_min.shape == (len(rows), 1) else None

    def numbers(self, block: str, columns: int) -> Floats:
        """Shape (rows, columns), with the time first."""
        text, delimiter, style, last = block, self.delimiter, self.style, block[block.rfind("\n") + 1 :]
        if delimiter == "," and '"' not in text and last.count(",") >= columns and "." not in last:
            text = _SPLIT_TIME.sub(r"\1.\2\t", text).replace(",", "." if columns == 2 else "\t")
            delimiter, style = "\t", POINT
        try:
            table = matrix(text, delimiter, style)
            if table.shape == (block.count("\n") + 1, columns):
                return table
            bad = 0
        except BadCell as error:
            # The first row sets the width for the others, so the fault may be its own.
            first = split(text[: text.find("\n")], delimiter)
            bad = error.line - 1 if len(first) == columns else 0
        rows = block.split("\n")
        if self.is_last and bad == len(rows) - 1 and not self.body.endswith("\n"):
            raise self.source.cut_short(f"[{self.title}] ends in the middle of a line")
        at = self.first_line + self.body.count("\n", 0, self.body.find(f"\n{rows[bad]}") + 1)
        raise self.source.damaged(f"line {at} should be {columns} numbers but is {shown(rows[bad])}")


def split_sections(source: Source) -> list[Section]:
    text = "\n" + source.text
    if text.startswith('\n"'):
        text = re.sub(r'(?<=[\t,;\n])""(?=[\t,;\n])', "", text)
    titles = list(_TITLE.finditer(text))
    # The first named value shows the delimiter: no name contains one.
    named = re.search(r'\n"?[A-Z#][\w #().]*"?([\t,;])', text[titles[0].end() :][:2000]) if titles else None
    if named is None:
        raise source.cut_short("it ends within its first lines")
    sections, line, position = [], 0, 0
    for title, following in zip(titles, [*titles[1:], None], strict=True):
        line += text.count("\n", position, title.end())
        position = title.end()
        body = text[position : following.start() if following else None]
        sections.append(Section(source, title[1], body, named[1], line, following is None))
    return sections
