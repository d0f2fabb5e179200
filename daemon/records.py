"""Opening a station's store from a command that only reads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eluwatch.config import load_station
from eluwatch.daemon import terminal
from eluwatch.daemon.commands import refuse
from eluwatch.daemon.store import NothingRecordedError, Store


@contextmanager
def open_records(config: Path, instrument: str | None) -> Iterator[Store | None]:
    """Yields None, and says so on standard error, when the service has never run."""
    station = load_station(config)
    try:
        store = Store.open(station, create=False)
    except NothingRecordedError as error:
        terminal.note(str(error))
        yield None
        return
    with store:
        names = [each.name for each in station.instruments]
        # An instrument that has left the station file still has its records.
        if instrument is not None and instrument not in names and not store.count_injections(instrument):
            refuse(
                terminal.printable(f"No instrument is called {instrument}. {config} has {', '.join(names)}.")
            )
        yield store
