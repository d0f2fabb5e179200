"""The store in an SQLite file."""

import sqlite3
import time
from pathlib import Path

from sqlalchemy import Connection, QueuePool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from eluwatch.daemon.store.errors import StoreAwayError, StoreError

_DAMAGED = "is damaged", "Restore it from a backup, or move it away to start an empty one."
_NO_RIGHTS = "Check that this account may write to the file and its folder."
_EXPLANATIONS = {
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_FULL: ("cannot grow", "Free some space on its disk."),
    sqlite3.SQLITE_READONLY: ("cannot be written", _NO_RIGHTS),
    sqlite3.SQLITE_CANTOPEN: ("cannot be opened", _NO_RIGHTS),
    sqlite3.SQLITE_BUSY: ("is locked", "Close the other program that has it open."),
    sqlite3.SQLITE_IOERR: ("cannot be read or written", "Check its disk, which must be local and not full."),
}
_PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR)


def _code(cause: object) -> int:
    return int(getattr(cause, "sqlite_errorcode", 0)) & 0xFF


class Sqlite:
    errors: tuple[type[Exception], ...] = (sqlite3.Error,)

    def __init__(self, path: Path, busy_s: float) -> None:
        self._file, self._busy_s = path, busy_s
        self.path: Path | None = path
        self.label = str(path)
        # The path goes straight to SQLite, because `?`, `#` and `%` mean something in a URL.
        self.engine = create_engine(
            "sqlite://", creator=self._connect, poolclass=QueuePool, max_overflow=-1, hide_parameters=True
        )

    def _connect(self) -> sqlite3.Connection:
        # No implicit transactions: Python's would leave out reads and changes to tables.
        connection = sqlite3.connect(
            self._file, timeout=self._busy_s, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA synchronous = FULL")  # A commit survives a power cut.
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA journal_size_limit = 16777216")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def explain(self, cause: BaseException) -> StoreError:
        what, mend = _EXPLANATIONS.get(_code(cause), ("reported an error", ""))
        kind = StoreAwayError if _code(cause) in _PASSING else StoreError
        return kind(f"The store {self.label} {what} ({cause}). {mend}".strip())

    def find(self, *, create: bool) -> bool:
        try:
            if create:
                self._file.parent.mkdir(parents=True, exist_ok=True)
            return create or self._file.exists()
        except (OSError, ValueError) as error:
            raise StoreError(
                f"The store {self.label} cannot be {'made' if create else 'opened'} "
                f"({getattr(error, 'strerror', error)}). "
                "Set data_dir to a folder that this account may write to."
            ) from error

    def set_up(self) -> None:
        deadline = time.monotonic() + self._busy_s
        with self.engine.connect() as connection:
            while True:
                try:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                    return
                except SQLAlchemyError as error:
                    # This is the one statement for which SQLite does not wait for a reader by itself.
                    is_busy = _code(getattr(error, "orig", None)) == sqlite3.SQLITE_BUSY
                    if not is_busy or time.monotonic() > deadline:
                        raise
                    time.sleep(0.05)

    def begin_reading(self, connection: Connection, *, long: bool) -> None:
        connection.exec_driver_sql("BEGIN")

    def begin_writing(self, connection: Connection, wait_s: float, *, long: bool) -> None:
        # Locked from the start: a transaction that reads first could not wait for its turn to write.
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def before_commit(self, connection: Connection) -> None:
        """A failed statement leaves an SQLite transaction as it was."""
