"""Every judgement of an injection. A new check is one module here and one line in CHECKS."""

from collections.abc import Callable, Iterable

from eluwatch.processing.checks import (
    carry_over,
    figures,
    gaps,
    likeness,
    manual,
    mass,
    purity,
    replicates,
    response,
    signal,
    standing,
    temperature,
    vendor,
)
from eluwatch.processing.checks.case import Case
from eluwatch.processing.judgement import Check

CHECKS: tuple[Callable[[Case], Iterable[Check]], ...] = (
    gaps.checks,
    signal.checks,
    temperature.checks,
    figures.checks,
    likeness.checks,
    replicates.checks,
    response.checks,
    carry_over.checks,
    mass.checks,
    purity.checks,
    vendor.checks,
    manual.checks,
    standing.checks,
)

__all__ = ["CHECKS", "Case"]
