"""Adds minutes to the history, rolls them up into hours and days, and keeps it within its size.

The invariant is that a piece which is no root is included, whole, in its parent. An hour is made
once its time is over, from its minutes, and a day from its hours. What comes for a piece after that
is added to it and to its parents alike. Each such step is one transaction, so the invariant holds
whenever the process is killed.

A piece is rolled up before it gives way, and its parent then notes the loss. So the parent is never
replaced by children that are not all there.
"""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UserError
from trafficsketch.outputs.history.database import WriteError, open_in_memory
from trafficsketch.outputs.history.directory import Directory, Owner
from trafficsketch.outputs.history.file_names import FILE_NAME, FILE_NAMES, LOG_NAME
from trafficsketch.outputs.history.notes import Notes
from trafficsketch.outputs.history.shares import SHARES, most_incidents, reserve_of
from trafficsketch.outputs.history.tables import ALL_SKETCHES, NO_LAYOUT, Record, Tables, Topic
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import (
    DAY,
    HOUR,
    MINUTE,
    Piece,
    coarser_than,
    place_in_parent,
)
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.span import window_start

BYTES_BESIDE_SECTIONS = 1000  # about what a window or a minute takes without them

# An hour is made this long after its end, since a late summary would have it written again.
_TIME_FOR_LATECOMERS = 2 * MINUTE
_PAGES_MOVED_AT_ONCE = 1024


class Minute(NamedTuple):
    """Some traffic of a view, or some results of a path, to be added to one minute."""

    topic: Topic
    start: int
    record: Record

    @property
    def size(self) -> int:
        sections = self.record.sections.values() if isinstance(self.record, ViewRecord) else ()
        return BYTES_BESIDE_SECTIONS + sum(map(len, sections))


class Store:
    """A history that can be written, by one thread at a time."""

    def __init__(self, tables: Tables, size: int, directory: Directory | None = None) -> None:
        self.tables = tables
        self.size = size
        self.is_closing = False  # the log may then grow, as the last minutes would be lost
        self._directory = directory
        self._layouts: dict[int, Layout] = {}  # only the latest, since making one takes a while

    @classmethod
    def in_memory(cls, size: int) -> "Store":
        return cls(Tables(open_in_memory(), None), size)

    @classmethod
    def in_directory(cls, directory: Directory, size: int, owner: Owner | None = None) -> "Store":
        tables = Tables(directory.open_database(owner), directory.path / FILE_NAME)
        return cls(tables, size, directory)

    def add(self, minute: Minute, layout: Layout, notes: Notes | None = None) -> None:
        """If this raises, neither the minute nor the notes have been added."""
        self.make_room(minute.size)
        with self.tables.transaction(writing=True):
            is_view = isinstance(minute.record, ViewRecord)
            layout_id = self.tables.keep_layout(layout) if is_view else NO_LAYOUT
            self._add(minute.topic, layout_id, MINUTE, minute.start, minute.record)
            self.tables.keep_notes(notes or {})

    def keep(self, notes: Notes) -> None:
        self.make_room()
        with self.tables.transaction(writing=True):
            self.tables.keep_notes(notes)

    def keep_incidents(self, incidents: Iterable[Incident]) -> None:
        self.make_room()
        with self.tables.transaction(writing=True):
            self.tables.keep_incidents(incidents, most_incidents(self.size))

    def roll_up_one_before(self, moment: int) -> bool:
        """Makes an hour or a day that was over some time before this. False if there is none."""
        for length, parent_length in ((MINUTE, HOUR), (HOUR, DAY)):
            limit = window_start(moment - _TIME_FOR_LATECOMERS, parent_length)
            if found := self.tables.first_root_before(length, limit):
                self.make_room()
                with self.tables.transaction(writing=True):
                    # Making room, or another process, may have done it meanwhile.
                    if self.tables.first_root_before(length, limit) == found:
                        self._roll_up(*found)
                return True
        return False

    def make_room(self, needed: int = 0) -> None:
        """Lets pieces give way until `needed` more bytes fit, and gives the disk what is free."""
        self._empty_the_log()
        room = self._room() - needed
        while self.tables.bytes_in_use() > room:
            with self.tables.transaction(writing=True):
                if not self._let_one_give_way():
                    break
            self._empty_the_log()
        self._shrink()

    def bytes_used(self) -> int:
        if self._directory:
            return sum(self._directory.sizes().values())
        return self.tables.file_size()

    def close(self) -> None:
        with contextlib.suppress(UserError):
            self._empty_the_log()
        self.tables.close()

    def _add(self, topic: Topic, layout: int, length: int, start: int, record: Record) -> bool:
        """Adds it to its piece and to those above. False if its own piece has already given way."""
        tables = self.tables
        parent = self._parent_of(topic, layout, length, start)
        own_bit = 1 << place_in_parent(length, start)
        has_given_way = parent is not None and bool(parent.lost & own_bit)
        if own := tables.find(topic, layout, length, start):
            earlier = tables.record(topic.kind, own, ALL_SKETCHES)
            tables.fill(own, self._sum(layout, [earlier, record]))
        elif not has_given_way:
            tables.fill(tables.insert(topic, layout, length, start, is_root=parent is None), record)
        if parent:
            self._add(topic, layout, parent.length, parent.start, record)
        return not has_given_way

    def _parent_of(self, topic: Topic, layout: int, length: int, start: int) -> Piece | None:
        if parent_length := coarser_than(length):
            return self.tables.find(
                topic, layout, parent_length, window_start(start, parent_length)
            )
        return None

    def _roll_up(self, topic: Topic, piece: Piece) -> None:
        """Makes the parent of a root, from it and its siblings."""
        tables = self.tables
        length = coarser_than(piece.length) or DAY
        start = window_start(piece.start, length)
        children = tables.within(topic, piece.layout, length, start, are_roots=True)
        records = (tables.record(topic.kind, child, ALL_SKETCHES) for child in children)
        has_parent = self._add(topic, piece.layout, length, start, self._sum(piece.layout, records))
        for child in children:
            if has_parent:
                tables.mark_as_child(child)
            else:
                tables.delete(child)

    def _sum(self, layout_id: int, records: Iterable[Record]) -> Record:
        if layout_id == NO_LAYOUT:
            return sum((each for each in records if isinstance(each, PathRecord)), PathRecord())
        if layout_id not in self._layouts:
            self._layouts = {layout_id: self.tables.layout(layout_id)}
        total = RecordSum(self._layouts[layout_id])
        for record in records:
            assert isinstance(record, ViewRecord)
            total.add(record)
        return total.record()

    def _let_one_give_way(self) -> bool:
        """Takes one step towards freeing the oldest piece of the tier furthest over its share.

        It gives False if there is no piece left.
        """
        usage = self.tables.usage()
        tier = max(usage, key=lambda tier: usage[tier] / SHARES[tier], default=None)
        found = self.tables.first_written(tier) if tier else None
        if not (tier and found):
            return False
        topic, piece = found
        parent = self._parent_of(topic, piece.layout, piece.length, piece.start)
        if parent is None and piece.length != DAY:
            self._roll_up(topic, piece)
        elif tier.is_sketches:
            self.tables.drop_sketches(piece)
        else:
            self._delete(topic, piece)
            if parent:
                self.tables.mark_child_as_lost(parent, place_in_parent(piece.length, piece.start))
        return True

    def _delete(self, topic: Topic, piece: Piece) -> None:
        if piece.length != MINUTE:
            for child in self.tables.children(topic, piece):
                self._delete(topic, child)
        self.tables.delete(piece)

    @property
    def _reserve(self) -> int:
        return reserve_of(self.size, has_log=self._directory is not None)

    def _room(self) -> int:
        sizes = self._directory.sizes() if self._directory else {}
        of_other_files = sum(sizes[name] for name in sizes if name not in FILE_NAMES)
        room = self.size - self._reserve - of_other_files
        if room < self.size // 8:  # or a stray file would have the whole past deleted
            raise WriteError(f"Other files fill the directory of {self.tables.path}. Move them.")
        return room

    def _shrink(self) -> None:
        """Free pages are used again, so the file is cut only if it is too large."""
        most = self._room() + self._reserve // 4
        while self.tables.file_size() > max(most, self.tables.bytes_in_use()):
            pages = min(_PAGES_MOVED_AT_ONCE, self.size // 16 // self.tables.page_size())
            self.tables.vacuum(pages)
            self._empty_the_log()

    def _empty_the_log(self) -> None:
        """The log cannot be emptied while another process reads. It must not grow meanwhile."""
        if not self._directory:
            return
        self.tables.empty_the_log()
        log_size = self._directory.sizes().get(LOG_NAME, 0)
        if log_size > self._reserve // 4 and not self.is_closing:
            raise WriteError(f"Another process has been reading {self.tables.path} for long.")
