"""The vendor-style figures of one peak. They are stored as JSON, so their names are public."""

from dataclasses import dataclass
from typing import Literal

StyleVerdict = Literal["pure", "impure", "inconclusive"]
"""Inconclusive is a pass against a threshold so wide that anything would pass."""

WIDEST_DEGREES = 2.0
"""Of a Waters-style threshold. A sound one is below 1, or a little above with the usual solvent angle."""


@dataclass(frozen=True, kw_only=True)
class AgilentFigures:
    verdict: StyleVerdict
    purity_factor: float
    """The mean similarity factor, 1000 r², to the reference spectrum."""
    threshold: float
    """The mean of the spectra's thresholds."""
    match_factor: float
    """The lowest similarity factor to the apex spectrum."""
    largest_ratio: float
    """Of (1000 - similarity factor) / (1000 - threshold). The peak is impure above 1."""
    largest_ratio_min: float

    @property
    def summary(self) -> str:
        return (
            f"Purity factor {self.purity_factor:.3f} against threshold {self.threshold:.3f}; the ratio "
            f"reaches {self.largest_ratio:.2f} (limit 1) at {self.largest_ratio_min:.3f} min: {self.verdict}."
        )


@dataclass(frozen=True, kw_only=True)
class WatersFigures:
    """Angles are in degrees."""

    verdict: StyleVerdict
    """By the plot: impure when any spectrum's angle is above its threshold."""
    purity_angle: float
    threshold_angle: float
    solvent_angle: float
    """The part of `threshold_angle` that is not noise."""
    solvent_angle_from: Literal["automatic", "standard", "fixed"]
    m_min: float
    """The time of M, where the angle is largest in proportion to its threshold."""
    m_angle: float
    m_threshold_angle: float

    @property
    def wide(self) -> bool:
        return self.threshold_angle > WIDEST_DEGREES

    @property
    def noisy(self) -> bool:
        """The threshold is wide, and not just by its solvent angle."""
        return self.wide and self.threshold_angle - self.solvent_angle > WIDEST_DEGREES / 2

    @property
    def means_disagree(self) -> bool:
        return (self.purity_angle > self.threshold_angle) != (self.verdict == "impure")

    @property
    def summary(self) -> str:
        means = f"Purity angle {self.purity_angle:.3f} against threshold {self.threshold_angle:.3f}"
        plot = f"{self.m_angle:.3f} against {self.m_threshold_angle:.3f} at M ({self.m_min:.3f} min)"
        if self.verdict == "inconclusive":
            return f"{means}, and {plot}: inconclusive, as a threshold above {WIDEST_DEGREES:g}° hides much."
        if self.means_disagree:
            return f"{means} passes, but the plot decides and shows {plot}: {self.verdict}."
        return f"{means}, and {plot}: {self.verdict}."


@dataclass(frozen=True, kw_only=True)
class ShimadzuFigures:
    """All of the spectrum that has the minimum index."""

    verdict: StyleVerdict
    purity_index: float
    single_point_threshold: float
    minimum_index: float
    """(purity index - single-point threshold) × 10⁶. The peak is impure below 0."""
    minimum_index_min: float

    @property
    def summary(self) -> str:
        return (
            f"Peak purity index {self.purity_index:.6f} against single-point threshold "
            f"{self.single_point_threshold:.6f}, minimum index {self.minimum_index:.1f} "
            f"at {self.minimum_index_min:.3f} min: {self.verdict}."
        )
