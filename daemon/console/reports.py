"""Reports and exports of a sequence."""

from collections import Counter
from datetime import date, datetime, timedelta
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response

from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.rendering import link, render
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.display.times import local
from eluwatch.daemon.reports import stored
from eluwatch.daemon.reports.files import as_file
from eluwatch.daemon.reports.record import Record
from eluwatch.daemon.reports.tables import TABLES, TableName
from eluwatch.daemon.store.sequences import LONGEST, Series
from eluwatch.processing.judgement import GRAVEST_FIRST

router = APIRouter(include_in_schema=False)

Separator = Literal["comma", "semicolon"]
_PAGE = 20
_TYPES = {
    "pdf": "application/pdf",
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def _known(site: Site, instrument: str) -> str:
    # An instrument that has left the station file still has its records.
    return (
        instrument
        if site.store.sequences.has_any(instrument)
        else whole_site.instrument(site, instrument).name
    )


def _row(series: Series) -> dict[str, object]:
    entries = series.entries
    counts = Counter(each.verdict for each in entries)
    return {
        "first": entries[0],
        "last": entries[-1],
        "count": len(entries),
        "part": series.part,
        "batch": next((each.batch for each in entries if each.batch), ""),
        "methods": list(dict.fromkeys(each.method for each in entries)),
        "verdicts": [(verdict, counts[verdict]) for verdict in GRAVEST_FIRST if counts[verdict]],
    }


@router.get("/reports")
def reports(
    request: Request,
    site: Here,
    _: Viewer,
    instrument: str = "",
    start: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    table: TableName = "peaks",
    separator: Separator = "comma",
) -> Response:
    instrument = _known(site, instrument) if instrument else next(iter(whole_site.names(site)), "")
    found, older = site.store.sequences.recent(instrument, _PAGE, start)
    csv = {"table": table, "separator": separator}
    last_day = local(found[0].entries[-1].happened).date() if found else datetime.now().astimezone().date()
    return render(
        request,
        "reports.html",
        instrument=instrument,
        sequences=[_row(series) for series in found],
        csv=csv,
        tables=[(name, name.title()) for name in TABLES],
        newest=link("/reports", instrument=instrument, **csv) if start else None,
        older=link("/reports", instrument=instrument, start=older, **csv) if older else None,
        first_day=max(last_day, date(1972, 1, 1)) - timedelta(days=30),
        last_day=last_day,
        longest=LONGEST,
        most=stored.MOST_IN_SPAN,
    )


def _download(record: Record, kind: str, table: TableName, separator: Separator) -> Response:
    name, content = as_file(record, kind, table, semicolons=separator == "semicolon")
    plain = "".join(letter if letter.isascii() else "_" for letter in name)
    disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
    return Response(content, media_type=_TYPES[kind], headers={"Content-Disposition": disposition})


@router.get("/reports/span")
def span(
    site: Here,
    _: Viewer,
    instrument: str,
    since: date,
    until: date,
    format: Literal["csv", "xlsx"] = "xlsx",
    table: TableName = "peaks",
    separator: Separator = "comma",
) -> Response:
    try:
        record = stored.of_span(site.store, _known(site, instrument), since, until)
    except ValueError as error:
        raise HTTPException(422, str(error)) from error
    return _download(record, format, table, separator)


@router.get("/reports/{id}.{kind}")
def sequence(
    site: Here, _: Viewer, id: int, kind: str, table: TableName = "peaks", separator: Separator = "comma"
) -> Response:
    if kind not in _TYPES:
        raise HTTPException(404, "A report is a .pdf, .csv or .xlsx file.")
    if (record := stored.of_sequence(site.store, id)) is None:
        raise HTTPException(404, f"No injection has the ID {id}.")
    return _download(record, kind, table, separator)
