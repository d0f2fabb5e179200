"""The conditions for a verdict that can be trusted, as advice that an analyst can act on."""

import math
from collections.abc import Iterator

import numpy as np

from eluwatch.processing.injection import Floats

FEWEST_SPECTRA = 12
LINEAR_MAU, SATURATED_MAU = 1000.0, 2500.0
_BEST_MAU = (250.0, 800.0)


def of_wavelengths(nm: Floats) -> Iterator[str]:
    if nm[0] < 208:
        yield (
            f"Start at 210 nm and not at {nm[0]:.0f}: below it the eluent "
            "absorbs, and its noise hides impurities."
        )
    elif nm[0] > 226:
        yield (
            "Start at 210 nm if the eluent allows: an impurity that absorbs "
            f"only below {nm[0]:.0f} nm is not seen."
        )
    if nm[-1] < 340:
        yield f"Record up to 350 or 400 nm: an impurity that absorbs only above {nm[-1]:.0f} nm is not seen."
    if (step_nm := float(np.median(np.diff(nm)))) > 2.5:
        yield f"Set the spectral resolution to about 1.2 nm; it is {step_nm:.1f} nm."


def of_rate(spectra: int, base_min: float) -> Iterator[str]:
    if spectra < FEWEST_SPECTRA:
        rate_hz = math.ceil(10 * FEWEST_SPECTRA / (60 * base_min)) / 10
        yield f"Record at least {rate_hz:g} spectra a second: the peak is {60 * base_min:.1f} s wide."


def of_height(height_mau: float, nm: Floats, apex_mau: Floats) -> Iterator[str]:
    """`apex_mau` is the spectrum as recorded, since the eluent uses up the detector's range too."""
    if height_mau > LINEAR_MAU:
        dilute = (
            f"Dilute at least {math.ceil(10 * height_mau / _BEST_MAU[1]) / 10:g} "
            "times, to 800 mAU on the MaxPlot"
        )
        last = int(np.flatnonzero(apex_mau >= min(LINEAR_MAU, apex_mau.max()))[-1])
        from_nm = 5 * math.ceil(nm[min(last + 1, nm.size - 1)] / 5)
        helps = from_nm <= 260 and apex_mau[nm >= from_nm].max(initial=0) > 50
        yield f"{dilute}, or start range_nm at {from_nm} nm." if helps else f"{dilute}."
    elif height_mau < _BEST_MAU[0]:
        yield (
            f"Inject {math.ceil(10 * _BEST_MAU[0] / height_mau) / 10:g} times "
            "as much, for 250 to 800 mAU on the MaxPlot."
        )
