"""What a sound diode array does to a pure peak, and how much of each it may do.

The sizes are shares of the main spectrum. They were set on real standards from two makes of detector, so that
the worst of those scores about 0.7 where 1 is impure.
"""

from dataclasses import dataclass

import numpy as np

from eluwatch.processing.injection import Floats
from eluwatch.processing.purity.records import Reference
from eluwatch.processing.purity.window import Window

_LEFT_BY_STANDARD = 0.25
"""Of an allowance, once a standard has shown what this detector does to this compound."""


@dataclass(frozen=True)
class Model:
    """A peak taken as pure."""

    profile: Floats
    """1 at the apex."""
    spectrum: Floats
    slope: Floats
    """Of the profile, per standard deviation of the peak."""
    bend: Floats
    lean: Floats
    """How profile × time differs from the slope. For a Gaussian they are one shape."""
    sigmas: Floats
    """The time from the apex, in standard deviations of the peak."""


def _line(count: int) -> Floats:
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2))[0])


def as_pure(window: Window) -> Model | None:
    """None if nothing rises above the baseline."""
    time_min, data = window.time_min, window.absorbance_mau
    sigmas = (time_min - window.apex_min) / (window.base_min / 4)
    line, ends, top = np.column_stack((np.ones(sigmas.size), sigmas)), [0, 1, -2, -1], np.abs(sigmas) <= 1.2
    above = data - line @ np.linalg.lstsq(line[ends], data[ends])[0]
    profile = above @ above[top].sum(axis=0)
    if not top.any() or profile[top].max() <= 0:
        return None
    profile /= profile[top].max()
    slope = np.gradient(profile, sigmas)
    fitted = np.linalg.lstsq(np.column_stack((profile, slope, profile**2, line)), data)[0]
    spectrum = fitted[0] + fitted[2]
    if spectrum.max() <= 0:
        return None
    return Model(profile, spectrum, slope, np.gradient(slope, sigmas), profile * sigmas + slope, sigmas)


def left_over(window: Window, model: Model) -> list[tuple[Floats, Floats]]:
    """(shape in time, spectrum) of the three largest departures from a pure peak."""
    pure = np.column_stack((model.profile, _line(model.profile.size)))
    rest = window.absorbance_mau - pure @ np.linalg.lstsq(pure, window.absorbance_mau)[0]
    shapes, sizes, spectra = np.linalg.svd(rest, full_matrices=False)
    return [(shapes[:, n], sizes[n] * spectra[n]) for n in range(min(3, sizes.size))]


def of_standard(model: Model, standard: Reference) -> list[tuple[Floats, Floats]]:
    """What the standard left over, as it would be in this peak."""
    scale = float(model.spectrum @ standard.spectrum / np.dot(standard.spectrum, standard.spectrum))
    return [
        (np.interp(model.sigmas, standard.sigmas, shape), scale * np.array(spectrum))
        for shape, spectrum in standard.added
    ]


def of_known_spectrum(window: Window, model: Model, standard: Reference | None) -> tuple[Floats, Floats]:
    """Row by row, the shape in time of each flaw and its spectrum at the size allowed."""
    nm, s, square = window.wavelength_nm, model.spectrum, model.profile**2
    # The diodes are read one after another, which can take the whole interval between two spectra.
    skew = max(0.04, 4 * window.interval_min / window.base_min * 100 / max(float(np.ptp(nm)), 100.0))
    across, steep = (nm - nm @ s**2 / (s @ s)) / 100, np.gradient(s, nm)
    stray, left = 0.05 * s**2 / 1000, _LEFT_BY_STANDARD if standard else 1.0
    # The eluent changes across the peak: its bands move, unequally, and its refractive index is a lens.
    of_eluent = [0.15 * steep, 0.9 * across * steep, np.full(s.size, 0.002 * np.sqrt(np.mean(s**2)))]
    found = [
        (model.slope, left * skew * across * s),
        (model.bend, (skew * across) ** 2 * s),
        *((shape, left * spectrum) for shape in (model.slope, model.lean) for spectrum in of_eluent),
        (square, stray),
        (square, stray * across),
        (square, 2 * stray * np.exp((nm[0] - nm) / 10)),  # The lamp is weak in the far ultraviolet.
        (square, 0.015 * steep**2),  # The slit's width, on a steep band.
    ]
    if standard:  # These have been taken off, but no two peaks are quite as tall or as wide.
        found += [(shape, 0.7 * spectrum) for shape, spectrum in of_standard(model, standard)]
    return np.array([shape for shape, _ in found]), np.array([spectrum for _, spectrum in found])


def of_any_spectrum(window: Window, model: Model, spectrum: Floats, *, with_standard: bool) -> Floats:
    """The covariance between times of whatever else may be there."""
    c, au, left = model.profile, float(spectrum.max()) / 1000, _LEFT_BY_STANDARD if with_standard else 1.0
    terms = [
        left * 0.003 * model.slope,
        left * 0.0015 * model.lean,
        left * 0.003 * model.bend,
        left * 0.004 * (0.3 + 2 * au) * c**2,
        0.003 * (0.3 + 2 * au) * c * model.slope,
        0.01 * au**2 * c**3,
    ]
    # No standard is free of traces, and a peak beyond the feet need not be listed to reach into the window.
    for resolution in np.arange(-1.75, 2.1, 0.25):
        size = 0.02 if abs(resolution) > 1.3 else 0.0015 if abs(resolution) > 0.9 else left * 0.0007
        terms.append(size * window.moved(c, resolution * window.base_min))
    shapes = np.array(terms)
    return np.asarray((shapes.T @ shapes + (left * 0.0004) ** 2 * np.eye(c.size)) * (spectrum @ spectrum))


def noise(quiet: Floats, count: int) -> Floats:
    """The covariance between `count` times, summed over bands, at the most that the baseline may show.

    It comes from the run's own quiet stretches, and so holds ripple and wander as well as white noise.
    """
    length = quiet.shape[1]
    quiet = quiet - _line(length) @ (_line(length).T @ quiet)
    energy = (quiet**2).sum(axis=(1, 2))
    quiet = quiet[energy <= 3 * np.median(energy)]  # A peak too small to be listed is not noise.
    rows = quiet.transpose(1, 0, 2).reshape(length, -1)
    found = rows @ rows.T / len(quiet)
    if length < count:
        # No stretch was long enough. The correlation is continued, fading, and doubled for the wander unseen.
        lags = [found.trace(lag) / length * (1 - lag / length) for lag in range(length)]
        found = 2 * np.pad(lags, (0, count - length))[np.abs(np.subtract.outer(*[np.arange(count)] * 2))]
    # Nothing is trusted to be much quieter than the average, since there are only so many stretches.
    found = (found + found[::-1, ::-1]) / 2 + 0.3 * found.trace() / count * np.eye(count)
    # Noise exceeds its mean size little if each band has its own, and much if all move together.
    slow = np.diff(np.cumsum(quiet, axis=1)[:, :: max(min(8, length // 3), 1)], axis=1).reshape(
        -1, quiet.shape[2]
    )
    together = slow.T @ slow
    independent = together.trace() ** 2 / (together**2).sum() if together.trace() > 1e-100 else 1.0
    return np.asarray(found * (1 + 3 / np.sqrt(independent)) ** 2)


def bubble(data: Floats, model: Model, spectrum: Floats) -> list[Floats]:
    """The spectrum of a brief disturbance where the compound does not absorb, if there is one."""
    clear = spectrum < 0.05 * spectrum.max()
    if clear.sum() < 4:
        return []
    shapes = np.column_stack((model.profile, model.slope, model.profile**2, _line(len(data))))
    rest = data - shapes @ np.linalg.lstsq(shapes, data)[0]

    def sharp(values: Floats) -> Floats:
        padded = np.concatenate((values[[0] * 4], values, values[[-1] * 4]))
        return np.asarray(
            values - np.sort(np.lib.stride_tricks.sliding_window_view(padded, 9, axis=0))[..., 4]
        )

    level = np.abs(sharp(rest[:, clear].mean(axis=1)))
    if level.max() <= 8 * level.mean():
        return []
    row = sharp(rest)[level.argmax()]
    # An impurity has bands, and a bubble darkens every wavelength much alike.
    return (
        [row]
        if (np.sign(row[clear].mean()) * row[clear] > 0.3 * np.abs(row[clear]).max()).mean() > 0.7
        else []
    )
