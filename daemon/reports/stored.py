"""A report's record, gathered from the store."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial

from eluwatch.config import Method
from eluwatch.daemon.display.times import stamp
from eluwatch.daemon.reports.record import Record, Run, Version
from eluwatch.daemon.store import Store
from eluwatch.daemon.store.sequences import LONGEST, Entry, Series
from eluwatch.processing import Result, Trace
from eluwatch.processing.evaluate import signals
from eluwatch.processing.result import File

MOST_IN_SPAN = 2000
MOST_ALERTS = 500
_YEARS = range(1971, 3000)  # What Windows can give a local time for.


def of_sequence(store: Store, result_id: int) -> Record | None:
    """None when there is no such result."""
    if (series := store.sequences.of(result_id)) is None:
        return None
    cut = (
        f"The sequence has more than {LONGEST} injections, which is the most that one report holds. "
        f"This part ends with result {series.entries[-1].id}; the console's Reports page lists every part."
    )
    return _gather(store, series.entries[0].instrument, series, cut)


def of_span(store: Store, instrument: str, first: date, last: date) -> Record:
    """Both days are included, by this computer's clock. Raises ValueError with a sentence."""
    if first > last:
        raise ValueError(f"The first day, {first}, is after the last, {last}. Swap them.")
    if first.year not in _YEARS or last.year not in _YEARS:
        raise ValueError(f"Choose days in the years {_YEARS[0]} to {_YEARS[-1]}.")
    start, end = (datetime.combine(day, time()).astimezone() for day in (first, last + timedelta(days=1)))
    series = store.sequences.between(instrument, start, end, MOST_IN_SPAN)
    if not series.entries:
        raise ValueError(f"{instrument} has no injection from {first} to {last}. Choose other days.")
    cut = (
        f"These days have more than {MOST_IN_SPAN} injections, which is the most that one export holds. "
        f"It ends at {stamp(series.entries[-1].happened)}; export the rest from that day on."
    )
    return replace(_gather(store, instrument, series, cut), span=f"{first} to {last}")


def _gather(store: Store, instrument: str, series: Series, cut: str) -> Record:
    methods: dict[str, Method | None] = {}
    runs = []
    for number, entry in enumerate(series.entries, 1):
        if entry.method_digest not in methods:
            methods[entry.method_digest] = _method(store, entry.id)
        earlier = store.sequences.versions(entry) if entry.version > 1 else []
        latest = _version(store, entry)
        runs.append(
            Run(
                **vars(latest),
                number=number,
                method=methods[entry.method_digest],
                traces=partial(_traces, store, entry.id, latest.result),
                superseded=tuple(_version(store, each) for each in earlier if each.version < entry.version),
            )
        )
    omissions = [cut] * series.part
    length_min = max((channel.end_min for channel in runs[-1].result.channels), default=0.0)
    end = series.entries[-1].happened + timedelta(minutes=length_min)
    ids = store.sequences.alert_ids(series.entries, end, MOST_ALERTS + 1)
    if len(ids) > MOST_ALERTS:
        omissions.append(f"Only the first {MOST_ALERTS} alerts are listed. The console has them all.")
    places = {each.id: run.number for run in runs for each in (run, *run.superseded)}
    alerts = [
        alert | {"injection": places.get(alert["raised_by"])}
        for alert in map(store.alert_json, ids[:MOST_ALERTS])
        if alert
    ]
    used = {sec.calibration for run in runs if (sec := run.result.sec) and sec.calibration}
    used |= {sec.made.number for run in runs if (sec := run.result.sec) and sec.made}
    calibrations = store.calibrations(instrument, min(used) - 1) if used else []
    return Record(
        instrument=instrument,
        runs=runs,
        alerts=alerts,
        calibrations=[each for each in calibrations if each.number in used],
        omissions=omissions,
        head=store.audit.head(),
    )


def _method(store: Store, result_id: int) -> Method | None:
    try:
        return Method.model_validate(store.method_settings(result_id))
    except ValueError:
        return None


def _version(store: Store, entry: Entry) -> Version:
    result = store.result(entry.id)
    return Version(
        result=result,
        software_version=entry.software_version,
        files=result.files or (File(result.source, entry.sha256),),
        id=entry.id,
        version=entry.version,
        recorded=entry.recorded,
    )


def _traces(store: Store, result_id: int, result: Result) -> dict[str, Trace]:
    return signals(store.injection(result_id), result.max_plot_nm)
