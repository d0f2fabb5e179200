"""A console with accounts, and a caller that sends exactly what it is told to."""

import http.client
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from urllib.parse import urlencode, urlsplit

from eluwatch.config import load_station
from eluwatch.daemon.console.passwords import hashed
from eluwatch.daemon.console.site import Site
from eluwatch.daemon.service import Service
from eluwatch.daemon.store import Store
from support.service import write_station

ROLES = ("viewer", "operator", "supervisor")
PASSWORD = "четыре plain words here"
PAGE = {"Accept": "text/html"}


@cache
def password_hash():
    return hashed(PASSWORD)


def write_web(folder, web):
    config = write_station(folder)
    text = config.read_text(encoding="utf-8").replace("[web]\n", f"[web]\n{web}\n")
    config.write_text(text, encoding="utf-8")
    return config


def add_user(store, name, role="viewer"):
    store.accounts.add(name, role, password_hash(), datetime.now(UTC))
    return name


@contextmanager
def guarded(folder, web=""):
    """A running service with accounts on, and an account named after each role."""
    station = load_station(write_web(folder, f"accounts = true\n{web}"))
    with Store.open(station) as store:
        for role in ROLES:
            add_user(store, role, role)
    with Service(station) as service:
        assert service.wait_for_first_scan()
        service.station, service.config = station, folder / "station.toml"
        yield service


def site_for(station, store):
    """Without instruments at work: for an app that is only looked at, or served by the test itself."""
    return Site(station, store, {}, {}, None, lambda: None)


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str


def connect(url, tls=None):
    place = urlsplit(url).netloc
    if tls:
        return closing(http.client.HTTPSConnection(place, timeout=30, context=tls))
    return closing(http.client.HTTPConnection(place, timeout=30))


def ask(url, method, path, headers=None, *, form=None, body=None, tls=None):
    """Follows no redirection."""
    headers = dict(headers or {})
    if form is not None:
        body, headers["Content-Type"] = urlencode(form), "application/x-www-form-urlencoded"
    with connect(url, tls) as connection:
        connection.request(method, path, body, headers)
        answer = connection.getresponse()
        return Answer(answer.status, answer.headers, answer.read().decode(errors="replace"))


def sign_in(url, name, password=PASSWORD, headers=None, tls=None, **more):
    return ask(url, "POST", "/login", headers, form={"name": name, "password": password, **more}, tls=tls)


def session(url, name, password=PASSWORD):
    """The header of someone who has signed in."""
    answer = sign_in(url, name, password)
    assert answer.status == 303, answer.text
    return {"Cookie": answer.headers["Set-Cookie"].partition(";")[0]}


def bearer(store, name, role):
    return {"Authorization": f"Bearer {store.accounts.add_token(name, role, datetime.now(UTC))}"}
