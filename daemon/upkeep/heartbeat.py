"""The heartbeat: a request to an outside monitor, which raises the alarm when the requests stop."""

import base64
import http.client
import socket
import ssl
import string
import urllib.error
import urllib.request
from urllib.parse import quote, unquote, urlsplit

import structlog

from eluwatch.config.upkeep import Heartbeat
from eluwatch.config.web import is_loopback
from eluwatch.daemon.display.times import span
from eluwatch.daemon.upkeep.errand import Errand
from eluwatch.daemon.upkeep.notices import Notice

TIMEOUT_S = 10.0
_HANGS_AFTER_S = 60.0
_RETRY_S = 60.0
_WARN_AFTER_S = 900.0
_KEY = "heartbeat"

log = structlog.get_logger("eluwatch")


def _request(url: str) -> None:
    """Through urllib, which takes the computer's own proxy and certificates, also on Windows."""
    parts = urlsplit(url)
    address = parts._replace(
        netloc=parts.netloc.rpartition("@")[2],
        path=quote(parts.path, string.punctuation),
        query=quote(parts.query, string.punctuation),
    )
    request = urllib.request.Request(address.geturl(), headers={"User-Agent": "eluwatch"})
    if parts.username is not None:
        login = base64.b64encode(f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode())
        request.add_unredirected_header("Authorization", f"Basic {login.decode()}")
    proxies = urllib.request.ProxyHandler({} if is_loopback(parts.hostname or "") else None)
    urllib.request.build_opener(proxies).open(request, timeout=TIMEOUT_S).close()


def _cause(error: object) -> str:
    """Never the error's own words, which may quote the URL."""
    match error:
        case urllib.error.HTTPError():
            error.close()
            return f"it answered with HTTP status {error.code}"
        case urllib.error.URLError():
            return _cause(error.reason)
        case ConnectionRefusedError():
            return "connection refused"
        case socket.gaierror():
            return "its host name is not known"
        case TimeoutError():
            return "no answer in time"
        case ssl.SSLCertVerificationError():
            return "its certificate is not trusted"
        case ssl.SSLError():
            return "no secure connection"
        case ValueError() | http.client.InvalidURL():
            return "its address cannot be used"
        case http.client.HTTPException() | ConnectionError():
            return "it gave no proper answer"
    return "it cannot be reached"


def failure_of(url: str) -> str | None:
    """Makes one request. Why it failed, or None."""
    try:
        _request(url)
    except (OSError, ValueError, http.client.HTTPException) as error:
        return _cause(error)
    return None


class Beacon:
    def __init__(self, settings: Heartbeat | None) -> None:
        self.settings = settings
        self._errand = Errand("heartbeat")
        self._due = float("-inf")
        self._answered = False
        self._failure: tuple[float, float, str] | None = None
        """When the first and the latest of a row of failures began, and the latest's cause."""

    def beat(self, now: float) -> None:
        """Call often, and only while all is well."""
        if (settings := self.settings) is None:
            return
        if self._errand.busy:
            if now - self._errand.began >= _HANGS_AFTER_S:  # A server that trickles beats the timeout.
                self._failed(now, "no answer in time")
        elif now >= self._due or (self._failure and now - self._errand.began >= _RETRY_S):
            if now >= self._due:
                # From when it was due, or the wait for this call would lengthen every interval.
                self._due = (self._due if now - self._due < settings.every_s else now) + settings.every_s
            self._errand.start(now, lambda: self._send(settings.url, now))

    def _send(self, url: str, now: float) -> None:
        if cause := failure_of(url):
            self._failed(now, cause)
        else:
            if self._failure:
                log.info("The heartbeat reaches the outside monitor again")
            self._failure, self._answered = None, True

    def _failed(self, now: float, cause: str) -> None:
        if (failure := self._failure) is None:
            log.warning(f"The heartbeat does not reach the outside monitor ({cause}); it is tried again")
        self._failure = failure[0] if failure else now, now, cause

    def verdicts(self) -> dict[str, Notice | None]:
        """As those of `Disks`."""
        if (failure := self._failure) is None:
            return {_KEY: None} if self._answered or self.settings is None else {}
        first, latest, cause = failure
        if latest - first < _WARN_AFTER_S:
            return {}
        message = (
            f"the heartbeat has not reached the outside monitor for {span((latest - first) / 60)} ({cause}). "
            "Injections are being checked, but the monitor cannot tell that from a service that has stopped. "
            "Check the network, and url under [heartbeat] in the station file. "
            "This alert clears when the monitor answers."
        )
        return {_KEY: Notice("the heartbeat does not reach the outside monitor", message, critical=False)}
