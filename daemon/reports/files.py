"""A report as a file: what it is called, and what it holds."""

import re

from eluwatch.daemon.reports import spreadsheets
from eluwatch.daemon.reports.record import Record
from eluwatch.daemon.reports.tables import TableName


def file_name(record: Record, suffix: str, table: str = "") -> str:
    """Only letters, digits and hyphens, so that it is harmless in a header and on any disk."""
    first = record.runs[0].result
    when = record.span or (f"{first.acquired:%Y-%m-%d-%H%M}" if first.acquired else "")
    batch = "" if record.span else first.sequence.replace("\\", "/").rpartition("/")[2]
    parts = (
        "eluwatch",
        record.instrument[:30],
        when,
        batch[:30],
        table,
        "incomplete" * bool(record.omissions),
    )
    return re.sub(r"\W+", "-", "-".join(parts)).strip("-") + f".{suffix}"


def as_file(record: Record, kind: str, table: TableName, *, semicolons: bool) -> tuple[str, bytes]:
    """Its name and its content. `kind` is pdf, csv or xlsx, and the rest applies only to CSV."""
    if kind == "csv":
        return file_name(record, kind, table), spreadsheets.as_csv(record, table, semicolons=semicolons)
    if kind == "pdf":
        from eluwatch.daemon.reports.pdf import as_pdf  # Its libraries are slow to import.

        return file_name(record, kind), as_pdf(record)
    return file_name(record, kind), spreadsheets.as_workbook(record)
