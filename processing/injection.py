"""One injection, whatever its source. Nothing downstream knows a vendor's name."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from types import MappingProxyType
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eluwatch.config import DateOrder, Role
from eluwatch.processing.edits import Edit

Floats = NDArray[np.float64]
Detector = Literal["ri", "uv", "unknown"]
LIVE = "live"
_OWN_ZONE = (
    "The time of acquisition has no time zone, and was read in this computer's. "
    "If the instrument's is another, set time_zone for it, or use --time-zone."
)


def _frozen(values: ArrayLike) -> Floats:
    view = np.asarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def _require_clock(time_min: Floats, what: str) -> None:
    if time_min.ndim != 1 or time_min.size == 0:
        raise ValueError(f"{what} has no points")
    if not np.isfinite(time_min).all():
        raise ValueError(f"{what} has a time that is not a number")
    backwards = np.flatnonzero(np.diff(time_min) <= 0)
    if backwards.size:
        raise ValueError(f"the time of {what} does not increase after {time_min[backwards[0]]:g} min")


class _ReadOnly:
    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickled and copied through the constructor, which makes arrays and mappings read-only again."""
        values = (getattr(self, each.name) for each in fields(cast(Any, self)))
        return type(self), tuple(dict(each) if isinstance(each, Mapping) else each for each in values)


@dataclass(frozen=True, eq=False)
class Trace(_ReadOnly):
    """Values against time, both of shape (points,). Time rises, in steps that need not be even."""

    name: str
    unit: str
    time_min: Floats
    values: Floats
    detector: Detector = "unknown"
    wavelength_nm: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_min", _frozen(self.time_min))
        object.__setattr__(self, "values", _frozen(self.values))
        _require_clock(self.time_min, self.name)
        if self.values.shape != self.time_min.shape:
            raise ValueError(f"{self.name} has {self.values.size} values for {self.time_min.size} times")
        if not np.isfinite(self.values).all():
            raise ValueError(f"{self.name} has a value that is not a number")

    @property
    def digest(self) -> str:
        """The same only for the very same points."""
        points = np.concatenate((self.time_min, self.values)).astype("<f8")
        return hashlib.sha256(points.tobytes()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Spectra(_ReadOnly):
    """A diode array's record: `absorbance_mau` has shape (times, wavelengths)."""

    time_min: Floats
    wavelength_nm: Floats
    absorbance_mau: Floats

    def __post_init__(self) -> None:
        for name in ("time_min", "wavelength_nm", "absorbance_mau"):
            object.__setattr__(self, name, _frozen(getattr(self, name)))
        _require_clock(self.time_min, "the spectra")
        if self.wavelength_nm.size == 0 or not (np.diff(self.wavelength_nm) > 0).all():
            raise ValueError("the wavelengths of the spectra do not increase")
        if self.absorbance_mau.shape != (self.time_min.size, self.wavelength_nm.size):
            raise ValueError("the spectra do not have one value for each time and wavelength")
        if not np.isfinite(self.absorbance_mau).all():
            raise ValueError("the spectra have a value that is not a number")

    def columns(self, range_nm: tuple[float, ...]) -> slice:
        """The wavelengths within the range; all of them if none is."""
        first = int(self.wavelength_nm.searchsorted(range_nm[0]))
        last = int(self.wavelength_nm.searchsorted(range_nm[1], "right"))
        return slice(first, last) if first < last else slice(0, self.wavelength_nm.size)


@dataclass(frozen=True, slots=True)
class VendorPeak:
    """A row of the data system's own peak table, in the unit of its channel (area: that unit × seconds).

    A figure that the vendor did not compute is None. `plates` and `resolution` follow the vendor's formulas,
    which need not be the pharmacopoeial ones.
    """

    retention_min: float
    start_min: float | None = None
    end_min: float | None = None
    height: float | None = None
    area: float | None = None
    name: str | None = None
    plates: float | None = None
    symmetry: float | None = None
    resolution: float | None = None
    width_half_min: float | None = None
    signal_to_noise: float | None = None
    mark: str = ""
    """The vendor's own code for how the peak starts and ends, such as `V` or `BB`."""


@dataclass(frozen=True)
class Remark:
    """What a reader has to tell the user about a file that it could read."""

    topic: str
    """One word, such as `date` or `clock`; it becomes the check `file:<topic>`."""
    message: str
    doubtful: bool = False
    """True when a figure may be wrong because of it, which makes the injection's verdict a warning."""
    channel: str | None = None


@dataclass(frozen=True)
class Part:
    """One of the files that an injection was joined from."""

    source: str
    channels: tuple[str, ...]
    remarks: tuple[Remark, ...] = ()
    sha256: str | None = None


@dataclass(frozen=True)
class Gap:
    """A stretch of a live run whose readings did not arrive."""

    channel: str
    start_min: float
    end_min: float
    reason: str
    announced: bool = False
    """Its cause has had an alert of its own."""


@dataclass(frozen=True, eq=False)
class Injection(_ReadOnly):
    """Everything that is known of one run before it is checked."""

    source: str
    format: str = ""
    sample: str = ""
    acquired: datetime | None = None
    """The start of the run, with its time zone; None when the source does not say."""
    acquired_if_swapped: datetime | None = None
    """The other reading of the date, for as long as nothing has settled whether day or month comes first."""
    zone_assumed: bool = False
    """Neither the source nor a setting gives the time zone, so it is this computer's."""
    date_order: DateOrder | None = None
    """The order of day and month, when the source itself proves it."""
    traces: tuple[Trace, ...] = ()
    spectra: Spectra | None = None
    column_temperature: Trace | None = None
    """As measured, in °C; a single reading is a trace of one point. Never a set point."""
    column_set_point_c: float | None = None
    pressure: Trace | None = None
    """The pump's pressure in bar."""
    vendor_peaks: Mapping[str, tuple[VendorPeak, ...]] = field(default_factory=dict)
    """By channel name. A channel whose table was not exported has no entry."""
    vendor_units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each channel that has a peak table and no trace."""
    declared_role: Role | None = None
    """The sample type entered in the data system, unless that is its default."""
    planned_run_min: float | None = None
    """How long the data system meant the run to be."""
    sequence: str = ""
    """The name of the data system's batch or sequence."""
    vial: str = ""
    volume_ul: float | None = None
    remarks: tuple[Remark, ...] = ()
    gaps: tuple[Gap, ...] = ()
    parts: tuple[Part, ...] = ()
    run_id: str = ""
    """The identity of a run that was seen live or joined from files, which outlasts what is added to it."""
    edits: tuple[Edit, ...] = ()
    """What has been done to its integration by hand, oldest first."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "vendor_peaks", MappingProxyType(dict(self.vendor_peaks)))
        object.__setattr__(self, "vendor_units", MappingProxyType(dict(self.vendor_units)))
        if self.acquired is not None and self.acquired.utcoffset() is None:
            raise ValueError("the time of acquisition has no time zone")
        names = [trace.name for trace in self.traces]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"two channels are both called {repeated[0]}")

    @property
    def end_min(self) -> float:
        """Of its longest signal; 0 if it has none."""
        signals = (each for each in (*self.traces, self.spectra) if each is not None)
        return max((float(each.time_min[-1]) for each in signals), default=0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading it, and what has been changed by hand."""
        notes = [remark.message for remark in self.remarks if not remark.doubtful]
        return (*notes, *[_OWN_ZONE] * self.zone_assumed, *(edit.note for edit in self.edits))

    @property
    def live(self) -> bool:
        """Whether it was read from a detector, and not from a file."""
        return self.format == LIVE

    @property
    def identity(self) -> str:
        """The same for two exports of one run, so that the later is a new version of the earlier."""
        if self.run_id:
            return self.run_id
        if self.acquired is None:
            parts = [self.source, self.sample]
        else:
            parts = [f"{self.acquired.timestamp():.0f}", self.sample, self.vial]
        return hashlib.sha256("\0".join(parts).encode(errors="surrogatepass")).hexdigest()[:24]
