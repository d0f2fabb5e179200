"""ANDI (AIA) chromatography files, laid out as ChemStation exports them: one channel, times in seconds."""

from pathlib import Path
from typing import Any

import numpy as np

from eluwatch.processing.injection import Injection, Trace, VendorPeak
from eluwatch.simulators.exports.sampling import even_step_s

_NOT_COMPUTED = -9999.0
_PEAK_COLUMNS = {
    "peak_retention_time": ("retention_min", 60),
    "peak_start_time": ("start_min", 60),
    "peak_end_time": ("end_min", 60),
    "peak_area": ("area", 1),
    "peak_height": ("height", 1),
    "peak_asymmetry": ("symmetry", 1),
    "peak_efficiency": ("plates", 1),
}


def _attributes(injection: Injection, trace: Trace, has_peaks: bool) -> dict[str, str]:
    return {
        "dataset_completeness": "C1+C2" if has_peaks else "C1",
        "aia_template_revision": "1.0",
        "netcdf_revision": "2.3",
        "languages": "English only",
        "injection_date_time_stamp": f"{injection.acquired:%Y%m%d%H%M%S%z}" if injection.acquired else "",
        "operator_name": "SYSTEM",
        "separation_experiment_type": "liquid chromatography",
        "sample_name": injection.sample,
        "sample_id": "",
        "detector_unit": trace.unit,
        "detector_name": trace.name,
        "retention_unit": "seconds",
    }


def _add_peaks(file: Any, peaks: tuple[VendorPeak, ...]) -> None:
    file.createDimension("peak_number", len(peaks))
    file.createDimension("_32_byte_string", 32)
    for name, (figure, scale) in _PEAK_COLUMNS.items():
        figures = [getattr(peak, figure) for peak in peaks]
        column = file.createVariable(name, "f", ("peak_number",))
        column[:] = [_NOT_COMPUTED if value is None else value * scale for value in figures]
    names = np.array([(peak.name or "").encode()[:31] for peak in peaks], dtype="S32")
    column = file.createVariable("peak_name", "c", ("peak_number", "_32_byte_string"))
    column[:] = names.view("S1").reshape(-1, 32)


def write_andi(injection: Injection, path: str | Path, *, channel: int = 0) -> Path:
    """Writes the trace at index `channel`, with its peak table if the injection has one."""
    from scipy.io import netcdf_file

    trace = injection.traces[channel]
    peaks = injection.vendor_peaks.get(trace.name, ())
    step_s = even_step_s(trace.time_min)
    scalars = {
        "detector_maximum_value": trace.values.max(),
        "detector_minimum_value": trace.values.min(),
        "actual_run_time_length": np.ptp(trace.time_min) * 60,
        "actual_delay_time": trace.time_min[0] * 60,
    }
    file: Any
    with netcdf_file(str(path), "w") as file:
        for name, text in _attributes(injection, trace, bool(peaks)).items():
            setattr(file, name, text.encode())
        file.createDimension("point_number", trace.values.size)
        if step_s is None:
            file.createVariable("raw_data_retention", "f", ("point_number",))[:] = trace.time_min * 60
        else:
            scalars["actual_sampling_interval"] = step_s
        for name, value in scalars.items():
            file.createVariable(name, "f", ())[...] = value
        ordinate = file.createVariable("ordinate_values", "f", ("point_number",))
        ordinate[:] = trace.values
        ordinate.uniform_sampling_flag = "N" if step_s is None else "Y"
        ordinate.autosampler_position = injection.vial.encode()
        if peaks:
            _add_peaks(file, peaks)
    return Path(path)
