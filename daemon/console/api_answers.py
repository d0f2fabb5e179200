"""What the API's routes share: how an answer is written, paged and described."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse
from pydantic_core import to_json

from eluwatch.daemon import roster
from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.api_shapes import Refusal
from eluwatch.daemon.console.rendering import link
from eluwatch.daemon.console.site import Site
from eluwatch.daemon.wire import Json

LARGEST = 2**62
"""A database refuses a much larger number outright."""
Limit = Annotated[int, Query(ge=1, le=1000, description="How many on a page.")]
Offset = Annotated[int, Query(ge=0, le=LARGEST, description="How many to pass over.")]
Whose = Annotated[str | None, Query(description="Only this instrument's.")]


class Answer(JSONResponse):
    def render(self, content: Any) -> bytes:
        # Several times as fast as the json module over a signal's numbers.
        return to_json(content, inf_nan_mode="null")


def api_router(topic: str) -> APIRouter:
    return APIRouter(
        prefix="/api",
        tags=[topic],
        responses={
            "4XX": {"model": Refusal, "description": "Refused"},
            503: {"model": Refusal, "description": "The store cannot be used"},
        },
        generate_unique_id_function=lambda route: route.name,
    )


def paged(
    name: str, rows: Sequence[Json | bytes], total: int, limit: int, offset: int, **filters: object
) -> Response:
    """A row of bytes is JSON already."""
    more = link(f"/api/{name}", limit=limit, offset=offset + limit, **filters)
    entries = b",".join(row if isinstance(row, bytes) else to_json(row) for row in rows)
    rest = to_json({"total": total, "next": more if offset + limit < total else None})
    return Response(b'{"%b":[%b],%b' % (name.encode(), entries, rest[1:]), media_type="application/json")


def require_known(site: Site, instrument: str | None) -> None:
    """A misspelt name must not look like an instrument without alerts."""
    if instrument is not None and not roster.is_known(site.station, site.store, instrument):
        names = ", ".join(whole_site.names(site))
        raise HTTPException(404, f"No instrument is called {instrument}. There are: {names}.")
