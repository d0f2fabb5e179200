"""Molecular-mass distributions and their true averages, which no column has touched. Masses are in g/mol."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import gammainc, ndtr

from eluwatch.processing.injection import Floats

GLUCOSE_MASS = 180.16
_TAIL = 0.1


class Distribution(ABC):
    """How a sample's weight is spread over chain masses."""

    mw: float

    @property
    @abstractmethod
    def mn(self) -> float: ...

    @property
    @abstractmethod
    def mp(self) -> float:
        """Where the weight per unit of log M is highest."""

    @abstractmethod
    def below(self, mass: ArrayLike, power: int = 0) -> Floats:
        """The share of the weight in chains lighter than `mass`; with `power` 1, their share of Mw."""

    def quantile(self, share: float) -> float:
        return math.exp(brentq(lambda ln: float(self.below(math.exp(ln))) - share, -50, 50))

    @cached_property
    def mw_high(self) -> float:
        """Mw of the heaviest 10 % by weight."""
        return self.mw * (1 - float(self.below(self.quantile(1 - _TAIL), 1))) / _TAIL

    @cached_property
    def mw_low(self) -> float:
        """Mw of the lightest 10 % by weight."""
        return self.mw * float(self.below(self.quantile(_TAIL), 1)) / _TAIL

    def blend(self, other: "Distribution", share: float) -> "Blend":
        """A mixture in which `other` makes up `share` (0 to 1) of the weight."""
        return Blend(self, other, share)


@dataclass(frozen=True)
class Polymer(Distribution):
    mw: float
    dispersity: float = 1.6
    """Mw / Mn."""
    shape: Literal["log-normal", "schulz"] = "log-normal"

    def __post_init__(self) -> None:
        if not 0 < self.mw < math.inf:
            raise ValueError(f"mw must be more than 0, not {self.mw}")
        if not 1 < self.dispersity < math.inf:
            raise ValueError(f"dispersity must be more than 1, not {self.dispersity}; 1.02 is narrow")
        if self.shape not in ("log-normal", "schulz"):
            raise ValueError(f"shape must be log-normal or schulz, not {self.shape}")

    @property
    def mn(self) -> float:
        return self.mw / self.dispersity

    @property
    def mp(self) -> float:
        return self.mw if self.shape == "schulz" else self.mw / math.sqrt(self.dispersity)

    def below(self, mass: ArrayLike, power: int = 0) -> Floats:
        relative = np.asarray(mass, dtype=np.float64) / self.mw
        if self.shape == "schulz":
            order = self.dispersity / (self.dispersity - 1)
            return np.asarray(gammainc(order + power, order * relative))
        sigma = math.sqrt(math.log(self.dispersity))
        return np.asarray(ndtr(np.log(relative) / sigma + (0.5 - power) * sigma))


@dataclass(frozen=True)
class Blend(Distribution):
    first: Distribution
    second: Distribution
    share: float
    """Of the second, by weight."""

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1:
            raise ValueError(f"share must be 0 to 1, not {self.share}")
        object.__setattr__(self, "mw", sum(share * part.mw for share, part in self._parts))

    @property
    def _parts(self) -> tuple[tuple[float, Distribution], ...]:
        return (1 - self.share, self.first), (self.share, self.second)

    @property
    def mn(self) -> float:
        return 1 / sum(share / part.mn for share, part in self._parts)

    @property
    def dispersity(self) -> float:
        return self.mw / self.mn

    @cached_property
    def mp(self) -> float:
        edges = np.geomspace(self.quantile(1e-4), self.quantile(1 - 1e-4), 100_001)
        top = np.diff(self.below(edges)).argmax()
        return math.sqrt(edges[top] * edges[top + 1])

    def below(self, mass: ArrayLike, power: int = 0) -> Floats:
        shares = (
            share * (part.mw / self.mw) ** power * part.below(mass, power) for share, part in self._parts
        )
        return np.asarray(sum(shares))


VOID_DEXTRAN = Polymer(1e8, 1.2)
"""Native dextran, too large for the pores of any of the named columns."""

FIVE_CALIBRANTS = tuple(f"Dextran {size}" for size in (4, 10, 40, 70, 250))
SEVEN_CALIBRANTS = tuple(f"Dextran {size}" for size in (5, 12, 25, 50, 80, 150, 270))

DEXTRANS: Mapping[str, Distribution] = {
    "Dextran 4": Polymer(3_850, 1.35),
    "Dextran 10": Polymer(10_450, 1.5),
    "Dextran 40": Polymer(40_900, 1.5),
    "Dextran 70": Polymer(70_300, 1.6),
    "Dextran 250": Polymer(238_000, 1.8),
    "Dextran 5": Polymer(5_220, 1.6),
    "Dextran 12": Polymer(11_600, 1.43),
    "Dextran 25": Polymer(23_800, 1.3),
    "Dextran 50": Polymer(48_600, 1.37),
    "Dextran 80": Polymer(80_900, 1.46),
    "Dextran 150": Polymer(147_600, 1.47),
    "Dextran 270": Polymer(273_000, 1.66),
    # No one log-normal distribution meets all three of the performance test's ranges.
    "Performance": Polymer(50_000, 1.45).blend(Polymer(11_500, 1.4), 0.15),
    "Product": Polymer(40_000, 1.35),
}
"""Typical values, not those of any certificate. The last two are dextran 40."""
