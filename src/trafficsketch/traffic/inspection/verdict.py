"""Decides which hints some evidence calls for, and words them for whoever will read them."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from trafficsketch.hints import Hint
from trafficsketch.traffic.inspection.evidence import Evidence
from trafficsketch.traffic.inspection.not_ip import COOKED_HEADER_SIZES, VLAN_TAG_SIZE, Cause
from trafficsketch.traffic.tunnels import Tunnel, tunnels_name


class Audience(NamedTuple):
    """This says what the reader of a hint is able to change."""

    has_flags: bool  # or else a settings file
    has_file: bool  # or else an interface


class _Thresholds(NamedTuple):
    """It takes at least this much for a hint to hold."""

    frames: int
    share: float  # of the traffic that is affected
    wire_packets: float  # for each frame
    fragment_share: float  # of the frames


# It takes more to raise a hint than to keep it, so that it does not flap.
_TO_RAISE = _Thresholds(frames=8, share=0.6, wire_packets=1.5, fragment_share=0.1)
_TO_KEEP = _Thresholds(frames=3, share=0.5, wire_packets=1.25, fragment_share=0.05)

# A kind of tunnel is named if it has this share of the tunnelled bytes.
_LEAST_SHARE_NAMED = 0.05

_NO_LATER_FRAGMENTS = "not ip[6:2] & 0x1fff != 0"

# What the frames really are, and editcap's name for that.
_REAL_LINKS = {
    Cause.IS_RAW_IP: ("raw IP", "rawip"),
    Cause.IS_ETHERNET: ("Ethernet", "ether"),
    Cause.IS_WIFI: ("802.11", "ieee-802-11"),
    Cause.IS_RADIOTAP: ("802.11 with radiotap", "ieee-802-11-radiotap"),
    Cause.IS_SLL: ("Linux cooked", "linux-sll"),
    Cause.IS_SLL2: ("Linux cooked v2", "linux-sll2"),
}
_ETHERTYPE_NAMES = {
    0x88A4: "EtherCAT",
    0x88B8: "GOOSE",
    0x88BA: "sampled values",
    0x88E5: "encrypted MACsec",
    0x8892: "PROFINET",
    0x8906: "FCoE",
    0x8915: "RoCE",
}


def hints_from(evidence: Evidence, audience: Audience, held: Collection[str] = ()) -> list[Hint]:
    """Gives the hints that hold now. `held` has the codes of those that held until now."""
    hints = []
    for code, judge in _JUDGES.items():
        least = _TO_KEEP if code in held else _TO_RAISE
        if text := judge(evidence, least, audience):
            hints.append(Hint(code, text))
    return hints


def _is_most(count: int, evidence: Evidence, least: _Thresholds) -> bool:
    return count >= max(least.frames, least.share * evidence.frames)


def _unopened_tunnel(evidence: Evidence, least: _Thresholds, audience: Audience) -> str | None:
    tunnelled_bytes = evidence.tunnelled_bytes.total()
    if evidence.tunnelled < least.frames or tunnelled_bytes <= least.share * evidence.bytes:
        return None
    found = Tunnel(0)
    for kind, size in evidence.tunnelled_bytes.items():
        if size >= _LEAST_SHARE_NAMED * tunnelled_bytes:
            found |= kind
    names = tunnels_name(found | evidence.opened)
    if audience.has_flags:
        action = f"give `--tunnels {names}`"
    elif "," in names:
        action = f"set `tunnels: [{names.replace(',', ', ')}]` on this point"
    else:
        action = f"set `tunnels: {names}` on this point"
    return (
        f"Most of the traffic is in a tunnel ({tunnels_name(found).replace(',', ', ')}), and "
        f"counts for the tunnel's ends. To count the packets inside, {action}."
    )


def _fragmented_tunnel(evidence: Evidence, least: _Thresholds, audience: Audience) -> str | None:
    if evidence.later_fragments < max(least.frames, least.fragment_share * evidence.frames):
        return None
    option = f"--filter '{_NO_LATER_FRAGMENTS}'"
    if not audience.has_flags:
        option = f"filter: {_NO_LATER_FRAGMENTS}"
    return (
        "The tunnel's packets are fragmented. Their later fragments count once more, for the "
        "tunnel's ends, so the totals are too high. Raise the MTU between those ends, or leave out "
        f"all later fragments of IPv4 with `{option}`."
    )


def _not_ip(evidence: Evidence, least: _Thresholds, audience: Audience) -> str | None:
    if not _is_most(evidence.not_ip.total(), evidence, least):
        return None
    sentences = ["Most frames give no IP packet, and count only in the totals."]
    for ethertype, _ in evidence.ethertypes.most_common(1):
        name = f" ({_ETHERTYPE_NAMES[ethertype]})" if ethertype in _ETHERTYPE_NAMES else ""
        sentences.append(f"Their commonest ethertype is {ethertype:#06x}{name}.")
    [(cause, _)] = evidence.not_ip.most_common(1)
    return " ".join([*sentences, _remedy(cause, audience)])


def _remedy(cause: Cause, audience: Audience) -> str:
    if cause in _REAL_LINKS:
        link, editcap_name = _REAL_LINKS[cause]
        if audience.has_file:
            return (
                f"The link type is wrong, since they read as {link}. "
                f"Correct it: editcap -T {editcap_name} FILE fixed.pcapng"
            )
        return (
            f"They read as {link}, which the interface does not declare. Check its driver's mode."
        )
    if cause in COOKED_HEADER_SIZES:
        fact = "A VLAN tag stands before the IP header, as can happen on `any`."
        if audience.has_file:
            cut = f"{COOKED_HEADER_SIZES[cause]}:{VLAN_TAG_SIZE}"
            return f"{fact} Cut it out: editcap -L -C {cut} FILE fixed.pcapng"
        return f"{fact} Capture on the interface itself."
    if cause is Cause.CUT_SHORT and audience.has_file:
        return "They end inside their headers. Capture with a snap length of 128 or more."
    if cause in (Cause.CUT_SHORT, Cause.BAD_HEADER):
        return "Their headers are malformed. Look at a few with tcpdump or Wireshark."
    if cause is Cause.WIFI_WITHOUT_IP:
        return "They are encrypted or Wi-Fi's own. Capture on an interface in the network."
    return "If IP is inside them, capture at a place where that header has been taken off."


def _duplicate_packets(evidence: Evidence, least: _Thresholds, audience: Audience) -> str | None:
    if not _is_most(evidence.duplicated, evidence, least):
        return None
    fact = "Most of the traffic is there twice or more, so the figures are too high."
    if audience.has_file:
        return (
            f"{fact} Mirror each packet only once, and capture on one interface, not on `any`. "
            "`editcap -d` takes exact copies out of a file."
        )
    advice = "Mirror each packet only once, and capture on one interface"
    if audience.has_flags:
        return f"{fact} {advice}."
    return f"{fact} {advice}, or set `direction: in` if this host bridges them."


def _routed_twice(evidence: Evidence, least: _Thresholds, _audience: Audience) -> str | None:
    has_exact_copies = _is_most(evidence.duplicated, evidence, least)
    if has_exact_copies or not _is_most(evidence.routed_copies, evidence, least):
        return None
    return (
        "Most of the traffic is there both before and after a router, so the figures are too high. "
        "Mirror or capture only what the router receives."
    )


def _offloaded_frames(evidence: Evidence, least: _Thresholds, audience: Audience) -> str | None:
    wire_packets = evidence.frames + evidence.merged
    if evidence.merged < least.frames or wire_packets < least.wire_packets * evidence.frames:
        return None
    advice = "Capture after `ethtool -K IFACE gro off lro off gso off tso off`"
    if not audience.has_file:
        advice += ", or with `backend: ring`"
    return (
        "Offloads have merged packets into large frames: the wire had about "
        f"{wire_packets / evidence.frames:.1f} times as many packets, or more. {advice}."
    )


_JUDGES: dict[str, Callable[[Evidence, _Thresholds, Audience], str | None]] = {
    "unopened_tunnel": _unopened_tunnel,
    "fragmented_tunnel": _fragmented_tunnel,
    "not_ip": _not_ip,
    "duplicate_packets": _duplicate_packets,
    "routed_twice": _routed_twice,
    "offloaded_frames": _offloaded_frames,
}
