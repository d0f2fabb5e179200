"""Several injections in one chart."""

from collections import Counter
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from eluwatch.daemon.console import evidence_signal
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.charts import COLOURS
from eluwatch.daemon.console.injection_stored import entry_of
from eluwatch.daemon.console.rendering import link, render
from eluwatch.daemon.console.site import Here
from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.store import Store
from eluwatch.daemon.store.browse import Entry
from eluwatch.processing import Channel, Trace
from eluwatch.processing.evaluate import signals
from eluwatch.processing.injection import Gap

router = APIRouter(include_in_schema=False)
MOST = len(COLOURS)
Ids = Annotated[list[int], Query(alias="id", default_factory=list)]


def _entries(store: Store, ids: list[int]) -> list[Entry]:
    if len(wanted := set(ids)) > MOST:
        raise HTTPException(
            422, f"More than {MOST} injections cannot be told apart in one chart. Tick fewer."
        )
    return sorted((entry_of(store, id) for id in wanted), key=lambda entry: (entry.happened, entry.id))


def _measured(entry: Entry) -> dict[str, Channel]:
    return {each.name: each for each in entry.result.channels if not each.from_vendor} if entry.result else {}


def _channels(entries: list[Entry]) -> list[str]:
    """First the one that most of them have; among equals, the one on which most were judged."""
    having = Counter(name for entry in entries for name in _measured(entry))
    judged = Counter(entry.result.judged_channel for entry in entries if entry.result)
    return sorted(having, key=lambda name: (-having[name], -judged[name]))


@lru_cache(maxsize=MOST)  # Spectra are slow to decode, and another channel or scale needs the same runs.
def _signals(store: Store, id: int, range_nm: tuple[float, ...] | None) -> dict[str, tuple[Trace, list[Gap]]]:
    injection = store.injection(id)
    traces = signals(injection, range_nm)
    return {name: (trace, evidence_signal.gaps_in(trace, injection)) for name, trace in traces.items()}


@router.get("/injections/overlay")
def page(
    request: Request, site: Here, _: Viewer, ids: Ids, channel: str = "", scaled: bool = False
) -> Response:
    entries = _entries(site.store, ids)
    channels = _channels(entries)
    channel = channel if channel in channels else next(iter(channels), "")
    rows = [(entry, _measured(entry).get(channel)) for entry in entries]
    dropped = {entry.id: why for entry in entries if (why := site.store.why_dropped(entry.id))}
    drawn = [found for _, found in rows if found]
    return render(
        request,
        "injection_overlay.html",
        rows=rows,
        dropped=dropped,
        drawable=any(found and entry.id not in dropped for entry, found in rows),
        channels=channels,
        channel=channel,
        scaled=scaled,
        units=sorted({found.unit or "no unit" for found in drawn}),
        names=list(dict.fromkeys(peak.name for found in drawn for peak in found.peaks if peak.name)),
        most=MOST,
        url=link("/injections/overlay.json", id=[e.id for e in entries], channel=channel, scaled=int(scaled)),
    )


@router.get("/injections/overlay.json")
def overlay(site: Here, _: Viewer, ids: Ids, channel: str = "", scaled: bool = False) -> Response:
    entries, lines = _entries(site.store, ids), []
    channel = channel or next(iter(_channels(entries)), "")
    for number, entry in enumerate(entries, 1):
        if entry.result and channel in _measured(entry) and not site.store.why_dropped(entry.id):
            name = f"{number}. {entry.sample[:40] or 'unnamed sample'}, {local_time(entry.result.acquired)}"
            lines.append((name, *_signals(site.store, entry.id, entry.result.max_plot_nm)[channel]))
    if not lines:
        raise HTTPException(404, "None of these injections has a signal on that channel.")
    return evidence_signal.overlay(lines, scaled=scaled)
