"""`eluwatch backup`, `restore` and `move`."""

import re
import sys
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eluwatch.daemon.commands import STATION_FILE, ConfigOption, ReasonOption, refuse

if TYPE_CHECKING:
    from eluwatch.daemon.store.backup_file import Manifest
    from eluwatch.daemon.store.backup_restore import Restored

_PROBLEMS_SHOWN = 10
_MISTYPED_ADDRESS = re.compile(r"^\w{2,}:|:[^/\\]*@")


def _describe(manifest: "Manifest") -> None:
    from eluwatch.daemon.display.terminal import count

    counts = (count(manifest.count(f"{noun}s"), noun) for noun in ("result", "signal", "alert"))
    print(f"  Made:       {manifest.made:%Y-%m-%d %H:%M} by {manifest.service}, eluwatch {manifest.release}")
    print(f"  Made from:  {manifest.store}")
    print(f"  Holds:      {', '.join(counts)}")
    print(f"  Settings:   {', '.join(manifest.settings) or 'none'}")
    print(f"  Audit head: {manifest.audit_head or 'none'}")


def _end_with(problems: Sequence[str], words: str) -> None:
    if problems:
        print(words, *(f"  {each}" for each in problems[:_PROBLEMS_SHOWN]), sep="\n", file=sys.stderr)
        print("`eluwatch audit verify` lists them all.", file=sys.stderr)
        raise typer.Exit(1)


def backup(
    target: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER|FILE.zip]", help="Where to write it. The folder of [backup] when absent."
        ),
    ] = None,
    config: ConfigOption = STATION_FILE,
) -> None:
    """Write the store and the settings to one file, and check it. The service can go on running."""
    from eluwatch.config import load_station
    from eluwatch.daemon.store.backup import write_backup
    from eluwatch.daemon.store.backup_settings import settings_of
    from eluwatch.daemon.store.database import Database
    from eluwatch.daemon.store.services import name_of
    from eluwatch.daemon.upkeep.daily_backup import stem_of

    station, now = load_station(config), datetime.now().astimezone()
    if target is None:
        if station.backup is None:
            refuse("Name a folder, as in `eluwatch backup E:\\Backups`, or add [backup] to the station file.")
        target = station.backup.folder
    if target.suffix.lower() != ".zip":
        target /= f"{stem_of(station)}-{now:%Y-%m-%d-%H%M%S}.zip"
    path = target.absolute()
    settings, notes = settings_of(config)
    with closing(Database.of(station)) as database:
        manifest = write_backup(database, station, path, service=name_of(station), now=now, settings=settings)
    print(f"Backed up to {path}, and read back whole.")
    _describe(manifest)
    print("Passwords and other secret addresses of the station file are left out. Keep them elsewhere.")
    for note in notes:
        print(note, file=sys.stderr)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")],
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FOLDER|ADDRESS",
            help="A data folder, or an empty PostgreSQL database. The station's store when absent.",
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the file, and say what it holds.")
    ] = False,
    no_resend: Annotated[
        bool, typer.Option("--no-resend", help="Withdraw the messages that were waiting at the backup.")
    ] = False,
    reason: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
) -> None:
    """Bring back the store from a backup. The present one is kept aside."""
    from eluwatch.config import load_station
    from eluwatch.daemon.store import backup_restore
    from eluwatch.daemon.store.audit import os_user
    from eluwatch.daemon.store.backup_file import BackupFile
    from eluwatch.daemon.store.database import FILE_NAME, Database

    now = datetime.now().astimezone()
    with BackupFile(file) as source:
        if check:
            source.check()
            print(f"{file} is a whole backup.")
            _describe(source.manifest)
            return
        if to is None:
            if not config.exists():
                refuse(
                    f"There is no {config}. Name the station file with --config, or a new folder with --to."
                )
            station = load_station(config)
            target, data_dir = Database.of(station), station.data_dir
        elif "://" in to:
            target, data_dir = Database.at(to), None
        elif not to.strip() or _MISTYPED_ADDRESS.search(to) or Path(to).is_file():
            refuse("--to takes a folder, or an address like postgresql://user@server/eluwatch.")
        else:
            target, data_dir = Database.at(Path(to, FILE_NAME)), None
        with closing(target):
            restored = backup_restore.restore(
                source, target, data_dir, who=os_user(), why=reason, now=now, resend=not no_resend
            )
        print(f"Restored {file} to {target.label}.")
        _describe(source.manifest)
        parent = data_dir or (target.path.parent if target.path else Path.cwd())
        try:
            if folder := backup_restore.unpack_settings(source, parent, now):
                print(f"The settings of that time are in {folder}. They are not put to use.")
        except OSError as error:
            print(
                f"The settings were not unpacked ({error.strerror}). Open the backup as a ZIP file for them."
            )
    _advise(restored, source.manifest, no_resend=no_resend)
    if to is not None:
        print(f"To use it, set {'data_dir to that folder' if target.path else 'database'} in a station file.")
    print(
        "At its next start the service checks the exports that have come since, and announces their faults.\n"
        "It announces none for a folder that it had not watched before the backup: look at `eluwatch alerts`."
    )
    _end_with(restored.audit_problems, "The store already failed its audit when it was backed up:")


def _advise(restored: "Restored", manifest: "Manifest", *, no_resend: bool) -> None:
    from eluwatch.daemon.display.terminal import count

    if not restored.audit_problems:
        print("The audit trail verifies, and has a new entry for this restore.")
    if restored.kept_aside:
        print(f"The store that was there is kept in {restored.kept_aside}.")
    if (more := restored.results_replaced - manifest.count("results")) > 0:
        print(f"It has {count(more, 'result')} more than the backup. Is this the backup you meant?")
    if restored.left_out:
        print(f"Not eluwatch's, and so not restored: {', '.join(restored.left_out)}.")
    if restored.waiting:
        fate = "Withdrawn" if no_resend else "To be sent, perhaps for the second time"
        print(f"{fate}: {count(restored.waiting, 'message')} that had not gone out at the backup.")
    print("Users, passwords and tokens are as they were then. Repeat any later change to them.")


def move(
    to: Annotated[
        str | None,
        typer.Argument(
            metavar="[ADDRESS]",
            help="Like postgresql://user@server/eluwatch. The station file's database when absent.",
        ),
    ] = None,
    reason: ReasonOption = "",
    config: ConfigOption = STATION_FILE,
) -> None:
    """Move the SQLite store into PostgreSQL: an empty database, or one that other services use."""
    from eluwatch.config import load_station
    from eluwatch.config.database_url import names_postgresql
    from eluwatch.config.template import toml_string
    from eluwatch.daemon.display.terminal import count
    from eluwatch.daemon.store import copying_move
    from eluwatch.daemon.store.audit import os_user
    from eluwatch.daemon.store.database import FILE_NAME, Database

    station = load_station(config)
    address = to or station.database or ""
    if not names_postgresql(address):
        refuse("Name a PostgreSQL database, as in `eluwatch move postgresql://user@server/eluwatch`.")
    with closing(Database.of(station)) as present:
        path = present.path or station.data_dir / FILE_NAME
    with closing(Database.at(address)) as target:
        moved = copying_move.move(station, path, target, who=os_user(), why=reason)
    merged = moved.merged
    counts = " and ".join(count(merged.rows[f"{noun}s"], noun) for noun in ("result", "alert"))
    print(f"Moved {counts} to {target.label}. Every row was read back and compared.")
    if offset := merged.offsets.get("results"):
        print(
            f"The database has other results, so these have new ids: result 1 is now {offset + 1}, and so on."
        )
    if merged.joined:
        print(f"Now valid on every console of the site: {', '.join(merged.joined)}.")
    if merged.passed_over:
        print(f"Not moved, since the site has one of that name: {', '.join(merged.passed_over)}.")
    if not moved.audit_problems:
        print(f"The audit trail verifies. Note its new head: {moved.head}")
    why = ": heads that were noted before the move can be checked only there" if merged.offsets else ""
    print(f"{path} is unchanged. Keep it as a record{why}.")
    if address == station.database:
        print("The station file names this database already. Start the service.")
    else:
        print(f"Put this line at the top of {config}, and start the service:")
        print(f"  database = {toml_string(target.label)}")
        print("Add the password after the user, as in user:password@server, and any options after the name.")
    _end_with(moved.audit_problems, "The move is complete, but the database fails its audit:")
