"""A short gradient run with one peak, and an impurity under it if one is asked for."""

import math
from dataclasses import replace
from datetime import timedelta

import numpy as np

from eluwatch.processing.injection import Injection, Trace
from eluwatch.simulators.absorption import Absorption, random_absorption
from eluwatch.simulators.band import Band
from eluwatch.simulators.detectors import clock_min
from eluwatch.simulators.diode_array import DiodeArray
from eluwatch.simulators.instrument import first_morning
from eluwatch.simulators.run import Run, TruePeak
from eluwatch.simulators.separation import Compound

_RUN_MIN = 4.0
_CYCLE_MIN = 5.0
_RETENTION_MIN = 2.3
_PLATES = 21_000.0  # 2.2 s at half height; at 5 Hz, 25 spectra above 5 % of the height.
_CHANNEL_NM = 220.0


def purity_run(
    seed: int,
    *,
    height_mau: float = 500.0,
    impurity_percent: float = 0.0,
    resolution: float = 0.5,
    main: Absorption | None = None,
    impurity: Absorption | None = None,
    tailing: float = 1.2,
    diode_array: DiodeArray | None = None,
    sample: str = "Batch",
) -> Run:
    """Heights are those on the MaxPlot before the detector's flaws; 0 gives the blank.

    A negative `resolution` puts the impurity first. Spectra that are not given follow from the seed. The
    truth holds "main" and "impurity" when they are injected, with their areas on the one channel, 220 nm.
    """
    for name, value in (("seed", seed), ("height_mau", height_mau), ("impurity_percent", impurity_percent)):
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} must be 0 or more, not {value}")
    array = diode_array or DiodeArray.realistic()
    nm, time_min = array.wavelength_nm, clock_min(_RUN_MIN, array.rate_hz)
    channel = int(np.abs(nm - _CHANNEL_NM).argmin())
    # Off the grid of spectra by a different amount in each run, as a real apex is.
    retention_min = _RETENTION_MIN + np.random.default_rng([seed, *b"pump"]).normal(0, 0.002)
    first = Band.with_figures(retention_min, _PLATES, tailing)
    second = replace(first, centre_min=first.centre_min + resolution * 2 * first.half_width_min / 1.18)

    absorbance_mau, peaks = np.zeros((time_min.size, nm.size)), []
    for name, absorption, band, top_mau in (
        ("main", main, first, height_mau),
        ("impurity", impurity, second, height_mau * impurity_percent / 100),
    ):
        if not top_mau:
            continue
        if absorption is None:
            absorption = random_absorption(np.random.default_rng([seed, *name.encode()]))
        spectrum = Compound(name, 0.0, absorption=absorption).spectrum(nm)
        if not spectrum.max() > 0:
            raise ValueError(f"{name} absorbs nothing from {nm[0]:g} to {nm[-1]:g} nm; give it a band there")
        amount = top_mau / float(spectrum.max() * band.per_second(band.retention_min))
        absorbance_mau += np.outer(amount * band.per_second(time_min), spectrum)
        peaks.append(TruePeak(name, amount, amount * float(spectrum[channel]), band))

    # A blank or a standard made from the same seed must not share the sample's noise, which would cancel.
    vial = ascii((sample, float(height_mau), float(impurity_percent))).encode()
    spectra = array.record(time_min, absorbance_mau, np.random.default_rng([seed, *vial]))
    values = spectra.absorbance_mau[:, channel]
    injection = Injection(
        source=f"simulated run {seed}",
        format="simulated",
        sample=sample,
        acquired=first_morning() + timedelta(minutes=seed * _CYCLE_MIN),
        traces=(Trace("Detector A-Ch1", "mAU", time_min, values, "uv", float(nm[channel])),),
        spectra=spectra,
        planned_run_min=_RUN_MIN,
        sequence="Sequence 1",
        vial=str(seed % 100 + 1),
        volume_ul=10.0,
    )
    return Run(injection, {peak.name: peak for peak in sorted(peaks, key=lambda peak: peak.retention_min)})
