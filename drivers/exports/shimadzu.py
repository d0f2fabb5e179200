"""The text export of Shimadzu's LabSolutions and LCsolution."""

import re
from pathlib import PureWindowsPath

import numpy as np

from eluwatch.config import Role
from eluwatch.drivers.errors import ReadError
from eluwatch.drivers.exports import limits
from eluwatch.drivers.exports.channels import BAR_PER_UNIT, detector_of
from eluwatch.drivers.exports.dates import with_date
from eluwatch.drivers.exports.numbers import parse, style_of
from eluwatch.drivers.exports.rows import style_remarks
from eluwatch.drivers.exports.shimadzu_peaks import PEAK_TABLE, peaks_in, with_only_peaks
from eluwatch.drivers.exports.shimadzu_sections import Section, split_sections
from eluwatch.drivers.exports.source import UNFINISHED_LINE, Source
from eluwatch.drivers.exports.text import shown
from eluwatch.processing.injection import Detector, Floats, Injection, Remark, Spectra, Trace, VendorPeak

_OPENING = re.compile(
    r'^"?\[(Header\][\t,; "]*\n\s*"?(Application Name|Data File Name)'
    r'|Sample Information\][\t,; "]*\n\s*"?(Operator Name|Acquired|Sample (Name|Type))'
    r'|File Information\][\t,; "]*\n\s*"?Type"?[\t,;]"?Data File'
    r'|Configuration\][\t,; "]*\n\s*"?(Instrument Name|# of Detectors)'
    r"|(Peak Table|LC Chromatogram|PDA Multi Chromatogram) ?\(|PDA 3D\])",
    re.MULTILINE,
)
_FIRST_LINES = "[Header]\nApplication Name"
_CHROMATOGRAM = re.compile(r"(LC |PDA (?:Multi )?|)Chromatogram ?\((.+)\)")
OVEN = re.compile(r"LC Status Trace ?\(((?:Column )?Oven(?: ?[A-D1-4])? Temp\w*\.?|Column Temp\w*\.?)\)")
PUMP = re.compile(r"LC Status Trace ?\((Pump(?: [A-D])? Pressure)\)")
_PREFACE = (
    "Header",
    "File Information",
    "Sample Information",
    "Original Files",
    "File Description",
    "Configuration",
)
_COUNTED = ("# of Peaks", "# of IDs", "# of Groups")
_MAU_PER_COUNT = 0.001
_TIME_DIGIT_MIN = 1e-5


def recognises(source: Source) -> bool:
    text = source.head_text
    return bool(_OPENING.search(text[:4000]) or (len(text) > 1 and _FIRST_LINES.startswith(text)))


def _clock(section: Section, printed_min: Floats) -> Floats:
    """Times are printed to five decimals, which makes an even clock look uneven."""
    step_min = (section.number("Interval(msec)") or 0) / 60000
    even: Floats = printed_min[0] + step_min * np.arange(printed_min.size)
    if np.abs(even - printed_min).max() <= 1.01 * _TIME_DIGIT_MIN:
        return even
    steps = np.diff(printed_min)
    # A single wrong digit in the last time would stretch the run without making time go backwards.
    end_min = section.number("End Time(min)")
    if steps.size and end_min and printed_min[-1] > end_min + 2 * np.median(steps) + 0.001:
        raise section.source.damaged(f"[{section.title}] goes on after its stated end at {end_min:g} min")
    return printed_min


def _series(section: Section) -> tuple[Floats, Floats, float, str]:
    """Times, counts, the size of one count, and its unit."""
    table = section.numbers(section.block, 2)
    unit, written = section.values.get("Intensity Units"), section.values.get("Intensity Multiplier")
    if unit is None and written is None:
        # The oldest versions state neither.
        return _clock(section, table[:, 0]), table[:, 1], 1.0, "counts"
    multiplier = section.number("Intensity Multiplier")
    if unit is None or multiplier is None or multiplier <= 0:
        raise section.source.damaged(f"[{section.title}] lacks its unit or its multiplier")
    return _clock(section, table[:, 0]), table[:, 1], multiplier, unit


def _whole(counts: Floats) -> bool:
    return bool((counts == np.rint(counts)).all())


def _spectra(section: Section) -> Spectra:
    header, *rows = section.rows
    axis = [parse(cell, section.style) for cell in section.cells(header) if cell]
    wavelengths = np.array([value for value in axis if value is not None]) / 100
    declared = section.count("# of Wavelength Axis Points")
    if wavelengths.size != declared:
        raise section.source.damaged(f"[PDA 3D] has {wavelengths.size} wavelengths but declares {declared}")
    if plain := section.counts(rows, declared):
        time_min, counts = plain
        counts *= _MAU_PER_COUNT
        return Spectra(_clock(section, time_min), wavelengths, counts)
    table = section.numbers("\n".join(rows), declared + 1)
    counts = table[:, 1:]
    return Spectra(
        _clock(section, table[:, 0]), wavelengths, counts * (_MAU_PER_COUNT if _whole(counts) else 1)
    )


class _Export:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.sections = split_sections(source)
        self.remarks: list[Remark] = []

    def value(self, title: str, key: str) -> str:
        return next((section.values.get(key, "") for section in self.sections if section.title == title), "")

    def configured(self, key: str) -> list[str]:
        """One value for each detector."""
        written = self.value("Configuration", key)
        return self.sections[0].cells(written) if written else []

    def volume_ul(self) -> float | None:
        """Its own section has too few numbers to show the decimal mark."""
        numeric = (
            s for s in self.sections if s.first_rows or (PEAK_TABLE.fullmatch(s.title) and s.lines[2:])
        )
        written = self.value("Sample Information", "Injection Volume")
        volume = parse(written, next(numeric, self.sections[0]).style)
        return parse(written, style_of([written])) if volume is None else volume

    def titled(self, pattern: re.Pattern[str]) -> list[tuple[re.Match[str], Section]]:
        return [(found, section) for section in self.sections if (found := pattern.fullmatch(section.title))]

    def require_whole(self) -> None:
        """Every section that declares a length must have it, even one that is not used."""
        if sum(section.title == "Header" for section in self.sections) > 1:
            reason = "it holds several exports, one after another. Export each run to a file of its own."
            raise ReadError(self.source.path, reason)
        last = self.sections[-1]
        tail = last.body.rstrip(" \t").rpartition("\n")[2]
        if tail.startswith("[") or not (last.lines or re.search(r"\n\s*\n\s*\Z", last.body)):
            raise self.source.cut_short("it ends at the start of a section")
        for section in self.sections:
            if section.title == "PDA 3D":
                declared = section.count("# of Time Axis Points")
                limits.require_points(self.source, declared, section.count("# of Wavelength Axis Points"))
                section.require(max(len(section.rows) - 1, 0), declared, "spectra")
            elif _CHROMATOGRAM.fullmatch(section.title) or section.title.startswith("LC Status Trace"):
                declared = section.count("# of Points")
                limits.require_points(self.source, declared)
                section.require(section.length, declared, "points")
            elif section.is_last and (key := next((k for k in _COUNTED if k in section.values), None)):
                declared = section.count(key)
                section.require(min(max(len(section.lines) - 2, 0), declared), declared, "rows")
        if tail and not last.values.get("# of Fractions"):
            self.remarks.append(UNFINISHED_LINE)

    def detector(self, name: str, unit: str, section: Section) -> Detector:
        """The export never states which detector is the RI, so this weighs what it does say."""
        module = name.partition("-Ch")[0]
        ids, labels = self.configured("Detector ID"), self.configured("Detector Name")
        label = dict(zip(ids, labels, strict=False)).get(module, "")
        letter = module.removeprefix("Detector ")
        if "Wavelength(nm)" in section.values:
            return "uv"
        if any(f"(RID {letter} " in other.title for other in self.sections):
            return "ri"
        if (named := detector_of(f"{name} {label}", unit)) != "unknown":
            return named
        unlit = [s for _, s in self.titled(_CHROMATOGRAM) if "Wavelength(nm)" not in s.values]
        has_ri = detector_of(self.value("Configuration", "Instrument Name")) == "ri"
        has_ri |= any("(RID Cell" in other.title for other in self.sections)
        return "ri" if has_ri and len(unlit) == 1 else "unknown"

    def channels(self) -> list[tuple[Trace, float]]:
        """Each trace, with the size of one count."""
        channels = []
        for title, section in self.titled(_CHROMATOGRAM):
            if not section.block:
                continue
            is_pda = title[1].startswith("PDA")
            name = f"PDA-{title[2]}" if is_pda else title[2]
            time_min, counts, scale, unit = _series(section)
            if is_pda and scale == 1 and unit in ("mAU", "counts") and _whole(counts):
                # Whatever the header says, these are µAU.
                scale, unit = _MAU_PER_COUNT, "mAU"
            wavelength = section.number("Wavelength(nm)", "nm") or None
            detector = self.detector(name, unit, section)
            channels.append((Trace(name, unit, time_min, counts * scale, detector, wavelength), scale))
        return channels

    def vendor_peaks(self, scales: dict[str, float]) -> dict[str, tuple[VendorPeak, ...]]:
        tables = {}
        for title, section in self.titled(PEAK_TABLE):
            name = next((name for name in (title[1], f"{title[1]}-Ch1") if name in scales), None)
            declared = section.values.get("# of Peaks", "")
            if name is None:
                self.note_missing_trace(title[1], declared, scales)
            elif (peaks := peaks_in(section, scales[name])) is not None:
                tables[name] = peaks
                self.remarks += style_remarks(section.style)
            else:
                message = f"The peak table of {name} is left out, because its rows do not fit its header."
                self.remarks.append(Remark("peaks", message, channel=name))
        return tables

    def note_missing_trace(self, name: str, peaks: str, scales: dict[str, float]) -> None:
        """A cut between two chromatograms leaves only this sign. They are written in order of name."""
        ends_there = _CHROMATOGRAM.fullmatch(self.sections[-1].title)
        if (
            ends_there
            and peaks not in ("", "0")
            and name.startswith("Detector")
            and name > max(scales, default="")
        ):
            message = (
                f"The file has peaks of {name} but ends before its chromatogram, so that channel is not "
                "checked. Export it again, with every chromatogram."
            )
            self.remarks.append(Remark("end", message, doubtful=True))

    def note_open_ri(self, traces: tuple[Trace, ...]) -> None:
        """Among several channels, peaks are looked for on the RI's first."""
        kinds = {trace.detector for trace in traces}
        if (
            len(traces) > 1
            and "unknown" in kinds
            and "ri" not in kinds
            and not self.source.reading.ri_channel
        ):
            names = " or ".join(trace.name for trace in traces if trace.detector == "unknown")
            message = (
                f"The file does not say whether {names} is an RI detector. "
                "If so, set ri_channel for the instrument, or use --ri-channel."
            )
            self.remarks.append(Remark("detector", message))

    def oven(self) -> Trace | None:
        for title, section in self.titled(OVEN):
            if section.block:
                time_min, counts, scale, unit = _series(section)
                # An oven that is not connected logs zeros.
                if counts.any():
                    celsius = (counts * scale - 32) / 1.8 if unit.endswith("F") else counts * scale
                    return Trace(title[1], "°C", time_min, celsius)
        return None

    def pressure(self) -> Trace | None:
        """Of the first pump that is running."""
        for title, section in self.titled(PUMP):
            if section.block:
                time_min, counts, scale, unit = _series(section)
                if (bar := BAR_PER_UNIT.get(unit.lower())) is None:
                    message = f"The pressure is left out, because its unit {shown(unit)} is unknown."
                    self.remarks.append(Remark("pressure", message))
                    break
                if counts.any() or section is self.titled(PUMP)[-1][1]:
                    return Trace(title[1], "bar", time_min, counts * scale * bar)
        return None

    def refuse_without_signal(self) -> ReadError:
        last = self.sections[-1]
        if not (last.is_closed or last.values.get("# of Fractions")) or last.title in _PREFACE:
            return self.source.cut_short("it ends before any chromatogram")
        mend = 'In the ASCII output settings of LabSolutions, tick "Chromatogram", and export it again.'
        return ReadError(self.source.path, f"this Shimadzu export holds no LC chromatogram or peaks. {mend}")

    def role(self) -> Role | None:
        kind = self.value("Sample Information", "Sample Type").lower()
        return "standard" if kind.startswith(("1:", "standard")) else "blank" if "blank" in kind else None


def read(source: Source) -> list[Injection]:
    export = _Export(source)
    export.require_whole()
    channels = export.channels()
    spectra = next((_spectra(s) for s in export.sections if s.title == "PDA 3D" and s.rows[1:]), None)
    traces = tuple(trace for trace, _ in channels)
    has_signal = bool(traces) or spectra is not None
    export.note_open_ri(traces)
    data_file = PureWindowsPath(export.value("Header", "Data File Name"))
    sample = export.value("Sample Information", "Sample Name") or export.value(
        "Sample Information", "Sample ID"
    )
    sample = sample or data_file.stem
    vendor_peaks = export.vendor_peaks({trace.name: scale for trace, scale in channels}) if has_signal else {}
    oven, pressure = export.oven(), export.pressure()
    injection = Injection(
        source=str(source.path),
        format="shimadzu",
        sample=sample,
        traces=traces,
        spectra=spectra,
        column_temperature=oven,
        pressure=pressure,
        vendor_peaks=vendor_peaks,
        declared_role=export.role(),
        sequence=PureWindowsPath(export.value("Original Files", "Batch File")).stem,
        vial=export.value("Sample Information", "Vial#"),
        volume_ul=export.volume_ul(),
        remarks=(*dict.fromkeys(export.remarks), *source.encoding_remarks(sample)),
    )
    if not has_signal:
        injection = with_only_peaks(injection, export.sections, export.configured("Detector ID"))
        if not injection.vendor_peaks:
            raise export.refuse_without_signal()
    exported = f"{export.value('Header', 'Output Date')} {export.value('Header', 'Output Time')}"
    return [with_date(injection, source, export.value("Sample Information", "Acquired"), exported)]
