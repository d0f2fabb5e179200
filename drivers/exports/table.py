"""The plain table: a few optional lines about the run, a header, and columns of numbers."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from eluwatch.drivers.errors import NotAnExportError, ReadError
from eluwatch.drivers.exports.channels import BAR_PER_UNIT, detector_of, gap_remarks, wavelength_in
from eluwatch.drivers.exports.dates import with_date
from eluwatch.drivers.exports.source import UNFINISHED_LINE, Source
from eluwatch.drivers.exports.table_layout import (
    Body,
    Header,
    find_header,
    is_numeric,
    name_and_unit,
    read_body,
    split,
    wavelength_nm,
)
from eluwatch.drivers.exports.text import number, shown
from eluwatch.processing.injection import Floats, Injection, Remark, Spectra, Trace

_KEYS = {
    "sample": r"sample( name)?",
    "acquired": r"acquired|(acquisition |injection )?date( ?(and|/) ?time)?|injected",
    "clock": r"(acquisition |injection )?time",
    "oven": r"(column|oven|column oven) temp(erature|\.)?",
    "vial": r"vial",
    "volume": r"injection volume",
    "sequence": r"sequence|batch",
}
_PEAK_FIGURE = re.compile(r"(peak )?(area|height|amount|width|plates|tailing)\b.*", re.IGNORECASE)
_NO_SIGNAL = re.compile(r".*(temp(erature|\.|\b)|humidity|flow|pressure).*|index|no\.?|point|row|id|", re.I)
_UNFINISHED = re.compile(r"(Sample[,;\t].*\n)(Acquired[,;\t].*\n|Column temperature.*\n)*(?P<rest>.*)")
_PREAMBLE = re.compile(r"Sample[,;\t].*\nAcquired[,;\t]")
_OPENINGS = ("Acquired,", "Column temperature (C),", "Time (min),")
_SIGNAL = re.compile(r"signal|intensity|response|detector|channel", re.IGNORECASE)
_FEWEST_LINES = 25


def _is_opening(text: str) -> bool:
    """Whether this is what a table looks like before its header is written."""
    found = _UNFINISHED.fullmatch(text)
    rest = re.sub("[;\t]", ",", found["rest"]) if found else None
    return rest is not None and any(line.startswith(rest) or rest.startswith(line) for line in _OPENINGS)


def recognises(source: Source) -> bool:
    text = source.head_text
    return find_header(text.split("\n")) is not None or _is_opening(text) or bool(_PREAMBLE.match(text))


def _names_a_detector(header: Header) -> bool:
    labels = [name_and_unit(heading) for heading in header.headings]
    return any(map(wavelength_nm, header.headings)) or any(
        unit.endswith("V") or _SIGNAL.search(name) or detector_of(name, unit) != "unknown"
        for name, unit in labels
    )


def _facts(lines: list[str], delimiter: str) -> dict[str, tuple[str, str]]:
    """Value and unit of each known line above the header."""
    facts: dict[str, tuple[str, str]] = {}
    for line in lines:
        line = line.lstrip(f"# {delimiter}")
        found = re.match(r'"?([^:=,;|\t"]+)[:=]?"? *[:=,;|\t](.*)', line)
        if found is None:
            continue
        key, unit = name_and_unit(found[1])
        value = found[2].strip(f" \t{delimiter}")
        if value.startswith('"'):
            value = delimiter.join(filter(None, split(value, delimiter)))
        for fact, pattern in _KEYS.items():
            if value and re.fullmatch(pattern, key.replace("_", " "), re.IGNORECASE):
                facts.setdefault(fact, (value, unit))
    return facts


def _celsius(values: Floats, unit: str) -> Floats:
    scale = unit.upper()[-1:]
    return (values - 32) / 1.8 if scale == "F" else values - 273.15 if scale == "K" else values


def _acquired(facts: dict[str, tuple[str, str]]) -> str:
    written = facts.get("acquired", ("", ""))[0]
    if (days := number(written)) and 30000 < days < 70000:
        # A spreadsheet's own count of days, which shows when the cell has lost its format.
        day, second = divmod(round(days * 86400), 86400)
        return f"{date(1899, 12, 30) + timedelta(days=day)} {timedelta(seconds=second)}"
    return (
        f"{written} {facts['clock'][0]}" if written and ":" not in written and "clock" in facts else written
    )


def _last_line(source: Source, lines: list[str], header: Header, body: Body) -> list[Remark]:
    """A table states no length, and may well end without a line break: only its last number can tell."""
    if body.line_numbers[-1] < len(lines):
        return []
    *before, last = (split(lines[n - 1], header.delimiter)[-1] for n in body.line_numbers[-30:])
    forms = {re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", cell)) for cell in before}
    form = re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", last))
    if len(forms) == 1 and forms != {""}:
        if form != (usual := forms.pop()) and usual.startswith(form):
            raise source.cut_short(f"line {len(lines)} ends in the middle of a number")
        return []
    steps = np.abs(np.diff(body.values[-30:, -1]))
    jumps = steps.size > 5 and steps[-1] > 3 * steps[:-1].max()
    short = len(last.lstrip("-")) < min((len(cell.lstrip("-")) for cell in before), default=0)
    return [UNFINISHED_LINE] if jumps or short else []


def _clock(source: Source, header: Header, body: Body, remarks: list[Remark]) -> Floats:
    times = body.values[:, header.time_column]
    if (back := np.flatnonzero(np.diff(times) <= 0)).size:
        row = back[0] + 1
        reason = f"the time in line {body.line_numbers[row]} is {times[row]:g}, after {times[row - 1]:g}."
        mend = (
            "Save it with more decimals."
            if times[row] == times[row - 1]
            else "Keep one run to a file, in order."
        )
        raise ReadError(source.path, f"{reason} It must rise from row to row. {mend}")
    if header.time_unit and header.units_per_min is None:
        reason = f'the time is in {shown(header.time_unit)}. Head its column "Time (min)" or "Time (s)".'
        raise ReadError(source.path, reason)
    if not header.time_unit:
        message = 'The time column names no unit and was read as minutes. Head it "Time (min)" or "Time (s)".'
        remarks.append(Remark("clock", message, doubtful=True))
    return times / (header.units_per_min or 1)


def _holes(name: str, filled: NDArray[np.bool_], body: Body) -> list[Remark]:
    """Many empty cells mean a slower detector beside a faster one. A few mean that values were lost."""
    first, last = np.flatnonzero(filled)[[0, -1]]
    empty = first + np.flatnonzero(~filled[first:last])
    if not 0 < empty.size < 0.1 * (last - first):
        return []
    message = (
        f"{name} lacks {empty.size} of its values, the first in line {body.line_numbers[empty[0]]}. "
        "A peak there may be too small. Export the table again."
    )
    return [Remark("empty", message, doubtful=True, channel=name)]


def _spectra(source: Source, header: Header, body: Body, time_min: Floats, axis: dict[int, float]) -> Spectra:
    columns = sorted(axis, key=axis.__getitem__)
    if len(set(axis.values())) < len(axis):
        raise ReadError(
            source.path, "two columns have the same wavelength. Save the header with its decimals."
        )
    values = body.values[:, columns]
    if (empty := np.argwhere(np.isnan(values))).size:
        row, column = empty[0]
        where = f"line {body.line_numbers[row]} has no value at {header.headings[columns[column]]} nm"
        raise source.damaged(where)
    return Spectra(time_min, np.array(sorted(axis.values())), values)


def _columns(source: Source, header: Header, body: Body, remarks: list[Remark]) -> Injection:
    time_min = _clock(source, header, body, remarks)
    headings = {
        n: heading for n, heading in enumerate(header.headings) if heading and n != header.time_column
    }
    axis = {n: nm for n, heading in headings.items() if (nm := wavelength_nm(heading))}
    traces: list[Trace] = []
    spectra = oven = pressure = None
    # "254 nm" and "280 nm" are two channels; only bare numbers, or many, make spectra.
    if len(axis) > 1 and (len(axis) > 8 or all(is_numeric(headings[n]) for n in axis)):
        spectra = _spectra(source, header, body, time_min, axis)
        headings = {n: heading for n, heading in headings.items() if n not in axis}
    for column, heading in headings.items():
        name, unit = (f"{axis[column]:g} nm", "mAU") if column in axis else name_and_unit(heading)
        name = name or unit
        filled = ~np.isnan(body.values[:, column])
        times, values = time_min[filled], body.values[filled, column]
        if not filled.any():
            remarks.append(Remark("column", f"The column {shown(heading)} holds no numbers and is left out."))
        elif re.fullmatch(_KEYS["oven"], name, re.IGNORECASE):
            oven = Trace(name, "°C", times, _celsius(values, unit))
        elif "pressure" in name.lower() and unit.lower() in BAR_PER_UNIT:
            pressure = Trace(name, "bar", times, values * BAR_PER_UNIT[unit.lower()])
        elif _NO_SIGNAL.fullmatch(name) or unit in ("C", "°C") or name.lower() in ("time", "t"):
            remarks.append(
                Remark("column", f"The column {shown(heading)} is no detector signal and is left out.")
            )
        elif any(trace.name == name for trace in traces):
            raise ReadError(source.path, f"two columns are both called {shown(name)}. Rename one.")
        else:
            traces.append(Trace(name, unit, times, values, detector_of(name, unit), wavelength_in(name)))
            remarks += _holes(name, filled, body)
    if not traces and spectra is None:
        # A log of temperatures is somebody else's; a detector's column without numbers is a failed export.
        refusal = ReadError if _names_a_detector(header) else NotAnExportError
        raise refusal(source.path, "this table has no column of numbers from a detector.")
    gaps = [gap for trace in traces for gap in gap_remarks(trace.name, trace.time_min)] or gap_remarks(
        "The table", time_min
    )
    remarks += gaps[:1]
    return Injection(
        str(source.path),
        "table",
        traces=tuple(traces),
        spectra=spectra,
        column_temperature=oven,
        pressure=pressure,
    )


def read(source: Source) -> list[Injection]:
    lines = source.text.split("\n")
    header = find_header(lines)
    if header is None and _is_opening(source.text):
        raise source.cut_short("it ends before the header of its table")
    if header is None:
        raise ReadError(source.path, 'this table has no header. It needs a line like "Time (min),RI (mV)".')
    if any(_PEAK_FIGURE.fullmatch(heading) for heading in header.headings):
        reason = (
            "this is a table of peaks. eluwatch needs the chromatogram: the signal at each point in time."
        )
        raise NotAnExportError(source.path, reason)
    unlikely = len(lines) < _FEWEST_LINES or (header.time_unit and header.units_per_min is None)
    if unlikely and not _names_a_detector(header) and not _PREAMBLE.match(source.text):
        # Laboratories keep many tables against time: dissolution, stability, temperature.
        raise NotAnExportError(source.path, "this table is not a chromatogram: no column names a detector.")
    body = read_body(source, lines, header)
    remarks = _last_line(source, lines, header, body)
    if body.footer:
        message = (
            f"The table ends at line {body.line_numbers[-1]}. What follows is left out: {shown(body.footer)}."
        )
        remarks.append(Remark("end", message))
    injection = _columns(source, header, body, remarks)

    facts = _facts(lines[: header.line], header.delimiter)
    sample, vial, sequence, volume = (
        facts.get(key, ("", ""))[0] for key in ("sample", "vial", "sequence", "volume")
    )
    if "oven" in facts and injection.column_temperature is None:
        written, unit = facts["oven"]
        found = re.fullmatch(r"(.*?) ?[°º]?([CFK]?)", written)
        if found and (degrees := number(found[1])) is not None:
            oven = Trace(
                "Column temperature", "°C", np.zeros(1), _celsius(np.array([degrees]), found[2] or unit)
            )
            injection = replace(injection, column_temperature=oven)
        else:
            message = f"The column temperature, {shown(written)}, is not a number, so it is not checked."
            remarks.append(Remark("temperature", message, doubtful=True))
    injection = replace(
        injection,
        sample=sample,
        vial=vial,
        sequence=sequence,
        volume_ul=number(volume),
        remarks=(*remarks, *source.encoding_remarks(sample)),
    )
    return [with_date(injection, source, _acquired(facts))]
