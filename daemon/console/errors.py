"""A refusal as a page for a person, and as JSON for a program."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from eluwatch.daemon.console.rendering import render
from eluwatch.daemon.store import SignalDroppedError, StoreError
from eluwatch.daemon.wire import printable, public

_TITLES = {
    401: "Sign in first",
    403: "Not allowed",
    404: "Not found",
    410: "No longer kept",
    503: "Not available now",
}


def wants_page(request: Request) -> bool:
    return "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/api/")


def refusal(request: Request, status: int, why: str, headers: Mapping[str, str] | None = None) -> Response:
    response: Response = (
        render(request, "error.html", status, title=_TITLES.get(status, "That did not work"), why=why)
        if wants_page(request)
        else JSONResponse({"detail": printable(why)}, status)
    )
    response.headers.update(headers or {})
    return response


def explain_errors(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        why = "There is no such page." if error.detail == "Not Found" else str(error.detail)
        return refusal(request, error.status_code, why, error.headers)

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        if not wants_page(request):
            # Without the input, which can be a password, or a NaN that JSON cannot hold.
            faults = [{key: each[key] for key in ("type", "loc", "msg")} for each in error.errors()]
            return JSONResponse(public({"detail": faults}), 422)
        said = (f"{str(each['loc'][-1]).replace('_', ' ')}: {each['msg']}." for each in error.errors())
        return refusal(request, 422, " ".join(said))

    @app.exception_handler(SignalDroppedError)
    def gone(request: Request, error: SignalDroppedError) -> Response:
        return refusal(request, 410, str(error))

    @app.exception_handler(StoreError)
    def store_failed(request: Request, error: StoreError) -> Response:
        return refusal(request, 503, str(error))

    @app.exception_handler(Exception)
    def failed(request: Request, _: Exception) -> Response:
        return refusal(request, 500, "This is a fault in eluwatch itself. Please report it, with the log.")
