"""What the pages may reach of the running service."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from eluwatch.config import Instrument, Station
from eluwatch.daemon.live.acquisition import Acquisition
from eluwatch.daemon.store import Store
from eluwatch.daemon.upkeep.post import Post
from eluwatch.drivers.isolation import Readers


@dataclass(frozen=True)
class Site:
    """A reload makes another."""

    station: Station
    store: Store
    posts: Mapping[str, Post]
    live: Mapping[str, Acquisition]
    readers: Readers
    wake_courier: Callable[[], None]
    problems: Callable[[], list[str]] = list
    """Of the whole service as it is now. It waits for nothing."""

    def instrument(self, name: str) -> Instrument:
        for each in self.station.instruments:
            if each.name == name:
                return each
        raise HTTPException(404, f"No instrument in the station file is called {name}.")


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


Here = Annotated[Site, Depends(site_of)]
