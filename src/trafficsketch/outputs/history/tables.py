"""Reads and writes the rows of the history's tables. `store.py` decides which."""

import contextlib
import json
import sqlite3
import threading
import zlib
from collections.abc import Collection, Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.outputs.history.database import blaming, damaged, open_for_reading
from trafficsketch.outputs.history.file_names import FILE_NAME
from trafficsketch.outputs.history.notes import NoteKey, Notes
from trafficsketch.outputs.history.shares import MINUTE_SKETCHES, Tier
from trafficsketch.times import Period
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import MINUTE, Piece, finer_than
from trafficsketch.traffic.history.records import ViewRecord
from trafficsketch.traffic.summary.derived_keys import DerivedKeys
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout, Shape
from trafficsketch.traffic.summary.totals import Totals

Record = ViewRecord | PathRecord

NO_LAYOUT = 0  # that of a path
ALL_SKETCHES = "all"
MAX_NOTES = 1024

_FACTS = "facts"
_BYTES_A_ROW = 100  # with its entries in the indexes
_COLUMNS = "id, layout, length, start, end, has_sketches, lost"


class Kind(StrEnum):
    """What a piece is of."""

    VIEW = "view"
    PATH = "path"


class Topic(NamedTuple):
    """A view or a path."""

    kind: Kind
    name: str


def end_including(record: Record, end: int) -> int:
    """Moves a piece's end on if the record has a window that reaches beyond it."""
    return max([end, *(until for _, until in record.coverage.intervals)])


class Tables:
    """Steps that belong together need a `transaction` around them, also to read."""

    def __init__(self, connection: sqlite3.Connection, path: Path | None) -> None:
        self.path = path
        self._connection = connection
        self._one_query = threading.Lock()  # since two threads may read for one answer

    @contextlib.contextmanager
    def transaction(self, writing: bool = False) -> Iterator[None]:
        with blaming(self.path):
            self._connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def vacuum(self, pages: int) -> None:
        """Cuts so many free pages off the file. This is a transaction of its own."""
        with blaming(self.path):
            self._connection.executescript(f"PRAGMA incremental_vacuum({pages})")

    def empty_the_log(self) -> None:
        """Does nothing if another process is reading."""
        timeout = self._pragma("busy_timeout")
        self._rows("PRAGMA busy_timeout = 0")
        try:
            self._rows("PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            self._rows(f"PRAGMA busy_timeout = {timeout}")

    def close(self) -> None:
        self._connection.close()

    def layout_id(self, layout: Layout) -> int | None:
        query = "SELECT id FROM layouts WHERE (width, depth, stride, fingerprint) = (?, ?, ?, ?)"
        return next((found for (found,) in self._rows(query, *_identity_of(layout))), None)

    def keep_layout(self, layout: Layout) -> int:
        """Gives the layout's id, and adds it first if it is new."""
        if known := self.layout_id(layout):
            return known
        row = (*_identity_of(layout), layout.keys.to_bytes(), layout.is_drawn)
        self._rows("INSERT INTO layouts VALUES (NULL, ?, ?, ?, ?, ?, ?)", *row)
        [(added,)] = self._rows("SELECT last_insert_rowid()")
        return int(added)

    def layout(self, layout_id: int) -> Layout:
        with self._decoding():
            [(*shape, keys, is_drawn)] = self._rows(
                "SELECT width, depth, stride, keys, is_drawn FROM layouts WHERE id = ?", layout_id
            )
            return Layout(Shape(*shape), DerivedKeys.from_bytes(keys), is_drawn=bool(is_drawn))

    def latest_drawn_layout(self) -> Layout | None:
        [(layout_id,)] = self._rows("SELECT max(id) FROM layouts WHERE is_drawn")
        return None if layout_id is None else self.layout(layout_id)

    def oldest_pieces(self, kind: Kind) -> dict[str, Piece]:
        """Gives the oldest piece of each view, or of each path, by its name."""
        query = f"SELECT name, min(start), {_COLUMNS} FROM pieces INDEXED BY roots"
        rows = self._rows(f"{query} WHERE is_root AND kind = ? GROUP BY name", kind)
        return {name: Piece(*columns) for name, _, *columns in rows}

    def roots(self, topic: Topic) -> list[Piece]:
        query = f"SELECT {_COLUMNS} FROM pieces INDEXED BY roots WHERE (kind, name) = (?, ?)"
        return [Piece(*row) for row in self._rows(f"{query} AND is_root", *topic)]

    def children(self, topic: Topic, parent: Piece) -> list[Piece]:
        return self.within(topic, parent.layout, parent.length, parent.start, are_roots=False)

    def within(
        self, topic: Topic, layout: int, length: int, start: int, are_roots: bool
    ) -> list[Piece]:
        """Gives the hours of a day, or the minutes of an hour. `length` is that of the whole."""
        return self._pieces(
            "kind = ? AND name = ? AND length = ? AND start >= ? AND start < ? "
            "AND layout = ? AND is_root = ? ORDER BY start",
            *(*topic, finer_than(length), start, start + length, layout, are_roots),
        )

    def find(self, topic: Topic, layout: int, length: int, start: int) -> Piece | None:
        condition = "(kind, name, length, start, layout) = (?, ?, ?, ?, ?)"
        return next(iter(self._pieces(condition, *topic, length, start, layout)), None)

    def first_root_before(self, length: int, moment: int) -> tuple[Topic, Piece] | None:
        return self._first("is_root AND length = ? AND start < ? ORDER BY start", length, moment)

    def first_written(self, tier: Tier) -> tuple[Topic, Piece] | None:
        having = "AND sketch_bytes > 0" if tier.is_sketches else ""
        return self._first(f"length = ? {having} ORDER BY id", tier.length)

    def record(self, kind: Kind, piece: Piece, sketches: Collection[str] | None) -> Record:
        """Reads only the `sketches` that are named, all for ALL_SKETCHES, and none for None."""
        query = "SELECT name, checksum, data FROM sections WHERE piece = ?"
        names = [] if sketches == ALL_SKETCHES else [_FACTS, FLOW_SAMPLE, *(sketches or ())]
        if names:
            query += f" AND name IN ({', '.join('?' * len(names))})"
        rows = self._rows(query, piece.id, *names)
        sections = {name: self._checked(checksum, data) for name, checksum, data in rows}
        with self._decoding():
            facts = json.loads(sections.pop(_FACTS))
            if kind is Kind.PATH:
                return PathRecord.from_facts(facts)
            has_sketches = bool(piece.has_sketches) and sketches is not None
            return ViewRecord.from_facts(facts, sections, has_sketches)

    def coverage(self, piece: Piece) -> Coverage:
        with self._decoding():
            return Coverage.from_json(self._facts(piece)["coverage"])

    def totals(self, piece: Piece) -> Totals:
        """The piece is a view's."""
        with self._decoding():
            return ViewRecord.from_facts(self._facts(piece), {}, has_sketches=False).totals

    def insert(self, topic: Topic, layout: int, length: int, start: int, is_root: bool) -> Piece:
        """Makes a piece, which `fill` must then give its record."""
        values = (*topic, layout, length, start, start + length, is_root)
        self._rows("INSERT INTO pieces VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0, 1, 0, 0)", *values)
        [piece] = self._pieces("id = last_insert_rowid()")
        return piece

    def fill(self, piece: Piece, record: Record) -> None:
        sections = {_FACTS: json.dumps(record.facts(), separators=(",", ":")).encode()}
        if isinstance(record, ViewRecord):
            sections.update(record.sections)
        self._rows("DELETE FROM sections WHERE piece = ?", piece.id)
        sizes = {name: len(data) + _BYTES_A_ROW for name, data in sections.items()}
        for name, data in sections.items():
            self._rows(
                "INSERT INTO sections VALUES (?, ?, ?, ?)", piece.id, name, zlib.crc32(data), data
            )
        own_bytes = _BYTES_A_ROW + sizes.pop(_FACTS) + sizes.pop(FLOW_SAMPLE, 0)
        self._resize(piece, own_bytes, sketch_bytes=sum(sizes.values()))
        end = end_including(record, piece.end)
        has_sketches = not isinstance(record, ViewRecord) or record.has_sketches
        self._rows(
            "UPDATE pieces SET end = ?, has_sketches = ? WHERE id = ?", end, has_sketches, piece.id
        )

    def drop_sketches(self, piece: Piece) -> None:
        self._rows(
            "DELETE FROM sections WHERE piece = ? AND name NOT IN (?, ?)",
            piece.id,
            _FACTS,
            FLOW_SAMPLE,
        )
        self._resize(piece, own_bytes=None, sketch_bytes=0)
        self._rows("UPDATE pieces SET has_sketches = 0 WHERE id = ?", piece.id)

    def delete(self, piece: Piece) -> None:
        self._resize(piece, own_bytes=0, sketch_bytes=0)
        self._rows("DELETE FROM sections WHERE piece = ?", piece.id)
        self._rows("DELETE FROM pieces WHERE id = ?", piece.id)

    def mark_as_child(self, piece: Piece) -> None:
        self._rows("UPDATE pieces SET is_root = 0 WHERE id = ?", piece.id)

    def mark_child_as_lost(self, parent: Piece, place: int) -> None:
        self._rows("UPDATE pieces SET lost = lost | ? WHERE id = ?", 1 << place, parent.id)

    def usage(self) -> dict[Tier, int]:
        usage: dict[Tier, int] = {}
        for length, own_bytes, sketch_bytes in self._rows("SELECT * FROM usage"):
            if length == MINUTE:
                usage |= {Tier(MINUTE): own_bytes, MINUTE_SKETCHES: sketch_bytes}
            else:
                usage[Tier(length)] = own_bytes + sketch_bytes
        return usage

    def bytes_in_use(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * self.page_size()

    def file_size(self) -> int:
        """This includes the free pages."""
        return self._pragma("page_count") * self.page_size()

    def page_size(self) -> int:
        return self._pragma("page_size")

    def notes(self, kind: str) -> dict[str, bytes]:
        rows = self._rows("SELECT name, checksum, data FROM notes WHERE kind = ?", kind)
        return {name: self._checked(checksum, data) for name, checksum, data in rows}

    def note(self, key: NoteKey) -> bytes | None:
        return self.notes(key.kind).get(key.name)

    def keep_notes(self, notes: Notes) -> None:
        """Beyond MAX_NOTES, those that were renewed longest ago give way."""
        for (kind, name), data in notes.items():
            row = (kind, name, zlib.crc32(data), data)
            self._rows("INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?)", *row)
        latest = "SELECT rowid FROM notes ORDER BY rowid DESC LIMIT ?"
        self._rows(f"DELETE FROM notes WHERE rowid NOT IN ({latest})", MAX_NOTES)

    def incidents(self, view: str | None, period: Period, most: int) -> tuple[list[Incident], int]:
        """Gives the latest so many, and how many there are."""
        condition = "start < ? AND (is_open OR last_seen > ?) AND view = coalesce(?, view)"
        values = (period.end, period.start, view)
        found = self._incidents(f"{condition} ORDER BY start DESC LIMIT ?", *values, most)
        if len(found) < most:
            return found, len(found)
        [(count,)] = self._rows(f"SELECT count(*) FROM incidents WHERE {condition}", *values)
        return found, count

    def incident(self, incident_id: str) -> Incident | None:
        return next(iter(self._incidents("id = ?", incident_id)), None)

    def open_incidents(self) -> list[Incident]:
        return self._incidents("is_open")

    def keep_incidents(self, incidents: Iterable[Incident], most: int) -> None:
        """Of those that have ended, the ones that were written longest ago give way."""
        for incident in incidents:
            data = json.dumps(incident.to_store(), separators=(",", ":")).encode()
            times = (incident.start, incident.last_seen, incident.is_open)
            row = (incident.id, incident.view, *times, zlib.crc32(data), data)
            self._rows("INSERT OR REPLACE INTO incidents VALUES (?, ?, ?, ?, ?, ?, ?)", *row)
        latest_to_go = "SELECT rowid FROM incidents ORDER BY rowid DESC LIMIT 1 OFFSET ?"
        self._rows(f"DELETE FROM incidents WHERE rowid <= ({latest_to_go}) AND NOT is_open", most)

    def _incidents(self, condition: str, *values: object) -> list[Incident]:
        if not self._rows("SELECT 1 FROM sqlite_master WHERE name = 'incidents'"):
            return []
        rows = self._rows(f"SELECT checksum, data FROM incidents WHERE {condition}", *values)
        with self._decoding():
            return [Incident.from_store(json.loads(self._checked(*row))) for row in rows]

    def _facts(self, piece: Piece) -> Any:
        query = "SELECT checksum, data FROM sections WHERE piece = ? AND name = ?"
        [row] = self._rows(query, piece.id, _FACTS)
        return json.loads(self._checked(*row))

    def _resize(self, piece: Piece, own_bytes: int | None, sketch_bytes: int) -> None:
        """Notes the piece's new size, there and in `usage`. None leaves `own_bytes` as it is."""
        query = "SELECT own_bytes, sketch_bytes FROM pieces WHERE id = ?"
        [(old_own_bytes, old_sketch_bytes)] = self._rows(query, piece.id)
        if own_bytes is None:
            own_bytes = old_own_bytes
        query = "UPDATE pieces SET own_bytes = ?, sketch_bytes = ? WHERE id = ?"
        self._rows(query, own_bytes, sketch_bytes, piece.id)
        self._rows("INSERT OR IGNORE INTO usage VALUES (?, 0, 0)", piece.length)
        self._rows(
            "UPDATE usage SET own_bytes = own_bytes + ?, sketch_bytes = sketch_bytes + ? "
            "WHERE length = ?",
            own_bytes - old_own_bytes,
            sketch_bytes - old_sketch_bytes,
            piece.length,
        )

    def _first(self, condition: str, *values: object) -> tuple[Topic, Piece] | None:
        query = f"SELECT kind, name, {_COLUMNS} FROM pieces WHERE {condition} LIMIT 1"
        for kind, name, *columns in self._rows(query, *values):
            with self._decoding():
                return Topic(Kind(kind), name), Piece(*columns)
        return None

    def _pieces(self, condition: str, *values: object) -> list[Piece]:
        return [
            Piece(*row)
            for row in self._rows(f"SELECT {_COLUMNS} FROM pieces WHERE {condition}", *values)
        ]

    def _pragma(self, name: str) -> int:
        [(value,)] = self._rows(f"PRAGMA {name}")
        return int(value)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._one_query, blaming(self.path):
            return self._connection.execute(query, values).fetchall()

    def _checked(self, checksum: int, data: bytes) -> bytes:
        if not isinstance(data, bytes) or zlib.crc32(data) != checksum:
            raise damaged(self.path, "a section does not match its checksum")
        return data

    @contextlib.contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, LookupError, AttributeError):
            raise damaged(self.path, "a row makes no sense") from None


def _identity_of(layout: Layout) -> tuple[object, ...]:
    """Gives the columns by which a layout is found."""
    shape = layout.shape
    return shape.width, shape.depth, shape.stride, layout.fingerprint


@contextlib.contextmanager
def tables_in(directory: Path) -> Iterator[Tables]:
    """Gives one state of a stored history to read, whatever is written meanwhile."""
    path = directory / FILE_NAME
    with contextlib.closing(Tables(open_for_reading(path), path)) as tables, tables.transaction():
        yield tables
