"""Messages as signed parts that any broker takes. docs/format.md specifies them."""

import hmac
import struct
from typing import NamedTuple

from trafficsketch.aggregate.refusals import Reason, RefusedError
from trafficsketch.traffic.format.encoding import VERSION
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.units import divide_up

MAGIC = b"TSKP"
MAX_MESSAGE_SIZE = 128_000  # the lowest limit among common brokers
PART_SIZE = 120_000  # leaves room for the longest topic
MAX_PARTS = 65_535

# The magic, the version, the secret's fingerprint, and then the numbers of a Part.
_HEADER = struct.Struct("<4sH8sqQHHq")
_SIGNATURE_SIZE = 32
ENVELOPE_SIZE = _HEADER.size + _SIGNATURE_SIZE  # what a message holds beside its piece


class Part(NamedTuple):
    """A piece of a summary or of an announcement, as one MQTT message carries it."""

    run: int  # when the sender started
    serial: int  # of the whole that this is a part of
    number: int
    total: int
    sent: int  # by the sender's clock
    data: bytes


class Cut(NamedTuple):
    """One way to cut a summary into parts.

    A collector joins the parts that have one serial. So each cut has a serial of its own, or else
    the pieces of two cuts could be joined into nonsense.
    """

    serial: int
    piece_size: int


def count_parts(size: int, piece_size: int = PART_SIZE) -> int:
    return divide_up(size, piece_size)


class Signer:
    """Turns parts into signed messages, and back."""

    def __init__(self, layout: Layout) -> None:
        self._key = layout.derive("messages")
        self._fingerprint = layout.fingerprint

    def seal(self, topic: str, part: Part) -> bytes:
        *fields, data = part
        body = _HEADER.pack(MAGIC, VERSION, self._fingerprint, *fields) + data
        return body + self._signature(topic, body)

    def open(self, topic: str, message: bytes) -> Part:
        if len(message) > MAX_MESSAGE_SIZE:
            raise RefusedError(
                Reason.OVERSIZED, f"got a message of {len(message):,} bytes, which no sender makes."
            )
        if len(message) < ENVELOPE_SIZE or not message.startswith(MAGIC):
            raise RefusedError(Reason.MALFORMED, "got a message that is not from trafficsketch.")
        _, version, fingerprint, *fields = _HEADER.unpack_from(message)
        if version != VERSION:
            raise RefusedError(
                Reason.VERSION,
                f"uses format version {version}, but this daemon uses {VERSION}. Upgrade one.",
            )
        if fingerprint != self._fingerprint:
            raise RefusedError(
                Reason.SECRET, "uses another secret. Give both daemons the same secret_file."
            )
        if not self.is_signed(topic, message):
            raise RefusedError(Reason.FORGED, "got a message with a wrong signature.")
        part = Part._make([*fields, message[_HEADER.size : -_SIGNATURE_SIZE]])
        if part.number >= part.total:
            raise RefusedError(Reason.MALFORMED, f"sent part {part.number + 1} of {part.total}.")
        return part

    def is_signed(self, topic: str, message: bytes) -> bool:
        body = memoryview(message)[:-_SIGNATURE_SIZE]
        return hmac.compare_digest(message[-_SIGNATURE_SIZE:], self._signature(topic, body))

    def _signature(self, topic: str, body: bytes | memoryview) -> bytes:
        # The topic names the sender, so a message is good on no other.
        signature = hmac.new(self._key, topic.encode() + b"\0", "sha256")
        signature.update(body)
        return signature.digest()
