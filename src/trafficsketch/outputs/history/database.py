"""The history's SQLite database: its tables, and how it is opened. docs/format.md specifies it.

It is in write-ahead mode, for two reasons. A reader in another process never holds up the daemon.
And once the files are open, SQLite needs no path to them, so the daemon can give up root even if
its new user may not enter the folders above the directory.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from trafficsketch.errors import UserError
from trafficsketch.outputs.history.file_names import LOG_NAME

APPLICATION_ID = int.from_bytes(b"TSKH")
VERSION = 1

_SECONDS_TO_WAIT_FOR_A_WRITER = 10
_CACHE_KIB = 512  # pieces are read once, and the kernel caches the file

_TABLES = """
CREATE TABLE layouts (
    id INTEGER PRIMARY KEY,
    width INTEGER NOT NULL, depth INTEGER NOT NULL, stride INTEGER NOT NULL,
    fingerprint BLOB NOT NULL, keys BLOB NOT NULL,
    is_drawn INTEGER NOT NULL
);
CREATE TABLE pieces (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL, name TEXT NOT NULL, layout INTEGER NOT NULL,
    length INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
    is_root INTEGER NOT NULL, lost INTEGER NOT NULL, has_sketches INTEGER NOT NULL,
    own_bytes INTEGER NOT NULL, sketch_bytes INTEGER NOT NULL,
    UNIQUE (kind, name, length, start, layout)
);
CREATE INDEX roots ON pieces (kind, name, start) WHERE is_root;
CREATE INDEX to_roll_up ON pieces (length, start) WHERE is_root;
CREATE INDEX by_age ON pieces (length, id);
CREATE INDEX with_sketches ON pieces (length, id) WHERE sketch_bytes > 0;
CREATE TABLE sections (
    piece INTEGER NOT NULL, name TEXT NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (piece, name)
);
CREATE TABLE notes (
    kind TEXT NOT NULL, name TEXT NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (kind, name)
);
CREATE TABLE usage (
    length INTEGER PRIMARY KEY, own_bytes INTEGER NOT NULL, sketch_bytes INTEGER NOT NULL
);
"""

# A history may lack this table until it is next opened for writing.
_INCIDENTS = """
CREATE TABLE IF NOT EXISTS incidents (
    id TEXT PRIMARY KEY, view TEXT NOT NULL,
    start INTEGER NOT NULL, last_seen INTEGER NOT NULL, is_open INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL
);
"""


class UnusableError(UserError):
    """The database is damaged, or of a later release. It must be left as it is."""


class WriteError(UserError):
    """Writing has failed for now, and may work again."""


def damaged(path: Path | None, cause: object) -> UnusableError:
    return UnusableError(
        f"The history {path or 'in memory'} is damaged ({cause}), and is left as it is. "
        "Restore it from a backup, or move it away, and restart."
    )


@contextlib.contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """Turns SQLite's errors into ours."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
        # The plain error is that of a table which is not as it should be.
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise damaged(path, error) from None
        raise WriteError(f"The history {path or 'in memory'} cannot be used: {error}.") from None


def open_in_memory() -> sqlite3.Connection:
    connection = _connect("file::memory:")
    _prepare(connection)
    return connection


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Makes the database if there is none."""
    if path.exists() and path.stat().st_size:
        _open_read_only(path).close()  # so that one which will not do is never touched
    with blaming(path), contextlib.ExitStack() as stack:
        connection = stack.enter_context(contextlib.closing(_connect(path.absolute().as_uri())))
        _prepare(connection)
        stack.pop_all()
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    connection = _open_read_only(path)
    if not _is_ours(connection, path):
        connection.close()
        raise UserError(f"The history {path} has nothing in it yet.")
    return connection


def _open_read_only(path: Path) -> sqlite3.Connection:
    uri = path.absolute().as_uri()
    try:
        return _checked(f"{uri}?mode=ro", path)
    except WriteError:
        # Even a reader makes files beside the database. Without a log to read, it can do without.
        log = path.with_name(LOG_NAME)
        if log.exists() and log.stat().st_size:
            raise
        return _checked(f"{uri}?mode=ro&immutable=1", path)


def _checked(uri: str, path: Path) -> sqlite3.Connection:
    with blaming(path), contextlib.ExitStack() as stack:
        connection = stack.enter_context(contextlib.closing(_connect(uri)))
        _is_ours(connection, path)
        stack.pop_all()
    return connection


def _connect(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(
        uri,
        timeout=_SECONDS_TO_WAIT_FOR_A_WRITER,
        isolation_level=None,
        check_same_thread=False,
        uri=True,
    )
    connection.execute("PRAGMA trusted_schema = OFF")
    return connection


def _is_ours(connection: sqlite3.Connection, path: Path | None) -> bool:
    """Gives True for a history, and False for an empty database. Raises for anything else."""
    [(application,)] = connection.execute("PRAGMA application_id")
    [(version,)] = connection.execute("PRAGMA user_version")
    [(tables,)] = connection.execute("SELECT count(*) FROM sqlite_master")
    if not (application or version or tables):
        return False
    if application != APPLICATION_ID or version < 1:
        raise damaged(path, "it is another program's database")
    if version > VERSION:
        raise UnusableError(
            f"The history {path} has format version {version}, which is of a later release, and "
            "is left as it is. Upgrade trafficsketch, or give `history` another directory."
        )
    return True


def _prepare(connection: sqlite3.Connection) -> None:
    is_new = not _is_ours(connection, None)
    if is_new:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    for setting in (
        "journal_mode = WAL",
        "synchronous = FULL",
        "secure_delete = OFF",  # or all that gives way would be written once more
        "temp_store = MEMORY",
        f"cache_size = -{_CACHE_KIB}",
    ):
        connection.execute(f"PRAGMA {setting}")
    if is_new:
        connection.executescript(
            f"BEGIN IMMEDIATE; {_TABLES} PRAGMA application_id = {APPLICATION_ID}; "
            f"PRAGMA user_version = {VERSION}; COMMIT;"
        )
    # This opens the log and its index now, and shows whether the file can be written.
    connection.executescript(f"BEGIN IMMEDIATE; {_INCIDENTS} DELETE FROM usage WHERE 0; COMMIT;")
