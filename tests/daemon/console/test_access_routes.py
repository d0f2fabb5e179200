"""Every route of the real app, asked by everyone who must be refused."""

import re
import threading
from urllib.parse import parse_qs, urlsplit

import pytest
from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from eluwatch.config import load_station
from eluwatch.daemon.console.access import guard
from eluwatch.daemon.console.app import create_app
from eluwatch.daemon.service import Service
from eluwatch.daemon.store import StoreError
from support.access import PAGE, ROLES, ask, bearer, connect, guarded, session, site_for
from support.service import write_station

pytestmark = pytest.mark.xdist_group("access_routes")

OPEN = {"GET /static/{}", "GET /healthz", "GET /login", "POST /login", "POST /logout"}
# Every route that changes something must be here. Any other needs a viewer, or under /check an operator.
LEAST = {
    "POST /alerts/{}/acknowledge": "operator",
    "POST /alerts/{}/shelve": "operator",
    "POST /alerts/{}/unshelve": "operator",
    "POST /api/alerts/{}/acknowledge": "operator",
    "POST /api/alerts/{}/shelve": "operator",
    "POST /trends/events": "operator",
    "POST /api/events": "operator",
    "GET /audit": "viewer",
    "GET /audit.csv": "viewer",
    "GET /audit/{}": "viewer",
    "GET /check": "operator",
    "POST /check": "operator",
    "POST /api/check": "operator",
    "GET /injections/{}/reprocess": "supervisor",
    "POST /injections/{}/reprocess": "supervisor",
    "GET /injections/{}/reprocess.json": "supervisor",
}
FOREIGN = [
    {"Sec-Fetch-Site": "cross-site"},
    {"Sec-Fetch-Site": "same-site"},
    {"Origin": "http://elsewhere.example"},
    {"Origin": "http://127.0.0.1:1"},
    {"Origin": "null"},
]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with guarded(tmp_path_factory.mktemp("routes"), "upload_mb = 1\nhosts = ['QC.example']") as service:
        service.cookies = {role: session(service.url, role) for role in ROLES}
        service.tokens = {role: bearer(service.store, role, role) for role in ROLES}
        yield service


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Service(load_station(write_station(tmp_path_factory.mktemp("plain")))) as service:
        yield service


@pytest.fixture(scope="module")
def routes(service):
    """By name: the method, and a path that reaches it."""
    app = create_app(site_for(service.station, service.store))
    return {
        f"{method} {re.sub('{.*?}', '{}', route.path)}": (method, re.sub("{.*?}", "1", route.path))
        for route in iter_route_contexts(app.routes)
        for method in route.methods
    }


def changing(routes):
    return {name: route for name, route in routes.items() if route[0] not in ("GET", "HEAD")}


def test_the_table_has_every_changing_route_and_nothing_that_is_gone(routes):
    assert set(changing(routes)) - OPEN - set(LEAST) == set()
    assert (OPEN | set(LEAST)) - set(routes) == set()


def test_every_route_refuses_whoever_is_not_signed_in(service, routes):
    name = service.cookies["viewer"]["Cookie"].partition("=")[0]
    strangers = [{}, {"Cookie": f"{name}=made-up"}, {"Authorization": "Bearer elu_made-up"}]
    for route, (method, path) in routes.items():
        if route not in OPEN:
            for headers in strangers:
                assert ask(service.url, method, path, headers).status == 401, (route, headers)
            page = ask(service.url, method, path, PAGE)
            assert page.status == 401 or page.headers["Location"].startswith("/login"), route
            assert "HPLC-1" not in page.text


@pytest.mark.parametrize("shown", ["cookies", "tokens"])
def test_every_route_takes_its_role_and_refuses_the_lower_ones(service, routes, shown):
    for route, (method, path) in routes.items():
        if route not in OPEN:
            least = ROLES.index(LEAST.get(route, "operator" if path.startswith("/check/") else "viewer"))
            for role in ROLES[: least + 1]:
                status = ask(service.url, method, path, getattr(service, shown)[role]).status
                assert (status == 403) == (role != ROLES[least]), (route, role, status)
                assert status not in (401, 500), (route, role)


def test_every_change_is_refused_from_another_site_with_accounts_and_without(service, plain, routes):
    for url, cookie in ((service.url, service.cookies["supervisor"]), (plain.url, {})):
        for route, (method, path) in changing(routes).items():
            for headers in FOREIGN:
                answer = ask(url, method, path, cookie | headers)
                assert (answer.status, "another site" in answer.text) == (403, True), (route, headers)


def test_a_change_passes_from_our_own_page_and_from_a_program(service, plain):
    def status(url, headers):
        return ask(url, "POST", "/alerts/none/acknowledge", headers, form={"name": "A"}).status

    reached = status(plain.url, {})
    assert reached not in (401, 403)
    assert status(plain.url, {"Origin": plain.url, "Sec-Fetch-Site": "same-origin"}) == reached
    assert status(plain.url, {"Origin": plain.url}) == reached
    assert status(service.url, service.tokens["operator"] | FOREIGN[2]) == reached
    assert status(plain.url, {"Authorization": "Bearer x"} | FOREIGN[2]) == 403
    assert status(service.url, service.cookies["operator"] | {"Authorization": "Bearer x"}) == 401


def test_a_route_without_a_role_keeps_the_console_from_starting(service):
    site, app, mounted = site_for(service.station, service.store), *(FastAPI(openapi_url=None) for _ in "12")
    app.get("/forgotten")(lambda: "records")
    mounted.mount("/files", FastAPI())
    with pytest.raises(RuntimeError, match="GET /forgotten names no role"):
        guard(app, site)
    with pytest.raises(RuntimeError, match="/files"):
        guard(mounted, site)


def test_a_link_is_remembered_whole_while_signing_in(service):
    wanted = "/alerts?instrument=%D0%96%20%26+1&kind=drift"
    sent_to = urlsplit(ask(service.url, "GET", wanted, PAGE).headers["Location"])
    assert (sent_to.path, parse_qs(sent_to.query)) == ("/login", {"next": [wanted]})


@pytest.mark.parametrize(
    ("host", "without", "with_accounts"),
    [
        ("LocalHost:1", 200, 200),
        ("[::1]:8750", 200, 200),
        ("qc.example.:8750", 400, 200),
        ("localhost.elsewhere.example", 400, 400),
        ("127.0.0.1.elsewhere.example", 400, 400),
        ("localhost:1@elsewhere.example", 400, 400),
        ("", 400, 400),
    ],
)
def test_only_our_own_names_are_answered(service, plain, host, without, with_accounts):
    statuses = [ask(each.url, "GET", "/static/icon.svg", {"Host": host}).status for each in (plain, service)]
    assert statuses == [without, with_accounts]


def test_every_answer_has_the_headers_and_only_assets_are_kept(service, monkeypatch):
    viewer = service.cookies["viewer"] | PAGE
    monkeypatch.setattr(service.store.glance, "stamp", lambda: 1 / 0)
    asked = [("/alerts", viewer), ("/", PAGE), ("/metrics", {}), ("/none", viewer), ("/changes", viewer)]
    answers = [ask(service.url, "GET", path, headers) for path, headers in asked]
    assert [each.status for each in answers] == [200, 303, 401, 404, 500]
    for each in answers:
        policy = dict(part.split(" ", 1) for part in each.headers["Content-Security-Policy"].split("; "))
        assert (policy["script-src"], policy["frame-ancestors"]) == ("'self'", "'none'")
        assert (each.headers["X-Content-Type-Options"], each.headers["Cache-Control"]) == (
            "nosniff",
            "no-store",
        )
    assert "max-age" in ask(service.url, "GET", "/static/plotly.min.js").headers["Cache-Control"]


def test_a_stranger_learns_only_whether_all_is_well(service, monkeypatch):
    assert ask(service.url, "GET", "/healthz").text == '{"ok":true}'
    monkeypatch.setattr(service, "_own_problems", lambda: ["HPLC-1: the disk is full."])
    stranger, known = (ask(service.url, "GET", "/healthz", who) for who in ({}, service.tokens["viewer"]))
    assert (stranger.status, stranger.text) == (503, '{"ok":false}')
    assert (known.status, "the disk is full" in known.text) == (503, True)


def test_a_failing_store_lets_nobody_in_and_tells_no_path(service, monkeypatch):
    def failing(*_):
        raise StoreError("The store D:/secret is damaged.")

    monkeypatch.setattr(service.store.accounts, "of_session", failing)
    answer = ask(service.url, "GET", "/alerts", service.cookies["viewer"] | PAGE)
    assert (answer.status, "secret" in answer.text) == (503, False)
    assert ask(service.url, "GET", "/healthz", service.cookies["viewer"]).text == '{"ok":true}'


def test_health_is_told_while_the_store_hangs(service, monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr("eluwatch.daemon.console.access._HEALTH_WAIT_S", 0.05)
    monkeypatch.setattr(service.store.accounts, "of_token", lambda _: answered.wait(60) and None)
    try:
        assert ask(service.url, "GET", "/healthz", service.tokens["viewer"]).text == '{"ok":true}'
    finally:
        answered.set()


def upload(size):
    head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n'
    return head + bytes(size) + b"\r\n--x--\r\n"


MULTIPART = {"Content-Type": "multipart/form-data; boundary=x"}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    ("path", "size", "refused"),
    [
        ("/check", 1_000_000, False),
        ("/check", 1_020_000, True),
        ("/api/check", 1_000_000, False),
        ("/api/check", 9_000_000, True),
        ("/login", 300_000, True),
        ("/alerts/1/acknowledge", 300_000, True),
    ],
)
def test_a_body_has_a_limit_whether_or_not_it_declares_its_size(service, path, size, refused, streamed):
    headers = service.tokens["operator"] | MULTIPART | {"Connection": "close"}
    answer = ask(service.url, "POST", path, headers, body=iter([upload(size)]) if streamed else upload(size))
    assert (answer.status == 413, "is larger than" in answer.text) == (refused, refused)


@pytest.mark.parametrize(
    ("role", "size", "status"), [(None, 900_000, 401), ("viewer", 900_000, 403), ("operator", 10**12, 413)]
)
def test_an_upload_is_refused_before_any_of_it_has_come(service, role, size, status):
    with connect(service.url) as connection:
        headers = service.tokens.get(role, {}) | MULTIPART | {"Content-Length": str(size)}
        connection.request("POST", "/api/check", None, headers)
        assert connection.getresponse().status == status
