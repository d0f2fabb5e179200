"""Opening a station's store from a command that only reads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eluwatch.config import load_station
from eluwatch.daemon import roster
from eluwatch.daemon.commands import refuse
from eluwatch.daemon.display import terminal
from eluwatch.daemon.store import NothingRecordedError, Store


@contextmanager
def open_records(config: Path, instrument: str | None, *, warn: bool = True) -> Iterator[Store | None]:
    """Yields None, and says so on standard error, when the service has never run.

    With `warn` it says there too if another service has stopped, since a list without news looks like health.
    """
    station = load_station(config)
    try:
        store = Store.open(station, create=False)
    except NothingRecordedError as error:
        terminal.note(str(error))
        yield None
        return
    with store:
        if instrument is not None and not roster.is_known(station, store, instrument):
            names = ", ".join(roster.names_of(station, store))
            refuse(terminal.printable(f"No instrument is called {instrument}. {config} has {names}."))
        own = {each.name for each in station.instruments}
        for peer in store.services.all().values() if warn else ():
            asked = [name for name in peer.instruments if instrument in (None, name) and name not in own]
            if asked and peer.name != store.services.name and (absence := roster.absence_of(peer)):
                terminal.note(
                    terminal.printable(f"Nothing from {', '.join(asked)} is being recorded: {absence}")
                )
        yield store
