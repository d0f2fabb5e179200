"""What every check is given, and the one way in which a value meets a limit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from eluwatch.config import Limit, Method, NamedPeak
from eluwatch.processing.history import History
from eluwatch.processing.injection import Injection, Trace
from eluwatch.processing.judgement import Cause, Check, Kind
from eluwatch.processing.result import Peak, Result

_MORE_IS_BETTER = ("plates", "resolution", "peak_to_valley", "signal_to_noise", "r_squared")
_LESS_IS_BETTER = (
    "area_rsd_percent", "retention_rsd_percent", "bracket_percent", "residual_percent", "carry_over_percent",
)  # fmt: skip
_MOST_NAMED = 12


@dataclass(frozen=True)
class Case:
    injection: Injection
    traces: Mapping[str, Trace]
    """The signal of each channel, MaxPlot included."""
    clipped: Mapping[str, tuple[tuple[float, float], ...]]
    """For each channel, the (start_min, end_min) of the stretches at an end of the detector's range."""
    measured: Result
    """The injection's peaks, before any check."""
    method: Method
    history: History


def sound_peak(result: Result, named: NamedPeak) -> Peak | None:
    """The named peak, unless it is missing or its area cannot be trusted."""
    peak = result.peak(named.name, named.channel)
    return None if peak is None or peak.clipped or peak.truncated else peak


def why_unsound(result: Result, named: NamedPeak) -> str:
    peak = result.peak(named.name, named.channel)
    if result.channel(named.channel) is None:
        return f"the run has no channel called {named.channel or result.judged_channel}"
    if peak is None:
        return "the peak was not found"
    return "the peak's top is clipped" if peak.clipped else "the run starts or ends inside the peak"


def naming_in_doubt(check: Check, samples: Sequence[Result]) -> Check:
    """The check, with the earlier samples on which it casts doubt. Their own verdicts are already given."""
    if not samples:
        return check
    first, last = samples[0].label, samples[-1].label
    doubt = f"The result of {first} is in doubt"
    if len(samples) == 2:
        doubt = f"The results of {first} and {last} are in doubt"
    elif len(samples) > 2:
        doubt = f"The {len(samples)} samples from {first} to {last} are in doubt"
        if len(names := dict.fromkeys(s.sample for s in samples if s.sample)) in range(2, _MOST_NAMED + 1):
            doubt += f": {', '.join(names)}"
    return replace(check, message=f"{check.message} {doubt}.")


def digits(value: float, significant: int = 4) -> str:
    """A number for a sentence: `9120`, `1.083`, `0.002150`, never an exponent."""
    if value == 0:
        return "0"
    return f"{value:.{max(0, significant - 1 - math.floor(math.log10(abs(value))))}f}"


def _as_shown(value: float, limit: Limit) -> str:
    # One digit more than the limit has, so that the reader can see which way it was rounded.
    decimals = 1 - int(limit.nearest_end(value).as_tuple().exponent)
    return f"{value:.0f}" if decimals == 1 and abs(value) >= 1000 else f"{value:.{decimals}f}"


def _is_marginal(value: float, limit: Limit) -> bool:
    end = limit.nearest_end(value)
    if limit.low is not None and limit.high is not None:
        margin = min(0.1 * float(limit.high - limit.low), 0.05 * abs(float(end)))
    else:
        margin = 0.05 * abs(float(end))
    # The verdict turns half a digit beyond the limit, where the rounding does.
    half_digit = 0.5 * 10.0 ** int(end.as_tuple().exponent)
    turn = float(end) + (half_digit if (end == limit.high) != limit.strict else -half_digit)
    return abs(value - turn) <= margin


def judge(
    id: str,
    subject: str,
    value: float,
    limit: Limit,
    *,
    unit: str = "",
    detail: str = "",
    advice: str,
    kind: Kind = "suitability",
    cause: Cause = "unknown",
) -> Check:
    """Hold a value to a limit. `subject` starts the sentence: "glucose symmetry" is 1.92, ..."""
    passed = limit.accepts(value)
    shown, unit = _as_shown(value, limit), f" {unit}" if unit else ""
    rounding = ""
    exactly_within = (limit.low is None or value >= limit.low) and (limit.high is None or value <= limit.high)
    if passed != exactly_within:
        rounding = f" once rounded to {limit.rounded(value)}"
    figure = id.partition(":")[0]
    if passed and figure in (
        _MORE_IS_BETTER if limit.low is None else _LESS_IS_BETTER if limit.high is None else ()
    ):
        message = f"{subject} is {shown}{unit}{detail}, and the limit {limit.text} points the wrong way."
        advice = "No fault could miss it. Turn its sign round in the method."
        return Check(
            id=id, value=value, limit=limit.text, verdict="warn", message=message, advice=advice, kind=kind
        )
    outcome = "which meets" if passed else "which misses"
    return Check(
        id=id,
        value=value,
        limit=limit.text,
        verdict="pass" if passed else "fail",
        message=f"{subject} is {shown}{unit}{detail}, {outcome} the limit {limit.text}{rounding}.",
        advice="" if passed else advice,
        kind=kind,
        cause="unknown" if passed else cause,
        raises_alert=not passed,
        marginal=_is_marginal(value, limit),
    )


def only_warning(check: Check) -> Check:
    """A failure becomes a warning, which raises no alert."""
    return replace(check, verdict="warn", raises_alert=False) if check.verdict == "fail" else check


def not_judged(
    id: str,
    subject: str,
    limit: Limit | None,
    reason: str,
    *,
    advice: str = "",
    kind: Kind = "suitability",
    pending: bool = False,
    raises_alert: bool = False,
) -> Check:
    """What could not be evaluated is never a pass."""
    return Check(
        id=id,
        limit=limit.text if limit else None,
        verdict="inconclusive",
        message=f"{subject} {'is not judged yet' if pending else 'could not be judged'}: {reason}.",
        advice=advice,
        kind=kind,
        pending=pending,
        raises_alert=raises_alert,
    )
