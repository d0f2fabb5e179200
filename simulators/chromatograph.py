"""The instrument as a whole: injector, oven, pump, column and detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from eluwatch.processing.injection import Injection, Spectra, Trace
from eluwatch.simulators.detectors import Detector, DiodeArray, clock_min, correlated_noise, digitised
from eluwatch.simulators.run import Run, TruePeak
from eluwatch.simulators.separation import SUGARS_AND_ACIDS, Column, Compound, Conditions

_REFERENCE_VOLUME_UL = 10.0
_OVEN_CYCLE_MIN = 2.5
_PUMP_RIPPLE = 0.002


def _first_morning() -> datetime:
    # In local time, which is all that most exports hold, and after the 12th, so that day and month are plain.
    return datetime(2026, 1, 13, 8).astimezone()


@dataclass(kw_only=True)
class Chromatograph:
    """Makes one run after another. Any part can be exchanged between two of them.

    The same seed and the same calls give the same runs::

        hplc = Chromatograph(seed=1)
        run = hplc.inject("STD 1", temperature_c=57.0)
        write_shimadzu(run.injection, folder / "STD 1.txt")
    """

    seed: int = 0
    compounds: Sequence[Compound] = SUGARS_AND_ACIDS
    column: Column = field(default_factory=Column)
    conditions: Conditions = field(default_factory=Conditions)
    detector: Detector = field(default_factory=Detector)
    diode_array: DiodeArray | None = None
    run_min: float = 25.0
    pause_min: float = 1.0
    clock: datetime = field(default_factory=_first_morning)
    """When the next run starts."""
    sequence: str = "Sequence 1"
    _number: int = field(default=0, init=False)
    _before: dict[str, float] = field(default_factory=dict, init=False)

    def inject(self, sample: str, amounts: float | Mapping[str, float] = 1.0, **changes: float) -> Run:
        """Run a sample: one amount for all compounds (0 for a blank), or amounts by name.

        `changes` are fields of `Conditions`, and hold for this injection only.
        """
        conditions = replace(self.conditions, **changes)
        truth = self._peaks(self._injected(amounts, conditions), conditions)
        time_min = clock_min(self.run_min, self.detector.rate_hz)
        signal = sum((p.area * p.band.per_second(time_min) for p in truth.values()), np.zeros_like(time_min))
        oven, pressure = self._status(conditions)
        injection = Injection(
            source=f"simulated run {self._number + 1}",
            format="simulated",
            sample=sample,
            acquired=self.clock,
            traces=(self.detector.record(time_min, signal, self._rng("detector")),),
            spectra=self._spectra(truth, conditions),
            column_temperature=oven,
            column_set_point_c=self.column.temperature_c,
            pressure=pressure,
            planned_run_min=self.run_min,
            sequence=self.sequence,
            vial=str(self._number % 100 + 1),
            volume_ul=conditions.volume_ul,
        )
        self._number += 1
        self._before = {name: peak.amount for name, peak in truth.items()}
        self.clock += timedelta(minutes=self.run_min + self.pause_min)
        return Run(injection, truth)

    def _rng(self, part: str) -> np.random.Generator:
        """Each part of each run has its own stream, so that adding a part leaves the others alone."""
        return np.random.default_rng([self.seed, self._number, *part.encode()])

    def _injected(self, amounts: float | Mapping[str, float], conditions: Conditions) -> dict[str, float]:
        names = [compound.name for compound in self.compounds]
        if len(set(names)) < len(names):
            raise ValueError("two compounds have the same name")
        in_vial = amounts if isinstance(amounts, Mapping) else dict.fromkeys(names, amounts)
        for name, amount in in_vial.items():
            if name not in names:
                raise ValueError(f"there is no compound called {name}; there are {', '.join(names)}")
            if not amount >= 0:
                raise ValueError(f"the amount of {name} must be 0 or more, not {amount}")
        scatter = self._rng("injector").lognormal(0, conditions.injection_rsd_percent / 100)
        drawn = conditions.volume_ul / _REFERENCE_VOLUME_UL * scatter
        carried = conditions.carry_over_percent / 100
        return {name: in_vial.get(name, 0) * drawn + carried * self._before.get(name, 0) for name in names}

    def _peaks(self, injected: Mapping[str, float], conditions: Conditions) -> dict[str, TruePeak]:
        # The detector sees concentration, so a slower flow gives a larger area.
        flow = self.column.relative_flow(conditions)
        peaks = [
            TruePeak(c.name, amount, amount * c.response / flow, self.column.elute(c, conditions))
            for c in self.compounds
            if (amount := injected[c.name])
        ]
        return {peak.name: peak for peak in sorted(peaks, key=lambda peak: peak.retention_min)}

    def _spectra(self, truth: Mapping[str, TruePeak], conditions: Conditions) -> Spectra | None:
        if (array := self.diode_array) is None:
            return None
        time_min = clock_min(self.run_min, array.rate_hz)
        absorbance = np.zeros((time_min.size, array.wavelength_nm.size))
        for compound in self.compounds:
            if peak := truth.get(compound.name):
                passing = peak.amount / self.column.relative_flow(conditions) * peak.band.per_second(time_min)
                absorbance += np.outer(passing, compound.spectrum(array.wavelength_nm))
        return array.record(time_min, absorbance, self._rng("diode array"))

    def _status(self, conditions: Conditions) -> tuple[Trace, Trace]:
        """The oven cycles about its mean too quickly to move a peak."""
        time_min = clock_min(self.run_min, 1.0)
        cycle = np.sin(2 * np.pi * (time_min / _OVEN_CYCLE_MIN + self._rng("oven").random()))
        oven_c = self.column.temperature_under(conditions) + conditions.temperature_swing_c / 2 * cycle
        ripple = 1 + _PUMP_RIPPLE * correlated_noise(self._rng("pump"), time_min.shape, 3.0)
        pressure_bar = self.column.back_pressure_bar(oven_c, conditions) * ripple
        return (
            Trace("Oven Temp.", "°C", time_min, digitised(oven_c, 0.01)),
            Trace("Pump A Pressure", "bar", time_min, digitised(pressure_bar, 0.01)),
        )
