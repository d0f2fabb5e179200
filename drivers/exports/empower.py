"""Waters Empower's ASCII export of raw data (.arw): one channel, or one diode array's spectra, to a file."""

import re
from dataclasses import replace

import numpy as np

from eluwatch.config import Role
from eluwatch.drivers.errors import NotAnExportError, ReadError
from eluwatch.drivers.exports.channels import BAR_PER_UNIT, detector_of, gap_remarks, wavelength_in
from eluwatch.drivers.exports.empower_header import Fields, is_field, read_fields
from eluwatch.drivers.exports.source import UNFINISHED_LINE, Source
from eluwatch.drivers.exports.table_layout import Header, find_header, read_body, split
from eluwatch.drivers.exports.text import number, shown
from eluwatch.drivers.exports.zones import with_zoned_date
from eluwatch.processing.injection import Detector, Floats, Injection, Remark, Spectra, Trace

# Empower names a channel after the detector's model. "410 nm" is no model.
_MODEL = r"^(?:waters ?|w)?(?:{})(?![\d.]|,\d| ?nm)"
_RI = re.compile(_MODEL.format("410|2410|2414"), re.IGNORECASE)
_PDA = re.compile(_MODEL.format("996|2996|2998") + r"|(?<![a-z])(pda|dad)(?![a-z])", re.IGNORECASE)
_UV = re.compile(_MODEL.format("484|486|490|2487|2488|2489") + r"|(?<![a-z])tuv(?![a-z])", re.IGNORECASE)
_FLUORESCENCE = re.compile(
    _MODEL.format("470|474|2475") + r"|(?<![a-z])(flr|fld|ex|em|eu)(?![a-z])|fluor", re.IGNORECASE
)
_MASS = re.compile(r"(?<![a-z])(qda|sqd?|tqd?|zq|ms|sir|mrm|tic)(?![a-z])", re.IGNORECASE)
_STATUS = re.compile(r"pressure|temp(erature)?\b|flow rate", re.IGNORECASE)
_MAU_PER_UNIT = {"au": 1000.0, "mau": 1.0, "µau": 0.001, "μau": 0.001, "uau": 0.001}
_MOST_MAU = 10_000  # No diode array measures beyond about 6 AU.
_ROLES: dict[str, Role] = {
    "standard": "standard",
    "narrow standard": "calibrant",
    "broad standard": "calibrant",
    "blank": "blank",
}
_SPECTRA = re.compile(r'"?Wavelength"?[\t,].*\n"?Time"?[\t,]*\n')
_ROW = re.compile(
    r'"?Wavelength"?[\t,;].*(\n"?Time"?[\t,;]*\n|\n?\w{0,4}\Z)|[\d.,]+[\t,;] *[-+\d.,eE]*(\n|\Z)'
)
# Without a header, only this marks the format: seconds written as minutes, to seven digits.
_BARE = re.compile(r"(0[\t,]\S+\n)?0\.0*[1-9]\d{3}(333|667)[\t,][-\d.e]+\n([\d.]+[\t,][-+\d.e]+\n){25}")


def recognises(source: Source) -> bool:
    text = source.head_text.lstrip()
    if _SPECTRA.match(text) or _BARE.match(text):
        return True
    fields = read_fields(text)
    rest = "\n".join(text.split("\n")[fields.body_line :])
    if source.path.suffix.lower() == ".arw":
        # A camera's raw picture has the same ending.
        fits = fields.is_empowers or text.startswith('"') or bool(_ROW.match(rest))
    else:
        # A list of samples or of peaks has the same names, but no rows of numbers alone.
        just_begun = not rest and text.startswith('"') and fields.body_line < 2
        fits = fields.is_empowers and (just_begun or bool(_ROW.match(rest)))
    return fits and not _is_table(text, fields)


def _is_table(text: str, fields: Fields) -> bool:
    """A plain table may name its sample as Empower does, and its times need not be minutes."""
    lines = text.split("\n")[: fields.body_line + 9]
    header = None if fields.is_across and fields.body_line <= 2 else find_header(lines)
    return header is not None and not is_field(header.headings[0])


def _wavelengths_nm(source: Source, lines: list[str], fields: Fields) -> list[float]:
    """Empty for a file of one channel."""
    label, *cells = split(lines[fields.body_line], fields.delimiter)
    if label.lower() != "wavelength":
        return []
    axis = [number(cell) for cell in cells if cell]
    if not axis or None in axis:
        raise source.damaged(f"line {fields.body_line + 1} is not a row of wavelengths")
    return [nm for nm in axis if nm is not None]


def _numbers(source: Source, lines: list[str], fields: Fields, headings: list[str], first: int) -> Floats:
    header = Header(first - 1, first, fields.delimiter, ["Time", *headings], 0, "min")
    body = read_body(source, lines, header)
    if body.footer:
        raise source.damaged(f"{shown(body.footer)} follows line {body.line_numbers[-1]}")
    if (empty := np.flatnonzero(np.isnan(body.values).any(axis=1))).size:
        raise source.damaged(f"line {body.line_numbers[empty[0]]} lacks a number")
    if len(body.values) < 2:
        raise source.cut_short("it has only one point")
    return body.values


def _require_stated_end(source: Source, fields: Fields, time_min: Floats) -> None:
    written = fields.first("Data End")
    if (end_min := number(written)) is None:
        return
    # The field is rounded, and the last point may fall just before it.
    rounding_min = 0.5 * 10.0 ** -len(re.sub(r"^\d*[.,]?", "", written))
    if time_min[-1] < end_min - rounding_min - 1.5 * np.median(np.diff(time_min)):
        raise source.cut_short(f"it ends at {time_min[-1]:g} min, but its data go on to {end_min:g} min")


def _detector(labels: list[str], unit: str) -> Detector:
    """The first label that says anything decides, since a description is free text."""
    for label in labels:
        if _FLUORESCENCE.search(label) or _MASS.search(label):
            return "unknown"
        if _RI.search(label):
            return "ri"
        if _PDA.search(label) or _UV.search(label):
            return "uv"
        if (kind := detector_of(label)) != "unknown":
            return kind
    return detector_of("", unit)


def _trace(labels: list[str], unit: str, values: Floats) -> Trace:
    name = labels[0] if labels else "Signal"
    detector = _detector(labels, unit)
    stated = (wavelength_in(re.sub(r"(?<=\d),(?=\d+ ?nm)", ".", label)) for label in labels)
    nm = next(filter(None, stated), None) if detector == "uv" else None
    return Trace(name, unit, values[:, 0], values[:, 1], detector, nm)


def _spectra(source: Source, labels: list[str], unit: str, axis_nm: list[float], values: Floats) -> Spectra:
    """Fluorescence and mass scans are written in the same form, so absorbance has to be shown."""
    named = any(map(_PDA.search, labels)) and not any(map(_FLUORESCENCE.search, labels))
    factor = _MAU_PER_UNIT.get(unit.lower() or ("au" if named else ""))
    largest = np.abs(values[:, 1:]).max()
    if factor and largest * factor <= _MOST_MAU:
        return Spectra(values[:, 0], np.array(axis_nm), values[:, 1:] * factor)
    if factor:
        why = f"its values reach {largest:g} {unit or 'AU'}, which no diode array measures"
    else:
        why = f"its unit is {shown(unit)}" if unit else "nothing in it names a diode array or the unit AU"
    raise ReadError(
        source.path,
        f"this 3-D Empower export is not read as absorbance: {why}. For a PDA, add the fields Channel and "
        "Det. Units to the export method. For a fluorescence or mass scan, export a single channel.",
    )


def _planned_min(fields: Fields, labels: list[str], time_min: Floats) -> float | None:
    run_min = number(fields.first("Run Time")) or 0
    # A mass channel has a time window of its own, and a run can be made longer while it goes on.
    is_plan = time_min[-1] <= 1.05 * run_min and not any(map(_MASS.search, labels))
    return run_min if is_plan and run_min > 0 else None


def read(source: Source) -> list[Injection]:
    fields = read_fields(source.text)
    # Empower ends every line, so what follows the last line break may be half a number.
    *lines, unfinished = source.text.split("\n")
    if len(lines) < fields.body_line + 2:
        raise source.cut_short("it ends before its rows of numbers")
    axis_nm = _wavelengths_nm(source, lines, fields)
    first = fields.body_line + bool(axis_nm)
    first += bool(axis_nm) and lines[first].strip('"\t,; ').lower() == "time"
    values = _numbers(source, [*lines, ""], fields, [f"{nm:g} nm" for nm in axis_nm] or ["Signal"], first)
    time_min = values[:, 0]

    labels = [
        label for name in ("Channel", "Channel Name", "Channel Description") if (label := fields.first(name))
    ]
    unit = fields.first("Det. Units", "Detector Units", "Units")
    # Not by the description, which is free text: a file refused here is passed over in a folder.
    if _STATUS.search(fields.first("Channel", "Channel Name")) or unit.lower() in (*BAR_PER_UNIT, "°c"):
        raise NotAnExportError(source.path, f"the channel {shown([*labels, unit][0])} is no detector signal.")
    injection = Injection(str(source.path), "empower")
    if axis_nm:
        kinds = [*labels, fields.first("Channel Type")]
        injection = replace(injection, spectra=_spectra(source, kinds, unit, axis_nm, values))
    else:
        injection = replace(injection, traces=(_trace(labels, unit, values),))
    _require_stated_end(source, fields, time_min)

    sample = fields.first("SampleName")
    remarks = [*gap_remarks("The file", time_min), *source.encoding_remarks(sample)]
    if unfinished.strip():
        remarks.append(UNFINISHED_LINE)
    if fields.doubt:
        message = (
            f"The header is left out, with the sample's name, because {fields.doubt}. "
            "Export at least the fields SampleName, Date Acquired and Channel."
        )
        remarks.append(Remark("header", message, doubtful=True))
    injection = replace(
        injection,
        sample=sample,
        declared_role=_ROLES.get(fields.first("Sample Type").lower()),
        planned_run_min=_planned_min(fields, labels, time_min),
        sequence=fields.first("Sample Set Name"),
        vial=fields.first("Vial"),
        volume_ul=number(fields.first("Injection Volume")),
        remarks=tuple(remarks),
    )
    acquired, set_start = fields.first("Date Acquired"), fields.first("Sample Set Start Date")
    return [with_zoned_date(injection, source, acquired, set_start)]
