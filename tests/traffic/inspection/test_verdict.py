"""Each hint comes with its cause, and not with what only looks like it."""

import random
import struct

import pytest

from tests.support.field import (
    ETHERNET,
    evidence_in,
    fragmented,
    hints_for,
    in_gre,
    in_vxlan,
    numbered,
    of_type,
    plain,
    repeated,
    tcp,
)
from tests.support.packets import MACS, Flow
from trafficsketch.traffic.inspection.recent import RecentEvidence
from trafficsketch.traffic.inspection.verdict import Audience
from trafficsketch.units import MICROSECOND, SECOND

LIVE_POINT = Audience(has_flags=False, has_file=False)
FILE_POINT = Audience(has_flags=False, has_file=True)

TO_BRIDGES = bytes.fromhex("0180c2000000 020000000001")
STP = [TO_BRIDGES + b"\0\x26\x42\x42\x03" + bytes(43)]
OFFLOADED = [1448 * segments for segments in (2, 3, 5, 4, 2, 6)] * 3


def cooked(packets, hardware=1, interface=2, packet_type=0):
    header = struct.pack(">H2xIHBB8x", 0x0800, interface, hardware, packet_type, 6)
    return [header + packet for packet in packets]


def mixed(*kinds):
    frames = [frame for kind in kinds for frame in kind]
    random.Random(1).shuffle(frames)
    return frames


def in_turn(*kinds):
    return [frame for frames in zip(*kinds, strict=True) for frame in frames]


def unnumbered(count, *sources):
    return [
        Flow(sources[number % len(sources)], "2001:db8::9").frame(number.to_bytes(4))
        for number in range(count)
    ]


def with_options(packets):
    return [ETHERNET + b"\x4f" + packet[1:20] + b"\1" * 40 + packet[20:] for packet in packets]


ORDINARY = {
    "plain traffic": plain(9000),
    "a few tunnelled frames": in_vxlan(plain(7)),
    "a tunnel beside more plain traffic": mixed(plain(6000), in_vxlan(plain(3000))),
    "a few frames of an unknown protocol": of_type(0x8906, 7),
    "an unknown protocol beside more IP": mixed(plain(600), of_type(0x8906, 400)),
    "an idle link": mixed(STP * 300, of_type(0x88CC, 90, 300), of_type(0x0806, 200, 46), plain(5)),
    "an idle link with a vendor's own frames": of_type(0x8899, 300, 46, TO_BRIDGES),
    "a few copies": plain(500) + repeated(plain(20, size=7)),
    "a flood of one packet": plain(1) * 5000,
    "senders that repeat their packets": plain(30, sources=30) * 100,
    "senders that repeat a packet in bursts": repeated(plain(100, sources=50), 5),
    "senders that repeat a packet much later": plain(200, sources=50) * 2,
    "a sender that sends each packet twice": repeated(unnumbered(100, "2001:db8::1")),
    "a router, with IP options": in_turn(*(with_options(numbered(99, ttl=t)) for t in (64, 63))),
    "full frames": tcp([1460] * 100),
    "a few offloaded frames": tcp([1448] * 500 + OFFLOADED),
    "jumbo frames": tcp([8960, 8960, 8948, 4096, 8192, 2000] * 20),
    "jumbo frames that are a multiple of a segment": tcp([6 * 1408] * 100),
    "jumbo frames of any size": tcp(random.Random(1).choices(range(1500, 8960), k=2000)),
    "loopback, by its addresses": tcp([65483] * 20, "127.0.0.1", "127.0.0.53"),
    "loopback, by its header": [bytes(12) + frame[12:] for frame in tcp([65483] * 20)],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_traffic_gives_none(name):
    assert hints_for(ORDINARY[name], apart=10 * MICROSECOND) == {}


def test_a_packet_that_is_sent_again_after_a_pause_is_no_copy():
    assert hints_for(repeated(plain(100)), apart=SECOND // 5) == {}


@pytest.mark.parametrize(
    ("audience", "one", "two"),
    [
        (
            Audience(has_flags=True, has_file=True),
            "give `--tunnels vxlan`",
            "give `--tunnels vxlan,gre`",
        ),
        (LIVE_POINT, "set `tunnels: vxlan`", "set `tunnels: [vxlan, gre]`"),
    ],
)
def test_a_tunnel_is_named_as_a_flag_or_as_a_setting(audience, one, two):
    mostly = mixed(in_vxlan(plain(8000)), in_gre(numbered(50)), plain(2000))
    assert one in hints_for(mostly, audience)["unopened_tunnel"]
    both = mixed(in_vxlan(plain(50)), in_gre(numbered(50)))
    assert two in hints_for(both, audience)["unopened_tunnel"]


@pytest.mark.parametrize("size", [1472, 8972])
def test_an_opened_tunnel_whose_packets_are_fragmented(size):
    for frames in (in_vxlan(plain(50, size=size)), in_gre(numbered(50, size=size))):
        assert list(hints_for(fragmented(frames), tunnels=["all"])) == ["fragmented_tunnel"]
        assert "fragmented_tunnel" not in hints_for(fragmented(frames), tunnels=["gtp"])


BETWEEN_THE_ENDS = Flow("203.0.113.1", "203.0.113.2").frame(bytes(4000))
HARMLESS_FRAGMENTS = {
    "a few": fragmented(in_vxlan(plain(7, size=1472))),
    "a small share": fragmented(in_vxlan(plain(20, size=1472) + plain(500))),
    "inside the tunnel": in_vxlan(fragmented(plain(50, size=4000))),
    "of other hosts": fragmented(in_vxlan(plain(2, size=1472)) + plain(50, size=4000)),
    "of other traffic between its ends": in_vxlan(plain(50)) + fragmented([BETWEEN_THE_ENDS] * 50),
}


@pytest.mark.parametrize("name", HARMLESS_FRAGMENTS)
def test_other_fragments_give_none(name):
    assert hints_for(HARMLESS_FRAGMENTS[name], tunnels=["vxlan"]) == {}


def test_frames_that_are_not_ip_give_their_commonest_ethertype():
    frames = mixed(of_type(0x8906, 50), of_type(0x8915, 30), of_type(0x0806, 5), plain(10))
    assert "ethertype is 0x8906 (FCoE)" in hints_for(frames)["not_ip"]


def test_frames_without_ip_in_an_opened_tunnel_do_not_blame_the_link_type():
    idle_link = in_vxlan(mixed(STP * 30, of_type(0x0806, 20, 46)))
    assert hints_for(idle_link, tunnels=["vxlan"]) == {}
    text = hints_for(in_vxlan(of_type(0x8906, 50)), tunnels=["vxlan"])["not_ip"]
    assert "FCoE" in text
    assert "editcap" not in text


def test_a_short_snap_length_and_encrypted_wifi_are_told():
    assert "snap length" in hints_for(plain(10), captured=30)["not_ip"]
    encrypted = [b"\x08\x41" + bytes(200)] * 10
    assert "encrypted" in hints_for(encrypted, link_type=105)["not_ip"]


def test_only_a_file_is_told_to_run_editcap():
    for frames, code in ((numbered(10), "not_ip"), (repeated(plain(10)), "duplicate_packets")):
        assert "editcap" in hints_for(frames, FILE_POINT)[code]
        assert "editcap" not in hints_for(frames, LIVE_POINT)[code]


DUPLICATED = {
    "a SPAN port": (1, repeated(plain(9000))),
    "one sender that numbers its packets": (1, repeated(plain(10, sources=1))),
    "IPv6": (1, repeated(unnumbered(10, "2001:db8::1", "2001:db8::2"))),
    "three times": (1, repeated(plain(100), 3)),
    "copies that come a little later": (1, in_turn(plain(505)[5:], plain(500))),
    "one copy with a tag": (
        1,
        in_turn(plain(50), [MACS + b"\x81\0\0\x07\x08\0" + p for p in numbered(50)]),
    ),
    "`any` on a bridge": (276, in_turn(cooked(numbered(10)), cooked(numbered(10), interface=3))),
    "`any` on a router with a bridge": (1, in_turn(plain(300), plain(300), plain(300, ttl=63))),
}


@pytest.mark.parametrize("name", DUPLICATED)
def test_duplicates(name):
    link_type, frames = DUPLICATED[name]
    found = hints_for(frames, link_type=link_type, apart=10 * MICROSECOND)
    assert list(found) == ["duplicate_packets"]


def one_hop_on(frame):
    if frame[12:14] == b"\x86\xdd":
        return frame[:21] + bytes([frame[21] - 1]) + frame[22:]
    return frame[:22] + bytes([frame[22] - 1, frame[23], frame[24] ^ 1, frame[25] ^ 1]) + frame[26:]


@pytest.mark.parametrize("frames", [plain(500), unnumbered(500, "2001:db8::1", "2001:db8::2")])
def test_a_mirror_of_a_routers_ports(frames):
    mirrored = in_turn(frames, map(one_hop_on, frames))
    assert list(hints_for(mirrored, apart=10 * MICROSECOND)) == ["routed_twice"]


def test_a_router_that_tells_in_from_out_has_no_copies():
    outgoing = 4
    frames = in_turn(cooked(numbered(500)), cooked(numbered(500, ttl=63), packet_type=outgoing))
    assert hints_for(frames, link_type=276, apart=10 * MICROSECOND) == {}


@pytest.mark.parametrize(
    ("sizes", "segment"),
    [
        (OFFLOADED + [0] * 9, 1448),
        ([2 * 1460] * 20, 1460),
        ([1380 * segments for segments in range(2, 20)] + [5000, 77], 1380),
    ],
)
def test_offloads_give_the_number_of_packets_on_the_wire(sizes, segment):
    on_the_wire = sum(max(1, -(-size // segment)) for size in sizes)
    text = hints_for(tcp(sizes))["offloaded_frames"]
    assert f"about {on_the_wire / len(sizes):.1f} times" in text


def test_frames_beyond_any_jumbo_are_offloaded_unless_the_link_or_the_ring_explains_them():
    giants = tcp(range(60_001, 60_021))
    packets = [frame[14:] for frame in giants]
    assert "offloaded_frames" in hints_for(giants)
    assert "offloaded_frames" in hints_for(cooked(packets), link_type=276)
    assert hints_for(cooked(packets, hardware=772), link_type=276) == {}
    assert hints_for([b"\2\0\0\0" + packet for packet in packets], link_type=0) == {}
    assert hints_for(giants, segment_size=1448, segment_protocol=6) == {}


def seconds_with_a_hint(shares, workers=1):
    """Each second has 100 frames, of which a share is not IP."""
    recent = RecentEvidence(5 * SECOND, LIVE_POINT)
    found = []
    for second, share in enumerate(shares):
        frames = of_type(0x8906, share) + plain(100 - share)
        size = 100 // workers
        for start in range(0, 100, size):
            recent.add(evidence_in(frames[start : start + size]), second * SECOND)
        if recent.hints(second * SECOND):
            found.append(second)
    return found


def test_a_live_hint_ends_when_its_cause_does():
    assert seconds_with_a_hint([100] * 10 + [0] * 10) == list(range(13))


def test_a_live_hint_ends_when_the_traffic_does():
    recent = RecentEvidence(3600 * SECOND, LIVE_POINT)
    recent.add(evidence_in(numbered(10)), 0)
    assert [len(recent.hints(second * SECOND)) for second in (0, 60, 61)] == [1, 1, 0]


def test_a_live_hint_does_not_flap_near_its_threshold():
    assert seconds_with_a_hint(([65] * 8 + [55] * 8) * 3) == list(range(48))
    assert seconds_with_a_hint([55] * 20) == []


def test_one_odd_second_or_one_odd_worker_raises_none():
    assert seconds_with_a_hint([0] * 6 + [100] + [0] * 6) == []
    assert seconds_with_a_hint([25] * 6, workers=4) == []
