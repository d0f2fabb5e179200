"""Finding an injection, and its evidence."""

from dataclasses import replace
from datetime import datetime
from typing import Literal, get_args

from fastapi import APIRouter, HTTPException, Request, Response

from eluwatch.config import Role
from eluwatch.daemon import alerting
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.console import injection_overlay, whole_site
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.evidence import chart_routes, evidence_context
from eluwatch.daemon.console.injection_stored import entry_of, stored, stored_evidence
from eluwatch.daemon.console.rendering import link, render
from eluwatch.daemon.console.site import Here
from eluwatch.daemon.schedule.days import midnight
from eluwatch.daemon.store import Store
from eluwatch.daemon.store.browse import Entry, Search
from eluwatch.processing import Result
from eluwatch.processing.judgement import GRAVEST_FIRST

router = APIRouter(include_in_schema=False)
router.include_router(injection_overlay.router)
chart_routes(router, "/injections/{id}", stored_evidence)

PAGE = 25
_VERDICTS: dict[str, tuple[str, ...]] = {
    "not-pass": GRAVEST_FIRST[:-1],
    **{each: (each,) for each in GRAVEST_FIRST},
}


def _midnight(day: str, days_later: int = 0) -> datetime | None:
    """By this computer's clock, as the list shows its times."""
    try:
        return midnight(day, days_later) if day else None
    except ValueError as error:
        raise HTTPException(422, str(error)) from None


@router.get("/injections")
def find(
    request: Request,
    site: Here,
    _: Viewer,
    instrument: str = "",
    sample: str = "",
    verdict: Literal["", "not-pass", "fail", "inconclusive", "warn", "pass"] = "",
    role: Literal["", Role] = "",
    since: str = "",
    until: str = "",
    versions: Literal["", "all"] = "",
    older: int | None = None,
    newer: int | None = None,
) -> Response:
    browse = site.store.browse
    search = Search(
        instrument=instrument,
        sample=sample.strip()[:200],
        verdicts=_VERDICTS.get(verdict, ()),
        role=role,
        since=_midnight(since),
        before=_midnight(until, 1),
        every_version=bool(versions),
    )
    asked = {"instrument": instrument, "sample": search.sample, "verdict": verdict, "role": role}
    asked |= {"since": since, "until": until, "versions": versions}
    ids = browse.beyond(search, entry_of(site.store, newer), PAGE + 1, newer=True) if newer else []
    if len(ids) > PAGE:
        ids, has_newer, has_older = ids[:PAGE][::-1], True, True
    else:  # Paging back ends on the first page, which new injections join.
        start = entry_of(site.store, older) if older and not newer else None
        ids = browse.beyond(search, start, PAGE + 1)
        ids, has_newer, has_older = ids[:PAGE], start is not None, len(ids) > PAGE
    return render(
        request,
        "injections.html",
        entries=browse.entries(ids),
        asked=asked,
        roles=get_args(Role),
        most=injection_overlay.MOST,
        newer=has_newer and link("/injections", **asked, newer=ids[0] if ids else None),
        older=has_older and link("/injections", **asked, older=ids[-1]),
    )


def _repeated(store: Store, entry: Entry, result: Result) -> list[Alert]:
    """The open alerts to whose count this result has added."""
    since = [each for each in store.live_alerts(entry.instrument) if each.raised <= entry.recorded]
    # Without the time, by which the latest of those injections would count as seen already.
    standing = {each.id: replace(each, last_seen=None) for each in since if not each.cleared}
    after = alerting.follow(entry.instrument, result, (), standing.values(), entry.recorded).updated
    return [standing[each.id] for each in after if each.occurrences > standing[each.id].occurrences]


@router.get("/injections/{id}")
def one(request: Request, site: Here, _: Viewer, id: int) -> Response:
    store = site.store
    entry, found = entry_of(store, id), stored(store, id)
    ids, injection = store.versions(entry.instrument, entry.identity), found.evidence.injection
    post = whole_site.posts(site).get(entry.instrument)
    has_signal = bool(injection.traces or injection.spectra)
    raised = store.browse.raised(ids)
    own = {each["id"] for each in raised}
    return render(
        request,
        "injection.html",
        entry=entry,
        instrument=entry.instrument,
        sha256=entry.sha256,
        problems=found.problems,
        versions=store.browse.entries(ids) if len(ids) > 1 else [],
        alerts=raised,
        repeated=[each for each in _repeated(store, entry, found.evidence.result) if each.id not in own],
        previous=store.browse.neighbour(entry, newer=False),
        following=store.browse.neighbour(entry, newer=True),
        post=post,
        can_reprocess=post is not None and has_signal,
        dropped=found.dropped,
        **evidence_context(found.evidence, f"/injections/{id}"),
    )
