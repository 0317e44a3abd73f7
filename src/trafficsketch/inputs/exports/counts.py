"""The packets and bytes that a record states, in whichever fields it has them."""

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.columns import Columns

# A row for each counter, and a column for each record. Only biflows have the last two rows.
StatedCounts = NDArray[np.uint64]
FORWARD = slice(0, 2)  # packets and bytes from the source
REVERSE = slice(2, 4)  # packets and bytes from the destination
_CHOICES = (fields.PACKETS, fields.BYTES, fields.REVERSE_PACKETS, fields.REVERSE_BYTES)

_DESTINATION_IS_INITIATOR = 2  # a value of biflowDirection


def has_counters(columns: Columns) -> bool:
    return columns.has(*fields.PACKETS, *fields.BYTES)


def describes_one_packet(columns: Columns) -> bool:
    """Whether these are packet reports (RFC 5476), which have a size in place of counters."""
    if columns.template.section:
        return True
    return columns.has(*fields.FRAME_SIZE) and not columns.has(*fields.EVENTS)


def read_counts(columns: Columns, packet_sizes: NDArray[np.uint64]) -> StatedCounts:
    """Reads the counters. `packet_sizes` stand in for a count of bytes, where there is none."""
    counts = np.array([columns.numbers(*choices) for choices in _counters_of(columns)])
    packets, octets = counts[FORWARD]
    if not has_counters(columns):
        packets[:] = 1
    if not columns.has(*fields.BYTES):
        octets[:] = packets * packet_sizes

    if columns.has(*fields.POST_PACKETS, *fields.POST_BYTES):
        # Some routers count a flow that leaves in these fields, and leave the usual ones at 0.
        is_empty = (packets | octets) == 0
        np.copyto(packets, columns.numbers(*fields.POST_PACKETS), where=is_empty)
        np.copyto(octets, columns.numbers(*fields.POST_BYTES), where=is_empty)

    if _may_be_turned_round(columns):
        turned = columns.numbers(fields.BIFLOW_DIRECTION) == _DESTINATION_IS_INITIATOR
        counts = np.where(turned, np.concatenate([counts[REVERSE], counts[FORWARD]]), counts)
    return counts


def which_are_totals(columns: Columns) -> list[bool]:
    """Says for each counter whether it runs from the start of the flow."""
    return [columns.first_of(*choices) in fields.TOTALS for choices in _counters_of(columns)]


def has_other_post_counts(columns: Columns) -> NDArray[np.bool_]:
    """Says which records have bytes in postOctetDeltaCount that are not a copy of their own."""
    octets = columns.numbers(fields.OCTET_DELTA_COUNT)
    post_octets = columns.numbers(fields.POST_OCTET_DELTA_COUNT)
    differ: NDArray[np.bool_] = (octets > 0) & (post_octets > 0) & (octets != post_octets)
    return differ


def _counters_of(columns: Columns) -> tuple[tuple[int, ...], ...]:
    has_reverse = columns.has(*fields.REVERSE_PACKETS, *fields.REVERSE_BYTES)
    return _CHOICES if has_reverse or _may_be_turned_round(columns) else _CHOICES[:2]


def _may_be_turned_round(columns: Columns) -> bool:
    """Whether the counters are the initiator's, and a field says which end that is.

    RFC 5103's own counters go by source and destination, whoever began.
    """
    counter = columns.first_of(*fields.BYTES) or columns.first_of(*fields.PACKETS)
    by_initiator = counter in (fields.INITIATOR_OCTETS, fields.INITIATOR_PACKETS)
    return by_initiator and columns.has(fields.BIFLOW_DIRECTION)
