"""`eluwatch run`: the service, until it is told to stop."""

import signal
import time
from pathlib import Path

from eluwatch.daemon.commands import ConfigOption


def run(config: ConfigOption = Path("station.toml")) -> None:
    """Watch the export folders, check each injection and send alerts. Ctrl-C stops it."""
    # A list, since an Event takes a lock, which a signal handler must not do.
    signals: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: signals.append(number))

    from eluwatch.config import load_station

    station = load_station(config)

    from eluwatch.daemon.logs import logging_to
    from eluwatch.daemon.service import Service, log

    with logging_to(station.data_dir), Service(station):
        while not signals:
            time.sleep(0.1)
        log.info("Stopping after the injection in hand")
