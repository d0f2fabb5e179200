"""Control charts and events."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response

from eluwatch.daemon import event_log
from eluwatch.daemon.console import trend_choice, whole_site
from eluwatch.daemon.console.access import Operator, Viewer
from eluwatch.daemon.console.rendering import go_to, link, render
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.console.trend_chart import control_chart
from eluwatch.daemon.console.trend_view import TrendView
from eluwatch.daemon.display.times import local_time
from eluwatch.processing.drift.series import JUDGED_FROM
from eluwatch.processing.drift.state import EventKind

router = APIRouter(include_in_schema=False)

_LAST = 200
_EVENTS_LISTED = 50
_LONGEST_NOTE = 500
_KINDS: dict[EventKind, str] = {
    "column": "New column",
    "eluent": "New eluent",
    "lamp": "New lamp",
    "standard": "New standard",
    "calibration": "Calibration",
    "service": "Service or repair",
}
Last = Annotated[int, Query(ge=2, le=_LAST)]


def _first_worth_a_look(site: Site) -> str:
    """The first instrument that drifts, or else the first that has trends."""
    first = None
    for each in whole_site.instruments(site):
        state = site.store.state(each.name, f"drift/{each.method.name}")
        if state and state.get("causes"):
            return each.name
        first = first or (each.name if state else None)
    return first or whole_site.names(site)[0]


@router.get("/trends")
def trends(
    request: Request,
    site: Here,
    _: Viewer,
    instrument: str = "",
    figure: str = "",
    cause: str = "",
    kind: str = "",
    last: Last = _LAST,
) -> Response:
    if not instrument and not whole_site.names(site):
        raise HTTPException(404, "The station file has no instrument. Add one to it.")
    whose = whole_site.instrument(site, instrument or _first_worth_a_look(site))
    view = TrendView(site.store, whose, last)
    every, asked = trend_choice.ranked(view.whole.trends), view.trend(figure)
    chosen = asked or (trend_choice.most_telling(every, cause, kind) if every else None)
    return render(
        request,
        "trends.html",
        instrument=whose.name,
        method=whose.method.name,
        tracked=event_log.is_tracked(whose.method),
        view=view,
        trends=every,
        to_look_at=sum(map(trend_choice.needs_a_look, every)),
        chosen=chosen,
        gone=figure if figure and not asked else "",
        rows=view.rows(chosen) if chosen else [],
        temperatures=dict(view.temperature.points) if view.temperature else {},
        last=last,
        spans=sorted({25, 50, 100, _LAST, last}),
        events=sorted(view.events, key=lambda each: (each.when, each.number))[: -_EVENTS_LISTED - 1 : -1],
        signers=site.store.points.signers(whose.name),
        kinds=_KINDS,
        affected={each: event_log.affected(each, whose.method) for each in _KINDS},
        judged_from=JUDGED_FROM,
        longest_note=_LONGEST_NOTE,
    )


@router.get("/trends/chart.json")
def chart(site: Here, _: Viewer, instrument: str, figure: str, last: Last = _LAST) -> Response:
    view = TrendView(site.store, whole_site.instrument(site, instrument), last)
    if (trend := view.trend(figure)) is None or not trend.points:
        raise HTTPException(404, "None of the latest injections has that figure.")
    return control_chart(view, trend)


@router.post("/trends/events")
def log_event(
    site: Here,
    user: Operator,
    instrument: Annotated[str, Form()],
    kind: Annotated[str, Form()],
    happened: Annotated[str, Form()] = "",
    note: Annotated[str, Form(max_length=_LONGEST_NOTE)] = "",
    name: Annotated[str, Form()] = "",
    figure: Annotated[str, Form()] = "",
) -> Response:
    whose, by, now = (
        whole_site.instrument(site, instrument),
        user.signing(name),
        datetime.now(UTC).astimezone(),
    )
    try:
        done = event_log.kind_called(kind)
        # By this computer's clock, as is every time on the page.
        moment = event_log.moment_of(happened, now, None, "The time") if happened.strip() else now
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    event_log.log_event(site.store, whose.name, done, moment, note.strip(), now, by)
    effect = (
        "The figures that it affects start a new baseline with the next injection."
        if event_log.is_tracked(whose.method)
        else "The method has drift tracking switched off, so no baseline changes."
    )
    said = f"Logged: {_KINDS[done].lower()}, {local_time(moment)}. {effect}"
    return go_to(link("/trends", instrument=whose.name, figure=figure), said)
