"""A record as four plain tables, which CSV and Excel share."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from operator import attrgetter
from typing import Literal

from eluwatch.daemon.display.times import local, offset
from eluwatch.daemon.reports.record import Record, Run, peak_marks
from eluwatch.processing import Channel, Peak

Cell = str | float | datetime | None
Row = list[Cell]
TableName = Literal["injections", "peaks", "checks", "alerts"]

_KEYS: Row = ["No.", "Result ID", "Instrument", "Acquired", "Sample", "Role", "Injection verdict", "Marks"]
_PEAK_FIELDS = {
    "Retention (min)": "retention_min",
    "Start (min)": "start_min",
    "End (min)": "end_min",
    "Height (unit)": "height",
    "Area (unit·s)": "area",
    "Amount": "amount",
    "Width at half height (min)": "width_half_min",
    "Plates": "plates",
    "Plates (tangent)": "plates_tangent",
    "Symmetry": "symmetry",
    "Resolution": "resolution",
    "Resolution (tangent)": "resolution_tangent",
    "Peak to valley": "peak_to_valley",
    "Signal to noise": "signal_to_noise",
    "Retention factor": "retention_factor",
    "Relative retention": "relative_retention",
    "Vendor's area": "vendor.area",
    "Purity": "purity.verdict",
    "Purity score": "purity.score",
    "Purity detection limit (%)": "purity.detection_limit_percent",
    "Match factor": "purity.match_factor",
}
MASSES = {
    "mw": "Mw",
    "mw_high": "Mw, 10 % high",
    "mw_low": "Mw, 10 % low",
    "mn": "Mn",
    "dispersity": "Mw/Mn",
    "mp": "Mp",
}


def _keys(record: Record, run: Run) -> Row:
    result, marks = run.result, "; ".join(run.marks)
    return [
        run.number, run.id, record.instrument, result.acquired, result.sample, result.role, result.verdict,
        marks,
    ]  # fmt: skip


def _injections(record: Record) -> Iterator[Row]:
    masses = {key: words for key, words in MASSES.items() if any(r.result.polymer for r in record.runs)}
    yield [
        *_KEYS, "Why", "Not judged yet", "Time zone", "Batch", "Column (°C)", "Pressure (bar)",
        *(f"{words}{end}" for words in masses.values() for end in ("", " from (95 %)", " to (95 %)")),
        *["Calibration"] * bool(masses),
        "Method", "Method version", "Version", "Software version", "File", "SHA-256", "Notes",
    ]  # fmt: skip
    for run in record.runs:
        result = run.result
        mass = result.polymer.mass if result.polymer else None
        figures: Row = []
        for key in masses:
            interval = mass.uncertainty.get(key) if mass else None
            figures += [
                getattr(mass, key, None),
                *((interval.low, interval.high) if interval else [None] * 2),
            ]
        yield [
            *_keys(record, run),
            "; ".join(check.id for check in result.deciding),
            "; ".join(check.id for check in result.checks if check.pending),
            offset(result.acquired) if result.acquired else None,
            result.sequence, result.column_temperature_c, result.pressure_bar,
            *figures, *[result.sec.calibration if result.sec else None] * bool(masses),
            result.method, result.method_version, run.version, run.software_version,
            " + ".join(file.source for file in run.files),
            " + ".join(file.sha256 or "none" for file in run.files),
            " ".join(result.notes),
        ]  # fmt: skip


def _peak(channel: Channel, peak: Peak) -> Row:
    row: Row = [channel.name, channel.unit, peak.name, "; ".join(peak_marks(peak))]
    for path in _PEAK_FIELDS.values():
        has_it = getattr(peak, path.partition(".")[0]) is not None
        row.append(attrgetter(path)(peak) if has_it else None)
    return row + [getattr(peak.mass, key, None) for key in MASSES]


def _peaks(record: Record) -> Iterator[Row]:
    header: Row = [*_KEYS, "Channel", "Unit", "Peak", "Peak marks", *_PEAK_FIELDS, *MASSES.values()]
    yield header
    for run in record.runs:
        keys = _keys(record, run)
        yield from ([*keys, *_peak(each, peak)] for each in run.result.channels for peak in each.peaks)
        if not run.peaks:  # It may have failed for just that, and must not vanish.
            row: Row = [*keys, None, None, None, "no peak was found"]
            yield row + [None] * (len(header) - len(row))


def _checks(record: Record) -> Iterator[Row]:
    yield [*_KEYS, "Check", "Kind", "Value", "Limit", "Verdict", "Message", "Advice"]
    for run in record.runs:
        keys = _keys(record, run)
        for each in run.result.checks:
            verdict = "not judged yet" if each.pending else each.verdict
            yield [*keys, each.id, each.kind, each.value, each.limit, verdict, each.message, each.advice]


def _alerts(record: Record) -> Iterator[Row]:
    yield [
        "Alert ID", "Instrument", "Raised by No.", "Raised", "Cleared", "Severity", "Kind", "Cause", "Title",
        "Message", "Acknowledged by", "Acknowledged", "Comment",
    ]  # fmt: skip
    for alert in record.alerts:
        seen = alert.get("acknowledged") or {}
        # Without a service nothing is raised or cleared at any time that matters.
        raised, cleared, at = (
            local(each) if each and record.stored else None
            for each in (alert["raised"], alert["cleared"], seen.get("at"))
        )
        yield [
            alert["id"], record.instrument, alert["injection"], raised, cleared, alert.get("severity"),
            *(alert[key] for key in ("kind", "cause", "title", "message")),
            seen.get("by"), at, seen.get("comment"),
        ]  # fmt: skip


TABLES: Mapping[TableName, Callable[[Record], Iterator[Row]]] = {
    "injections": _injections,
    "peaks": _peaks,
    "checks": _checks,
    "alerts": _alerts,
}
"""The first row of each is its header."""
