"""The method's limits that a finished sequence has left unjudged. No injection's verdict shows these."""

from collections.abc import Sequence

from eluwatch.config import Method, NamedPeak
from eluwatch.processing.result import Result

_NO_STANDARD = "no injection was recognised as a standard"
_NEEDS = {
    "bracket_percent": "no standard was repeated after the samples",
    "carry_over_percent": "no blank followed an injection with the peak",
    "recovery_percent": "no check standard has run",
    "r_squared": "no standard matches a level",
    "residual_percent": "no standard matches a level",
}


def never_judged(results: Sequence[Result], method: Method) -> dict[str, list[str]]:
    """Check ids, by the reason for which they were not judged."""
    found: dict[str, list[str]] = {}
    for named in method.peaks:
        keys = [key for key, limit in named.limits if limit is not None]
        for key in keys + ["rsd_max"] * (named.content_upper_percent is not None):
            if reason := _reason(results, named, key):
                found.setdefault(reason, []).append(f"{key}:{named.name}")
    return found


def _reason(results: Sequence[Result], named: NamedPeak, key: str) -> str | None:
    id = f"{key}:{named.name}"
    made = [(i, check) for i, result in enumerate(results) for check in result.checks if check.id == id]
    judged = [i for i, check in made if not check.pending]
    if key == "bracket_percent":
        after = sum(result.role == "sample" for result in results[judged[-1] if judged else 0 :])
        if not after:
            return None
        if judged:
            return f"no standard followed the last {f'{after} samples' if after > 1 else 'sample'}"
    if judged:
        return None
    if key != "carry_over_percent" and all(result.role != "standard" for result in results):
        return _NO_STANDARD
    if made and key != "carry_over_percent":
        return "only " + made[-1][1].message.rpartition(": ")[2].rstrip(".")
    return _NEEDS.get(key, "no standard has the peak")
