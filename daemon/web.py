"""The service's web address: its health, its records as JSON, and a page for a glance. This computer only."""

import errno
import html
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated

import uvicorn
from fastapi import FastAPI, Query, Request
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import HTMLResponse, JSONResponse

from eluwatch.config import SettingsError
from eluwatch.daemon.store import Store, StoreError
from eluwatch.daemon.wire import Json, printable

HOST = "127.0.0.1"
_PAGE = 100
_ROWS_SHOWN = 20
_Limit = Annotated[int, Query(ge=1, le=1000)]
_Offset = Annotated[int, Query(ge=0, le=2**62)]

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><title>eluwatch</title>
<meta name="viewport" content="width=device-width"><meta http-equiv="refresh" content="10">
<style>body{font:16px/1.4 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}
table{border-collapse:collapse}th,td{padding:.3rem 1.5rem .3rem 0;border-bottom:1px solid #ccc;
text-align:left;vertical-align:top;overflow-wrap:anywhere}td:first-child{white-space:nowrap}</style>"""
_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"}


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        # Windows answers EACCES for a port that another program holds exclusively, or that it has reserved.
        cause = {errno.EADDRINUSE: "is in use by another program", errno.EACCES: "is reserved or in use"}
        raise SettingsError(
            f"Port {port} {cause.get(error.errno or 0, f'cannot be opened ({error.strerror})')}. "
            "Set another port under [web] in the station file."
        ) from error


def _table(headers: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows]
    head = "".join(f"<th>{header}</th>" for header in headers)
    return f"<table><tr>{head}</tr><tr>{'</tr><tr>'.join(lines)}</tr></table>" if lines else "<p>None.</p>"


def _minute(moment: str | None) -> str:
    return moment[:16].replace("T", " ") if moment else "no time"


def _page(store: Store, problems: list[str]) -> str:
    alerts = store.alerts_json(open_only=True, limit=_PAGE)
    injections = store.injections_json(limit=_ROWS_SHOWN)
    return "\n".join(
        [
            _HEAD,
            "<h1>eluwatch</h1>",
            *(f"<p>{html.escape(line)}</p>" for line in problems or ["The service is running."]),
            f"<h2>Open alerts: {store.count_alerts(open_only=True)}</h2>",
            _table(["Kind", "What happened"], ((each["kind"], each["message"]) for each in alerts)),
            f"<h2>Latest injections, of {store.count_injections()}</h2>",
            _table(
                ["Acquired", "Instrument", "Sample", "Role", "Verdict"],
                (
                    (
                        _minute(each["acquired"]),
                        each["instrument"],
                        each["sample"],
                        each["role"],
                        each["verdict"],
                    )
                    for each in injections
                    if not each["superseded"]
                ),
            ),
        ]
    )


def _paged(name: str, rows: list[Json], total: int, limit: int, offset: int) -> JSONResponse:
    more = f"/api/{name}?limit={limit}&offset={offset + limit}" if offset + limit < total else None
    return JSONResponse({name: rows, "total": total, "next": more})


def create_app(store: Store, problems: Callable[[], list[str]]) -> FastAPI:
    """`problems` gives a sentence for each instrument that is not being watched and recorded."""
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(openapi_url=None)
    # Or a web page could read the records, by pointing a name of its own at this computer.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"], www_redirect=False)

    @app.exception_handler(StoreError)
    def store_failed(_: Request, error: StoreError) -> JSONResponse:
        return JSONResponse({"detail": printable(str(error))}, 503)

    @app.get("/healthz")
    async def health() -> JSONResponse:
        found = [printable(problem) for problem in problems()]
        return JSONResponse({"ok": not found, "problems": found}, 503 if found else 200)

    @app.get("/api/injections")
    def injections(limit: _Limit = _PAGE, offset: _Offset = 0) -> JSONResponse:
        rows = store.injections_json(limit=limit, offset=offset)
        return _paged("injections", rows, store.count_injections(), limit, offset)

    @app.get("/api/alerts")
    def alerts(limit: _Limit = _PAGE, offset: _Offset = 0) -> JSONResponse:
        return _paged(
            "alerts", store.alerts_json(limit=limit, offset=offset), store.count_alerts(), limit, offset
        )

    @app.get("/")
    def page() -> HTMLResponse:
        return HTMLResponse(printable(_page(store, problems())), headers=_POLICY)

    return app


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    """The socket listens already, so a request that comes before the server is up only waits."""
    config = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", ws="none", timeout_graceful_shutdown=2
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(5)
