"""The one shape of every judgement."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["pass", "warn", "fail", "inconclusive"]
Kind = Literal[
    "suitability", "calibration", "mass", "purity", "temperature",
    "drift", "forecast", "input", "link", "silence",
]  # fmt: skip
Cause = Literal["temperature", "flow", "column", "eluent", "injector", "detector", "overload", "unknown"]

VERDICTS: tuple[Verdict, ...] = ("pass", "warn", "inconclusive", "fail")
"""From the best to the worst."""
GRAVEST_FIRST = VERDICTS[::-1]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The gravest verdict. Where nothing was judged, nothing has passed."""
    return max(verdicts, key=VERDICTS.index, default="inconclusive")


@dataclass(frozen=True, kw_only=True)
class Check:
    """One judgement. The store, alerts and every display know only this shape."""

    id: str
    """`figure` or `figure:subject`, such as `symmetry:glucose`."""
    value: float | None = None
    limit: str | None = None
    verdict: Verdict
    message: str
    advice: str = ""
    """What to do next, when the check did not pass."""
    kind: Kind = "suitability"
    cause: Cause = "unknown"
    pending: bool = False
    """Inconclusive only because other injections have yet to come, which says nothing against this one."""
    raises_alert: bool = False
    marginal: bool = False
    """The value lies so near its limit that the next one may well fall on the other side."""
    any_role: bool = False
    """The check is about the instrument, so that a pass in any role clears a failure in another."""
    per_sample: bool = False
    """The check is about the material, so that the same failure in another sample is another alert."""
