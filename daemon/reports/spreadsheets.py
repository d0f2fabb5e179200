"""The tables as CSV and as an Excel workbook. Text never becomes a formula in either."""

import csv
import io
import math
import re
from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version
from itertools import chain, islice
from typing import Any

from eluwatch.daemon.display.terminal import printable
from eluwatch.daemon.display.times import stamp
from eluwatch.daemon.reports.record import Record
from eluwatch.daemon.reports.tables import TABLES, Cell, Row, TableName

MOST_ROWS = 50_000
"""In one table."""
_LONGEST_CELL = 32_000  # Excel holds 32 767 characters.
# Also after a separator, where an Excel that expects the other one would start a cell.
_FORMULA = re.compile(r'^(?=[\s"]*[=+\-@])|(?<=[,;])(?="*[=+\-@])')
_EXCEL_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_FILLS = {"fail": "F8C9C4", "impure": "F8C9C4", "inconclusive": "D9D4F7", "warn": "FFE49C"}
_VERDICT_COLUMNS = ("Injection verdict", "Verdict", "Purity")


def _rows(record: Record, table: TableName, omissions: list[str]) -> Iterator[Row]:
    """Adds to `omissions` if the table is too long."""
    rows = TABLES[table](record)
    for row in islice(rows, 1 + MOST_ROWS):
        yield [_clean(cell) for cell in row]
    if next(rows, None):
        omissions.append(
            f"The table of {table} ends after {MOST_ROWS} rows. Export fewer injections at once."
        )


def _clean(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return printable(cell[:_LONGEST_CELL]) + "…" * (len(cell) > _LONGEST_CELL) or None
    if isinstance(cell, datetime):  # Spreadsheets know no time zone.
        return cell.replace(tzinfo=None, microsecond=0)
    return cell if cell is None or math.isfinite(cell) else None


def csv_text(text: str) -> str:
    """As a field that a spreadsheet shows, and does not compute."""
    return _FORMULA.sub("'", str(_clean(text) or ""))


def _incomplete(omissions: list[str]) -> Iterator[Row]:
    for each in omissions:
        yield [_clean(f"INCOMPLETE. {each}")]


def as_csv(record: Record, table: TableName = "peaks", *, semicolons: bool = False) -> bytes:
    """With `semicolons`, numbers have decimal commas."""

    def field(cell: Cell) -> Cell:
        if isinstance(cell, str):
            return _FORMULA.sub("'", cell)
        if isinstance(cell, float):
            return f"{cell:.10g}".replace(".", "," if semicolons else ".")
        return cell

    text, omissions = io.StringIO(), list(record.omissions)
    rows = chain(_rows(record, table, omissions), _incomplete(omissions))
    csv.writer(text, delimiter=";" if semicolons else ",").writerows(map(field, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def as_workbook(record: Record) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    book, omissions = Workbook(write_only=True), list(record.omissions)
    book.properties.creator = "eluwatch"
    bold, wrapped = Font(bold=True), Alignment(wrap_text=True, vertical="top")
    fills = {word: PatternFill("solid", fgColor=colour) for word, colour in _FILLS.items()}

    def text(sheet: Any, value: str, **style: object) -> object:
        value = _EXCEL_ESCAPE.sub("_x005F_", value)
        if not style and value[0] not in "=#":
            return value
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # openpyxl takes `=1+1` for a formula, and `#N/A` for an error.
        for name, setting in style.items():
            setattr(cell, name, setting)
        return cell

    for table in TABLES:
        sheet, rows = book.create_sheet(table.title()), _rows(record, table, omissions)
        header, first = next(rows), list(islice(rows, 200))
        for column, (title, *cells) in enumerate(zip(header, *first, strict=True), 1):
            widths = [len(str(each)) for each in cells if isinstance(each, str | datetime)]
            width = min(60, 3 + max(9, *widths, *map(len, str(title).split())))
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.freeze_panes = "A2"
        sheet.append([text(sheet, str(title), font=bold, alignment=wrapped) for title in header])
        written = 1
        for row in chain(first, rows):
            line: list[object] = []
            for title, cell in zip(header, row, strict=True):
                if not isinstance(cell, str):
                    line.append(cell)
                elif cell in fills and title in _VERDICT_COLUMNS:
                    line.append(text(sheet, cell, fill=fills[cell]))
                else:
                    line.append(text(sheet, cell))
            sheet.append(line)
            written += 1
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{written}"

    about = book.create_sheet("INCOMPLETE" if omissions else "About", 0 if omissions else None)
    about.column_dimensions["A"].width, about.column_dimensions["B"].width = 14, 110
    facts = [
        *(("INCOMPLETE", each) for each in omissions),
        ("Instrument", record.instrument or "not named"),
        ("Holds", f"The injections of {record.span}" if record.span else "One sequence"),
        ("Verdicts", record.tally),
        ("Exported", f"{stamp(record.made)} by eluwatch {version('eluwatch')}"),
    ]
    for label, fact in facts:
        about.append([text(about, label, font=bold), text(about, str(_clean(fact)), alignment=wrapped)])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
