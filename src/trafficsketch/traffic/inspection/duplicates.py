"""Finds the packets that a capture has more than once.

A SPAN port or `any` repeats a packet byte for byte from its IP header on, at once, and only two to
four times. Other things look similar, and each is told apart:

- A router shows a packet coming in and going out, but with another TTL. If the capture cannot tell
  the two apart by their direction, as on a mirror of a router's ports, they are routed copies.
- A sender that repeats one packet does so many times, or after a pause.
- A sender that repeats each of its packets is alone in that, and does not number them. A host that
  gives each packet a new IPv4 identification would give a new one to a repetition too.
"""

from typing import NamedTuple

import numpy as np

from trafficsketch.traffic.frames import Frames, Records
from trafficsketch.traffic.inspection.fields import numbers_at
from trafficsketch.traffic.inspection.sample import RUN_LENGTH
from trafficsketch.traffic.protocols import IPV4_FIRST_BYTE, IPV4_HEADER_SIZE, IPV6_HEADER_SIZE
from trafficsketch.units import MILLISECOND

_MOST_COPIES = 4  # a port, a bond, a VLAN and a bridge
_LONGEST_DELAY = 10 * MILLISECOND
_LEAST_PACKETS = 4

_IPV4_IDENTIFICATION_AT = 4
_IPV6_NEXT_HEADER_AT = 6
_WORD_SIZE = 8
_WORDS_COMPARED = 9  # which reach the timestamps of TCP over IPv6
# For each IP version: which word of the header a router changes, and the bits that it leaves.
_IPV4_HOP_WORD = 1
_IPV4_KEPT_BY_ROUTERS = np.uint64(0xFFFFFFFF_0000FF00)  # all but the TTL and the checksum
_IPV6_HOP_WORD = 0
_IPV6_KEPT_BY_ROUTERS = np.uint64(0x00FFFFFF_FFFFFFFF)  # all but the hop limit
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # any odd number without a pattern


class Copies(NamedTuple):
    """Numbers of frames whose packet is in another frame too."""

    exact: int = 0
    routed: int = 0  # in the same direction, and whatever its TTL


def count_copies(frames: Frames, packets: Records) -> Copies:
    rows, starts = _plain_ip_headers(frames, packets)
    if len(rows) < 2 * _LEAST_PACKETS:
        return Copies()
    ends = (packets["transport_offset"] + packets["transport_size"])[rows]
    words = _first_words(frames, starts, ends)
    exact = _count_repeats(frames, packets, rows, _hashes(words))

    is_ipv4 = packets["version"][rows] == 4
    words[_IPV4_HOP_WORD][is_ipv4] &= _IPV4_KEPT_BY_ROUTERS
    words[_IPV6_HOP_WORD][~is_ipv4] &= _IPV6_KEPT_BY_ROUTERS
    routed = _count_repeats(frames, packets, rows, _hashes([*words, packets["direction"][rows]]))
    return Copies(exact, routed)


def _count_repeats(frames: Frames, packets: Records, rows: np.ndarray, hashes: np.ndarray) -> int:
    # In this order a packet's copies are neighbours, from the earliest to the latest.
    order = np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    firsts = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1]]))
    copies = np.diff(firsts, append=len(order))
    earliest = rows[order[firsts]]
    latest = rows[order[firsts + copies - 1]]
    is_duplicated = (
        (copies > 1)
        & (copies <= _MOST_COPIES)
        & (latest - earliest < RUN_LENGTH)
        & (np.abs(frames.times[latest] - frames.times[earliest]) <= _LONGEST_DELAY)
    )
    duplicated = packets[earliest[is_duplicated]]
    if len(duplicated) < _LEAST_PACKETS or _may_be_one_senders_doing(frames, duplicated):
        return 0
    return int(copies[is_duplicated].sum())


def _plain_ip_headers(frames: Frames, packets: Records) -> tuple[np.ndarray, np.ndarray]:
    """Gives the rows of the packets without IP options or extensions, and where each starts."""
    rows = np.flatnonzero(packets["transport_offset"])
    is_ipv4 = packets["version"][rows] == 4
    header_sizes = np.where(is_ipv4, IPV4_HEADER_SIZE, IPV6_HEADER_SIZE)
    starts = packets["transport_offset"][rows] - header_sizes
    first_bytes = numbers_at(frames, starts, "u1")
    next_headers = numbers_at(frames, starts + _IPV6_NEXT_HEADER_AT, "u1")
    is_plain_ipv6 = (first_bytes >> 4 == 6) & (next_headers == packets["protocol"][rows])
    is_plain = np.where(is_ipv4, first_bytes == IPV4_FIRST_BYTE, is_plain_ipv6)
    return rows[is_plain], starts[is_plain]


def _first_words(frames: Frames, starts: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """Gives each word for all packets. The last word of a short packet is taken again."""
    last_words = ends.astype(np.int64) - _WORD_SIZE
    return [
        numbers_at(frames, np.minimum(starts + word * _WORD_SIZE, last_words), "<u8")
        for word in range(_WORDS_COMPARED)
    ]


def _hashes(words: list[np.ndarray]) -> np.ndarray:
    hashes = np.zeros(len(words[0]), np.uint64)
    for word in words:
        hashes ^= word
        hashes *= _MULTIPLIER
        hashes ^= hashes >> 32
    return hashes


def _may_be_one_senders_doing(frames: Frames, duplicated: Records) -> bool:
    if (duplicated["source"] != duplicated["source"][0]).any():
        return False
    if duplicated["version"][0] != 4:
        return True
    at = duplicated["transport_offset"] - IPV4_HEADER_SIZE + _IPV4_IDENTIFICATION_AT
    identifications = numbers_at(frames, at, "u2")
    return bool((identifications == identifications[0]).all())
