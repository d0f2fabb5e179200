"""Agilent ChemStation's .D folder: a .ch file (version 130) for each trace, a .uv (131) for the spectra."""

import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from eluwatch.processing.injection import Floats, Injection, Spectra, Trace
from eluwatch.simulators.exports.sampling import even_step_s

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_STEP = 1000 / 2**21  # One count of a diode array, in mAU.
_ESCAPE = -0x8000
_POINTS_PER_RECORD = 25
_BLOCK = 512


def put_text(header: bytearray, offset: int, text: str, room: int = 40) -> None:
    """A count of characters, then UTF-16."""
    encoded = text.encode("utf-16-le")[: 2 * room]
    header[offset : offset + 1 + len(encoded)] = bytes([len(encoded) // 2]) + encoded


def header_of(injection: Injection, version: int, size: int) -> bytearray:
    header = bytearray(size)
    header[:4] = b"\x03%d" % version
    vial = int(injection.vial) if injection.vial.isdecimal() else 0
    struct.pack_into(">IHHH", header, 0xF8, version, 1, vial, 1)
    struct.pack_into(">I", header, 0x108, size // _BLOCK + 1)
    texts = {0x146: str(version), 0x15B: "LC DATA FILE", 0x758: "SYSTEM", 0x9E5: "LC", 0xA0E: "METHOD.M"}
    if when := injection.acquired:
        texts[0x957] = f"{when:%d}-{_MONTHS[when.month - 1]}-{when:%y, %H:%M:%S}"
    for offset, text in texts.items():
        put_text(header, offset, text)
    put_text(header, 0x35A, injection.sample, room=255)
    return header


def _counts(values: Floats) -> tuple[list[int], float]:
    """The values as 32-bit counts, and the size of one count."""
    step = _STEP
    while np.abs(values).max() / step >= 2**31 - 1:
        step *= 2
    return np.round(values.ravel() / step).astype(np.int64).tolist(), step


def _differences(counts: list[int], order: str) -> Iterator[bytes]:
    """Each count as a 16-bit step from the one before or, where that is too far, whole after an escape."""
    for before, count in zip([0, *counts], counts, strict=False):
        if abs(count - before) < -_ESCAPE:
            yield struct.pack(f"{order}h", count - before)
        else:
            yield struct.pack(f"{order}hi", _ESCAPE, count)


def _channel(injection: Injection, trace: Trace, signal: str) -> bytes:
    if even_step_s(trace.time_min) is None:
        raise ValueError(f"a .ch file cannot hold {trace.name}, whose points are not evenly spaced")
    counts, step = _counts(trace.values)
    header = header_of(injection, 130, 0x1800)
    first_ms, last_ms = (round(time_min * 60000) for time_min in trace.time_min[[0, -1]].tolist())
    struct.pack_into(">iiii", header, 0x11A, first_ms, last_ms, max(counts), min(counts))
    struct.pack_into(">d", header, 0x127C, step)
    put_text(header, 0xC11, "Asterix ChemStation")
    put_text(header, 0x104C, trace.unit, room=20)
    put_text(header, 0x1075, signal)
    points = list(_differences(counts, ">"))
    records = (points[at : at + _POINTS_PER_RECORD] for at in range(0, len(points), _POINTS_PER_RECORD))
    return bytes(header) + b"".join(bytes([0x10, len(r)]) + b"".join(r) for r in records) + b"\0\0"


def _spectra(injection: Injection, spectra: Spectra) -> bytes:
    nm = spectra.wavelength_nm
    if nm.size < 2 or np.ptp(np.diff(nm)) > 1e-9 or not np.allclose(nm * 20, np.round(nm * 20)):
        raise ValueError("a .uv file needs evenly spaced wavelengths, in steps of 0.05 nm")
    axis = [round(value * 20) for value in (nm[0], nm[-1], nm[1] - nm[0])]
    counts, step = _counts(spectra.absorbance_mau)
    file = header_of(injection, 131, 0x1000)
    struct.pack_into(">d", file, 0xC0D, step)
    put_text(file, 0xC15, "mAU")
    index = bytearray()
    for row, time_min in enumerate(spectra.time_min.tolist()):
        time_ms = round(time_min * 60000)
        body = b"".join(_differences(counts[row * nm.size : (row + 1) * nm.size], "<"))
        index += struct.pack("<IIH", len(file), time_ms, 80)
        file += struct.pack("<HHI3H4H", 67, 22 + len(body), time_ms, *axis, 80, 4, 400, 0) + body
    struct.pack_into(">I", file, 0x104, len(file))
    struct.pack_into(">I", file, 0x116, spectra.time_min.size)
    return bytes(file) + struct.pack("<HI", 68, 6 + len(index)) + index + bytes(4)


def _log(injection: Injection, start: datetime) -> bytes:
    """The logbook, which notes oven and pump at the start and at the end of the run."""
    end_min = max((float(trace.time_min[-1]) for trace in injection.traces), default=0.0)
    events = [(0.0, "41e0", "Method", f"Instrument running sample Vial {injection.vial}")]
    for at, minutes in ((0, 0.0), (-1, end_min)):
        if oven := injection.column_temperature:
            events.append((minutes, "1da9", "1100 THM   1", f"Column temperature = {oven.values[at]:.1f} °C"))
        if pump := injection.pressure:
            events.append((minutes, "1da7", "1100 PMP   1", f"Pressure = {pump.values[at]:.1f} bar"))
    events += [(end_min, "41e0", "Method", text) for text in ("Instrument run completed", "Method completed")]
    lines = []
    for minutes, code, source, text in events:
        when = start + timedelta(minutes=minutes)
        lines.append(f"   0 {code} {int(when.timestamp()):8x}    0\r\n")
        lines.append(f"{source:<13}{text:<47}{when:%H:%M:%S %m/%d/%y}\r\n")
    return "".join(lines).encode("cp1252", errors="replace")


def channels(injection: Injection) -> Iterator[tuple[Trace, str, str]]:
    """Each trace with the module and the letter that Agilent's data systems give it."""
    modules: list[str] = []
    for trace in injection.traces:
        module = "RID1" if trace.detector == "ri" else "DAD1" if trace.wavelength_nm else "ADC1"
        yield trace, module, chr(ord("A") + modules.count(module))
        modules.append(module)


def write_agilent(injection: Injection, path: str | Path) -> Path:
    """`path` is the folder, such as `STD 1.D`. Channels get ChemStation's names: RID1A, DAD1A, ADC1A."""
    files: dict[str, bytes] = {}
    for trace, module, letter in channels(injection):
        described = {"RID1": "Refractive Index Signal", "ADC1": trace.name}.get(module)
        signal = f"{module} {letter}, {described or f'Sig={trace.wavelength_nm:g},4 Ref=off'}"
        files[f"{module}{letter}.ch"] = _channel(injection, trace, signal)
    if injection.spectra:
        files["DAD1.UV"] = _spectra(injection, injection.spectra)
    if injection.acquired:
        files["RUN.LOG"] = _log(injection, injection.acquired)
    folder = Path(path)
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder
