"""`eluwatch run`: the service, until it is told to stop."""

import gc
import sys
import time

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, refuse
from eluwatch.daemon.stopping import listen_for_reload, listen_for_stop


def run(config: ConfigOption = STATION_FILE) -> None:
    """Watch the export folders, check each injection, send alerts and serve the console. Ctrl-C stops it."""
    asked_to_stop, asked_to_reload = listen_for_stop(), listen_for_reload()

    from eluwatch.config import load_station
    from eluwatch.config.template import slips_in

    station = load_station(config)
    for slip in slips_in(target.url for target in station.notify):
        print(f"Warning: {slip}", file=sys.stderr)
    if sys.stdout.isatty():
        print("Starting. Injections are checked only while this window is open. Ctrl-C stops it.", flush=True)

    from eluwatch.daemon.logs.concealment import conceal
    from eluwatch.daemon.logs.lines import logging_to
    from eluwatch.daemon.service import Service, log

    conceal(station)
    if station.database:
        from eluwatch.daemon.store.moving_forgotten import forgotten_move

        if advice := forgotten_move(station):
            refuse(advice)
    with logging_to(station.data_dir), Service(station, config=config) as service:
        # The libraries' objects live for ever, and searching them for garbage would hold up a page for 0.3 s.
        gc.freeze()
        while not asked_to_stop():
            if asked_to_reload():
                service.reload()
            time.sleep(0.2)
        log.info("Stopping after the injection in hand")
