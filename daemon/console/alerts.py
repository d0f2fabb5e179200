"""Alerts, and acting on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response

from eluwatch.config.notify import SEVERITIES
from eluwatch.daemon.console.access import Operator, Viewer
from eluwatch.daemon.console.rendering import go_to, link, render
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.store.services import owner_of
from eluwatch.daemon.wire import Json

router = APIRouter(include_in_schema=False)
_PAGE = 50
_SHELVES = [("1", "1 hour"), ("4", "4 hours"), ("8", "8 hours"), ("24", "1 day"), ("168", "1 week")]
_Text = Annotated[str, Form(max_length=2000)]


def by_urgency(alerts: list[Json]) -> list[Json]:
    return sorted(alerts, key=lambda each: (-SEVERITIES.index(each["severity"]), bool(each["acknowledged"])))


def evidence_of(alert: Json) -> str | None:
    """The page that shows why it was raised. None for a fault that no injection shows, such as a link's."""
    if not alert["raised_by"]:
        return None
    if alert["kind"] in ("drift", "forecast"):
        return link("/trends", instrument=alert["instrument"], kind=alert["kind"], cause=alert["cause"])
    return f"/injections/{alert['raised_by']}"


def _alert(site: Site, id: str) -> Json:
    if (alert := site.store.alert_json(id)) is None:
        raise HTTPException(404, "There is no such alert.")
    return alert


@router.get("/alerts")
def alerts(
    request: Request,
    site: Here,
    _: Viewer,
    instrument: str = "",
    show: Literal["open", "all"] = "open",
    page: Annotated[int, Query(ge=1, le=10**9)] = 1,
) -> Response:
    offset = (page - 1) * _PAGE
    found = site.store.alerts_json(
        instrument or None, open_only=show == "open", limit=_PAGE + 1, offset=offset
    )
    return render(
        request,
        "alerts.html",
        alerts=by_urgency(found[:_PAGE]) if show == "open" else found[:_PAGE],
        instrument=instrument,
        owners=[owner_of(name) for name in site.store.services.all()],
        show=show,
        newer=page > 1 and link("/alerts", instrument=instrument, show=show, page=page - 1),
        older=len(found) > _PAGE and link("/alerts", instrument=instrument, show=show, page=page + 1),
        evidence_of=evidence_of,
    )


@router.get("/alerts/{id}")
def alert(request: Request, site: Here, _: Viewer, id: str) -> Response:
    found = _alert(site, id)
    injection = site.store.injection_json(found["raised_by"]) if found["raised_by"] else None
    evidence = evidence_of(found)
    return render(
        request,
        "alert.html",
        alert=found,
        injection=injection,
        evidence=evidence,
        shelves=_SHELVES,
        dropped=injection and site.store.why_dropped(injection["id"]),
    )


@contextmanager
def _acting_on(site: Site, id: str) -> Iterator[datetime]:
    _alert(site, id)
    try:
        yield datetime.now(UTC)
    except ValueError as error:
        raise HTTPException(409, str(error)) from error
    site.wake_courier()


@router.post("/alerts/{id}/acknowledge")
def acknowledge(site: Here, user: Operator, id: str, name: _Text = "", comment: _Text = "") -> Response:
    with _acting_on(site, id) as now:
        site.store.handling.acknowledge(id, user.signing(name), comment, now)
    return go_to(f"/alerts/{id}", "Acknowledged. The alert clears by itself once the fault has gone.")


@router.post("/alerts/{id}/shelve")
def shelve(
    site: Here,
    user: Operator,
    id: str,
    hours: Annotated[float, Form(gt=0, le=168)],
    name: _Text = "",
    comment: _Text = "",
) -> Response:
    with _acting_on(site, id) as now:
        site.store.handling.shelve(id, user.signing(name), comment, now + timedelta(hours=hours), now)
    return go_to(f"/alerts/{id}", "Shelved. If the fault still stands afterwards, it is announced again.")


@router.post("/alerts/{id}/unshelve")
def unshelve(site: Here, user: Operator, id: str, name: _Text = "") -> Response:
    with _acting_on(site, id) as now:
        site.store.handling.unshelve(id, user.signing(name), now)
    return go_to(f"/alerts/{id}", "The alert is off the shelf.")
