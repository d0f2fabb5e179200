"""The instruments as JSON, with their calibrations, events and trends."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated

from fastapi import HTTPException, Query, Response

from eluwatch.config import Instrument
from eluwatch.daemon import event_log
from eluwatch.daemon.console import api_shapes as shapes
from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.access import Operator, Viewer
from eluwatch.daemon.console.api_answers import Answer, Limit, Offset, Whose, api_router, paged, require_known
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.console.trend_view import TrendView
from eluwatch.daemon.display.trend_data import of_peak, trends_json
from eluwatch.daemon.schedule.days import zone_of
from eluwatch.daemon.store.feed import Feed
from eluwatch.daemon.wire import Json, public
from eluwatch.processing.drift.state import Event, Figure

router = api_router("Instruments")


def _instrument(site: Site, instrument: Instrument, post: whole_site.Post) -> Json:
    name, problem = instrument.name, post.problem
    last = site.store.injections_json(name, limit=1)
    return {
        "name": name,
        "method": instrument.method.name,
        "watching": problem is None,
        "problem": problem,
        "open_alerts": site.store.count_alerts(name, open_only=True),
        "last_injection": {key: last[0][key] for key in shapes.LastInjection.model_fields} if last else None,
        "live": whole_site.live_status(site, instrument, post),
        "service": post.service.as_json() if post.service else None,
    }


@router.get("/instruments", response_model=shapes.Instruments)
def list_instruments(site: Here, _: Viewer) -> Response:
    """Each instrument of the site as it is now, this service's first."""
    return Answer(public({"instruments": [_instrument(site, *each) for each in whole_site.watched(site)]}))


@router.get("/services", response_model=shapes.Services)
def list_services(site: Here, _: Viewer) -> Response:
    """The services that share this database, with this one among them."""
    return Answer({"services": [each.as_json() for each in site.store.services.all().values()]})


@router.get("/calibrations", response_model=shapes.Calibrations)
def list_calibrations(
    site: Here,
    _: Viewer,
    instrument: str,
    number: Annotated[int | None, Query(ge=1, lt=2**31, description="Only this one.")] = None,
    limit: Limit = 20,
    offset: Offset = 0,
) -> Response:
    """An instrument's size-exclusion calibrations, newest first. Failed ones are among them."""
    require_known(site, instrument)
    rows, total = Feed(site.store).calibrations(instrument, number, limit, offset)
    return paged("calibrations", rows, total, limit, offset, instrument=instrument, number=number)


def _event(instrument: Instrument, event: Event, by: str | None, *, applied: bool) -> Json:
    facts = {"number": event.number, "kind": event.kind, "when": event.when.astimezone(zone_of(instrument))}
    return public({"instrument": instrument.name, **facts, "note": event.note, "applied": applied, "by": by})


@router.get("/events", response_model=shapes.Events)
def list_events(
    site: Here, _: Viewer, instrument: Whose = None, limit: Limit = 100, offset: Offset = 0
) -> Response:
    """What was done to the instruments, newest first."""
    found = []
    chosen = whole_site.instruments(site) if instrument is None else [whole_site.instrument(site, instrument)]
    for whose in chosen:
        applied = set(site.store.drift(whose.name, whose.method.name).events)
        signers = site.store.points.signers(whose.name)
        for each in site.store.events(whose.name):
            found.append((each, whose, signers.get(each.number), each.number in applied))
    found.sort(key=lambda row: (row[0].when, row[0].number), reverse=True)
    rows = [_event(whose, each, by, applied=begun) for each, whose, by, begun in found[offset:][:limit]]
    return paged("events", rows, len(found), limit, offset, instrument=instrument)


@router.post("/events", response_model=shapes.Event, status_code=201)
def log_event(site: Here, user: Operator, body: shapes.NewEvent) -> Response:
    """Logs work that starts a new baseline for the figures that it affects, for good. Needs an operator."""
    whose, by = whole_site.instrument(site, body.instrument), user.signing(body.name)
    now = datetime.now(UTC).astimezone(zone_of(whose))
    try:
        moment = now if body.when is None else event_log.moment_of(body.when, now, zone_of(whose), '"when"')
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    event = event_log.log_event(site.store, whose.name, body.kind, moment, body.note.strip(), now, by)
    return Answer(_event(whose, event, by, applied=False), 201)


@router.get("/trends", response_model=shapes.Trends)
def get_trends(
    site: Here,
    _: Viewer,
    instrument: str,
    figure: Annotated[Figure | None, Query(description="Only this figure, with its points.")] = None,
    peak: Annotated[str | None, Query(description="Only this peak, by its name or its time.")] = None,
    last: Annotated[int, Query(ge=1, le=200, description="The points of so many injections.")] = 200,
) -> Response:
    """An instrument's tracked figures, each with its normal and its forecast."""
    whole = TrendView(site.store, whole_site.instrument(site, instrument), last).whole
    trends = of_peak(whole.trends, peak) if peak else whole.trends
    chosen = replace(whole, trends=[each for each in trends if figure in (None, each.series.figure)])
    found = [trends_json(chosen, with_points=figure is not None)] if whole.results and chosen.trends else []
    return Answer(public({"trends": found}))
