"""Is a sample's named peak the standard's compound, and that alone? Judged by its place and its width."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from eluwatch.config import NamedPeak
from eluwatch.processing.checks.case import Case, sound_peak
from eluwatch.processing.judgement import Check
from eluwatch.processing.result import Peak, Result

# Distances are in widths at half height of the standard's peak.
_NEAR = 0.5
_FAR = 1.0
_FAR_OF_RETENTION = 0.02  # Very narrow peaks move by more than their width on a sound system.
_RIVAL = 0.05  # Of the named peak's size or the standard's, whichever is smaller.
_FOLLOWED_OVER = 10  # Injections.
_BROADER = 1.25
_BROADER_IF_SMALL = 1.5  # In a real matrix, most small peaks have some neighbour under their foot.
_SMALL = 0.5  # Of the smallest standard's size.
_OVERLOAD = 2.0  # A peak so many times as tall as any standard's may be broad for that reason alone.
_LEAST_SIGNAL_TO_NOISE = 10
_LEAST_SIGNAL_TO_NOISE_FOR_WIDTH = 50
_LEAST_SIZE = 0.1  # Of the smallest standard's. A trace lies on whatever else the baseline holds.
_HALF_HEIGHT_WIDTH = 0.9394  # Of a Gaussian's area over its height.


@dataclass(frozen=True)
class _Pair:
    named: NamedPeak
    peak: Peak
    standard: Result
    """The latest that has the peak."""
    model: Peak
    models: Sequence[Peak]
    """The peak in the latest injection of each standard solution."""

    @property
    def moved(self) -> float:
        return self.peak.retention_min / self.model.retention_min

    def is_below(self, share: float) -> bool:
        return abs(self.peak.size) < share * min(abs(model.size) for model in self.models)

    @property
    def is_trace(self) -> bool:
        return self.is_below(_LEAST_SIZE)

    @property
    def broadened(self) -> float | None:
        """Against the broadest of the standards, since width can depend on the amount."""
        width, theirs = _width_min(self.peak), [_width_min(model) for model in self.models]
        noisy = not _stands_out(self.peak, _LEAST_SIGNAL_TO_NOISE_FOR_WIDTH)
        overloaded = abs(self.peak.size) > _OVERLOAD * max(abs(model.size) for model in self.models)
        if not (width and any(theirs)) or noisy or overloaded or self.is_trace:
            return None
        return width / max(each for each in theirs if each)


def _width_min(peak: Peak) -> float | None:
    """From area over height, which a fused peak has too, and which a shoulder below half height changes."""
    width_min = _HALF_HEIGHT_WIDTH * peak.area / peak.height / 60 if peak.height else 0.0
    return width_min if width_min > 0 else None


def _stands_out(peak: Peak, least: float = _LEAST_SIGNAL_TO_NOISE) -> bool:
    return peak.signal_to_noise is None or peak.signal_to_noise >= least


def checks(case: Case) -> Iterator[Check]:
    if case.measured.role != "sample" or case.method.sec or not case.method.peaks:
        return
    standards = [result for result in reversed(case.history.sequence) if result.role == "standard"]
    latest = _latest_of_each(standards)
    pairs = []
    for named in case.method.peaks:
        peak = sound_peak(case.measured, named)
        # Limits fixed by hand may enclose a group of peaks, and the solvent front differs with the sample.
        if peak is None or named.unretained or named.start_min is not None or not _stands_out(peak):
            continue
        having = ((r, p) for r in standards if (p := sound_peak(r, named)) and p.retention_min > 0)
        if found := next(having, None):
            models = [found[1], *(p for r in latest if (p := sound_peak(r, named)))]
            pairs.append(_Pair(named, peak, *found, models))
    for pair in pairs:
        others = [other for other in pairs if other is not pair and not other.is_trace]
        yield from _place(case, pair, others)
        yield from _width(pair, others)


def _latest_of_each(standards: Sequence[Result]) -> list[Result]:
    """By name, among the newest: widths of long ago may be those of a column that has since been changed."""
    return list({result.sample: result for result in reversed(standards[:_FOLLOWED_OVER])}.values())


def _lately_min(case: Case, pair: _Pair) -> float | None:
    """Where the samples since the standard have carried the peak, in steps that each passed."""
    id = f"place:{pair.named.name}"
    for result in case.history.sequence[: -_FOLLOWED_OVER - 1 : -1]:
        if result is pair.standard:
            break
        for check in result.checks:
            if check.id == id and check.verdict == "pass":
                return check.value
    return None


def _place(case: Case, pair: _Pair, others: Sequence[_Pair]) -> Iterator[Check]:
    named, peak, model = pair.named, pair.peak, pair.model
    width_min = model.width_half_min or _width_min(model)
    channel = case.measured.channel(named.channel)
    if not width_min or channel is None:
        return
    # When the flow or the eluent has changed, the other named peaks have moved too.
    due_min = model.retention_min * (statistics.median(other.moved for other in others) if others else 1.0)
    off_min = min(abs(peak.retention_min - each) for each in (model.retention_min, due_min))
    rivals = [
        rival
        for rival in channel.peaks
        if rival.name is None
        and (rival.size < 0) == named.negative
        and abs(rival.size) >= _RIVAL * min(abs(peak.size), abs(model.size))
        and abs(rival.retention_min - due_min) < min(off_min, _FAR * width_min)
        and _stands_out(rival)
    ]
    id = f"place:{named.name}"
    where = f"{named.name} is at {peak.retention_min:.3f} min, and at {model.retention_min:.3f} min in "
    where += pair.standard.label
    step_min = min(off_min, abs(peak.retention_min - (_lately_min(case, pair) or due_min)))
    far = step_min > max(_FAR * width_min, _FAR_OF_RETENTION * model.retention_min)
    if rivals and off_min > _NEAR * width_min:
        rival = min(rivals, key=lambda each: abs(each.retention_min - due_min))
        message = f"{where}. The peak at {rival.retention_min:.3f} min is nearer, and may be the true one."
        advice = "Look at the chromatogram. A narrower window_min keeps a neighbour from taking the name."
    elif far and (peak.amount is not None or (others and not pair.is_trace)):
        message = f"{where}. It may be another compound."
        advice = "Inject a standard, or spike the sample, to see whether the peak has moved."
    else:
        if not far:
            yield Check(id=id, value=peak.retention_min, verdict="pass", message=f"{where}.")
        return
    yield Check(id=id, value=peak.retention_min, verdict="warn", message=message, advice=advice)


def _width(pair: _Pair, others: Sequence[_Pair]) -> Iterator[Check]:
    if (ratio := pair.broadened) is None:
        return
    # An ageing column broadens every peak, and leaves the areas as they were.
    shared = min((each for other in others if (each := other.broadened)), default=1.0)
    if ratio > (_BROADER_IF_SMALL if pair.is_below(_SMALL) else _BROADER) * max(shared, 1.0):
        yield Check(
            id=f"width:{pair.named.name}",
            value=ratio,
            verdict="warn",
            message=f"{pair.named.name} is {ratio:.2f} times as broad as in {pair.standard.label}, "
            "so its area may include another compound.",
            advice="Look at the chromatogram for a shoulder. If there is none, inject a standard.",
        )
