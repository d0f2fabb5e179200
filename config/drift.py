"""The `[drift]` table of a method."""

from typing import Annotated, Literal

from pydantic import Field

from eluwatch.config.section import Flag, Positive, Section


class DriftSettings(Section):
    """Each size is the least shift that matters. A smaller one raises no alert, however sure it is."""

    enabled: Flag = True
    retention_percent: Positive = 0.6
    area_percent: Positive = 2.0
    plates_percent: Positive = 10.0
    symmetry_percent: Positive = 10.0
    pressure_percent: Positive = 10.0
    temperature_c: Positive | None = None
    """0.6 when absent, and 0.1 for dextran."""
    forecast_injections: Annotated[int, Field(strict=True, ge=5, le=1000)] = 40
    """How far ahead a crossing of a limit is announced."""
    rules: tuple[Literal["westgard", "nelson"], ...] = ()
