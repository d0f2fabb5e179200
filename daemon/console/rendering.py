"""Templates, and the ways in which every page writes a figure, a time and an address."""

import math
from typing import Any
from urllib.parse import quote, unquote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.site import site_of
from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.wire import printable
from eluwatch.processing.checks.case import digits

NOTHING = "–"
_SAID = "eluwatch_said"


def figure(value: float | None, significant: int = 4) -> str:
    return NOTHING if value is None or not math.isfinite(value) else digits(value, significant)


def fixed(value: float | None, decimals: int = 2) -> str:
    return NOTHING if value is None or not math.isfinite(value) else f"{value:.{decimals}f}"


def link(path: str, **query: object) -> str:
    """Users' names go in the query, never in the path. None and empty values are left out."""
    given = {
        key: printable(v) if isinstance(v, str) else v for key, v in query.items() if v not in (None, "")
    }
    return f"{path}?{urlencode(given, doseq=True)}" if given else path


templates = Environment(
    loader=PackageLoader("eluwatch.daemon.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
templates.filters |= {"figure": figure, "fixed": fixed, "when": local_time}
templates.globals |= {"link": link}


def render(request: Request, template: str, status: int = 200, /, **context: Any) -> HTMLResponse:
    site, user = site_of(request), getattr(request.state, "user", None)
    sound = user is not None and status < 500
    own = [each.name for each in site.station.instruments] if user else []
    page = templates.get_template(template).render(
        path=request.url.path,
        user=user,
        instruments=whole_site.names(site) if sound else own,
        open_alerts=site.store.count_alerts(open_only=True) if sound else 0,
        follows=sound and request.method == "GET" and status == 200,
        said=unquote(request.cookies.get(_SAID, "")),
        **context,
    )
    response = HTMLResponse(printable(page), status)
    if _SAID in request.cookies:
        response.delete_cookie(_SAID)
    return response


def go_to(url: str, said: str = "") -> RedirectResponse:
    """After a form: the next page, which says once what was done."""
    response = RedirectResponse(url, 303)
    if said:
        response.set_cookie(_SAID, quote(printable(said)[:300]), max_age=60, httponly=True, samesite="strict")
    return response
