"""The method: which peaks to name, which limits to hold them to, and how to tell a standard from a sample."""

import hashlib
import json
from typing import Annotated, Literal, get_args

from pydantic import Field

from eluwatch.config.drift import DriftSettings
from eluwatch.config.patterns import Claim, most_specific
from eluwatch.config.purity import PuritySettings
from eluwatch.config.sec import CurveModel, Sec, Standard
from eluwatch.config.section import Flag, LimitText, Name, Number, Positive, Section

Role = Literal["blank", "standard", "marker", "calibrant", "performance", "sample"]


class Roles(Section):
    """Sample-name patterns in any letter case; `*` stands for any text and `?` for one character."""

    blank: tuple[Name, ...] = ()
    standard: tuple[Name, ...] = ()
    marker: tuple[Name, ...] = ()
    calibrant: tuple[Name, ...] = ()
    performance: tuple[Name, ...] = ()
    sample: tuple[Name, ...] = ()
    inherited: tuple[tuple[Role, ...], ...] = ()
    """Not a key of the file: the roles whose patterns came through `extends`, the nearest file's first."""

    def claims(self) -> list[Claim[Role]]:
        generation = {role: n for n, roles in enumerate(self.inherited, 1) for role in roles}
        return [
            Claim(pattern, role, generation.get(role, 0))
            for role in get_args(Role)
            for pattern in getattr(self, role)
        ]


class PeakLimits(Section):
    # Judged on each standard.
    retention_min: LimitText | None = None
    height: LimitText | None = None
    area: LimitText | None = None
    plates: LimitText | None = None
    symmetry: LimitText | None = None
    resolution: LimitText | None = None
    peak_to_valley: LimitText | None = None
    signal_to_noise: LimitText | None = None
    retention_factor: LimitText | None = None
    relative_retention: LimitText | None = None
    # Judged over the standards of a sequence.
    area_rsd_percent: LimitText | None = None
    retention_rsd_percent: LimitText | None = None
    bracket_percent: LimitText | None = None
    # Judged on the response line and its check standards.
    r_squared: LimitText | None = None
    residual_percent: LimitText | None = None
    recovery_percent: LimitText | None = None
    # Judged on blanks.
    carry_over_percent: LimitText | None = None


class NamedPeak(Section):
    name: Name
    retention_min: Positive
    window_min: Positive | None = None
    """Plus or minus; 5 % of the retention time when absent."""
    channel: Name | None = None
    negative: Flag = False
    """The peak points down, as it can on an RI detector."""
    unretained: Flag = False
    """The hold-up marker, from which retention factors are counted."""
    reference: Flag = False
    """The peak to which relative retentions refer."""
    start_min: Annotated[Number, Field(ge=0)] | None = None
    """With `end_min`: integration limits fixed by hand."""
    end_min: Positive | None = None
    resolution_from: Name | None = None
    """The named peak from which resolution is judged; the peak just before when absent."""
    expected_in: tuple[Role, ...] = ("standard",)
    """The roles in which it is a failure for the peak to be missing."""
    content_upper_percent: Annotated[Number, Field(gt=100)] | None = None
    """The monograph's upper content limit, from which the pharmacopoeial RSDmax follows."""
    limits: PeakLimits = PeakLimits()

    @property
    def half_window_min(self) -> float:
        return self.window_min if self.window_min is not None else 0.05 * self.retention_min


class Level(Section):
    """A standard solution of known content. A matching sample name makes the injection a standard."""

    sample: Name
    amounts: Annotated[dict[Name, Positive], Field(min_length=1)]
    """By peak name, all in one unit."""
    check: Flag = False
    """A check standard: left out of the line, and judged by its recovery."""


class Suitability(Section):
    widths: Literal["half-height", "tangent"] = "half-height"
    """Which widths the limits on plates and resolution refer to."""
    replicates: Annotated[int, Field(strict=True, ge=2)] | None = None
    """Injections that an RSD needs; when absent five, or six for a limit above 2.0 %."""
    hold_up_min: Positive | None = None
    """The hold-up time, for a method with no unretained peak."""
    run_min: Positive | None = None
    """A run shorter than this is cut short."""
    sequence_gap_h: Annotated[Positive, Field(le=8760)] = 8.0
    """For the service, a longer pause between injections starts a new sequence."""


class Temperature(Section):
    target_c: Number | None = None
    tolerance_c: Positive = 1.0
    """Plus or minus."""
    swing_c: Positive | None = None
    """Highest minus lowest within one run; twice the tolerance when absent."""


class Method(Section):
    name: Name = "method"
    channel: Name | None = None
    """Where named peaks are judged unless they say otherwise."""
    roles: Roles = Roles()
    peaks: tuple[NamedPeak, ...] = ()
    levels: tuple[Level, ...] = ()
    suitability: Suitability = Suitability()
    temperature: Temperature | None = None
    sec: Sec | None = None
    purity: PuritySettings | None = None
    drift: DriftSettings | None = None

    def role_of(self, sample: str) -> Role | None:
        """The role of the most specific pattern that matches; a level's pattern is a standard's."""
        levels: list[Claim[Role]] = [Claim(level.sample, "standard") for level in self.levels]
        calibrants: list[Claim[Role]] = [Claim(each.sample, "calibrant") for each in self._sec_standards]
        return most_specific([*levels, *calibrants, *self.roles.claims()], sample)

    @property
    def _sec_standards(self) -> tuple[Standard, ...]:
        return self.sec.standards if self.sec else ()

    def standard_of(self, sample: str) -> Standard | None:
        """The size-exclusion standard that a calibrant's name stands for."""
        return most_specific((Claim(each.sample, each) for each in self._sec_standards), sample)

    @property
    def unretained(self) -> NamedPeak | None:
        return next((named for named in self.peaks if named.unretained), None)

    @property
    def expected_hold_up_min(self) -> float | None:
        return self.unretained.retention_min if self.unretained else self.suitability.hold_up_min

    @property
    def curve_model(self) -> CurveModel:
        """The form of the size-exclusion curve."""
        if self.sec and (model := self.sec.curve.model if self.sec.curve else self.sec.model):
            return model
        return "pharmacopoeial" if self.roles.marker else "polynomial-time"

    def level_of(self, sample: str) -> Level | None:
        """None too when a more specific pattern gives the sample another role."""
        if self.role_of(sample) != "standard":
            return None
        return most_specific((Claim(level.sample, level) for level in self.levels), sample)

    def as_json(self) -> str:
        """Every setting that differs from its default, after `extends` has been followed."""
        settings = self.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
        return json.dumps(settings, sort_keys=True, ensure_ascii=False)

    @property
    def version(self) -> str:
        """Changes with any setting, but not with comments, layout or the name of the file."""
        return hashlib.sha256(self.as_json().encode()).hexdigest()[:12]
