"""A point's flow exports, as they arrive."""

import logging
import time
from dataclasses import dataclass
from typing import NamedTuple

from trafficsketch.hints import Hint
from trafficsketch.inputs.exports.port import Network, Port
from trafficsketch.inputs.exports.problems import Problem, describe
from trafficsketch.inputs.exports.rate_limit import RateLimit
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.exports.saving import Knowledge
from trafficsketch.inputs.feed import Feed
from trafficsketch.metrics import Counters, define
from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.units import SECOND

log = logging.getLogger(__name__)

# Datagrams are gathered for this long, or up to this many, since decoding many costs little more
# than decoding one.
_GATHER_SECONDS = 0.05
_GATHER_DATAGRAMS = 512
_DATAGRAMS_AT_ONCE = 16
_FASTEST_BYTES_A_SECOND = 1.25e9
_LOG_AGAIN_AFTER = 3600 * SECOND
_SAVE_EVERY = 30 * SECOND  # at most, as a full table takes a second to save

DATAGRAMS = define("export_datagrams_total", "Datagrams from the point's exporters.")
ERRORS = define(
    "export_errors_total", "Datagrams, sets or records that were lost, dropped or not scaled."
)
LEFT_OUT_PACKETS = define(
    "export_left_out_packets_total", "Packets that exporters stated, and that do not count here."
)
LEFT_OUT_BYTES = define(
    "export_left_out_bytes_total", "Bytes that exporters stated, and that do not count here."
)


@dataclass(frozen=True)
class ExportOptions:
    """Where to listen, and for whom."""

    point: str
    address: tuple[str, int]
    senders: tuple[Network, ...]
    rules: CountingRules
    buffer: int
    horizon: int


class _Logged(NamedTuple):
    errors: int
    time: int


class ExportFeed(Feed):
    """Reads the point's share of a port. At a reload, the next feed gets its queue and decoder."""

    gives_flow_records = True

    def __init__(self, options: ExportOptions) -> None:
        self._options = options
        self._port, self._own = Port.subscribe(options.address, options.point, self)
        self._decoder = self._own.decoder
        self._has_turn = False
        if self._own.senders is None:
            self._port.route(self._own, options.senders, options.buffer)
        self.granted_buffer = self._port.enlarge_buffer(options.buffer)
        # Waking for each datagram costs more than decoding it. The socket holds them meanwhile.
        self._pause = self.granted_buffer / _FASTEST_BYTES_A_SECOND
        self._logged: dict[Problem, _Logged] = {}
        self._advanced = 0
        self._to_recall: bytes | None = None
        self._saved_changes = 0
        self._saved_at = 0
        self._hints: tuple[Hint, ...] = ()  # a copy, for the thread that asks

    @property
    def bound(self) -> tuple[str, int]:
        return self._port.bound

    def counters(self) -> Counters:
        datagrams = self._decoder.datagrams
        errors = self._errors()
        samples = [DATAGRAMS.sample(datagrams), *ERRORS.sample_each("reason", errors.items())]
        left_out = {}
        for reason, amount in self._decoder.left_out.items():
            samples.append(LEFT_OUT_PACKETS.sample(amount.packets, reason=reason.label))
            samples.append(LEFT_OUT_BYTES.sample(amount.bytes, reason=reason.label))
            left_out[reason.label] = amount._asdict()
        exports = {"datagrams": datagrams, "errors": errors, "left_out": left_out}
        return Counters(tuple(samples), {"exports": exports}, self._hints)

    def read(self, timeout: float) -> Frames | None:
        deadline = time.monotonic() + min(timeout, _GATHER_SECONDS)
        self._gather(deadline)
        now = time.time_ns()
        # During a reload, what comes is kept for the feed that follows this one.
        if self._own.readers[-1] is not self:
            time.sleep(max(0, deadline - time.monotonic()))
            return None
        if not self._has_turn:
            self._take_turn()
        records = self._decode()
        records["time"] = now
        return Frames(b"", records) if len(records) else None

    def restore(self, state: bytes) -> None:
        self._to_recall = state

    def close(self) -> None:
        if self._has_turn and self._own.readers[-1] is self:
            self._save()
        self._port.unsubscribe(self._options.point, self)

    def _gather(self, deadline: float) -> None:
        while len(self._own.queue) < _GATHER_DATAGRAMS:
            left = deadline - time.monotonic()
            self._port.receive(max(0, left))
            if left <= 0:
                break
            if len(self._own.queue) < _GATHER_DATAGRAMS:
                time.sleep(min(left, self._pause))

    def _take_turn(self) -> None:
        """Only now do this feed's settings apply, since a reload may have failed before."""
        self._port.route(self._own, self._options.senders, self._options.buffer)
        self._decoder.follow(self._options.rules, RateLimit(self._options.horizon))
        self._has_turn = True

    def _decode(self) -> Records:
        now = time.monotonic_ns()
        if now > self._advanced + SECOND:
            self._decoder.advance(now)
            self._log_problems(now)
            self._hints = self._decoder.hints()
            self._advanced = now
            # Only now has the decoder a time, from which what it recalls will age.
            if self._to_recall and not self._decoder.knowledge_changes:
                self._decoder.recall(Knowledge.from_bytes(self._to_recall))
                self._saved_changes = self._decoder.knowledge_changes
            self._to_recall = None
            if now - self._saved_at > _SAVE_EVERY:
                self._save()
        # Twice what is gathered at a time, so that a backlog shrinks.
        for _ in range(2 * _GATHER_DATAGRAMS // _DATAGRAMS_AT_ONCE):
            if self._decoder.is_full or not self._own.queue:
                break
            for exporter, port, data in self._port.take(self._own, _DATAGRAMS_AT_ONCE):
                self._decoder.receive(exporter, port, data, 0)
        return self._decoder.take()

    def _save(self) -> None:
        if self._decoder.knowledge_changes != self._saved_changes:
            self._saved_changes = self._decoder.knowledge_changes
            self._saved_at = time.monotonic_ns()
            self.saved_state = self._decoder.knowledge().to_bytes()

    def _errors(self) -> dict[Problem, int]:
        return self._decoder.problems | {
            Problem.SENDER: self._own.strangers,
            Problem.SOCKET_DROPPED: self._own.dropped,
        }

    def _log_problems(self, now: int) -> None:
        culprits = self._decoder.culprits | {Problem.SENDER: self._own.latest_stranger}
        for problem, errors in self._errors().items():
            logged = self._logged.get(problem, _Logged(0, now - _LOG_AGAIN_AFTER))
            if errors > logged.errors and now - logged.time >= _LOG_AGAIN_AFTER:
                culprit = f" ({culprits[problem]})" if problem in culprits else ""
                new = errors - logged.errors
                log.warning(f"{self._options.point}: {describe(problem, new)}{culprit}.")
                self._logged[problem] = _Logged(errors, now)
