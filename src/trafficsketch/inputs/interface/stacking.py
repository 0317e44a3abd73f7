"""Which interfaces to count, so that a frame counts once however they are stacked. No I/O.

The kernel shows a frame on every interface that it passes: on eth0, on the bond over that, on the
VLAN over the bond, and on the bridge over the VLAN. Only the lowest of them sees all the traffic,
as it is on the wire, so frames count there: where they enter or leave this network namespace. A
packet that is routed or switched does both, and so counts once coming in and once going out.

An interface is therefore left out if its frames also show on another one that the point captures.
One whose lower interface is in another namespace, as a container's is, is itself the lowest here.

With `transit`, a tunnel is a way in and out of its own. The packets that carry it are from or to
this host, and are left out, so what passes through shows only on the tunnel's interface.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple

from trafficsketch.inputs.interface.links import Link, Links
from trafficsketch.inputs.interface.options import Direction

_SWITCHES = {"bridge", "openvswitch"}
_PAIRS = {"veth", "netkit"}
_HARDWARE = {"", "dsa"}
_ON_A_LOWER = {"vlan", "macvlan", "macvtap", "ipvlan", "ipvtap", "macsec"}
# Their frames travel inside packets on some other interface, and `tunnels` finds them there.
# That cannot be said of WireGuard, IPsec or tun, which are therefore counted.
_TUNNELS = {"vxlan", "geneve", "gtp", "ipip", "sit", "ip6tnl"}
_TUNNELS |= {"gre", "gretap", "erspan", "ip6gre", "ip6gretap", "ip6erspan"}
# Whatever is stacked on what at the moment, no frame enters or leaves by one of these.
_NEVER_LOWEST = {"bridge", "bond", "team", "vrf", "ifb"} | _TUNNELS
# Whatever the host routes by one of their ports shows on these too.
_WITH_PORTS = {"bridge", "bond", "team"}


class _Repeat(NamedTuple):
    """The frames on one link are also shown, more completely, on another."""

    repeater: int
    origin: int


def counted_links(links: Links, chosen: Set[int], direction: Direction) -> dict[int, Direction]:
    """Gives those of the `chosen` links that count, each with the direction in which it does."""
    repeaters = repeaters_of(links, chosen)
    has_all = len(chosen) == len(links)
    counted = {}
    for index in chosen - repeaters:
        link = links[index]
        if has_all and link.kind in _NEVER_LOWEST and not link.lower_is_elsewhere:
            continue
        peer = _peer_of(link, links)
        if peer is None or peer.number not in chosen:
            counted[index] = direction
        elif _is_switch_port(peer, links):
            # The pair counts at that end, like a container's. Between two switches, it is only a
            # patch cable, and its frames count at the ports by which they come and go.
            if _is_switch_port(link, links) and not has_all:
                counted[index] = _as_on_loopback(direction)
        elif _is_switch_port(link, links):
            counted[index] = direction
        else:
            counted[index] = _as_on_loopback(direction)
    return counted


def with_tunnels_as_ports(links: Links) -> Links:
    """Gives the links as `transit` sees them: a tunnel is built on nothing, like a tun device."""
    return {
        index: link._replace(kind="tun", lower=0) if link.kind in _TUNNELS else link
        for index, link in links.items()
    }


def ports_to_leave_out(links: Links, listed: Set[int]) -> set[int]:
    """Gives the ports of each listed bridge or bond that has further ports, which are not listed.

    On a path, that bridge counts in their place. Otherwise what is routed to one of the further
    ports would never be seen to leave.
    """
    to_ports = [
        (link.master, index)
        for index, link in links.items()
        if link.master in links and links[link.master].kind in _WITH_PORTS and not link.is_gone
    ]
    seen = listed | repeaters_of(links, listed)
    with_further_ports = {master for master, port in to_ports if port not in seen}
    to_masters = [(port, master) for master, port in to_ports]
    with_further_ports |= _reached(with_further_ports, to_masters)  # as a bridge over such a bond
    return _reached(with_further_ports & listed, to_ports)


def repeaters_of(links: Links, origins: Set[int]) -> set[int]:
    """Gives the links that are stacked on these, and so show their frames again."""
    return _reached(origins, ((each.origin, each.repeater) for each in _repeats(links)))


def switch_ports(links: Links) -> set[int]:
    """Gives the links below a bridge, which passes on frames that are for other MAC addresses."""
    return _below([link.number for link in links.values() if link.kind in _SWITCHES], links)


def stacked_macs(links: Links) -> set[bytes]:
    """Gives the addresses that the host answers to, though the lowest link may have another."""
    return {links[each.repeater].mac for each in _repeats(links)}


def with_real_speed(links: Links) -> set[int]:
    """Gives the hardware, and what takes its speed from hardware alone. Others make one up."""
    inheriting = {"bond", "team"} | _ON_A_LOWER
    repeats = [each for each in _repeats(links) if links[each.repeater].kind in inheriting]
    heirs = {each.repeater for each in repeats}
    virtual = {index for index, link in links.items() if link.kind not in _HARDWARE} - heirs
    over_virtual = _reached(virtual, ((each.origin, each.repeater) for each in repeats))
    return links.keys() - virtual - over_virtual


def _as_on_loopback(direction: Direction) -> Direction:
    """What goes out at one end comes in at the other, so only one of the two may count."""
    return Direction.IN if direction is Direction.BOTH else direction


def _is_switch_port(link: Link, links: Links) -> bool:
    master = links.get(link.master)
    return master is not None and master.kind in _SWITCHES


def _lower_of(link: Link, links: Links) -> Link | None:
    lower = links.get(link.lower)
    # A link is not told when its lower one moves to another namespace.
    if lower is None or lower is link or (lower.is_gone and not link.is_gone):
        return None
    return lower


def _peer_of(link: Link, links: Links) -> Link | None:
    """Gives the other end of a pair, if both are in this namespace."""
    peer = _lower_of(link, links) if link.kind in _PAIRS else None
    return peer if peer and peer.lower == link.number and peer.is_gone == link.is_gone else None


def _repeats(links: Links) -> Iterator[_Repeat]:
    for index, link in links.items():
        if master := links.get(link.master):
            # A cloud's adapter sees all the frames of the faster one that it has taken as a port.
            # Open vSwitch lists its internal interfaces as ports, beside the real ones.
            if master.kind in _HARDWARE or link.kind == "openvswitch":
                yield _Repeat(repeater=index, origin=master.number)
            else:
                yield _Repeat(repeater=master.number, origin=index)
        if lower := _lower_of(link, links):
            if link.kind in _ON_A_LOWER or link.kind in _TUNNELS:
                yield _Repeat(repeater=index, origin=lower.number)
            elif link.kind in _HARDWARE:
                # A port of a switch chip. Its frames cross the lower link under the chip's own tag.
                yield _Repeat(repeater=lower.number, origin=index)


def _below(starts: Iterable[int], links: Links) -> set[int]:
    return _reached(starts, ((each.repeater, each.origin) for each in _repeats(links)))


def _reached(starts: Iterable[int], arrows: Iterable[tuple[int, int]]) -> set[int]:
    """Gives all that one or more arrows lead to."""
    targets = defaultdict(list)
    for source, target in arrows:
        targets[source].append(target)
    reached: set[int] = set()
    waiting = list(starts)
    while waiting:
        found = targets.pop(waiting.pop(), [])
        reached.update(found)
        waiting += found
    return reached
