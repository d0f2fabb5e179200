"""The layout of a Shimadzu text export: `[Title]`, then named values, then perhaps rows of numbers."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eluwatch.drivers.exports.source import Source
from eluwatch.drivers.exports.text import number, shown
from eluwatch.processing.injection import Floats

# A spreadsheet that saves the export again pads every line, and may quote.
_TITLE = re.compile(r'\n"?\[([^\n]*)\][\t,; "]*(?=\n|\Z)')
_ROWS_FOLLOW = re.compile(r'\n"?R\.Time ?\(min\)[^\n]*')
_PADDING = re.compile(r"[\t,; ]+$", re.MULTILINE)
# With commas for both jobs: the time always has decimals, so its comma is the first.
_SPLIT_TIME = re.compile(r"^(-?\d+),(\d+),", re.MULTILINE)


@dataclass(frozen=True)
class Section:
    source: Source
    title: str
    body: str
    delimiter: str
    first_line: int
    is_last: bool

    @cached_property
    def _halves(self) -> tuple[str, str]:
        header = _ROWS_FOLLOW.search(self.body)
        return (self.body[: header.start()], self.body[header.end() :]) if header else (self.body, "")

    def cells(self, line: str) -> list[str]:
        # LabSolutions itself quotes nothing, so a quotation mark within a name is part of it.
        if re.search(f'(^|{self.delimiter})"[^\n]*"({self.delimiter}|$)', line):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter))]
        return [cell.strip() for cell in line.split(self.delimiter)]

    @cached_property
    def lines(self) -> list[str]:
        """Those above the rows of numbers."""
        return [line for line in self._halves[0].split("\n") if line.strip('\t,; "')]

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

    def count(self, key: str) -> int:
        written = self.values.get(key, "")
        if written.isdecimal():
            return int(written)
        if self.is_last and not self._halves[1].strip():
            raise self.source.cut_short(f"it ends at the start of [{self.title}]")
        raise self.source.damaged(f'[{self.title}] has no number after "{key}"')

    def require(self, found: int, declared: int, what: str) -> None:
        if found < declared and self.is_last:
            raise self.source.cut_short(f"[{self.title}] has {found} of its {declared} {what}")
        if found != declared:
            raise self.source.damaged(f"[{self.title}] has {found} {what} but declares {declared}")

    @cached_property
    def rows(self) -> list[str]:
        text = self._halves[1]
        if f"{self.delimiter}\n" in text or " \n" in text or text.endswith(self.delimiter):
            text = _PADDING.sub("", text)
        return list(filter(None, text.split("\n")))

    def numbers(self, rows: list[str], columns: int) -> Floats:
        """Shape (rows, columns), with the time first."""
        text, delimiter = "\n".join(rows), self.delimiter
        if delimiter != ",":
            text = text.replace(",", ".")
        elif '"' not in text and rows[-1].count(",") >= columns and "." not in rows[-1]:
            text = _SPLIT_TIME.sub(r"\1.\2\t", text).replace(",", "." if columns == 2 else "\t")
            delimiter = "\t"
        lines = text.replace('"', "").split("\n")
        try:
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            if table.shape == (len(rows), columns) and np.isfinite(table).all():
                return table
        except ValueError:
            pass
        for row, line in zip(rows, lines, strict=True):
            cells = line.split(delimiter)
            if len(cells) != columns or any(number(cell) is None for cell in cells):
                if self.is_last and row is rows[-1] and not self.body.endswith("\n"):
                    raise self.source.cut_short(f"[{self.title}] ends in the middle of a line")
                at = self.first_line + self.body.count("\n", 0, self.body.find(f"\n{row}") + 1)
                raise self.source.damaged(f"line {at} should be {columns} numbers but is {shown(row)}")
        raise self.source.damaged(f"[{self.title}] has a value that is not a number")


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
