"""eluwatch's own test: does a second compound explain the spectra better than a detector's flaws can?

A pure peak is one profile c(t) times one spectrum s(λ), on a straight baseline. A real detector adds terms
that have a known shape in time, and often in wavelength too. Each term is allowed a size that sound detectors
keep within. An impurity is the profile moved in time, with any spectrum. Its score is how much better it
makes the fit, with everything measured in those allowances: above 1, no flaw explains it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eluwatch.processing.injection import Floats
from eluwatch.processing.purity import flaws
from eluwatch.processing.purity.flaws import Model
from eluwatch.processing.purity.records import Reference
from eluwatch.processing.purity.window import Window

_AWAY = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.1])
RESOLUTIONS = np.concatenate((-_AWAY[::-1], _AWAY))
"""From the main peak to the impurities that are tried; negative before it."""
LIMIT_RESOLUTION, LIMIT_ANGLE_DEGREES = 0.5, 30.0
_SURE = 1.4
"""The score that an impurity must have by itself to stay above 1 when the flaws work against it."""


@dataclass(frozen=True)
class Finding:
    scores: Floats
    """For each of RESOLUTIONS."""
    times_min: Floats
    wavelength_nm: Floats
    impurity: Floats
    """The best-scoring impurity at its apex, with as little of the main spectrum as leaves it positive."""
    limit_percent: float

    @property
    def score(self) -> float:
        return float(self.scores.max())


def _beside(*vectors: Floats) -> Floats:
    """Orthonormal columns for everything that these vectors do not span."""
    basis, sizes, _ = np.linalg.svd(np.column_stack([v / (np.linalg.norm(v) + 1e-300) for v in vectors]))
    return basis[:, int((sizes > 1e-9).sum()) :]


class _Trial:
    """Generalised least squares for an impurity of any spectrum, beside flaws of known spectrum and size."""

    def __init__(self, in_time: Floats, in_bands: Floats) -> None:
        self._in_time, self._in_bands = in_time, in_bands
        self._overlap = in_bands @ in_bands.T
        self._gram = in_time @ in_time.T * self._overlap + np.eye(len(in_time))

    def of(self, data: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """The score of an impurity with each of these profiles, and its spectrum."""
        lengths = np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-300)
        along, own = shapes / lengths @ data, shapes / lengths @ self._in_time.T
        pull = ((self._in_time @ data) * self._in_bands).sum(axis=1)
        pull_beside = pull - own * (along @ self._in_bands.T)
        grams = self._gram - own[:, :, None] * own[:, None, :] * self._overlap
        sizes = np.linalg.solve(grams, pull_beside[:, :, None])[:, :, 0]
        without = pull @ np.linalg.solve(self._gram, pull)
        gains = (along**2).sum(axis=1) + (pull_beside * sizes).sum(axis=1) - without
        return np.sqrt(gains.clip(0)), (along - (own * sizes) @ self._in_bands) / lengths


def search(
    window: Window,
    model: Model,
    use: NDArray[np.bool_],
    *,
    neighbours: Sequence[Floats] = (),
    standard: Reference | None = None,
) -> Finding:
    """`use` picks the bands. `neighbours` are the spectra of visible peaks that reach into the window."""
    nm, s, recorded = window.wavelength_nm, model.spectrum[use], window.absorbance_mau[:, use]
    # What looks like the main spectrum says nothing, since the profile was taken from it.
    apart = _beside(s, *(each[use] for each in neighbours), *flaws.bubble(recorded, model, s))
    covariance = flaws.noise(window.quiet[:, :, use] @ apart, len(recorded))
    covariance += flaws.of_any_spectrum(window, model, s, with_standard=standard is not None)
    rest = _beside(model.profile, np.ones(len(recorded)), window.time_min - window.apex_min)
    values, vectors = np.linalg.eigh(rest.T @ covariance @ rest)
    weigh = rest @ vectors / np.sqrt(values)

    shapes, spectra = flaws.of_known_spectrum(window, model, standard)
    trial = _Trial(shapes @ weigh, spectra[:, use] @ apart)
    shifts_min = RESOLUTIONS * window.base_min
    profiles = np.array([window.moved(model.profile, shift) for shift in shifts_min]) @ weigh
    for shape, spectrum in flaws.of_standard(model, standard) if standard else ():
        recorded = recorded - np.outer(shape, spectrum[use])
    scores, found = trial.of(weigh.T @ recorded @ apart, profiles)

    per_cent = np.inf
    for towards_nm in (-10, 10):  # A band that has merely moved is the hardest to tell from the flaws.
        probe = np.interp(nm + towards_nm, nm, model.spectrum)
        probe -= model.spectrum * (probe @ model.spectrum) / (model.spectrum @ model.spectrum)
        size = 0.01 * np.linalg.norm(model.spectrum) * np.sin(np.radians(LIMIT_ANGLE_DEGREES))
        probe = probe[use] @ apart * size / (np.linalg.norm(probe) + 1e-300)
        for profile in profiles[np.abs(RESOLUTIONS) == LIMIT_RESOLUTION]:
            per_cent = min(per_cent, float(trial.of(np.outer(profile, probe), profile[None])[0][0]))

    different, strong = apart @ found[int(scores.argmax())], s > 0.2 * s.max()
    return Finding(
        scores=scores,
        times_min=window.apex_min + shifts_min,
        wavelength_nm=nm[use],
        impurity=different + max(float((-different[strong] / s[strong]).max()), 0.0) * s,
        limit_percent=min(_SURE / max(per_cent, 1e-6), 100.0),
    )
