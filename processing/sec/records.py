"""What size exclusion adds to a result. Plain values only; masses are in daltons."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean
from typing import Literal

from eluwatch.config.sec import CurveModel, VoidTime
from eluwatch.processing.judgement import Check


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Which injection something was measured in."""

    identity: str
    label: str
    source: str
    acquired: datetime | None = None
    column_temperature_c: float | None = None


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A peak, as the share of its area in each of many equal sections."""

    start_min: float
    end_min: float
    apex_min: float
    shares: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Markers:
    origin: Origin
    void_min: float
    """The apex of the void marker."""
    inflection_min: float
    """The steepest point of its rising side."""
    total_min: float
    """The apex of glucose."""
    glucose_width_min: float
    """At half height."""
    glucose_profile: Profile

    @property
    def ratio(self) -> float:
        return self.void_min / self.total_min

    def t0_min(self, rule: VoidTime) -> float:
        return self.void_min if rule == "apex" else self.inflection_min


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Mass against x, which is K or the time in minutes."""

    model: CurveModel
    coefficients: tuple[float, ...]
    """Of log10 M, the constant first; for the pharmacopoeial curve b1 to b5."""
    void_time: VoidTime = "apex"
    span: tuple[float, float] | None = None
    """The x over which it was fitted. Beyond, log M follows the tangent, where a cubic might turn."""


@dataclass(frozen=True, kw_only=True)
class Calibrant:
    name: str
    origin: Origin
    certified: float
    by_peak_mass: bool = False
    uncertainty_percent: float
    profile: Profile
    markers: Markers | None = None


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One curve against the standards. Each tuple is in the order of the standards."""

    curve: Curve
    deviations_percent: tuple[float, ...] = ()
    glucose: float | None = None
    degrees_of_freedom: int | None = None
    held: bool = False
    """The best curve would have turned, and was held to fall."""
    leave_one_out_percent: tuple[float | None, ...] = ()
    nudged: tuple[tuple[float, ...], ...] = ()
    """The coefficients if one standard's certificate were 1 % higher."""

    @property
    def mean_deviations_percent(self) -> tuple[float, float]:
        """Absolute and signed. Only of a curve that was held against standards."""
        return fmean(map(abs, self.deviations_percent)), fmean(self.deviations_percent)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    number: int
    accepted: bool
    method: str
    valid_from: datetime | None = None
    """When its last standard was injected. None for one that serves injections of any time."""
    imported_from: str | None = None
    existing: bool = False
    """The curve was given, and not fitted by eluwatch."""
    fit: Fit | None = None
    """None when the standards allow no curve."""
    alternatives: tuple[Fit, ...] = ()
    """The other models, fitted to the same standards."""
    standards: tuple[Calibrant, ...] = ()
    range: tuple[float, float] | None = None
    checks: tuple[Check, ...] = ()
    archived: bool = False
    """It was made from old runs after later ones were on record. Whatever its number, it is not in use."""

    @property
    def markers(self) -> Markers | None:
        """Those of the latest standard that had any."""
        known = [each.markers for each in self.standards if each.markers]
        return max(
            known, key=lambda m: m.origin.acquired.timestamp() if m.origin.acquired else 0, default=None
        )

    def fit_of(self, model: CurveModel) -> Fit | None:
        """eluwatch's own fit of that model."""
        own = [self.fit] if self.fit and not self.existing else []
        return next((fit for fit in (*own, *self.alternatives) if fit.curve.model == model), None)


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The 95 % interval of one figure, and its parts as standard uncertainties in per cent."""

    low: float
    high: float
    certificates_percent: float
    calibration_percent: float
    markers_percent: float
    repeatability_percent: float
    broadening_percent: float
    """How far band broadening is estimated to have moved the figure. The interval is extended to undo it."""


@dataclass(frozen=True, kw_only=True)
class Mass:
    mw: float
    mn: float
    dispersity: float
    mp: float
    mw_high: float
    mw_low: float
    outside_percent: float | None = None
    """The share of the area beyond the curve's range."""
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    distribution: tuple[tuple[float, float], ...] = ()
    """(log10 M, dW / dlog10 M), from light to heavy."""


@dataclass(frozen=True, kw_only=True)
class SizeExclusion:
    markers: Markers | None = None
    """In a marker injection its own; otherwise those that were used."""
    calibration: int | None = None
    """The number of the calibration that was used; 0 for the method's own curve."""
    waiting: Literal["markers", "calibration"] | None = None
    latest_test: str | None = None
    """The identity of the performance injection before it."""
    profile: Profile | None = None
    """Of a sound calibrant."""
    made: Calibration | None = None
    """The calibration that this injection completed."""
