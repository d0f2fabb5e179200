"""What must agree between the keys of a method.

The rules read the file's own values, not the model, so that they are reported along with any other mistake.
"""

import re
from collections.abc import Iterator

from eluwatch.config.document import Table, value_at
from eluwatch.config.errors import Problem, choose_from, quoted
from eluwatch.config.wording import entries, name_of, repeated_names


def _number(table: Table, key: str) -> float | None:
    value = table.get(key)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _no_such_peak(name: str, names: list[str]) -> str:
    mend = choose_from(name, names) if names else "Add a [[peaks]] table for it."
    return f"no peak is called {quoted(name)}. {mend}"


def _fixed_limits(peak: Table) -> Iterator[tuple[str, str]]:
    for key, partner in (("start_min", "end_min"), ("end_min", "start_min")):
        if key in peak and partner not in peak:
            yield key, f"this needs {partner} too. Give both, or neither to have the limits found for you."
    start, apex, end = (_number(peak, key) for key in ("start_min", "retention_min", "end_min"))
    if apex is not None and start is not None and start >= apex:
        yield "start_min", f"{start} is not before the peak at {apex} min. Make it less than retention_min."
    if apex is not None and end is not None and end <= apex:
        yield "end_min", f"{end} is not after the peak at {apex} min. Make it more than retention_min."


def _idle_limits(peak: Table, method: Table) -> Iterator[tuple[str, str]]:
    """Each limit of this peak that nothing could be judged against, and what it lacks."""
    peaks = [other for _, other in entries(method, "peaks")]
    if not any(p.get("unretained") for p in peaks) and not value_at(method, ("suitability", "hold_up_min")):
        mend = "Mark a peak with unretained = true, or set hold_up_min under [suitability]."
        yield "retention_factor", f"a hold-up time. {mend}"
    if not any(p.get("reference") for p in peaks):
        yield "relative_retention", "a reference peak. Mark one with reference = true."
    holding = [
        level
        for _, level in entries(method, "levels")
        if isinstance(level.get("amounts"), dict) and name_of(peak) in map(str.strip, level["amounts"])
    ]
    line = {_number(level["amounts"], name_of(peak)) for level in holding if not level.get("check")}
    if len(line) < 3:  # A line through two levels fits them perfectly, whatever the detector does.
        for key in ("r_squared", "residual_percent"):
            yield key, "a response line. Add [[levels]] with at least three different amounts of this peak."
    if not line or not any(level.get("check") for level in holding):
        mend = "Add [[levels]] with amounts of this peak: one with check = true, and at least one without."
        yield "recovery_percent", f"a response line and a check standard. {mend}"


def _peaks(method: Table, names: list[str]) -> Iterator[Problem]:
    for index, peak in entries(method, "peaks"):
        for key, text in _fixed_limits(peak):
            yield Problem(("peaks", index, key), text)
        for key, lack in _idle_limits(peak, method):
            if value_at(peak, ("limits", key)) is not None:
                yield Problem(("peaks", index, "limits", key), f"this limit cannot be judged without {lack}")
        plates = value_at(peak, ("limits", "plates"))
        if isinstance(plates, str) and (grouped := re.search(r"(\d+)\.(\d{3})\b", plates)):
            # Read as a decimal, 2.000 plates would let every column pass.
            text = f"a point is a decimal mark. For thousands, write {grouped[1]}{grouped[2]}."
            yield Problem(("peaks", index, "limits", "plates"), text)
        other = name_of(peak, "resolution_from")
        if other and other == name_of(peak):
            yield Problem(("peaks", index, "resolution_from"), "this is the peak itself. Name another peak.")
        elif other and other not in names:
            text = _no_such_peak(other, [name for name in names if name != name_of(peak)])
            yield Problem(("peaks", index, "resolution_from"), text)
    for flag in ("unretained", "reference"):
        marked = [(index, peak) for index, peak in entries(method, "peaks") if peak.get(flag) is True]
        for index, _ in marked[1:]:
            text = f"{quoted(name_of(marked[0][1]))} is already the {flag} peak. Set {flag} = false on one."
            yield Problem(("peaks", index, flag), text)


def _sec(sec: Table) -> Iterator[Problem]:
    yield from repeated_names(sec, "standards", "sample")
    standards = list(entries(sec, "standards"))
    if any("mw" not in each and "mp" in each for _, each in standards):
        for index in (index for index, each in standards if "mp" not in each and "mw" in each):
            text = "this has mw where another standard has only mp. Give mw for all, or mp for all."
            yield Problem(("standards", index, "mw"), text)
    for table in ("performance", "product"):
        for key in ("mw", "mn", "mw_high", "mw_low"):
            limit = value_at(sec, (table, key))
            if isinstance(limit, str) and (grouped := re.search(r"(\d+)\.(\d{3})\b", limit)):
                text = f"a point is a decimal mark. For thousands, write {grouped[1]}{grouped[2]}."
                yield Problem((table, key), text)


def contradictions(method: Table) -> Iterator[Problem]:
    names = [name for _, peak in entries(method, "peaks") if (name := name_of(peak))]
    yield from repeated_names(method, "peaks")
    yield from repeated_names(method, "levels", "sample")
    yield from _peaks(method, names)
    if isinstance(sec := method.get("sec"), dict):
        yield from (Problem(("sec", *at), text) for at, text in _sec(sec))
    if isinstance(method.get("peaks", []), list):
        for index, level in entries(method, "levels"):
            for name in level["amounts"] if isinstance(level.get("amounts"), dict) else ():
                if name.strip() not in names:
                    yield Problem(("levels", index, "amounts", name), _no_such_peak(name, names))


def shared_patterns(roles: object) -> Iterator[Problem]:
    """Within one file, a pattern can stand for only one role."""
    owners: dict[str, str] = {}
    for role, patterns in roles.items() if isinstance(roles, dict) else ():
        for pattern in patterns if isinstance(patterns, list) else ():
            if (
                isinstance(pattern, str)
                and (owner := owners.setdefault(pattern.strip().lower(), role)) != role
            ):
                yield Problem(
                    ("roles", role), f"{quoted(pattern)} is also under {owner}. Keep it in one role."
                )
