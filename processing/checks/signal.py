"""Is the signal fit to be measured at all: alive, within the detector's range, and whole?"""

from collections.abc import Iterator
from dataclasses import replace

from eluwatch.processing.checks.case import Case, not_judged
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.peaks import clipped_spans, is_flat
from eluwatch.processing.result import Cause, Check, Peak, Verdict

_FEWEST_POINTS = 20
_WHOLE = 0.98  # Of a stated run time: data systems stop a point or two early.
_USUAL = 0.9  # Of the shortest of the latest runs in the same role.


def checks(case: Case) -> Iterator[Check]:
    for remark in case.injection.remarks:
        if remark.doubtful:
            yield Check(id=f"file:{remark.topic}", verdict="warn", message=remark.message, kind="input")
    points = max((channel.points for channel in case.measured.channels), default=0)
    if points < _FEWEST_POINTS:
        check = not_judged(
            "run_length", "The run", None, f"it has too few points ({points})",
            advice="Export the whole chromatogram.", kind="input", raises_alert=True,
        )  # fmt: skip
        yield replace(check, any_role=True)
        return
    yield _flat(case)
    yield _clipped(case)
    yield _length(case)


def _check(
    id: str, verdict: Verdict, message: str, advice: str = "", cause: Cause = "unknown", alert: bool = False
) -> Check:
    return Check(
        id=id,
        verdict=verdict,
        message=message,
        advice=advice,
        kind="input",
        cause=cause,
        raises_alert=alert or verdict == "fail",
        any_role=id != "clipped",  # A blank that stays in range says nothing of the next sample.
    )


def _named_peaks(case: Case) -> list[Peak]:
    return [peak for named in case.method.peaks if (peak := case.measured.peak(named.name, named.channel))]


def _flat(case: Case) -> Check:
    flat = [name for name, trace in case.traces.items() if is_flat(trace)]
    if not flat:
        return _check("flat", "pass", "No signal is flat.")
    needed = {c.name for named in case.method.peaks if (c := case.measured.channel(named.channel))}
    grave = len(flat) == len(case.traces) or bool(needed.intersection(flat))
    message = f"The signal of {' and '.join(flat)} is flat: it shows not even noise."
    advice = "Check that the detector and its lamp are on, and its cable."
    return _check("flat", "fail" if grave else "warn", message, advice, "detector")


def _clipped(case: Case) -> Check:
    advice = "Dilute the solution, inject less, or widen the detector's range."
    if named := [peak for peak in _named_peaks(case) if peak.clipped]:
        which = " and ".join(f"{peak.name} ({peak.retention_min:.2f} min)" for peak in named)
        message = f"The top of {which} is clipped at the detector's range, so height and area are too small."
        return _check("clipped", "fail", message, advice, "overload")
    spans = {
        name: found
        for name, trace in case.traces.items()
        if not is_flat(trace) and (found := clipped_spans(trace))
    }
    if not spans:
        return _check("clipped", "pass", "No signal is clipped.")
    where = "; ".join(
        f"{name} at {', '.join(f'{(start + end) / 2:.2f}' for start, end in found[:4])} min"
        for name, found in spans.items()
    )
    message = f"The signal is clipped at the detector's range, so peaks there are too small: {where}."
    # A method that names its peaks has said which matter, and a solvent front off the scale is everyday.
    alert = not case.method.peaks and case.measured.role != "blank" and set(spans) != {MAX_PLOT}
    return _check("clipped", "warn", message, advice, "overload", alert)


def _length(case: Case) -> Check:
    result = case.measured
    end_min = max(channel.end_min for channel in result.channels)
    advice = "See whether the run was stopped, or export it again."
    stated = case.method.suitability.run_min or case.injection.planned_run_min
    cut = f"The run is cut short: it ends at {end_min:.2f} min"
    late = [
        named
        for named in case.method.peaks
        if (channel := result.channel(named.channel)) and channel.end_min < named.retention_min
    ]
    alike = [r for r in case.history.sequence if r.role == result.role and r.channels][-3:]
    alike = alike or [r for r in case.history.sequence if r.role != "blank" and r.channels][-3:]
    usual = min((max(channel.end_min for channel in r.channels) for r in alike), default=0.0)

    if stated and end_min < _WHOLE * stated:
        check = _check("run_length", "fail", f"{cut}, not at {stated:g} min.", advice)
    elif open_ended := [peak for peak in _named_peaks(case) if peak.truncated]:
        message = f"The run is cut short: it starts or ends inside {open_ended[0].name}."
        check = _check("run_length", "fail", message, advice)
    elif late and result.role != "blank" and not result.peak(late[0].name, late[0].channel):
        message = f"{cut}, before {late[0].name} is due at {late[0].retention_min:g} min."
        check = _check("run_length", "fail", message, advice)
    elif not stated and end_min < _USUAL * usual:
        message = (
            f"The run may be cut short: it ends at {end_min:.2f} min, those before it at {usual:.2f} min."
        )
        check = _check("run_length", "warn", message, advice, alert=result.role != "blank")
    elif (peak := _large_peak_at_end(case)) is not None:
        message = f"The run may be cut short: it ends at {end_min:.2f} min, inside the peak at "
        check = _check("run_length", "warn", f"{message}{peak.retention_min:.2f} min.", advice)
    else:
        check = _check("run_length", "pass", f"The run lasts {end_min:.2f} min.")
    return replace(check, value=end_min, limit=f">= {_WHOLE * stated:.2f}" if stated else None)


def _large_peak_at_end(case: Case) -> Peak | None:
    channel = case.measured.channel(None)
    if channel is None or not channel.peaks or case.measured.role == "blank":
        return None
    last, tallest = channel.peaks[-1], max(abs(peak.height) for peak in channel.peaks)
    at_end = last.truncated and channel.end_min - last.end_min < last.start_min - channel.start_min
    return last if at_end and abs(last.height) >= 0.1 * tallest else None
