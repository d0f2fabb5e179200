"""The `[sec]` table of a method: molecular masses by size exclusion."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from eluwatch.config.section import LimitText, Name, Number, Pair, Positive, Section

CurveModel = Literal["pharmacopoeial", "polynomial-k", "polynomial-time"]
MassFigure = Literal["mw", "mn", "dispersity", "mw_high", "mw_low"]
VoidTime = Literal["apex", "inflection"]


def _in_daltons(mass: float) -> float:
    if mass < 200:
        raise ValueError(
            f"{mass:g} is too small for a polymer. Give daltons, with no point between thousands"
        )
    return mass


Daltons = Annotated[Positive, Field(lt=1e9), AfterValidator(_in_daltons)]
Percent = Annotated[Positive, Field(le=50)]


class Standard(Section):
    """A standard, from its certificate. A matching sample name makes the injection a calibrant."""

    sample: Name
    mw: Daltons | None = None
    mp: Daltons | None = None
    """The mass at the apex, by which narrow standards can be fitted."""
    uncertainty_percent: Percent | None = None

    @model_validator(mode="after")
    def _has_a_mass(self) -> Self:
        if self.mw is None and self.mp is None:
            raise ValueError("this standard has no mass. Add mw = ... from its certificate")
        return self


class ExistingCurve(Section):
    model: CurveModel
    coefficients: tuple[Number, ...]
    """Of log10 M, the constant first; for the pharmacopoeial curve b1 to b5."""
    fitted_to: Annotated[int, Field(strict=True, ge=1)] | None = None
    """How many standards' masses it was made to match."""

    @model_validator(mode="after")
    def _has_its_coefficients(self) -> Self:
        if self.model == "pharmacopoeial" and len(self.coefficients) != 5:
            raise ValueError("the pharmacopoeial curve has five coefficients: give b1, b2, b3, b4 and b5")
        if not 2 <= len(self.coefficients) <= 8:
            raise ValueError("give two to eight coefficients of log10 M, the constant first")
        return self


class MassLimits(Section):
    mw: LimitText | None = None
    mn: LimitText | None = None
    dispersity: LimitText | None = None
    mw_high: LimitText | None = None
    mw_low: LimitText | None = None
    confirm: tuple[MassFigure, ...] = ()
    """Defaults that have yet to be confirmed. A limit that a later file writes is taken off this list."""


class SecSuitability(Section):
    plates: LimitText | None = None
    symmetry: LimitText | None = None
    marker_rsd_percent: LimitText | None = None
    overload_percent: LimitText | None = None
    fail: tuple[Literal["plates", "symmetry", "marker_rsd", "signal", "separation", "overload"], ...] = ()
    """The checks that fail when they are missed. The others warn."""


class Sec(Section):
    name: Name = "polymer"
    model: CurveModel | None = None
    """When absent: pharmacopoeial if the method has markers, and otherwise polynomial-time."""
    degree: Annotated[int, Field(strict=True, ge=1, le=3)] | None = None
    curve: ExistingCurve | None = None
    window_min: Pair | None = None
    void_time: VoidTime = "apex"
    markers_min: Pair | None = None
    """Where the void marker and glucose are expected, for a marker solution with other large peaks."""
    marker_age_h: Positive = 24.0
    range: Pair | None = None
    """The masses over which the curve holds; those of the standards when absent."""
    criteria: Literal["computed", "manual"] | None = None
    standard_percent: LimitText | None = None
    mean_percent: LimitText | None = None
    mean: Literal["absolute", "signed"] = "absolute"
    certificate_percent: Percent = 3.0
    """The 95 % uncertainty of a certified mass, where the standard gives none."""
    replicates: Annotated[int, Field(strict=True, ge=2, le=6)] = 6
    """The injections of the performance standard after which poor repeatability is a failure."""
    repeatability: Literal["table", "equation"] = "table"
    standards: tuple[Standard, ...] = ()
    performance: MassLimits | None = None
    product: MassLimits | None = None
    suitability: SecSuitability | None = None

    @property
    def by_peak_mass(self) -> bool:
        return any(standard.mw is None for standard in self.standards)
