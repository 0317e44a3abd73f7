"""From datagrams to scaled records. It does no I/O, and time comes in as an argument.

The decoder does what has to be done for each datagram: it checks the framing and the sequence
number, learns templates, and finds the template of each set. The work on the records themselves is
left to `Batches`.

A template is stored for its source port and for any port. A set goes by its own port's template, or
else by the latest of any if `streams` lets it borrow that. A set with neither waits for one.

Nearly every datagram of a busy exporter is one set, of a template that it has just used. Those take
a short cut, which remembers what the tables said until they change or time moves on.
"""

import struct
from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

from trafficsketch.hints import Hint
from trafficsketch.inputs.exports import fields, interfaces
from trafficsketch.inputs.exports.announcements import concerns_sampling
from trafficsketch.inputs.exports.backlog import Backlog, Waiter
from trafficsketch.inputs.exports.batches import Batches, SetKind
from trafficsketch.inputs.exports.columns import Columns, split_records
from trafficsketch.inputs.exports.evidence import Evidence, HintCode
from trafficsketch.inputs.exports.exporters import Exporter, Origin
from trafficsketch.inputs.exports.netflow import (
    NETFLOW_V5,
    V5_TEMPLATE,
    read_lone_set,
    read_message,
    read_v5,
    v9_record_count,
)
from trafficsketch.inputs.exports.problems import LeftOut, MalformedError, Problem
from trafficsketch.inputs.exports.rate_limit import RateLimit
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.samples import AgentDrops
from trafficsketch.inputs.exports.saving import Knowledge, Learned
from trafficsketch.inputs.exports.scaling import Amount
from trafficsketch.inputs.exports.sequences import Sequence, Version9Sequence
from trafficsketch.inputs.exports.sflow import SFLOW_V5, read_sflow
from trafficsketch.inputs.exports.streams import Stream
from trafficsketch.inputs.exports.tables import Table
from trafficsketch.inputs.exports.templates import IPFIX, NETFLOW_V9, Template
from trafficsketch.traffic.frames import Records
from trafficsketch.units import MEBIBYTE, SECOND

# A template takes two entries: for its port, and for any.
MAX_TEMPLATES_EACH = 1024
MAX_TEMPLATES = 32_768
# A stream is one series of sequence numbers.
MAX_STREAMS_EACH = 256
MAX_STREAMS = 32_768

# Some routers send their templates and options only every half hour.
FORGET_AFTER = 2 * 3600 * SECOND
WAIT_FOR_TEMPLATE = 60 * SECOND
WAIT_FOR_RATE = 5 * SECOND

# A datagram starts with its version: in two bytes, but in four if it is sFlow.
_VERSIONS = {version.to_bytes(2): version for version in (NETFLOW_V5, NETFLOW_V9, IPFIX)}
_LONGEST_PADDING = 3


def looks_like_export(data: bytes) -> bool:
    return data[:2] in _VERSIONS or data.startswith(SFLOW_V5)


class _EarlySet(NamedTuple):
    """A set that has come before its template."""

    origin: Origin
    body: bytes
    time: int
    stream: Stream
    datagram: int  # the number of the one that it came in
    since: int


class _ShortCut(NamedTuple):
    """What is known of an origin whose records are data, all of one size."""

    stream: Stream
    kind: SetKind


class Decoder:
    """Receives the datagrams of many exporters, gives out their records, and counts problems.

    Rates are often announced just after the first records that need them. For a file, a first rate
    therefore holds for up to `read_ahead` records at its start. For a port, data that has waited
    for its template waits `backlog_delay` longer, since the rates may come next.
    """

    def __init__(self, read_ahead: int = 0, backlog_delay: int = 0) -> None:
        self._evidence = Evidence()
        self._batches = Batches(self._note, self._evidence, read_ahead)
        self._scaler = self._batches.scaler
        self._templates = Table[Learned](MAX_TEMPLATES_EACH, MAX_TEMPLATES)
        self._streams = Table[Stream](MAX_STREAMS_EACH, MAX_STREAMS)
        self._agent_drops = AgentDrops()
        self._without_template = Backlog(most_each=4 * MEBIBYTE, most=32 * MEBIBYTE)
        self._backlog_delay = backlog_delay
        self._to_release: dict[Origin, int] = {}  # what sets wait for, and when it came
        self._short_cuts: dict[tuple[Exporter, int, int, int, int], _ShortCut] = {}
        self._received = 0
        self._latest_resumed = 0  # the datagram of that set
        self.start_counting()

    def start_counting(self) -> None:
        """Counts from zero, as if no flow had been seen. Templates, rates and hints are kept."""
        self._batches.interpreter.forget()
        self.datagrams = 0
        self.problems = dict.fromkeys(Problem, 0)
        self.culprits: dict[Problem, Exporter] = {}  # the latest of each
        self._scaler.left_out = dict.fromkeys(LeftOut, Amount())

    def follow(self, rules: CountingRules, rate_limit: RateLimit | None = None) -> None:
        """Counts by these rules from now on."""
        if rules != self._scaler.rules:
            self._evidence.clear()  # they may be the remedy that a hint has asked for
        if rules.output_interfaces and not self._scaler.rules.output_interfaces:
            # Ingress records without an output no longer count, so they make nothing a repeat.
            self._batches.interpreter.ingress = interfaces.IngressInterfaces(self._note)
        self._scaler.rules = rules
        self._scaler.rate_limit = rate_limit

    @property
    def left_out(self) -> dict[LeftOut, Amount]:
        """What the exporters have stated, but does not count."""
        return self._scaler.left_out

    @property
    def knowledge_changes(self) -> int:
        """This grows with each template or rate that is new or has changed."""
        return self._templates.changes + self._scaler.samplers.table.changes

    def knowledge(self) -> Knowledge:
        return Knowledge(self._templates.entries(), self._scaler.samplers.table.entries())

    def recall(self, knowledge: Knowledge) -> None:
        """Takes what an earlier run knew. Whatever an exporter sends replaces it."""
        self._short_cuts.clear()
        for exporter, origin, learned in knowledge.templates:
            self._templates.put(exporter, origin, learned)
        for exporter, key, announcement in knowledge.rates:
            self._scaler.samplers.table.put(exporter, key, announcement)

    def hints(self) -> tuple[Hint, ...]:
        return self._evidence.hints(waiting_for_template=self._without_template.exporters)

    def receive(self, exporter: Exporter, port: int, data: bytes, time: int) -> None:
        """Takes in a datagram from the exporter's source `port`. Its records get the `time`."""
        self.datagrams += 1
        self._received += 1
        self._batches.turn += 1
        version = _VERSIONS.get(data[:2])
        try:
            if version == NETFLOW_V5:
                self._receive_v5(exporter, port, data, time)
            elif version:
                if not self._take_short_cut(exporter, port, data, time, version):
                    self._receive_message(exporter, port, data, time, version)
            elif data.startswith(SFLOW_V5):
                self._receive_sflow(exporter, data, time)
            else:
                self._note(Problem.UNKNOWN_FORMAT, exporter)
        except (MalformedError, struct.error):
            self._note(Problem.MALFORMED, exporter)
        if self._to_release and not self._backlog_delay:
            self._release_backlog()

    def count_truncated(self, exporter: Exporter) -> None:
        """Counts a datagram of which only the start has come."""
        self.datagrams += 1
        self._note(Problem.MALFORMED, exporter)

    @property
    def is_full(self) -> bool:
        """Whether a batch is ready. A caller should then `take` until none is."""
        return self._batches.is_full

    def take(self) -> Records:
        """Gives the next batch of records, which may be empty."""
        return self._batches.take()

    def advance(self, now: int) -> None:
        """Moves on to this time of a steady clock. Without calls to this, nothing expires."""
        self._short_cuts.clear()  # so that the tables hear what is still in use
        self._scaler.now = now
        self._evidence.advance(now)
        self._release_backlog()
        self._without_template.give_up(before=now - WAIT_FOR_TEMPLATE)
        self._scaler.without_rate.give_up(before=now - WAIT_FOR_RATE)
        self._batches.interpreter.ingress.table.expire(now, interfaces.FORGET_AFTER)
        for table in (
            self._templates,
            self._streams,
            self._evidence.active_timeouts,
            self._scaler.samplers.table,
            self._scaler.taken_as_unsampled,
            self._batches.interpreter.flow_table,
        ):
            table.expire(now, FORGET_AFTER)

    def finish(self) -> Iterator[Records]:
        """Gives all the records that are left, once no more datagrams will come."""
        self._without_template.give_up()
        yield self.take()
        while self._batches.size:
            yield self.take()
        self._scaler.without_rate.give_up()
        yield self.take()

    def _note(self, problem: Problem, exporter: Exporter, count: int = 1) -> None:
        if count:
            self.problems[problem] += count
            self.culprits[problem] = exporter

    def _stream(self, exporter: Exporter, key: Hashable, kind: type[Sequence] = Sequence) -> Stream:
        stream = self._streams.get(exporter, key)
        if stream is None:
            stream = Stream(kind(), first_heard=self._received)
            if not self._streams.put(exporter, key, stream):
                self._short_cuts.clear()
        stream.last_heard = self._received
        return stream

    def _receive_sflow(self, exporter: Exporter, data: bytes, time: int) -> None:
        datagram = read_sflow(data)
        if self._stream(exporter, datagram.agent).sequence.has_gap(datagram.sequence, step=1):
            self._note(Problem.SEQUENCE_GAP, exporter)
        self._note(Problem.NO_COUNTS, exporter, datagram.without_packet)
        if datagram.samples:
            self._note(
                Problem.AGENT_DROPPED, exporter, self._agent_drops.new_in(exporter, datagram)
            )
            self._batches.add_samples(exporter, datagram, time)

    def _receive_v5(self, exporter: Exporter, port: int, data: bytes, time: int) -> None:
        engine, number, rate, records = read_v5(data)
        data_set = split_records(V5_TEMPLATE, records)
        stream = self._stream(exporter, (port, NETFLOW_V5, engine))
        if stream.sequence.has_gap(number, step=data_set.records):
            self._note(Problem.SEQUENCE_GAP, exporter)
        if data_set.records:
            origin = Origin(exporter, None, NETFLOW_V5, 0, 0)  # it has no domains or template ids
            kind = SetKind(origin, V5_TEMPLATE, header_rate=rate)
            self._batches.add_lone_set(kind, data_set.fixed, data_set.records, time)

    def _take_short_cut(
        self, exporter: Exporter, port: int, data: bytes, time: int, version: int
    ) -> bool:
        """Does what `_receive_message` would, or else nothing. Says which."""
        lone_set = read_lone_set(data, version)
        if not lone_set:
            return False
        domain, number, template_id, body = lone_set
        short_cut = self._short_cuts.get((exporter, port, version, domain, template_id))
        if not short_cut:
            return False
        stream, kind = short_cut
        records = len(body) // kind.template.size
        if not records:
            return False
        stream.last_heard = self._received
        stream.number = number
        self._batches.add_lone_set(kind, body[: records * kind.template.size], records, time)
        self._follow_sequence(exporter, stream, data, records)
        return True

    def _remember_short_cut(self, origin: Origin, stream: Stream, template: Template) -> None:
        exporter, port, version, domain, template_id, _ = origin
        if port is None or template.cuts or template.scopes is not None:
            return
        if self._streams.get(exporter, (port, version, domain), using=False) is stream:
            short_cut = _ShortCut(stream, SetKind(origin, template))
            self._short_cuts[exporter, port, version, domain, template_id] = short_cut

    def _receive_message(
        self, exporter: Exporter, port: int, data: bytes, time: int, version: int
    ) -> None:
        domain, number, sets = read_message(data, version)
        kind = Version9Sequence if version == NETFLOW_V9 else Sequence
        stream = self._stream(exporter, (port, version, domain), kind)
        stream.number = number
        records: int | None = 0  # None once the count of any set is not known
        for template_id, content in sets:
            origin = Origin(exporter, port, version, domain, template_id)
            if isinstance(content, Template):
                self._learn_template(origin, content)
                continue
            stream.note_data(template_id)
            if own := self._templates.get(exporter, origin):
                count = self._read_set(origin, own.template, content, time)
                if len(sets) == 1:
                    self._remember_short_cut(origin, stream, own.template)
            else:
                early = _EarlySet(origin, content, time, stream, self._received, self._scaler.now)
                count = self._borrow_or_wait(early, last_try=False)
            records = None if records is None or count is None else records + count
        self._follow_sequence(exporter, stream, data, records)

    def _follow_sequence(
        self, exporter: Exporter, stream: Stream, data: bytes, records: int | None
    ) -> None:
        sequence = stream.sequence
        if isinstance(sequence, Version9Sequence):
            gaps = sequence.gaps(stream.number, (records, v9_record_count(data)))
            self._note(Problem.SEQUENCE_GAP, exporter, gaps)
        elif sequence.has_gap(stream.number, records):
            self._note(Problem.SEQUENCE_GAP, exporter)

    def _learn_template(self, origin: Origin, template: Template) -> None:
        exporter = origin.exporter
        changes = self._templates.changes
        has_room = True
        for key in (origin, origin.on_any_port()):
            has_room &= self._templates.put(exporter, key, Learned(template, origin.port))
            if self._without_template.awaits(exporter, key):
                self._to_release.setdefault(key, self._scaler.now)
        if self._templates.changes != changes:
            self._short_cuts.clear()
        if not has_room:
            self._note(Problem.LIMIT, exporter)
        is_kept = self._templates.get(exporter, origin) is not None
        if is_kept and template.scopes is None:
            self._batches.add_announcement(origin, None)

    def _release_backlog(self) -> None:
        for key, learned in list(self._to_release.items()):
            if self._scaler.now - learned >= self._backlog_delay:
                del self._to_release[key]
                if self._templates.get(key.exporter, key):
                    self._evidence.withdraw(key.exporter, HintCode.NO_TEMPLATE)
                    self._without_template.release(key.exporter, key)

    def _resume(self, early: _EarlySet, last_try: bool) -> None:
        if early.datagram not in (self._latest_resumed, self._received):
            self._batches.turn += 1
        self._latest_resumed = early.datagram
        if own := self._templates.get(early.origin.exporter, early.origin):
            self._read_set(early.origin, own.template, early.body, early.time)
        else:
            self._borrow_or_wait(early, last_try)

    def _borrow_or_wait(self, early: _EarlySet, last_try: bool) -> int | None:
        """Deals with a set whose port has no template for it. Gives what `_read_set` does."""
        origin = early.origin
        exporter = origin.exporter
        early.stream.has_waited |= last_try
        offer = self._templates.get(exporter, origin.on_any_port())
        if offer and self._may_borrow(early, offer):
            borrower = origin._replace(borrows_template=True)
            return self._read_set(borrower, offer.template, early.body, early.time)
        if last_try:
            self._note(Problem.NO_TEMPLATE, exporter)
            self._evidence.add(exporter, HintCode.NO_TEMPLATE)
        else:
            awaited = origin if offer else origin.on_any_port()
            waiter = Waiter(len(early.body), early.since, partial(self._resume, early))
            self._without_template.add(exporter, awaited, waiter)
        return None

    def _may_borrow(self, early: _EarlySet, offer: Learned) -> bool:
        origin = early.origin
        template = offer.template
        lender_key = (offer.port, origin.version, origin.domain)
        lender = self._streams.get(origin.exporter, lender_key, using=False)
        if lender is None or lender is early.stream or not lender.sends_data(origin.template_id):
            return True
        fits = bool(template.cuts) or len(early.body) % template.size <= _LONGEST_PADDING
        return early.stream.takes_over_from(lender) and fits

    def _read_set(self, origin: Origin, template: Template, body: bytes, time: int) -> int | None:
        """Hands a set on to the batches. Gives how far it moves the sequence number, if known."""
        try:
            data_set = split_records(template, body)
        except MalformedError:
            self._note(Problem.MALFORMED, origin.exporter)
            return None
        if not data_set.records:
            return 0
        if template.scopes is not None:
            self._read_options(origin, Columns(template, [data_set]))
            return None  # exporters differ on whether options records count
        self._batches.add_set(SetKind(origin, template), data_set, time)
        return data_set.records

    def _read_options(self, origin: Origin, options: Columns) -> None:
        if options.has(fields.FLOW_ACTIVE_TIMEOUT):
            timeout = int(options.numbers(fields.FLOW_ACTIVE_TIMEOUT).max())
            self._evidence.active_timeouts.put(origin.exporter, None, timeout)
        if concerns_sampling(options):
            self._batches.add_announcement(origin, options)
