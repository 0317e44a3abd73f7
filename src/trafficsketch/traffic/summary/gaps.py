"""Which parts of a sum came without one of the optional sections.

A summary from an older release lacks the sections that were added later. It can still be added to
others, but then such a section holds only some of the sum's traffic. An answer from it would pass
off a part as the whole. So a sum counts the IP packets that each optional section lacks, and whose
they are. Those counts subtract like the sketches, so a gap leaves a horizon with its window.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from trafficsketch.errors import some_of

UNNAMED = ""  # the point of a summary that lists none, as in a sketch file

_POINTS_NAMED = 3


class Gap(NamedTuple):
    """A section that one point's summaries lacked."""

    section: str
    point: str


Gaps = Counter[Gap]  # of IP packets


def packets_lacking(gaps: Gaps, section: str) -> int:
    return sum(packets for gap, packets in gaps.items() if gap.section == section)


def describe_gaps(gaps: Gaps, sections: Collection[str], ip_packets: int) -> str | None:
    """Such as "10 of 30 IP packets (edge2/wan)", or None if these sections lack nothing."""
    packets = max(packets_lacking(gaps, section) for section in sections)
    if not packets:
        return None
    text = f"{packets:,} of {ip_packets:,} IP packets"
    points = sorted({gap.point for gap in gaps if gap.section in sections} - {UNNAMED})
    if not points:
        return text
    return f"{text} ({some_of(points, _POINTS_NAMED)})"
