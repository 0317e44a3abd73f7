"""The BPF program on a ring's socket. It has three stages, and a frame must pass each:

1. The direction.
2. The user's filter. One socket may see several kinds of hardware (on `any`, or when an interface
   is made anew), so the filter is compiled twice: for Ethernet, and for bare IP packets. The
   program asks the kernel about each frame's hardware, and jumps to the one that suits it.
3. How much of the frame to keep: the snap length, or for a point on a path sometimes all.

On `any` or a pattern, a stage before these rejects the interfaces that are known not to count.
"""

import logging
import re
from collections.abc import Iterable

import numpy as np

from trafficsketch.errors import UsageError
from trafficsketch.inputs.bpf import Program, compile_filter
from trafficsketch.inputs.interface.assembler import (
    FRAME_LOADS,
    LOAD_BYTE,
    LOAD_HALF,
    NOTHING,
    branch,
    ending_in,
    has_loop,
    if_longer_than,
    jump_over,
    keep,
    reject_within,
)
from trafficsketch.inputs.interface.links import ARPHRD_ETHER, ARPHRD_LOOPBACK
from trafficsketch.inputs.interface.options import Direction, LiveOptions
from trafficsketch.inputs.interface.packet_socket import PACKET_OUTGOING
from trafficsketch.traffic import protocols

log = logging.getLogger(__name__)

_BPF_MAXINSNS = 4096
# Each takes five instructions, and a socket's programs may have only net.core.optmem_max bytes.
_MAX_RANGES = 128
_WITH_ETHERNET_HEADER = [ARPHRD_ETHER, ARPHRD_LOOPBACK]

# At negative offsets the kernel gives what it knows of a frame (linux/filter.h).
_SKF_AD_OFF = 2**32 - 0x1000
_SKF_AD_PROTOCOL = _SKF_AD_OFF + 0  # the EtherType
_SKF_AD_PKTTYPE = _SKF_AD_OFF + 4
_SKF_AD_IFINDEX = _SKF_AD_OFF + 8
_SKF_AD_HATYPE = _SKF_AD_OFF + 28  # the kind of hardware
_SKF_AD_VLAN_TAG = _SKF_AD_OFF + 44
_SKF_AD_VLAN_TAG_PRESENT = _SKF_AD_OFF + 48
# From here on lies the frame itself, starting with its IP header.
_SKF_NET_OFF = 2**32 - 0x100000

# No filter can name the kernel's own offsets, so a made-up one stands in until it is compiled.
_VLAN_TAG_STAND_IN = 1_000_000

# Offsets from the start of an IP header without options or extensions.
_IPV4_PROTOCOL_AT = 9
_IPV4_DESTINATION_PORT_AT = 22
_IPV6_PROTOCOL_AT = 6
_IPV6_DESTINATION_PORT_AT = 42

_LARGEST_USUAL_FRAME = 1522
_TUNNEL_PORTS = [4789, 6081, 8472]  # VXLAN, Geneve, and VXLAN as Linux has it by default

REJECT = keep(0)
_ACCEPT_WHOLE = keep(1 << 17)


def kernel_program(options: LiveOptions) -> Program:
    """Puts the stages together. Raises UsageError for a filter that the kernel would refuse."""
    accept = keep(options.snap_length)
    ending = _snap_length_for_loss(accept) if options.for_loss else accept
    rest = ending_in(_user_filter(options.filter), ending) if options.filter else ending
    program = np.concatenate([_direction_check(options.direction), rest])
    if len(program) > _BPF_MAXINSNS:
        raise UsageError(
            f"The filter takes {len(program):,} instructions, and the kernel allows "
            f"{_BPF_MAXINSNS:,}. Shorten it, for example with `net` in place of many hosts."
        )
    return program


def without_links(program: Program, indices: Iterable[int]) -> Program:
    """Rejects the frames of these interfaces first, or of as many of them as there is room for.

    The lowest indices go first: they are the hardware's, which is likely to be the busiest.
    """
    ranges: list[range] = []
    for index in sorted(indices):
        if ranges and ranges[-1].stop == index:
            ranges[-1] = range(ranges[-1].start, index + 1)
        else:
            ranges.append(range(index, index + 1))
    if not ranges:
        return program
    joined = np.concatenate([reject_within(_SKF_AD_IFINDEX, ranges[:_MAX_RANGES]), program])
    return joined if len(joined) <= _BPF_MAXINSNS else program


def check_filter_suits(expression: str, hardware: int | None) -> None:
    """Refuses a filter that asks about Ethernet on hardware without it, where nothing would match.

    On `any` or a pattern, `hardware` is None, and such a filter gets a warning.
    """
    if hardware in _WITH_ETHERNET_HEADER:
        return
    try:
        compile_filter(expression, protocols.LINKTYPE_RAW)
    except UsageError:
        if hardware is not None:
            raise
        log.warning(f"The filter {expression!r} matches nothing on interfaces without Ethernet.")


def _direction_check(direction: Direction) -> Program:
    """Rejects the frames that go the wrong way. The others run on into the next stage."""
    if direction is Direction.OUT:
        return branch(_SKF_AD_PKTTYPE, [PACKET_OUTGOING], then=jump_over(REJECT), otherwise=REJECT)
    only_incoming = branch(_SKF_AD_PKTTYPE, [PACKET_OUTGOING], then=REJECT, otherwise=NOTHING)
    if direction is Direction.BOTH:
        # Loopback shows each packet twice, going out and coming in.
        return branch(_SKF_AD_HATYPE, [ARPHRD_LOOPBACK], then=only_incoming, otherwise=NOTHING)
    return only_incoming


def _user_filter(expression: str) -> Program:
    return branch(
        _SKF_AD_HATYPE,
        _WITH_ETHERNET_HEADER,
        then=_for_ethernet(expression),
        otherwise=_for_other_hardware(expression),
    )


def _for_ethernet(expression: str) -> Program:
    """As in tcpdump, the first `vlan` asks about the tag that the kernel took off, if it did."""
    program = compile_filter(expression, protocols.LINKTYPE_ETHERNET)
    if has_loop(program):
        raise UsageError(f"The filter {expression!r} loops, which the kernel does not allow.")
    vlan = re.search(r"\bvlan\b(?:\s+(?P<id>\d\w*))?", expression)
    if not vlan:
        return program

    tag = f"ether[{_VLAN_TAG_STAND_IN}:2]"
    test = f"({tag} & 0xfff = {vlan['id']})" if vlan["id"] else f"({tag} != 65535)"
    rewritten = expression[: vlan.start()] + test + expression[vlan.end() :]
    for_stripped_tag = compile_filter(rewritten, protocols.LINKTYPE_ETHERNET)
    operands = for_stripped_tag["k"]
    loads_tag = (for_stripped_tag["code"] == LOAD_HALF) & (operands == _VLAN_TAG_STAND_IN)
    operands[loads_tag] = _SKF_AD_VLAN_TAG
    return branch(_SKF_AD_VLAN_TAG_PRESENT, [0], then=program, otherwise=for_stripped_tag)


def _for_other_hardware(expression: str) -> Program:
    """Compiles the filter for a bare IP packet, and points its loads at the frame's IP header."""
    try:
        program = compile_filter(expression, protocols.LINKTYPE_RAW)
    except UsageError:
        return REJECT  # it asks about Ethernet, which these frames do not have
    program["k"][np.isin(program["code"], FRAME_LOADS)] += _SKF_NET_OFF
    return program


def _snap_length_for_loss(accept: Program) -> Program:
    """Keeps an offloaded UDP frame whole, since each datagram in it is known by its own payload.

    A filter cannot see the offload, so this goes by size. Tunnels are left out: it would not help.
    """
    # Some kernels reject a frame if a load from SKF_NET_OFF leaves its first part, so on Ethernet
    # the offsets are plain ones.
    for_large_frames = branch(
        _SKF_AD_HATYPE,
        [ARPHRD_ETHER],
        then=_whole_if_udp(accept, ip_at=protocols.ETHERNET_HEADER_SIZE),
        otherwise=_whole_if_udp(accept, ip_at=_SKF_NET_OFF),
    )
    return if_longer_than(_LARGEST_USUAL_FRAME, then=for_large_frames, otherwise=accept)


def _whole_if_udp(accept: Program, ip_at: int) -> Program:
    def for_version(protocol_at: int, port_at: int) -> Program:
        udp = branch(
            ip_at + port_at, _TUNNEL_PORTS, then=accept, otherwise=_ACCEPT_WHOLE, load=LOAD_HALF
        )
        return branch(
            ip_at + protocol_at, [protocols.UDP], then=udp, otherwise=accept, load=LOAD_BYTE
        )

    ipv4 = for_version(_IPV4_PROTOCOL_AT, _IPV4_DESTINATION_PORT_AT)
    ipv6 = for_version(_IPV6_PROTOCOL_AT, _IPV6_DESTINATION_PORT_AT)
    not_ipv6 = branch(_SKF_AD_PROTOCOL, [protocols.ETHERTYPE_IPV4], then=ipv4, otherwise=accept)
    return branch(_SKF_AD_PROTOCOL, [protocols.ETHERTYPE_IPV6], then=ipv6, otherwise=not_ipv6)
