"""A short reversed-phase assay on a system that scatters as a healthy one does, and can drift."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from eluwatch.simulators.band import Band
from eluwatch.simulators.chromatograph import Chromatograph
from eluwatch.simulators.detectors import Detector
from eluwatch.simulators.run import Run, TruePeak
from eluwatch.simulators.separation import Column, Compound, Conditions

PARABENS = (
    Compound("uracil", 0.0, 120.0),
    Compound("methylparaben", 1.5, 420.0, -13.5, eluent_sensitivity=0.85),
    Compound("ethylparaben", 2.5, 460.0, -15.3),
    Compound("propylparaben", 4.0, 500.0, -17.2, eluent_sensitivity=1.15),
)
"""At 0.8, 2.0, 2.8 and 4.0 min. The retained three lose 1.8, 2.0 and 2.25 % of k for each degree."""
C18_COLUMN = Column(hold_up_min=0.8, tailing=1.1, temperature_c=30.0, flow_ml_min=1.2, pressure_bar=140.0)
_UV = Detector("Detector A-Ch1", "mAU", "uv", 254.0, 5.0, 0.01, 0.3, drift_per_h=0.3, range=(-2500.0, 2500.0))
_LOAD_PER_AMOUNT = 0.06  # The usual amount costs the last peak 4 % of its plates.


@dataclass(frozen=True)
class RpConditions(Conditions):
    """The first group is the scatter of a healthy system, from run to run; the second holds the faults."""

    injection_rsd_percent: float = 0.3
    temperature_swing_c: float = 0.05
    oven_sd_c: float = 0.1
    oven_memory: float = 0.8
    """The correlation of the oven's error with that of the run before."""
    flow_rsd_percent: float = 0.05
    eluent_rsd_percent: float = 0.1
    """Of the retention factors, as the pump mixes a little differently each time."""
    plates_rsd_percent: float = 1.5
    tailing_rsd_percent: float = 0.5

    eluent_percent: float = 0.0
    """The change of k for a compound of sensitivity 1. Positive is a weaker eluent."""
    age: float = 0.0
    """At 1: 40 % fewer plates, 0.5 more tailing, 30 % more pressure and 3 % less k."""
    blockage_percent: float = 0.0
    """More pressure, as from a clogged frit."""
    delivered_percent: float = 100.0
    """How much of the volume that it reports the injector delivers."""
    response_percent: float = 100.0
    noise_factor: float = 1.0
    baseline_per_h: float = 0.0
    """Adds to the detector's own drift."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, low, high in (("oven_memory", 0, 1), ("age", 0, 2), ("eluent_percent", -90, 1000)):
            if not low <= (value := getattr(self, name)) <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {value}")
        for name in ("blockage_percent", "delivered_percent", "response_percent", "noise_factor"):
            if not (value := getattr(self, name)) >= 0:
                raise ValueError(f"{name} must be 0 or more, not {value}")


@dataclass(kw_only=True)
class ReversedPhase(Chromatograph):
    """Makes one run after another. The same seed and the same calls give the same runs::

        hplc = ReversedPhase(seed=1)
        healthy = hplc.inject("STD")
        hplc.change(temperature_c=31.2)

    `changes` are fields of `RpConditions`, and hold for one injection; `change` makes them last.
    """

    compounds: tuple[Compound, ...] = PARABENS
    column: Column = C18_COLUMN
    conditions: Conditions = field(default_factory=RpConditions)
    detector: Detector = _UV
    run_min: float = 5.0
    _oven_error: float | None = field(default=None, init=False)  # In standard deviations.

    def change(self, **changes: Any) -> None:
        """Set conditions for all injections that follow."""
        self.conditions = self._with(changes)

    def inject(self, sample: str, amounts: float | Mapping[str, float] = 1.0, **changes: float) -> Run:
        now = self._scattered(self._with(changes))
        delivered = {name: now.delivered_percent / 100 * a for name, a in self._in_vial(amounts).items()}
        injected = self._injected(delivered, now)
        gain = now.response_percent / 100 / self.column.relative_flow(now)
        peaks = [
            TruePeak(c.name, amount, amount * c.response * gain, self._band(c, amount, now))
            for c in self.compounds
            if (amount := injected[c.name])
        ]
        truth = {peak.name: peak for peak in sorted(peaks, key=lambda peak: peak.retention_min)}
        # A weaker eluent has more water, and on the methanol-rich side that makes it thicker.
        resistance = (1 + 0.3 * now.age) * (1 + now.blockage_percent / 100) * (1 + now.eluent_percent / 1000)
        sound = self.column, self.detector
        self.column = replace(self.column, pressure_bar=self.column.pressure_bar * resistance)
        self.detector = replace(
            self.detector,
            noise=self.detector.noise * now.noise_factor,
            drift_per_h=self.detector.drift_per_h + now.baseline_per_h,
        )
        try:
            return self._record(sample, truth, now)
        finally:
            self.column, self.detector = sound

    def _with(self, changes: Mapping[str, Any]) -> RpConditions:
        return RpConditions(**{**vars(self.conditions), **changes})

    def _scattered(self, set_to: RpConditions) -> RpConditions:
        """What really holds in this run."""
        oven, flow, eluent, plates, tailing = self._rng("scatter").standard_normal(5).tolist()
        if self._oven_error is not None:
            oven = set_to.oven_memory * self._oven_error + math.sqrt(1 - set_to.oven_memory**2) * oven
        self._oven_error = oven
        column = self.column
        return replace(
            set_to,
            temperature_c=column.temperature_under(set_to) + set_to.oven_sd_c * oven,
            flow_ml_min=(set_to.flow_ml_min or column.flow_ml_min) * _factor(set_to.flow_rsd_percent, flow),
            eluent_percent=(100 + set_to.eluent_percent) * _factor(set_to.eluent_rsd_percent, eluent) - 100,
            plates=(set_to.plates or column.plates) * _factor(set_to.plates_rsd_percent, plates),
            tailing=(set_to.tailing or column.tailing) * _factor(set_to.tailing_rsd_percent, tailing),
        )

    def _band(self, compound: Compound, amount: float, now: RpConditions) -> Band:
        column, flow = self.column, self.column.relative_flow(now)
        k = column.retention_factor(compound, now) * (1 - 0.03 * now.age)
        k *= (1 + now.eluent_percent / 100) ** compound.eluent_sensitivity
        # Beyond the optimum of the van Deemter curve, a slower or warmer column is a little more efficient.
        plates = (now.plates or column.plates) * (1 - 0.4 * now.age) * flow**-0.3
        plates *= math.exp(0.005 * (column.temperature_under(now) - column.temperature_c))
        # Overload adds variance in proportion to the load, and at the front: the tail ends where it did.
        wider = math.sqrt(1 + _LOAD_PER_AMOUNT * amount * (k / (1 + k)) ** 2)
        retention_min = column.hold_up_min / flow * (1 + k) * (1 - 2 * (wider - 1) / math.sqrt(plates))
        tailing = (now.tailing or column.tailing) + 0.5 * now.age + 1.5 * (wider - 1)
        # Rounded, because each new tailing costs a search for its shape.
        return Band.with_figures(retention_min, plates / wider**2, round(tailing * 500) / 500)


def _factor(rsd_percent: float, score: float) -> float:
    return math.exp(rsd_percent / 100 * score)
