"""The daily backup's files: which day is done, and which are too many.

The folder is the only record. Its files are numbered, so that no clock decides which is the newest.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import structlog

from eluwatch.config import Station
from eluwatch.config.upkeep import Backup
from eluwatch.daemon.store.backup import PARTIAL, not_written, write_backup
from eluwatch.daemon.store.backup_file import BackupError, BackupFile
from eluwatch.daemon.store.backup_settings import settings_of
from eluwatch.daemon.store.database import Database
from eluwatch.daemon.store.services import name_of

log = structlog.get_logger("eluwatch")


def stem_of(station: Station) -> str:
    """Begins the name of a backup file."""
    return "eluwatch-" + re.sub(r"\W+", "-", name_of(station))[:40].strip("-")


@dataclass(frozen=True, order=True)
class _Made:
    number: int
    day: date
    path: Path


class DailyBackup:
    """Its methods raise StoreError."""

    def __init__(self, station: Station, schedule: Backup, config: Path | None) -> None:
        self._station, self._schedule, self._config = station, schedule, config
        # Two stations can have one name and one backup folder, and must not count each other's files.
        mark = hashlib.sha256(os.fsencode(f"{name_of(station)}\n{station.data_dir}")).hexdigest()[:6]
        self._stem = f"{stem_of(station)}-{mark}-daily-"
        self._name = re.compile(
            rf"{re.escape(self._stem)}([0-9]{{5,9}})-([0-9-]{{10}})\.zip(\.[0-9]+{PARTIAL})?"
        )

    def _listed(self) -> tuple[list[_Made], list[Path]]:
        """Those that are whole, oldest first, and those that were cut off."""
        try:
            paths = list(self._schedule.folder.iterdir())
        except FileNotFoundError:
            paths = []
        except OSError as error:
            raise not_written(self._schedule.folder, error) from error
        whole, partial = [], []
        for path in paths:
            if (match := self._name.fullmatch(path.name)) and match[3]:
                partial.append(path)
            elif match:
                with suppress(ValueError):
                    whole.append(_Made(int(match[1]), date.fromisoformat(match[2]), path))
        return sorted(whole), partial

    def last_day(self) -> date | None:
        return next((each.day for each in reversed(self._listed()[0]) if _is_daily(each.path)), None)

    def make(self, database: Database, day: date, now: datetime, is_called_off: Callable[[], bool]) -> None:
        whole, partial = self._listed()
        for each in partial:
            with suppress(OSError):
                each.unlink()
        number = whole[-1].number + 1 if whole else 1
        path = self._schedule.folder / f"{self._stem}{number:05}-{day}.zip"
        settings, notes = settings_of(self._config) if self._config else ({}, [])
        manifest = write_backup(
            database,
            self._station,
            path,
            service=name_of(self._station),
            now=now,
            settings=settings,
            daily=True,
            is_called_off=is_called_off,
        )
        log.info(f"Backed up to {path}", results=manifest.count("results"), audit_head=manifest.audit_head)
        for note in notes:
            log.warning(note)

    def prune(self) -> None:
        ours = [each.path for each in self._listed()[0] if _is_daily(each.path)]
        for path in ours[: -self._schedule.keep]:
            try:
                path.unlink()
            except OSError as error:
                log.warning(f"The old backup {path} could not be deleted ({error.strerror}).")


def _is_daily(path: Path) -> bool:
    try:
        with BackupFile(path) as backup:
            return backup.manifest.daily == path.name
    except BackupError:
        return False
