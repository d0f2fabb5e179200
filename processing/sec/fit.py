"""Fitting a curve so that the Mw over each standard's whole profile matches its certificate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial, polynomial

from eluwatch.config.sec import CurveModel, VoidTime
from eluwatch.processing.injection import Floats
from eluwatch.processing.sec.curve import GLUCOSE, ln_mass, position, quantiles, sections
from eluwatch.processing.sec.records import Calibrant, Curve, Fit

NUDGE = 0.01
_GLUCOSE_WEIGHT = 4.5  # The ratio of the two tolerances: 5 % to 2 in 180.
_B5_STARTS = (0.0, 90.0, 150.0, 175.0)
_B5_BOUNDS = (0.0, 179.0)
"""b5 is the mass that the curve levels out at. Glucose is the smallest molecule, and no mass is negative."""
_LEAST_FALL = 0.05
"""Of the curve's mean slope."""
_GRID = np.linspace(-1, 1, 41)


def parameters(model: CurveModel, degree: int) -> int:
    return 5 if model == "pharmacopoeial" else degree + 1


def targets(model: CurveModel, standards: int) -> int:
    """Only the pharmacopoeial curve is fitted to glucose too."""
    return standards + (model == "pharmacopoeial")


def placed(curve: Curve, standard: Calibrant) -> tuple[Floats, Floats]:
    """A standard's sections on the curve's own axis, with their weights; only the apex for a peak mass."""
    time_min, shares = sections(standard.profile)
    if standard.by_peak_mass:
        time_min, shares = np.array([standard.profile.apex_min]), np.ones(1)
    return position(curve, time_min, standard.markers), shares / shares.sum()


def _placed_glucose(curve: Curve, standards: Sequence[Calibrant]) -> tuple[Floats, Floats]:
    markers = standards[-1].markers
    assert markers is not None
    time_min, shares = sections(markers.glucose_profile)
    return position(curve, time_min, markers), shares / shares.sum()


def _computed(curve: Curve, x: Floats, weights: Floats) -> float:
    return float(weights @ np.exp(ln_mass(curve, x)))


def against(curve: Curve, standards: Sequence[Calibrant]) -> Fit:
    """How well any curve gives back the certificates."""
    deviations = [100 * (_computed(curve, *placed(curve, each)) / each.certified - 1) for each in standards]
    with_glucose = curve.model == "pharmacopoeial" and standards
    glucose = _computed(curve, *_placed_glucose(curve, standards)) if with_glucose else None
    return Fit(curve=curve, deviations_percent=tuple(deviations), glucose=glucose)


class _Problem:
    """The parameters are those of ln M over the span mapped to −1..1, where they are well conditioned."""

    def __init__(
        self, standards: Sequence[Calibrant], model: CurveModel, degree: int, rule: VoidTime
    ) -> None:
        self.with_b5 = model == "pharmacopoeial"
        self.terms = parameters(model, degree) - self.with_b5
        blank = Curve(model=model, coefficients=(), void_time=rule)
        profiles = [placed(blank, each) for each in standards]
        self.wanted = np.log([each.certified for each in standards])
        self.weights = np.ones(len(standards))
        if self.with_b5:
            profiles.append(_placed_glucose(blank, standards))
            self.wanted = np.append(self.wanted, math.log(GLUCOSE))
            self.weights = np.append(self.weights, _GLUCOSE_WEIGHT)
        reach = np.array([quantiles(x, weights, 0.005, 0.995) for x, weights in profiles])
        self._span = (float(reach.min()), float(reach.max()))
        self._blank = replace(blank, span=self._span)
        self._x = np.concatenate([x for x, _ in profiles])
        self._shares = np.concatenate([weights for _, weights in profiles])
        self._starts = np.cumsum([0, *(x.size for x, _ in profiles[:-1])])
        self._middles = np.interp([weights @ x for x, weights in profiles], self._span, (-1, 1))
        self._least_fall = _LEAST_FALL * abs(float(polynomial.polyfit(self._middles, self.wanted, 1)[1]))
        units = np.eye(self.terms)
        raw = [Polynomial(unit, domain=self._span).convert().coef for unit in units]
        self._to_raw = np.array([np.pad(each, (0, self.terms - each.size)) for each in raw]).T
        self._slopes = np.array([polynomial.polyval(_GRID, polynomial.polyder(unit)) for unit in units]).T

    def curve(self, theta: Floats) -> Curve:
        raw = self._to_raw @ theta[: self.terms]
        coefficients = [*raw[1:], raw[0], 100 * theta[-1]] if self.with_b5 else raw / math.log(10)
        return replace(self._blank, coefficients=tuple(map(float, coefficients)))

    def rises(self, theta: Floats) -> Floats:
        return np.maximum(self._slopes @ theta[: self.terms] + self._least_fall, 0.0)

    def starts(self) -> list[Floats]:
        """The same for the same standards, so that the fit is repeatable."""
        found: list[Floats] = []
        for b5 in _B5_STARTS if self.with_b5 else (0.0,):
            for degree in sorted({1, min(self.terms, self.wanted.size) - 1}):
                guess = polynomial.polyfit(self._middles, np.log(np.exp(self.wanted) - b5), degree)
                guess = np.pad(guess, (0, self.terms - guess.size))
                found.append(np.array([*guess, *[b5 / 100] * self.with_b5]))
        return found

    def solve(self, start: Floats, weights: Floats, wanted: Floats) -> tuple[float, Floats]:
        from scipy.optimize import least_squares  # Slow to import, and most injections never need it.

        def misses(theta: Floats) -> Floats:
            mass = np.exp(ln_mass(self.curve(theta), self._x))
            computed = np.maximum(np.add.reduceat(self._shares * mass, self._starts), 1e-9)
            return np.concatenate((weights * (np.log(computed) - wanted), self.rises(theta)))

        low, high = np.full(start.size, -np.inf), np.full(start.size, np.inf)
        if self.with_b5:
            low[-1], high[-1] = (bound / 100 for bound in _B5_BOUNDS)
        found = least_squares(misses, start, bounds=(low, high), xtol=1e-9, ftol=1e-9, max_nfev=60)
        return float(found.cost), found.x


def fit_curve(
    standards: Sequence[Calibrant], model: CurveModel, degree: int, rule: VoidTime, *, thorough: bool = False
) -> Fit:
    """The best falling curve from several fixed starts. `thorough` adds what its uncertainty needs."""
    problem = _Problem(standards, model, degree, rule)
    tried = [problem.solve(start, problem.weights, problem.wanted) for start in problem.starts()]
    _, theta = min(tried, key=lambda pair: round(pair[0], 10))
    spare = targets(model, len(standards)) - parameters(model, degree)
    fit = replace(
        against(problem.curve(theta), standards),
        degrees_of_freedom=spare,
        held=bool(problem.rises(theta).any()),
    )
    if not thorough:
        return fit
    left_out, nudged = [], []
    for index, one in enumerate(np.eye(problem.wanted.size)[: len(standards)]):
        without = problem.curve(problem.solve(theta, problem.weights * (1 - one), problem.wanted)[1])
        left_out.append(against(without, standards).deviations_percent[index] if spare > 0 else None)
        higher = problem.solve(theta, problem.weights, problem.wanted + math.log1p(NUDGE) * one)[1]
        nudged.append(problem.curve(higher).coefficients)
    return replace(fit, leave_one_out_percent=tuple(left_out), nudged=tuple(nudged))
