"""ANDI (AIA) chromatography files: netCDF with one trace and, often, its peak table."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eluwatch.config import Role
from eluwatch.drivers.errors import NotAnExportError, ReadError
from eluwatch.drivers.exports.channels import detector_of, wavelength_in
from eluwatch.drivers.exports.dates import with_date
from eluwatch.drivers.exports.source import Source
from eluwatch.drivers.exports.text import decode, number
from eluwatch.processing.injection import Floats, Injection, Remark, Trace, VendorPeak

_NULL = -9999.0
_NEVER_WRITTEN = 9e36  # netCDF fills a new variable with 9.97e36.
_ROLES: dict[str, Role] = {"standard": "standard", "blank": "blank"}
_DECADES = [10.0**power for power in range(-9, 4)]
_PER_MINUTE = [60 * 10.0**power for power in (-6, -3, 0, 3)]
_AGREEMENT = np.log(1.25)


def recognises(source: Source) -> bool:
    return source.head[:4] in (b"CDF\x01", b"CDF\x02") or source.head == b"CDF"


class _Exact(io.BytesIO):
    """scipy takes a short read for an answer, and then fails in ways that do not tell cut from garbled."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is not None and len(data) < size:
            raise EOFError
        return data


@dataclass(frozen=True)
class _Dataset:
    source: Source
    file: Any

    def decoded(self, value: object) -> str:
        if isinstance(value, bytes):
            value = decode(value.partition(b"\0")[0], self.source.reading.encoding)[0].strip()
        return "" if value is None or str(value) == "none" else str(value)

    def text(self, attribute: str) -> str:
        return self.decoded(getattr(self.file, attribute, None))

    def numbers(self, variable: str) -> Floats:
        """Empty if the variable is absent; NaN for a value that was left out."""
        found = self.file.variables.get(variable)
        if found is None or found.data.dtype.kind not in "fiu":
            return np.empty(0)
        with np.errstate(invalid="ignore"):
            values = found.data.astype(np.float64).ravel()
        return np.where(np.abs(values) < _NEVER_WRITTEN, values, np.nan)

    def scalar(self, variable: str) -> float | None:
        values = self.numbers(variable)
        # By way of its digits: 0.4 in single precision is 0.4000000059.
        return number(f"{values[0]:.7g}") if values.size and values[0] != _NULL else None

    def words(self, variable: str) -> list[str]:
        found = self.file.variables.get(variable)
        return [self.decoded(row.tobytes()) for row in found.data] if found and found.data.ndim == 2 else []


def _open(source: Source) -> _Dataset:
    from scipy.io import netcdf_file

    try:
        return _Dataset(source, netcdf_file(_Exact(source.path.read_bytes()), mmap=False))
    except EOFError:
        raise source.cut_short("it ends before its last variable") from None
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise source.damaged("its netCDF header is garbled") from error


def _clock(data: _Dataset, points: int, peak_units_per_min: float) -> Floats:
    times = data.numbers("raw_data_retention")
    if times.size != points or not (np.diff(times) > 0).all():
        step, length = data.scalar("actual_sampling_interval"), data.scalar("actual_run_time_length")
        if not step or step < 0:
            raise data.source.damaged("it states no sampling interval and no rising time for each point")
        if length and step == round(step, 4) and 2 * step < abs(step * points - length) < 5e-5 * points:
            # The interval was rounded to four decimals, and the run time restores it.
            step = length / points
        times = (data.scalar("actual_delay_time") or 0.0) + step * np.arange(points)
    # The standard wants seconds here. Writers that give their peaks in minutes differ on whether they obey.
    if peak_units_per_min == 1:
        retention = data.numbers("peak_retention_time")
        too_slow = points > 1 and (times[-1] - times[0]) / (points - 1) >= 0.05
        if (retention > times[-1] / 60 * 1.01).any() or not (too_slow or times[-1] > 300):
            return times
    return times / 60


def _own_figures(trace: Trace, retention_min: float, limits: Sequence[float]) -> tuple[float, float]:
    """A rough height and area in the trace's unit, good enough to tell one power of ten from the next."""
    time_min, values = trace.time_min, trace.values
    apex = int(np.abs(time_min - retention_min).argmin())
    if np.isfinite(limits).all():
        first, last = np.searchsorted(time_min, limits).clip(0, values.size - 1)
        span = slice(first, last + 1)
        above = values[span] - min(values[first], values[last])
        return float(above.max()), float(np.trapezoid(above, time_min[span] * 60))
    reach = max(values.size // 10, 1)
    above = values - np.quantile(values[max(apex - reach, 0) : apex + reach], 0.1)
    height = float(above[max(apex - 2, 0) : apex + 3].max())
    low = np.flatnonzero(above < height / 2)
    before, after = low[low < apex].max(initial=0), low[low > apex].min(initial=values.size - 1)
    width_min = (time_min[after] - time_min[before]) * (1 - 1 / max(after - before, 2))
    return height, float(height * width_min * 60 * 1.1)


def _factor(own: Floats, theirs: Floats, candidates: list[float]) -> float:
    """The candidate that turns most of their figures into ours; NaN if none does."""
    usable = (own > 0) & (theirs > 0)
    misses = np.abs(np.log(own[usable] / theirs[usable]) - np.log(candidates)[:, None])
    votes = (misses < _AGREEMENT).sum(axis=1)
    return candidates[int(votes.argmax())] if 2 * votes.max() >= max(usable.sum(), 1) else np.nan


def _peaks(data: _Dataset, trace: Trace, units_per_min: float) -> tuple[VendorPeak, ...]:
    """Heights and areas come in units that the file does not state, so the trace itself scales them."""
    retention = data.numbers("peak_retention_time") / units_per_min

    def column(name: str) -> Floats:
        values = data.numbers(name)
        return np.where(values >= 0, values, np.nan) if values.size == retention.size else retention * np.nan

    start, end = (column(f"peak_{limit}_time") / units_per_min for limit in ("start", "end"))
    # One writer puts point numbers there.
    sound = (start <= retention) & (retention <= end) & (start < end)
    start, end = np.where(sound, start, np.nan), np.where(sound, end, np.nan)
    height, area = column("peak_height"), column("peak_area")
    inside = (retention > 0) & (retention <= trace.time_min[-1])
    largest = [n for n in np.argsort(-np.nan_to_num(area)) if inside[n]][:5]
    if not largest:
        return ()
    own = np.array([_own_figures(trace, retention[n], (start[n], end[n])) for n in largest])
    height = height * _factor(own[:, 0], height[largest], _DECADES)
    area = area * _factor(own[:, 1], area[largest], [*_DECADES, *_PER_MINUTE])
    if np.isnan(height).all() and (column("peak_height") > 0).any():
        # The heights are in some unit of the writer's own, so areas that seem to fit do so by chance.
        area = area * np.nan
    names, opens, closes = map(
        data.words, ("peak_name", "peak_start_detection_code", "peak_stop_detection_code")
    )
    plates, symmetry = column("peak_efficiency"), column("peak_asymmetry")
    return tuple(
        VendorPeak(
            retention_min=float(retention[n]),
            start_min=number(str(start[n])),
            end_min=number(str(end[n])),
            height=number(str(height[n])) or None,
            area=number(str(area[n])) or None,
            name="".join(names[n : n + 1]) or None,
            plates=number(str(plates[n])) or None,
            symmetry=number(str(symmetry[n])) or None,
            mark="".join(opens[n : n + 1] + closes[n : n + 1]),
        )
        for n in np.flatnonzero(inside)
    )


def _blank_end(values: Floats) -> list[Remark]:
    """Windows gives a copy its full size first and fills it afterwards, which netCDF does not notice."""
    filled = np.flatnonzero(values)
    blank = values.size - 1 - filled[-1] if filled.size else 0
    # A computed signal fades to zero, and a coarse one rests there earlier as well.
    if blank < 16 or abs(values[filled[-1]]) < 1e-20 or np.diff(filled, prepend=-1).max() > 8:
        return []
    message = f"The last {blank} points are all zero, so the file may be cut short. Export it again."
    return [Remark("end", message, doubtful=True)]


def _refuse_without_trace(data: _Dataset) -> ReadError:
    path, variables = data.source.path, data.file.variables
    if "mass_values" in variables:
        return ReadError(path, "this ANDI file holds mass spectra, which eluwatch does not read.")
    if "peak_retention_time" in variables or data.text("aia_template_revision"):
        return ReadError(path, "this ANDI file holds no chromatogram. Export it again, with the raw data.")
    return NotAnExportError(path, "this netCDF file is not a chromatogram.")


def read(source: Source) -> list[Injection]:
    data = _open(source)
    values = data.numbers("ordinate_values")
    if not values.size:
        raise _refuse_without_trace(data)
    if np.isnan(values[-1]):
        raise source.cut_short(f"{np.isnan(values).sum()} of its {values.size} points were never written")
    units_per_min = 1 if "min" in data.text("retention_unit").lower() else 60
    described, unit = data.text("detector_name"), data.text("detector_unit")
    time_min = _clock(data, values.size, units_per_min)
    trace = Trace(
        described or "Signal", unit, time_min, values, detector_of(described, unit), wavelength_in(described)
    )
    peaks = _peaks(data, trace, units_per_min)
    remarks = _blank_end(values)
    if not peaks and (data.numbers("peak_retention_time") > 0).any():
        message = "None of the file's own peaks lies within its chromatogram, so the times may be wrong."
        remarks.append(Remark("clock", message, doubtful=True))
    injection = Injection(
        source=str(source.path),
        format="andi",
        sample=data.text("sample_name") or data.text("sample_id"),
        traces=(trace,),
        vendor_peaks={trace.name: peaks} if peaks else {},
        declared_role=_ROLES.get(data.text("sample_type").lower()),
        vial=data.decoded(getattr(data.file.variables["ordinate_values"], "autosampler_position", None)),
        volume_ul=number(data.text("sample_injection_volume")) or None,
        remarks=tuple(remarks),
    )
    # The standard's stamp is 20240830132741+0200; some writers put commas between its parts.
    stamp = re.sub(
        r"^(\d{4})\W?(\d\d)\W?(\d\d)\W?(\d\d)\W?(\d\d)\W?(\d\d)",
        r"\1-\2-\3 \4:\5:\6",
        data.text("injection_date_time_stamp"),
    )
    return [with_date(injection, source, stamp)]
