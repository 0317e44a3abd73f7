"""Queues sets of records, to decode and scale many at a time.

A call to NumPy costs about the same for thirty records as for thousands. So sets are not decoded as
they come. They wait in one queue, and `take` decodes those of one origin and template together.

The answer must not depend on where a batch ends. So a batch ends only between two datagrams, and
announcements of sampling rates wait in the same queue. Before one takes effect, the sets that came
earlier are decoded. A rate that changes holds from its place in the datagram, and a rate that is
new holds from the start of the datagram. In a file, a new rate among the first `read_ahead` records
holds from the start of the file.

Datagrams that are one set each, and follow one another from one exporter, share a place in the
queue. That moves them ahead of other exporters' datagrams only, on which they do not depend. But
while a file is read ahead they pass no announcement, which could then fall beyond `read_ahead`.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trafficsketch.inputs.exports.columns import Columns, DataSet
from trafficsketch.inputs.exports.counts import describes_one_packet, has_counters
from trafficsketch.inputs.exports.evidence import Evidence
from trafficsketch.inputs.exports.exporters import Exporter, Origin
from trafficsketch.inputs.exports.interpreter import Interpreter
from trafficsketch.inputs.exports.netflow import NETFLOW_V5
from trafficsketch.inputs.exports.problems import NoteProblem, Problem
from trafficsketch.inputs.exports.reading import Arrival, GatheredSets, Reading
from trafficsketch.inputs.exports.samples import GatheredSamples
from trafficsketch.inputs.exports.sampling import NOT_STATED
from trafficsketch.inputs.exports.scaling import Scaler
from trafficsketch.inputs.exports.sflow import Datagram
from trafficsketch.inputs.exports.templates import Template
from trafficsketch.traffic.frames import Records

# So many records are worth decoding. `take` stops at about twice that, to keep the arrays small.
BATCH_SIZE = 16_384


class SetKind(NamedTuple):
    """Sets of one kind are decoded together."""

    origin: Origin
    template: Template
    header_rate: int = 0  # only NetFlow v5 has one


@dataclass(slots=True)
class _Sets:
    turn: int  # of the first
    kind: SetKind
    records: int = 0
    bodies: list[bytes] = field(default_factory=list)
    sections: list[bytes] = field(default_factory=list)
    arrivals: list[Arrival] = field(default_factory=list)


@dataclass(slots=True)
class _Samples:
    turn: int
    records: int
    exporter: Exporter
    datagram: Datagram
    time: int


@dataclass(slots=True)
class _Announcement:
    turn: int
    records: int
    origin: Origin
    options: Columns | None  # None says only that the origin has sent a data template


class Batches:
    """Takes in sets and samples, and gives out scaled records."""

    def __init__(self, note: NoteProblem, evidence: Evidence, read_ahead: int) -> None:
        self.interpreter = Interpreter(note, evidence)
        self.scaler = Scaler(note, evidence)
        self.size = 0  # in records
        self.turn = 0  # the caller moves it on for each datagram
        self._note = note
        self._left_to_read_ahead = read_ahead
        self._queue = deque[_Sets | _Samples | _Announcement]()
        # Lone sets that are the last of their exporter's in the queue, so that more may join them.
        self._open: dict[Exporter, _Sets] = {}
        self._with_new_rates: dict[tuple[Exporter, int], None] = {}  # each with the version

    @property
    def is_full(self) -> bool:
        return self.size >= BATCH_SIZE and self.size >= self._left_to_read_ahead

    def add_set(self, kind: SetKind, data_set: DataSet, time: int) -> None:
        """Queues a set of data records."""
        sets = _Sets(self.turn, kind, sections=data_set.sections)
        self._append(kind.origin.exporter, sets)
        self._extend(sets, data_set.fixed, data_set.records, time)

    def add_lone_set(self, kind: SetKind, body: bytes, records: int, time: int) -> None:
        """Queues a set that is all of its datagram, and has no fields of variable length."""
        exporter = kind.origin.exporter
        sets = self._open.get(exporter)
        if sets is None or sets.kind != kind or sets.records >= BATCH_SIZE:
            sets = _Sets(self.turn, kind)
            self._append(exporter, sets)
            self._open[exporter] = sets
        self._extend(sets, body, records, time)

    def add_samples(self, exporter: Exporter, datagram: Datagram, time: int) -> None:
        self._append(exporter, _Samples(self.turn, len(datagram.samples), exporter, datagram, time))

    def add_announcement(self, origin: Origin, options: Columns | None) -> None:
        """Queues a set of options records, or the news that the origin has sent a data template."""
        if self._left_to_read_ahead > 0:
            self._open.clear()
        records = options.count if options else 1
        self._append(origin.exporter, _Announcement(self.turn, records, origin, options))

    def take(self) -> Records:
        """Gives the next batch of records. Afterwards, `size` says how many are left."""
        self._open.clear()
        room = max(2 * BATCH_SIZE, self._left_to_read_ahead)
        earlier: list[_Sets | _Samples] = []
        while self._queue and room > 0:
            before = self.size
            self._take_turn(earlier)
            room -= before - self.size
            self._left_to_read_ahead -= before - self.size
        self._decode(earlier)
        return self.scaler.take()

    def _append(self, exporter: Exporter, item: _Sets | _Samples | _Announcement) -> None:
        self._open.pop(exporter, None)
        self._queue.append(item)
        self.size += item.records

    def _extend(self, sets: _Sets, body: bytes, records: int, time: int) -> None:
        sets.bodies.append(body)
        sets.arrivals.append((records, time, self.turn))
        sets.records += records
        self.size += records

    def _take_turn(self, earlier: list[_Sets | _Samples]) -> None:
        """Moves one datagram's data from the queue to `earlier`, and learns what it announces."""
        queue = self._queue
        turn = queue[0].turn
        own: list[_Sets | _Samples] = []
        while queue and queue[0].turn == turn:
            item = queue.popleft()
            self.size -= item.records
            if isinstance(item, _Announcement):
                self._learn(item, earlier, own)
            else:
                own.append(item)
        earlier += own
        if self._with_new_rates:
            for exporter, version in self._with_new_rates:
                self.scaler.retry(exporter, version)
            self._with_new_rates.clear()

    def _learn(
        self, item: _Announcement, earlier: list[_Sets | _Samples], own: list[_Sets | _Samples]
    ) -> None:
        """Decodes the data that the announcement does not hold for, and then applies it."""
        origin = item.origin
        samplers = self.scaler.samplers
        if item.options:
            self.scaler.note_swapped_rates(origin.exporter, item.options)
        news = samplers.news_in(origin, item.options)
        if not news:
            return
        previous = {key: samplers.table.get(origin.exporter, key) for key in news}
        if any(
            old and old._replace(port=origin.port) != news[key] for key, old in previous.items()
        ):
            earlier += own
            own.clear()
            self._decode(earlier)
        elif self._left_to_read_ahead <= 0:
            self._decode(earlier)
        if item.options and None in previous.values():
            self._with_new_rates[origin.exporter, origin.version] = None
        for key, announcement in news.items():
            if not samplers.table.put(origin.exporter, key, announcement):
                self._note(Problem.LIMIT, origin.exporter, 1)

    def _decode(self, items: list[_Sets | _Samples]) -> None:
        """Decodes the items, and empties the list."""
        sets = defaultdict[SetKind, GatheredSets](GatheredSets)
        samples = defaultdict[tuple[Exporter, bytes], GatheredSamples](GatheredSamples)
        for number, item in enumerate(items):
            if isinstance(item, _Sets):
                gathered = sets[item.kind]
                gathered.sets.append(DataSet(b"".join(item.bodies), item.records, item.sections))
                gathered.numbers.append(number)
                gathered.arrivals += item.arrivals
            else:
                datagram = item.datagram
                samples[item.exporter, datagram.address].add(datagram, item.time, item.turn)
        items.clear()
        self._decode_sets(sets)
        for (exporter, agent), of_agent in samples.items():
            records, rates, seen = of_agent.read(exporter, agent)
            flows = self.interpreter.flows_of_samples(records, seen, self.scaler.rules)
            self.scaler.add_with_rates(exporter, flows, rates)

    def _decode_sets(self, sets: dict[SetKind, GatheredSets]) -> None:
        readings = []
        header_rates = []
        for (origin, template, header_rate), gathered in sets.items():
            columns = Columns(template, gathered.sets)
            if has_counters(columns) or describes_one_packet(columns):
                readings.append(Reading(origin, columns, gathered))
                header_rates.append(header_rate)
            else:
                self._note(Problem.NO_COUNTS, origin.exporter, columns.count)

        all_flows = self.interpreter.flows_of(readings, self.scaler.rules)
        for (reading, flows), header_rate in zip(all_flows, header_rates, strict=True):
            origin = reading.origin
            if origin.version == NETFLOW_V5:
                rates = np.full(len(flows.records), header_rate or NOT_STATED, float)
                self.scaler.add_with_rates(origin.exporter, flows, rates)
            else:
                self.scaler.add(origin, reading.columns, flows)
