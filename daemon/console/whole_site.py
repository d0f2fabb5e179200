"""Every service's instruments, as this console shows them."""

import platform
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import HTTPException

from eluwatch.config import Instrument
from eluwatch.daemon import roster
from eluwatch.daemon.console.site import Site
from eluwatch.daemon.live.status import STATUS, status_of
from eluwatch.daemon.store.services import Peer
from eluwatch.daemon.wire import Json


@dataclass(frozen=True)
class Post:
    """Who has an instrument."""

    service: Peer | None
    """None only for one of this service's, before that has been entered."""
    is_here: bool
    problem: str | None
    """Why its injections are not being recorded."""

    @property
    def console(self) -> str | None:
        return None if self.is_here or self.service is None else console_of(self.service)


def console_of(peer: Peer) -> str | None:
    """None where a link would be dead, or lead to the reader's own computer."""
    address = urlsplit(peer.url)
    host = address.hostname or ""
    is_loopback = host in ("localhost", "::1") or host.startswith("127.")
    is_out_of_reach = is_loopback and peer.where.computer != platform.node()
    return peer.url if peer.running and address.scheme in ("http", "https") and not is_out_of_reach else None


def names(site: Site) -> list[str]:
    return roster.names_of(site.station, site.store)


def instruments(site: Site) -> list[Instrument]:
    return roster.instruments_of(site.station, site.store)


def instrument(site: Site, name: str) -> Instrument:
    if found := roster.instrument_of(site.station, site.store, name):
        return found
    raise HTTPException(404, f"No instrument in the station file is called {name}, nor in another service's.")


def posts(site: Site, peers: dict[str, Peer] | None = None) -> dict[str, Post]:
    """By instrument, this service's first."""
    peers = site.store.services.all() if peers is None else peers
    own = site.store.services.name
    found = {
        each.name: Post(peers.get(own), True, site.posts[each.name].problem)
        for each in site.station.instruments
    }
    for peer in peers.values():
        for name, problem in peer.instruments.items() if peer.name != own else ():
            found.setdefault(name, Post(peer, False, roster.absence_of(peer) or problem))
    return found


def watched(site: Site, peers: dict[str, Peer] | None = None) -> list[tuple[Instrument, Post]]:
    found = posts(site, peers)
    # A reload, or another service's start, can come between the two readings.
    return [(each, found[each.name]) for each in instruments(site) if each.name in found]


def live_status(site: Site, instrument: Instrument, post: Post) -> Json | None:
    """None for an instrument without detectors."""
    if post.is_here:
        return status_of(site.store, instrument.name) if instrument.detectors else None
    if site.store.state(instrument.name, STATUS) is None:
        return None
    # What a service said just before it fell silent must not pass for the present.
    return status_of(site.store if post.service and post.service.running else None, instrument.name)


def elsewhere(site: Site, name: str) -> str | None:
    """Where to go, if the instrument is another service's."""
    post = posts(site).get(name)
    if post is None or post.is_here or (peer := post.service) is None:
        return None
    where = f"at {post.console}" if post.console else f"on the computer {peer.where.computer}"
    when = "" if peer.running else ", once it runs again"
    return f"{name} belongs to the service {peer.name}. Do this on its console, {where}{when}."
