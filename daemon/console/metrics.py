"""The station's state for Prometheus. Each scrape reads it afresh, so nothing is kept in the process."""

from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version
from itertools import product
from typing import get_args

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from eluwatch.config import Instrument
from eluwatch.config.notify import SEVERITIES
from eluwatch.daemon.console import whole_site
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.store.feed import Feed
from eluwatch.daemon.store.services import owner_of
from eluwatch.daemon.wire import printable
from eluwatch.processing import Kind
from eluwatch.processing.drift.series import is_judged, natural
from eluwatch.processing.drift.state import DriftState, Series
from eluwatch.processing.judgement import VERDICTS

router = APIRouter(tags=["Service"])
MOST_SERIES = 200
"""Of one instrument. A group bears the name of a standard, and there is no end to those."""

_HELP = {
    "build_info": "Always 1, with the release as a label.",
    "watching": "1 while the instrument's injections are being recorded.",
    "service_up": "1 while the service is being heard.",
    "service_last_heard_timestamp_seconds": "When the service last reported, by the database's clock.",
    "service_alerts_open": "Open alerts about a service itself, such as that it has stopped.",
    "injections": "Runs on record. Each counts once, by the verdict of its latest version.",
    "last_injection_timestamp_seconds": "When the latest injection was acquired, or else recorded.",
    "alerts_open": "Alerts that have not cleared, acknowledged or not.",
    "column_temperature_celsius": "In the latest injection, or as read live.",
    "link_up": "1 while the detector is being read.",
    "tracked_value": "The latest value of a tracked figure, in that figure's unit.",
    "tracked_drifting": "1 while a tracked figure is outside its normal. Absent while that is being learned.",
    "notifications_waiting": "Messages that have yet to reach a target.",
    "oldest_waiting_notification_timestamp_seconds": "When the oldest of those messages was written.",
}
_Sample = tuple[str, dict[str, str], float]


def latest_series(state: DriftState) -> list[Series]:
    """A sample's area is its own business, and says nothing of the instrument."""
    found = (each for each in state.series.values() if each.recent and each.figure != "load")
    return sorted(found, key=lambda each: -each.recent[-1][0])[:MOST_SERIES]


def _of_instrument(site: Site, instrument: Instrument, post: whole_site.Post) -> Iterator[_Sample]:
    name = instrument.name
    yield "watching", {}, post.problem is None
    for last in site.store.injections_json(name, limit=1):
        moment = datetime.fromisoformat(last["acquired"] or last["recorded"])
        yield "last_injection_timestamp_seconds", {}, moment.timestamp()
        if last["column_temperature_c"] is not None:
            yield "column_temperature_celsius", {"source": "injection"}, last["column_temperature_c"]
    acquisition = site.live.get(name)
    status = acquisition.status() if acquisition else None
    # For a moment during a reload, the settings and the acquisition can be of different detectors.
    if status and len(status["links"]) == len(instrument.detectors):
        values = {each["name"]: each["value"] for each in status["signals"]}
        for detector, link in zip(instrument.detectors, status["links"], strict=True):
            yield "link_up", {"detector": link["name"]}, link["state"] == "up"
            for signal in detector.signals if link["state"] == "up" else ():
                if signal.measures == "temperature" and values.get(signal.name) is not None:
                    yield "column_temperature_celsius", {"source": "live"}, values[signal.name]
    for series in latest_series(site.store.drift(name, instrument.method.name)):
        labels = {"figure": series.figure, "peak": series.peak, "group": series.group}
        yield "tracked_value", labels, natural(series, series.recent[-1][1])
        if is_judged(series):
            yield "tracked_drifting", labels, series.out is not None


def _samples(site: Site) -> Iterator[_Sample]:
    feed = Feed(site.store)
    verdicts, alerts, (waiting, oldest) = feed.verdicts(), feed.open_alerts(), feed.waiting()
    yield "build_info", {"version": version("eluwatch")}, 1
    yield "notifications_waiting", {}, waiting
    if oldest:
        yield "oldest_waiting_notification_timestamp_seconds", {}, oldest.timestamp()
    peers = site.store.services.all()
    for peer in peers.values():
        yield "service_up", {"service": peer.name}, peer.running
        yield "service_last_heard_timestamp_seconds", {"service": peer.name}, peer.seen.timestamp()
        for severity in SEVERITIES:
            count = alerts[owner_of(peer.name), "input", severity]
            yield "service_alerts_open", {"service": peer.name, "severity": severity}, count
    for instrument, post in whole_site.watched(site, peers):
        name, own = instrument.name, {"instrument": instrument.name}
        for verdict in VERDICTS:
            yield "injections", own | {"verdict": verdict}, verdicts[name, verdict]
        # Zeros too, so that a rule sees a count rise, and not a series appear.
        for kind, severity in product(get_args(Kind), SEVERITIES):
            yield "alerts_open", own | {"kind": kind, "severity": severity}, alerts[name, kind, severity]
        for metric, labels, value in _of_instrument(site, instrument, post):
            yield metric, own | labels, value


@router.get("/metrics", response_class=PlainTextResponse, operation_id="get_metrics")
def metrics(site: Here, _: Viewer) -> PlainTextResponse:
    """The station's state in Prometheus's text format."""
    registry, gauges = CollectorRegistry(), dict[str, Gauge]()
    for name, labels, value in _samples(site):
        if name not in gauges:
            gauges[name] = Gauge(f"eluwatch_{name}", _HELP[name], list(labels), registry=registry)
        (gauges[name].labels(*map(printable, labels.values())) if labels else gauges[name]).set(value)
    return PlainTextResponse(generate_latest(registry), media_type="text/plain; version=0.0.4")
