"""Every instrument of the site: this station's own, and those that other services have described."""

import functools
import json

from pydantic import ValidationError

from eluwatch.config import Instrument, Method, Station
from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.store import Store
from eluwatch.daemon.store.services import Peer, owner_of


def describe(instrument: Instrument) -> str:
    """What another service's pages need. How its detectors are reached is nobody else's business."""
    method = instrument.method.model_dump(mode="json")
    return json.dumps({"method": method, "time_zone": instrument.time_zone})


@functools.lru_cache(maxsize=512)
def _described(name: str, text: str) -> Instrument:
    settings = json.loads(text)
    try:
        method = Method.model_validate(settings["method"])
    except ValidationError:  # From a later release. Its name still finds the trends.
        method = Method(name=settings["method"]["name"])
    try:
        return Instrument(name=name, method=method, time_zone=settings["time_zone"])
    except ValidationError:  # This computer does not know the zone.
        return Instrument(name=name, method=method)


def names_of(station: Station, store: Store) -> list[str]:
    """The station's own first, as in the next."""
    return list(
        dict.fromkeys([*(each.name for each in station.instruments), *store.services.instrument_names()])
    )


def instruments_of(station: Station, store: Store) -> list[Instrument]:
    """Another service's has its method and time zone, but no folders or detectors."""
    own = {each.name: each for each in station.instruments}
    others = store.services.settings()
    return [*own.values(), *(_described(name, text) for name, text in others.items() if name not in own)]


def instrument_of(station: Station, store: Store, name: str) -> Instrument | None:
    for each in station.instruments:
        if each.name == name:
            return each
    text = store.services.settings(name).get(name)
    return _described(name, text) if text else None


def is_known(station: Station, store: Store, name: str) -> bool:
    """Whether records can bear that name. An instrument that has left the station file keeps its own."""
    if name in names_of(station, store) or name in map(owner_of, store.services.all()):
        return True
    return bool(store.count_injections(name) or store.count_alerts(name))


def absence_of(peer: Peer) -> str | None:
    """Why none of its instruments is being recorded."""
    if peer.running:
        return None
    what = "was stopped at" if peer.stopped else "has not been heard from since"
    return f"the service {peer.name} {what} {local_time(peer.seen)}."
