"""Setting a peak's limits by hand: a preview that changes nothing, and then a new version."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from pydantic import BaseModel

from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.access import Supervisor
from eluwatch.daemon.console.differences import changed_checks, changed_peaks, what_changes
from eluwatch.daemon.console.evidence_signal import chromatogram
from eluwatch.daemon.console.rendering import go_to, link, render
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.instrument.reprocessing import BusyError, Reprocessor
from eluwatch.daemon.instrument.revision import RefusedError, SupersededError
from eluwatch.daemon.schedule.days import local_now
from eluwatch.daemon.wire import printable
from eluwatch.processing import Channel, Edit, Result
from eluwatch.processing.edits import Action, standing
from eluwatch.processing.evaluate import signals

router = APIRouter(include_in_schema=False)
_LONGEST_REASON = 500


class Change(BaseModel):
    action: Action | None = None
    channel: str = ""
    start: str = ""
    end: str = ""
    baseline: str = ""
    peak: int | None = None
    """Its place among the channel's peaks, from 1."""


class SignedChange(Change):
    name: str = ""
    reason: str = ""


def _minutes(typed: str, which: str) -> float:
    try:
        value = float(typed.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise RefusedError(f"Give the {which} as a time in minutes, such as 9.25.")
    return value


def _channel(result: Result, name: str) -> Channel:
    named = next((each for each in result.channels if printable(each.name) == name), None)
    if named is None and (name or not result.channels):
        raise HTTPException(404, f"This injection has no channel called {name}.")
    return named or result.channel(None) or result.channels[0]


def _edit(change: Change, result: Result, who: str = "", reason: str = "") -> Edit:
    if change.action is None:
        raise RefusedError("Choose a change first.")
    if change.action == "automatic":
        return Edit(action="automatic", who=who, reason=reason, when=local_now())
    channel = _channel(result, change.channel)
    if change.action == "set":
        limits = (_minutes(change.start, "start"), _minutes(change.end, "end"))
    elif change.peak and 1 <= change.peak <= len(channel.peaks):
        limits = (channel.peaks[change.peak - 1].start_min, channel.peaks[change.peak - 1].end_min)
    else:
        raise RefusedError("Choose the peak to remove in the table.")
    return Edit(
        action=change.action,
        channel=channel.name,
        limits_min=limits,
        drop_lines=change.action == "set" and change.baseline == "drop",
        who=who,
        reason=reason,
        when=local_now(),
    )


def _instrument_of(site: Site, id: int) -> str:
    if (row := site.store.injection_json(id)) is None:
        raise HTTPException(404, f"There is no injection {id}.")
    return str(row["instrument"])


def _reprocessor(site: Site, instrument: str) -> Reprocessor:
    if instrument not in site.posts:
        if elsewhere := whole_site.elsewhere(site, instrument):
            raise RefusedError(elsewhere)
        raise RefusedError(
            f"Its instrument, {instrument}, is no longer in the station file, so there is no method to judge "
            "it by. Put the instrument back."
        )
    return site.posts[instrument].reprocessor


@contextmanager
def _refusing(status: int) -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        special = {BusyError: 503, SupersededError: 409}
        raise HTTPException(special.get(type(error), status), str(error)) from None


@router.get("/injections/{id}/reprocess")
def page(
    request: Request, site: Here, _: Supervisor, id: int, change: Annotated[Change, Query()]
) -> Response:
    instrument = _instrument_of(site, id)
    try:
        reprocessor = _reprocessor(site, instrument)
        old = reprocessor.require_open(id)
    except RefusedError as error:
        latest = error.latest_id if isinstance(error, SupersededError) else None
        return render(request, "reprocess_refused.html", 409, id=id, why=str(error), latest=latest)
    channel, revision, problem = _channel(old, change.channel), None, ""
    try:
        revision = reprocessor.preview(id, _edit(change, old)) if change.action else None
    except RefusedError as error:
        problem = str(error)
    asked = change.model_dump(exclude_defaults=True) | {"channel": channel.name}
    return render(
        request,
        "reprocess.html",
        422 if problem else 200,
        id=id,
        instrument=instrument,
        old=old,
        channel=channel,
        change=change,
        asked=asked,
        problem=problem,
        revision=revision,
        by_hand=standing(old.edits),
        peaks=changed_peaks(old, revision.new) if revision else [],
        checks=changed_checks(old, revision.new) if revision else [],
        chart=link(f"/injections/{id}/reprocess.json", **asked)
        if revision
        else link(f"/injections/{id}/chromatogram.json", channel=channel.name),
        what_changes=what_changes,
        longest_reason=_LONGEST_REASON,
    )


@router.get("/injections/{id}/reprocess.json")
def preview_chart(site: Here, _: Supervisor, id: int, change: Annotated[Change, Query()]) -> Response:
    instrument = _instrument_of(site, id)
    with _refusing(422):
        revision = _reprocessor(site, instrument).preview(
            id, _edit(change, site.store.result(id)), alone=True
        )
    channel = _channel(revision.new, change.channel)
    trace = signals(revision.injection, revision.new.max_plot_nm)[channel.name]
    return chromatogram(trace, channel, revision.injection)


@router.post("/injections/{id}/reprocess")
def save(site: Here, user: Supervisor, id: int, change: Annotated[SignedChange, Form()]) -> Response:
    instrument = _instrument_of(site, id)
    who, reason = user.signing(change.name), " ".join(change.reason.split())
    if not reason or len(reason) > _LONGEST_REASON:
        raise HTTPException(422, f"Give the reason for this change, in at most {_LONGEST_REASON} characters.")
    with _refusing(409):
        reprocessor = _reprocessor(site, instrument)
        old = reprocessor.require_open(id)
    with _refusing(422):
        revision = reprocessor.preview(id, _edit(change, old, who, reason))
        new_id = reprocessor.save(revision)
    count = len(revision.others)
    others = f" {count} other injection{' is' if count == 1 else 's are'} judged again." * bool(count)
    return go_to(f"/injections/{new_id}", f"Saved as a new version. The earlier result stays.{others}")
