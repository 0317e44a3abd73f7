"""The hints that a summary gives by itself. They hold for groups and sketch files too.

A summary knows less than the frames did, and nothing of what held a moment ago. So these ask for
nearly all of the traffic, while `traffic.inspection` asks for most of it.
"""

from collections.abc import Iterator

from trafficsketch._core import Field
from trafficsketch.hints import Hint
from trafficsketch.traffic.protocols import PORT_NUMBER_BITS, UDP
from trafficsketch.traffic.summary.layout import DISTINCT_SECTIONS, OPTIONAL_SECTIONS
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.tunnels import Tunnel, tunnels_name
from trafficsketch.traffic.unit import Unit

_NEARLY_ALL = 0.9
_LEAST_PACKETS = 8

_UDP_ITEM = UDP << PORT_NUMBER_BITS  # a port tree's item has the protocol above the port's bits
# The other tunnels have no port, and a protocol's number does not tell whether it can be opened.
_TUNNEL_PORTS = {
    4789: Tunnel.VXLAN,
    8472: Tunnel.VXLAN,
    6081: Tunnel.GENEVE,
    2152: Tunnel.GTP,
    37008: Tunnel.TZSP,
}


def hints_in(summary: Summary, of_sketch_files: bool = False) -> Iterator[Hint]:
    """The advice is for a daemon's view, unless the summary is `of_sketch_files`."""
    # A command says by itself if its question needs a flow sample that is not there.
    if gaps := summary.gaps_in(DISTINCT_SECTIONS if of_sketch_files else OPTIONAL_SECTIONS):
        yield Hint(
            "lacking_sections",
            f"The summaries of {gaps} lack some sections, so some figures are left out. "
            "Upgrade what wrote them.",
        )
    totals = summary.totals
    if totals.exported:
        return  # flow records have no frames to open or to look at
    if port := _tunnel_port(summary):
        name = tunnels_name(_TUNNEL_PORTS[port])
        if of_sketch_files:
            action = f"make the sketch files with `--tunnels {name}`"
        else:
            action = f"set `tunnels: {name}` where it is captured"
        yield Hint(
            "unopened_tunnel",
            f"Nearly all the traffic goes to UDP port {port}, which is that of {name} tunnels. "
            f"To count the packets inside, {action}.",
        )
    unreadable = totals.truncated_header + totals.bad_ip_header
    if unreadable >= max(_LEAST_PACKETS, _NEARLY_ALL * totals.packets):
        yield Hint(
            "not_ip",
            "Nearly all frames have headers that are cut short or malformed, and count only in "
            "the totals. Check the link type and the snap length where they are captured.",
        )


def _tunnel_port(summary: Summary) -> int | None:
    """Gives the port of a tunnel that surely has nearly all the bytes."""
    least_bytes = _NEARLY_ALL * summary.totals.bytes + summary.error_bound(Unit.BYTES)
    if summary.totals.ip_packets < _LEAST_PACKETS:
        return None
    by_bytes = summary.tree(Field.DESTINATION_PORT, Unit.BYTES)
    by_packets = summary.tree(Field.DESTINATION_PORT, Unit.PACKETS)
    for port in _TUNNEL_PORTS:
        item = _UDP_ITEM | port
        if by_bytes.estimate(item) >= least_bytes and by_packets.estimate(item) >= _LEAST_PACKETS:
            return port
    return None
