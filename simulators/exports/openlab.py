"""Agilent OpenLab CDS 2: a .dx with the signals, an .rx with the peaks, and a result set."""

import struct
import uuid
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from eluwatch.processing.injection import Injection, Spectra, Trace, VendorPeak
from eluwatch.simulators.exports.agilent import channels, header_of, put_text
from eluwatch.simulators.exports.sampling import even_step_s

_STEP = 1000 / 2**27  # One count of a detector.
_CURVE_STEP = 0.001
_ACAML = "urn:schemas-agilent-com:acaml21"
_TYPES = {"blank": "Blank", "standard": "Calibration"}


@dataclass(frozen=True)
class _Signal:
    description: str
    encoding: str
    unit: str
    count: int
    suffix: str
    content: bytes
    trace: Trace | None = None


def _id(injection: Injection, *words: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{injection.sample} {injection.acquired} {words}"))


def _add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = str(value)
    return element


def _xml(root: Element) -> bytes:
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


def _zip(path: Path, parts: Mapping[str, bytes]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _header(injection: Injection, version: int, size: int) -> bytearray:
    header = header_of(injection, version, size)
    put_text(header, 0x15B, "OL DATA FILE")
    return header


def _doubles(injection: Injection, trace: Trace, description: str, *, timed: bool) -> _Signal:
    """An instrument curve has a time with each value; a detector's channel has only its first and last."""
    if not timed and even_step_s(trace.time_min) is None:
        raise ValueError(f"a .dx file cannot hold {trace.name}, whose points are not evenly spaced")
    step, time_ms = _CURVE_STEP if timed else _STEP, trace.time_min * 60000
    header = _header(injection, 179, 0x1800)
    struct.pack_into(">2f", header, 0x11A, time_ms[0], time_ms[-1])
    struct.pack_into(">d", header, 0x127C, step)
    put_text(header, 0x104C, trace.unit, room=20)
    put_text(header, 0x1075, description)
    counts = np.round(trace.values / step)
    content = (
        bytes(header) + (np.column_stack([time_ms, counts]) if timed else counts).astype("<f8").tobytes()
    )
    if timed:
        return _Signal(description, "InstrumentTrace179", trace.unit, counts.size, "IT", content)
    return _Signal(description, "Signal179", trace.unit, counts.size, "CH", content, trace)


def _spectra(injection: Injection, spectra: Spectra) -> _Signal:
    nm = spectra.wavelength_nm
    if nm.size < 2 or np.ptp(np.diff(nm)) > 1e-9 or not np.allclose(nm * 20, np.round(nm * 20)):
        raise ValueError("a .dx file needs evenly spaced wavelengths, in steps of 0.05 nm")
    axis = [round(value * 20) for value in (nm[0], nm[-1], nm[1] - nm[0])]
    file = _header(injection, 131, 0x1000)
    struct.pack_into(">d", file, 0xC0D, _STEP)
    put_text(file, 0xC15, "mAU")
    for time_min, row in zip(spectra.time_min.tolist(), spectra.absorbance_mau, strict=True):
        file += struct.pack("<HHI3H8x", 70, 22 + 8 * nm.size, round(time_min * 60000), *axis)
        file += (np.round(row / _STEP) / _STEP).astype("<f8").tobytes()
    struct.pack_into(">I", file, 0x104, len(file))
    struct.pack_into(">I", file, 0x116, spectra.time_min.size)
    return _Signal("DAD1I,DAD: Spectrum", "Spectra131", "mAU", spectra.time_min.size, "UV", bytes(file))


def _signals(injection: Injection) -> Iterator[_Signal]:
    for trace, module, letter in channels(injection):
        described = {"RID1": "Refractive Index Signal", "ADC1": trace.name}.get(module)
        description = f"{module}{letter},{described or f'Sig={trace.wavelength_nm:g},4  Ref=off'}"
        yield _doubles(injection, trace, description, timed=False)
    if injection.spectra:
        yield _spectra(injection, injection.spectra)
    if injection.column_temperature:
        yield _doubles(injection, injection.column_temperature, "THM1A,Left Temperature", timed=True)
    if injection.pressure:
        yield _doubles(injection, injection.pressure, "PMP1A,Pressure", timed=True)


def _data(injection: Injection, signals: Sequence[_Signal], folder: str) -> dict[str, bytes]:
    root = Element("ACMD", xmlns="urn:schemas-agilent-com:acmd20")
    info = _add(
        root,
        "InjectionInfo",
        Location=injection.vial,
        InjectionVolume=injection.volume_ul or 0,
        InjectionVolumeUnits="µL",
        SampleName=injection.sample,
        RunDateTime=injection.acquired.isoformat(timespec="microseconds") if injection.acquired else "",
        AcquisitionMethod=f"D:\\Results\\{folder}\\method.amx",
    )
    listed, parts = SubElement(info, "Signals"), {}
    for signal in signals:
        trace_id, is_spectra = _id(injection, signal.description), signal.suffix == "UV"
        _add(
            listed,
            "Signal",
            Encoding=f"Agilent.OpenLab.Rawdata/{signal.encoding}",
            TraceId=trace_id,
            Description=signal.description,
            NumberOfValues=0 if is_spectra else signal.count,
            Units=signal.unit,
            NumberOfRecords=signal.count if is_spectra else 0,
        )
        parts[f"{trace_id}.{signal.suffix}"] = signal.content
    return {**parts, "injection.acmd": _xml(root)}


def _peak(parent: Element, peak_id: str, peak: VendorPeak, trace: Trace) -> None:
    element = SubElement(parent, "Peak", id=peak_id)
    apex = float(np.interp(peak.retention_min, trace.time_min, trace.values))
    for name, value, unit in (
        ("RetentionTime", peak.retention_min, "min"),
        ("Area", peak.area, f"{trace.unit}·s"),
        ("Height", peak.height, trace.unit),
        ("BeginTime", peak.start_min, "min"),
        ("EndTime", peak.end_min, "min"),
        ("BaselineRetentionHeight", apex - (peak.height or 0), ""),
        ("TailingFactor", peak.symmetry, ""),
        ("TheoreticalPlates_EP", peak.plates, ""),
        ("Resolution_EP", peak.resolution, ""),
    ):
        if value is not None:
            SubElement(element, name, val=repr(float(value)), unit=unit)
    SubElement(element, "BaselineCode").text = peak.mark.ljust(4)


def _acaml() -> tuple[Element, Element]:
    root = Element("ACAML", xmlns=_ACAML)
    return root, SubElement(SubElement(SubElement(root, "Doc"), "Content"), "Injections")


def _results(injection: Injection, signals: Sequence[_Signal]) -> bytes:
    root, injections = _acaml()
    result = SubElement(injections, "Result")
    SubElement(result, "InjectionMeasData_ID", id=_id(injection))
    for signal in signals:
        table = SubElement(result, "SignalResult")
        SubElement(table, "Signal_ID", id=_id(injection, "signal", signal.description))
        if signal.trace is None:
            continue
        for at, peak in enumerate(injection.vendor_peaks.get(signal.trace.name, ())):
            peak_id = _id(injection, signal.description, str(at))
            _peak(table, peak_id, peak, signal.trace)
            compound = _add(result, "InjectionCompound", CompoundName=peak.name or "")
            SubElement(SubElement(compound, "Identification"), "Peak_ID", id=peak_id)
    return _xml(root)


def write_openlab(injection: Injection, path: str | Path) -> Path:
    """`path` is the .dx. A peak table goes into an .rx beside it. Channels get names like RID1A."""
    path, signals = Path(path), list(_signals(injection))
    _zip(
        path, _data(injection, signals, f"{injection.sequence}.rslt" if injection.sequence else "run.sirslt")
    )
    if injection.vendor_peaks:
        _zip(path.with_suffix(".rx"), {"Base/InjectionACAML": _results(injection, signals)})
    return path


def write_result_set(injections: Sequence[Injection], path: str | Path) -> list[Path]:
    """`path` is the .rslt folder. Returns the .dx files."""
    folder = Path(path)
    folder.mkdir(exist_ok=True)
    root, listed = _acaml()
    for injection in injections:
        run = SubElement(listed, "MeasData", id=_id(injection))
        for signal in _signals(injection):
            element = _add(
                run, "Signal", Description=signal.description, TraceID=_id(injection, signal.description)
            )
            element.set("id", _id(injection, "signal", signal.description))
        SubElement(
            root,
            "InjectionMetaData",
            InjectionId=_id(injection),
            InjectionAcqDateTime=injection.acquired.isoformat() if injection.acquired else "",
            SampleName=injection.sample,
            SampleType=_TYPES.get(injection.declared_role or "", "Sample"),
            SequenceName=folder.stem,
            VialNumber=injection.vial,
        )
    (folder / f"{folder.stem}.acaml").write_bytes(_xml(root))
    runs = (replace(each, sequence=folder.stem) for each in injections)
    return [write_openlab(run, folder / f"{at:03}.dx") for at, run in enumerate(runs, 1)]
