"""Restoring a backup. The store is built and checked in a file of its own, and then put in place."""

import os
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import count
from pathlib import Path

from sqlalchemy import Connection, create_engine, func, select, update
from sqlalchemy.exc import SQLAlchemyError

from eluwatch.daemon.lock import FolderInUseError, sole_use_of
from eluwatch.daemon.store import copying
from eluwatch.daemon.store.audit import Audit
from eluwatch.daemon.store.audit_chain import append
from eluwatch.daemon.store.backup import head_of, sync_folder
from eluwatch.daemon.store.backup_file import BackupError, BackupFile
from eluwatch.daemon.store.database import Database, migrations
from eluwatch.daemon.store.errors import StoreError
from eluwatch.daemon.store.schema import outbox, results

RESTORED = "store restored"
_STAGE = "restoring"


@dataclass
class Restored:
    audit_problems: list[str]
    """They were in the store when it was backed up."""
    waiting: int = 0
    """Deliveries that had not been made at that time."""
    kept_aside: Path | None = None
    results_replaced: int = 0
    """How many the store held that was there, if it could be read."""
    left_out: list[str] = field(default_factory=list)
    """Tables and columns that somebody else had added to the store."""


@dataclass(frozen=True)
class _Present:
    head: str | None = None
    counters: dict[str, int] = field(default_factory=dict)
    results: int = 0


def _make_tables(connection: Connection, backup: BackupFile) -> None:
    from alembic import command

    config, known = migrations()
    if (layout := backup.manifest.layout) not in known:
        raise BackupError(f"The backup {backup.path} has a layout that no release has had ({layout}).")
    config.attributes["connection"] = connection
    command.upgrade(config, layout)


def _unpack(backup: BackupFile, path: Path) -> list[str]:
    """In the layout that the backup has. Foreign keys are off, so that a store with a row lost comes back."""
    manifest, left_out = backup.manifest, []
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(path), hide_parameters=True)
    try:
        with engine.begin() as connection:
            _make_tables(connection, backup)
            tables = copying.tables_of(connection)
            if lacking := sorted(tables.keys() - manifest.tables.keys()):
                raise BackupError(
                    f"The backup {backup.path} lacks the table {lacking[0]}. Use another backup."
                )
            left_out += sorted(manifest.tables.keys() - tables.keys())
            for name, table in tables.items():
                columns = manifest.tables[name].columns
                left_out += (f"{name}.{each}" for each in columns if each not in table.c)
                known = [each for each in columns if each in table.c]
                connection.execute(table.delete())  # A migration may have put rows there.
                copying.put(
                    connection, table, ({each: row[each] for each in known} for row in backup.rows(name))
                )
            copying.advance_counters(connection, tables, manifest.counters)
    except SQLAlchemyError as error:
        raise BackupError(
            f"The backup could not be unpacked in {path.parent.parent} ({getattr(error, 'orig', error)}). "
            "That disk needs room for the whole store."
        ) from error
    finally:
        engine.dispose()
    return left_out


def _build(
    backup: BackupFile, path: Path, present: _Present, who: str, why: str, *, resend: bool
) -> Restored:
    manifest = backup.manifest
    left_out = _unpack(backup, path)
    with closing(Database.at(path)) as database:
        database.prepare(create=True)
        problems = Audit(database).verify([manifest.audit_head] if manifest.audit_head else [])
        with database.writing() as connection:
            # The results since the backup are on paper and in mails, so their ids are not given to others.
            copying.advance_counters(connection, copying.tables_of(connection), present.counters)
            unsent = outbox.c.state == "waiting"
            waiting = connection.scalar(select(func.count()).where(unsent)) or 0
            if not resend:
                note = "it was waiting in a backup that was restored"
                connection.execute(update(outbox).where(unsent).values(state="withdrawn", note=note))
            details = {
                "backup_made": manifest.made,
                "backup_of": manifest.store,
                "backup_head": manifest.audit_head,
                "replaced_head": present.head,
                "messages_withdrawn": 0 if resend else waiting,
                "audit_problems": len(problems),
            }
            what = f"From {backup.path.name}, made on {manifest.made:%Y-%m-%d %H:%M %z}"
            append(connection, RESTORED, who, what, why, details)
    return Restored(problems, waiting, results_replaced=present.results, left_out=left_out)


def _in_use(path: Path) -> BackupError:
    return BackupError(
        f"The store {path} is in use, so nothing was restored. Either stop the service and any other "
        "eluwatch command, run this again, and start the service. Or restore beside it, with --to and "
        "another folder."
    )


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _look_at(path: Path) -> _Present:
    """What can still be read of a store that may be damaged."""
    found = _Present()
    with suppress(StoreError), closing(Database.at(path)) as database, database.reading() as connection:
        found = _Present(head_of(connection), copying.counters_of(connection, copying.tables_of(connection)))
        found = replace(found, results=copying.count_rows(connection, results))
    return found


def _is_sqlite(path: Path) -> bool:
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
    return False


def _settle(path: Path) -> None:
    """Folds the write-ahead log into the file, which SQLite does only if nobody else has it open."""
    try:
        with closing(sqlite3.connect(path, timeout=0)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise _in_use(path) from None


def _unused(path: Path, name: str) -> Path:
    names = (name + (f"-{number}" if number > 1 else "") for number in count(1))
    return next(each for each in map(path.with_name, names) if not each.exists())


def _keep_aside(path: Path, now: datetime) -> Path | None:
    """The file stays where it is too, so that there is no moment without a store."""
    parts = [each for end in ("", "-wal", "-journal") if (each := _beside(path, end)).exists()]
    if not parts:
        return None
    folder = _unused(path, f"before-restore-{now:%Y-%m-%d-%H%M%S}")
    folder.mkdir()
    try:
        for each in parts:
            try:
                os.link(each, folder / each.name)
            except OSError:  # Not every file system has links.
                with each.open("rb") as original, (folder / each.name).open("wb") as copy:
                    shutil.copyfileobj(original, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    sync_folder(folder)
    sync_folder(path.parent)
    return folder


def _give_to_the_service(staged: Path, path: Path) -> None:
    """An administrator restores, and the service runs as another user."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = (path if path.exists() else path.parent).stat()
        for each in (staged, *path.parent.glob("service.lock")):
            os.chown(each, owner.st_uid, owner.st_gid, follow_symlinks=False)
    if path.exists():
        shutil.copymode(path, staged)


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    """The caller holds the folder, so whatever is there was left by a restore that was cut off."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder / "store.db"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _into_sqlite(
    backup: BackupFile, path: Path, data_dir: Path, who: str, why: str, now: datetime, *, resend: bool
) -> Restored:
    with ExitStack() as stack:
        try:
            stack.enter_context(sole_use_of(data_dir))
        except FolderInUseError:
            raise _in_use(path) from None
        path.parent.mkdir(parents=True, exist_ok=True)
        path = path.resolve()  # A link to another disk stays a link.
        # SQLite would delete the log beside a file that it takes for empty.
        is_sqlite = _is_sqlite(path)
        staged = stack.enter_context(_stage(_beside(path, f".{_STAGE}")))
        restored = _build(
            backup, staged, _look_at(path) if is_sqlite else _Present(), who, why, resend=resend
        )
        _settle(staged)
        if is_sqlite:
            _settle(path)
        _give_to_the_service(staged, path)
        restored.kept_aside = _keep_aside(path, now)
        # What a damaged store has left of these would be taken for the new store's.
        for ending in ("-wal", "-shm", "-journal"):
            _beside(path, ending).unlink(missing_ok=True)
        staged.replace(path)
        sync_folder(path.parent)
    return restored


def _require_empty(target: Database, connection: Connection) -> None:
    if not copying.is_empty(connection):
        raise BackupError(
            f"The database {target.label} is not empty, so nothing was restored. Have a new, empty database "
            "made, and restore with --to and its address. Then stop every service, put that address in each "
            "station file, and start them again."
        )


def _into_postgres(backup: BackupFile, target: Database, who: str, why: str, *, resend: bool) -> Restored:
    with target.reading() as connection:
        _require_empty(target, connection)
    with tempfile.TemporaryDirectory(prefix=f"eluwatch-{_STAGE}-") as folder:
        staged = Path(folder, "store.db")
        restored = _build(backup, staged, _Present(), who, why, resend=resend)
        target.prepare(create=True)
        with (
            closing(Database.at(staged)) as source,
            source.reading() as original,
            target.writing(long=True) as connection,
        ):
            _require_empty(target, connection)
            copying.copy_all(original, connection)
    return restored


def restore(
    backup: BackupFile,
    target: Database,
    data_dir: Path | None,
    *,
    who: str,
    why: str,
    now: datetime,
    resend: bool = True,
) -> Restored:
    """`data_dir` is that of the service which uses the target, where it is not the SQLite file's folder."""
    backup.check()
    try:
        if target.path is None:
            return _into_postgres(backup, target, who, why, resend=resend)
        return _into_sqlite(backup, target.path, data_dir or target.path.parent, who, why, now, resend=resend)
    except OSError as error:
        raise BackupError(
            f"The backup could not be restored to {target.label} ({error.strerror or error}), and nothing "
            "was replaced. Check the free space, and that this account may write there."
        ) from error


def unpack_settings(backup: BackupFile, parent: Path, now: datetime) -> Path | None:
    """Into a new folder, so that no settings in use are replaced. Raises OSError."""
    if not backup.manifest.settings:
        return None
    folder = _unused(parent / "settings", f"restored-settings-{now:%Y-%m-%d-%H%M%S}")
    for name in backup.manifest.settings:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(backup.settings(name))
    return folder
