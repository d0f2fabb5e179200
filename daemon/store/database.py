"""The connection to the database: finding it, taking turns to write, and bringing its tables up to date."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from sqlalchemy import ColumnElement, Connection, Row, Select, Table, func, inspect, select, text
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from eluwatch.config import Station
from eluwatch.config.database_url import EXAMPLE, names_postgresql, server_address
from eluwatch.daemon.store import permit, schema
from eluwatch.daemon.store.database_backend import Backend
from eluwatch.daemon.store.database_sqlite import Sqlite
from eluwatch.daemon.store.errors import NothingRecordedError, StoreAwayError, StoreError

if TYPE_CHECKING:
    from alembic.config import Config

FILE_NAME = "eluwatch.db"
MIGRATIONS = Path(__file__).parent / "migrations"
BUSY_S = 30.0

Conditions = list[ColumnElement[bool]]
Query: TypeAlias = "Select[*tuple[Any, ...]]"
AnyRow: TypeAlias = "Row[*tuple[Any, ...]]"

_T = TypeVar("_T")
_ALEMBIC = threading.Lock()  # It keeps the migration in hand in module globals.
_LAYOUT = text("SELECT version_num FROM alembic_version")


def _postgresql(url: str) -> Backend:
    try:
        address = server_address(url)
    except ValueError as error:
        raise StoreError(f"The database's address is not complete: {error}.") from None
    try:
        from eluwatch.daemon.store.database_postgresql import Postgresql
    except ImportError as error:
        raise StoreError(
            f"The store {address.label} needs the PostgreSQL driver psycopg, which is not installed. "
            'Install it with: pip install "eluwatch[postgresql]"'
        ) from error
    return Postgresql(address, BUSY_S)


def _named(url: str, folder: Path) -> Backend:
    if names_postgresql(url):
        return _postgresql(url)
    # The rest is a plain path, in which `?` and `%` are letters like any other.
    scheme, _, path = url.partition(":///")
    if scheme.lower() not in ("sqlite", "sqlite+pysqlite") or path in ("", ":memory:"):
        # The URL is not repeated, as it may hold a password.
        raise StoreError(
            "The database's address names neither an SQLite file nor a PostgreSQL database. "
            f'Write it like "sqlite:///path/to/eluwatch.db" or {EXAMPLE}.'
        )
    return Sqlite((folder / path).absolute(), BUSY_S)


def migrations() -> "tuple[Config, set[str]]":
    """Alembic's settings, and every layout that this release knows."""
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config, {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}


class Database:
    """Hands out connections to any thread. Every failure of the database comes out as a StoreError."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.path = backend.path
        """None on PostgreSQL."""
        self.label = backend.label
        """For messages. It holds no password."""
        self._errors: tuple[type[Exception], ...] = (SQLAlchemyError, *backend.errors)
        self._writer = threading.Lock()
        self._closed = self._prepared = self._unsettled = False

    @classmethod
    def of(cls, station: Station) -> Self:
        """Connects to nothing yet, like `at`."""
        return cls(_named(station.database or f"sqlite:///{FILE_NAME}", station.data_dir))

    @classmethod
    def at(cls, url_or_path: str | Path) -> Self:
        if isinstance(url_or_path, str) and "://" in url_or_path:
            return cls(_named(url_or_path, Path()))
        return cls(Sqlite(Path(url_or_path).absolute(), BUSY_S))

    def close(self) -> None:
        self._closed = True
        self._backend.engine.dispose()

    def problem(self, what: str) -> StoreError:
        return StoreError(f"The store {self.label} {what}")

    def decoded(self, what: str, decode: Callable[..., _T], *stored: object) -> _T:
        """A stored value that `decode` refuses with a ValueError is a fault of the store."""
        try:
            return decode(*stored)
        except ValueError as error:
            raise self.problem(f"cannot give back {what}: {error}.") from error

    def rows(self, query: Query) -> list[AnyRow]:
        with self.reading() as connection:
            return list(connection.execute(query))

    def count(self, table: Table, conditions: Conditions) -> int:
        return int(self.rows(select(func.count()).select_from(table).where(*conditions))[0][0])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if self._closed:
            raise self.problem("has been closed.")
        try:
            yield
        except self._errors as error:
            raise self._backend.explain(getattr(error, "orig", None) or error) from error
        finally:
            if self._closed:  # A connection that was in use meanwhile has only now come back.
                self._backend.engine.dispose()

    @contextmanager
    def reading(self, *, long: bool = False) -> Iterator[Connection]:
        """One unchanging view of what has been committed. It waits for no writer.

        On PostgreSQL a statement may take 40 s, or an hour if `long`.
        """
        if self._unsettled:
            # A commit whose answer was lost may still be on its way. It has ended once the turn is ours.
            with self._turn(long=False):
                pass
        with self._explained(), self._backend.engine.connect() as connection:
            self._backend.begin_reading(connection, long=long)
            yield connection

    @contextmanager
    def writing(self, *, long: bool = False) -> Iterator[Connection]:
        """The only writer among all threads, processes and computers, until it commits at the end.

        On PostgreSQL it loses its turn if it sends nothing for 20 s, or five minutes if `long`.
        """
        permit.check()
        with self._turn(long=long) as connection:
            if self._prepared and (layout := connection.scalar(_LAYOUT)) != schema.REVISION:
                raise self._newer(layout)
            yield connection
            permit.check()
            self._commit(connection)

    @contextmanager
    def _turn(self, *, long: bool) -> Iterator[Connection]:
        # Threads queue here, since SQLite would have them sleep and poll, and PostgreSQL a connection each.
        if not self._writer.acquire(timeout=BUSY_S):
            raise StoreAwayError(
                f"The store {self.label} has been busy with another write for {BUSY_S:.0f} s."
            )
        try:
            with self._explained(), self._backend.engine.connect() as connection:
                self._backend.begin_writing(connection, BUSY_S, long=long)
                self._unsettled = False
                yield connection
        finally:
            self._writer.release()

    def _commit(self, connection: Connection) -> None:
        self._backend.before_commit(connection)
        try:
            connection.commit()
        except DBAPIError as error:
            if error.connection_invalidated:
                self._unsettled = True
                permit.commit_in_doubt()
                cause = self._backend.explain(error.orig or error)
                raise StoreAwayError(f"{cause} The last change may or may not have been kept.") from error
            connection.rollback()  # Or the pool would take it for ended, and SQLite would stay locked.
            raise

    def prepare(self, *, create: bool) -> None:
        """Make sure that the tables are there and are this release's."""
        nothing = NothingRecordedError(
            f"Nothing has been recorded yet in {self.label}. Start the service with `eluwatch run`."
        )
        self._prepared = False
        if not self._backend.find(create=create):
            raise nothing
        with self.reading() as connection:
            revision = self._revision(connection)
        if revision is None and not create:
            raise nothing
        if revision != schema.REVISION:
            self._upgrade(revision, create=create)
        self._prepared = True
        if create:
            with self._explained():
                self._backend.set_up()
            with self.writing() as connection:
                # A store that cannot be written is found now, and not at the night's first injection.
                connection.execute(text("UPDATE alembic_version SET version_num = version_num"))

    def _revision(self, connection: Connection) -> str | None:
        tables = inspect(connection).get_table_names()
        if not tables:
            return None
        if "alembic_version" not in tables or "results" not in tables:
            raise self.problem("is some other program's database. Choose another data_dir or database.")
        return str(connection.scalar(_LAYOUT))

    def _newer(self, revision: str) -> StoreError:
        return self.problem(
            f"was written by a newer release of eluwatch (its layout is {revision}; this release "
            f"knows up to {schema.REVISION}). Install that release on this computer. Nothing was changed."
        )

    def _upgrade(self, revision: str | None, *, create: bool) -> None:
        from alembic import command

        with _ALEMBIC:
            config, known = migrations()
            if revision is not None and revision not in known:
                raise self._newer(revision)
            if self.path is None and not create:
                # A mere look from one upgraded computer would stop every other service of the site.
                raise self.problem(
                    f"has the layout of an older release of eluwatch ({revision}; this release needs "
                    f"{schema.REVISION}). Start the service of this release to upgrade it, and then "
                    "install this release on every computer that uses the database."
                )
            with self.writing(long=True) as connection:
                # Another service may have done it, or more, while this one waited for its turn.
                if (revision := self._revision(connection)) is not None and revision not in known:
                    raise self._newer(revision)
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
