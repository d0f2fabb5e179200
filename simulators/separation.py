"""What decides when and how a compound elutes: the compound, the column and the conditions of the run."""

import math
from dataclasses import dataclass

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.simulators.band import Band

_GAS_CONSTANT_KJ = 8.314462618e-3
_ZERO_C = 273.15


@dataclass(frozen=True)
class Compound:
    name: str
    retention_factor: float
    """At the column's reference temperature; 0 for a hold-up marker."""
    response: float = 1000.0
    """The area that an amount of 1 gives in 10 µL at the column's reference flow. Negative points down."""
    enthalpy_kj_mol: float = -10.0
    """Of the transfer into the stationary phase: when negative, a warmer column retains less."""
    absorption: tuple[tuple[float, float, float], ...] = ()
    """For a diode array, Gaussian bands: (centre in nm, sigma in nm, response at the centre in mAU·s)."""
    eluent_sensitivity: float = 1.0
    """How strongly ln k follows the strength of a reversed-phase eluent, relative to a typical compound."""

    def spectrum(self, wavelength_nm: Floats) -> Floats:
        spectrum = np.zeros_like(wavelength_nm)
        for centre_nm, sigma_nm, response in self.absorption:
            spectrum += response * np.exp(-(((wavelength_nm - centre_nm) / sigma_nm) ** 2) / 2)
        return spectrum


@dataclass(frozen=True)
class Conditions:
    """Everything that can differ from one injection to the next. None stands for the column's own value."""

    temperature_c: float | None = None
    """What the column really is at; the oven's set point stays the column's reference temperature."""
    temperature_swing_c: float = 0.02
    """Highest minus lowest of the oven's cycle."""
    flow_ml_min: float | None = None
    plates: float | None = None
    tailing: float | None = None
    volume_ul: float | None = None
    injection_rsd_percent: float = 0.2
    """The scatter of the injected amount, common to all compounds of an injection."""
    carry_over_percent: float = 0.0
    """How much of the injection before comes along."""

    def __post_init__(self) -> None:
        for name in ("flow_ml_min", "plates", "volume_ul"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise ValueError(f"{name} must be more than 0, not {value}")


def _viscosity(temperature_c: Floats | float) -> Floats:
    """Of water, in proportion only (Vogel's equation)."""
    return np.asarray(10.0 ** (247.8 / (temperature_c + _ZERO_C - 140.0)))


@dataclass(frozen=True, kw_only=True)
class PackedBed:
    """What every kind of column has: the conditions that it is described at, and its resistance to flow."""

    temperature_c: float = 55.0
    flow_ml_min: float = 0.6
    pressure_bar: float = 45.0
    volume_ul: float = 10.0

    def temperature_under(self, conditions: Conditions) -> float:
        return self.temperature_c if conditions.temperature_c is None else conditions.temperature_c

    def relative_flow(self, conditions: Conditions) -> float:
        return (conditions.flow_ml_min or self.flow_ml_min) / self.flow_ml_min

    def volume_under(self, conditions: Conditions) -> float:
        return conditions.volume_ul or self.volume_ul

    def back_pressure_bar(self, temperature_c: Floats, conditions: Conditions) -> Floats:
        """Darcy's law: in proportion to flow and viscosity."""
        thicker = _viscosity(temperature_c) / _viscosity(self.temperature_c)
        return self.pressure_bar * self.relative_flow(conditions) * thicker


@dataclass(frozen=True)
class Column(PackedBed):
    """A column that retains, described at its reference temperature and flow."""

    hold_up_min: float = 6.0
    plates: float = 9000.0
    """From the width at half height, as they would be measured on the tailing peak."""
    tailing: float = 1.15
    """The symmetry factor at 5 % of the height."""

    def retention_factor(self, compound: Compound, conditions: Conditions) -> float:
        """Van 't Hoff: ln k is linear in 1 / T, with slope -ΔH / R."""
        colder = 1 / (self.temperature_under(conditions) + _ZERO_C) - 1 / (self.temperature_c + _ZERO_C)
        return compound.retention_factor * math.exp(-compound.enthalpy_kj_mol / _GAS_CONSTANT_KJ * colder)

    def elute(self, compound: Compound, conditions: Conditions) -> Band:
        k = self.retention_factor(compound, conditions)
        return Band.with_figures(
            self.hold_up_min / self.relative_flow(conditions) * (1 + k),
            conditions.plates or self.plates,
            self.tailing if conditions.tailing is None else conditions.tailing,
        )


SUGARS_AND_ACIDS = (
    Compound("glucose", 9.4 / 6 - 1, 900.0, -4.0, ((190.0, 8.0, 300.0),)),
    Compound("lactate", 12.9 / 6 - 1, 550.0, -7.0, ((208.0, 14.0, 2400.0),)),
    Compound("acetate", 15.3 / 6 - 1, 400.0, -9.0, ((203.0, 13.0, 1700.0),)),
    Compound("ethanol", 21.5 / 6 - 1, 420.0, 2.0),
)
"""A fermentation broth on an ion-exclusion column: 9.4, 12.9, 15.3 and 21.5 min on the default column."""
