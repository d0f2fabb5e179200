"""The `[purity.agilent]`, `[purity.waters]` and `[purity.shimadzu]` tables of a method."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from eluwatch.config.section import Flag, Number, Section


def _within(value: object, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _threshold(value: object) -> object:
    if value != "automatic" and not _within(value, 900, 999.999):
        raise ValueError('give "automatic" or a similarity factor from 900 to 999.999, usually 995 to 998')
    return value


def _solvent_angle(value: object) -> object:
    if value not in ("automatic", "standard") and not _within(value, 0, 10):
        raise ValueError('give "automatic", "standard" or an angle from 0 to 10 degrees, usually 1.00')
    return value


def _interval(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2 or not 0 <= values[0] < values[1]:
        raise ValueError("give two times in minutes, the earlier first")
    return values


class AgilentStyle(Section):
    reference: Literal["mean", "apex", "front", "tail"] = "mean"
    threshold: Annotated[Literal["automatic"] | Number, BeforeValidator(_threshold)] = "automatic"
    cap: Flag = False
    """Holds the automatic threshold at or below 995."""
    background: Literal["none", "manual", "start-and-end", "start"] = "start-and-end"
    background_min: Annotated[tuple[Number, ...], AfterValidator(_interval)] | None = None

    @model_validator(mode="after")
    def _has_its_interval(self) -> Self:
        if self.background == "manual" and self.background_min is None:
            raise ValueError("a manual background needs its interval. Add background_min = [from, to]")
        if self.background != "manual" and self.background_min is not None:
            raise ValueError('background_min is used only by a manual background. Add background = "manual"')
        return self


class WatersStyle(Section):
    solvent_angle: Annotated[Literal["automatic", "standard"] | Number, BeforeValidator(_solvent_angle)] = (
        "automatic"
    )
    """A number is in degrees."""


class ShimadzuStyle(Section):
    mode: Literal["3-point", "n-point", "total"] = "total"
    points: Literal[5, 7, 9] = 5
    """How many spectra the N-point mode compares, the apex included."""
    background_compensation: Flag = True
    compensation_coefficient: Annotated[Number, Field(ge=0, le=1)] = 0.0
