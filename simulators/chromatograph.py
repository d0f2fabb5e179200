"""The instrument with a column that retains small molecules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eluwatch.processing.injection import Spectra
from eluwatch.simulators.detectors import clock_min
from eluwatch.simulators.diode_array import DiodeArray
from eluwatch.simulators.instrument import Instrument
from eluwatch.simulators.run import Run, TruePeak
from eluwatch.simulators.separation import SUGARS_AND_ACIDS, Column, Compound, Conditions

_REFERENCE_VOLUME_UL = 10.0


@dataclass(kw_only=True)
class Chromatograph(Instrument):
    """Makes one run after another. Any part can be exchanged between two of them.

    The same seed and the same calls give the same runs::

        hplc = Chromatograph(seed=1)
        run = hplc.inject("STD 1", temperature_c=57.0)
        write_shimadzu(run.injection, folder / "STD 1.txt")
    """

    compounds: Sequence[Compound] = SUGARS_AND_ACIDS
    column: Column = field(default_factory=Column)
    diode_array: DiodeArray | None = None
    _before: dict[str, float] = field(default_factory=dict, init=False)

    def inject(self, sample: str, amounts: float | Mapping[str, float] = 1.0, **changes: float) -> Run:
        """Run a sample: one amount for all compounds (0 for a blank), or amounts by name.

        `changes` are fields of `Conditions`, and hold for this injection only.
        """
        conditions = replace(self.conditions, **changes)
        truth = self._peaks(self._injected(self._in_vial(amounts), conditions), conditions)
        return self._record(sample, truth, conditions)

    def _record(self, sample: str, truth: Mapping[str, TruePeak], conditions: Conditions) -> Run:
        time_min = self._time_min()
        signal = sum((p.area * p.band.per_second(time_min) for p in truth.values()), np.zeros_like(time_min))
        injection = self._finish(sample, signal, conditions, self._spectra(truth, conditions))
        self._before = {name: peak.amount for name, peak in truth.items()}
        return Run(injection, truth)

    def _in_vial(self, amounts: float | Mapping[str, float]) -> dict[str, float]:
        names = [compound.name for compound in self.compounds]
        if len(set(names)) < len(names):
            raise ValueError("two compounds have the same name")
        in_vial = amounts if isinstance(amounts, Mapping) else dict.fromkeys(names, amounts)
        for name, amount in in_vial.items():
            if name not in names:
                raise ValueError(f"there is no compound called {name}; there are {', '.join(names)}")
            if not amount >= 0:
                raise ValueError(f"the amount of {name} must be 0 or more, not {amount}")
        return {name: in_vial.get(name, 0) for name in names}

    def _injected(self, in_vial: Mapping[str, float], conditions: Conditions) -> dict[str, float]:
        drawn = self._drawn_ul(conditions) / _REFERENCE_VOLUME_UL
        carried = conditions.carry_over_percent / 100
        return {
            name: amount * drawn + carried * self._before.get(name, 0) for name, amount in in_vial.items()
        }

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
