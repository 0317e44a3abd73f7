"""What a question about a capture of flow exports says beside its figures."""

import random

import pytest

from tests.support.commands import run, run_json
from tests.support.exports import IPV4, flow_sample, netflow5, raw_header, sflow, whole_message
from tests.support.packets import Flow, pcap
from trafficsketch.units import SECOND

RECORD = (*Flow(), 10, 6000)
START = 1_772_334_000 * SECOND
DATAGRAMS = {
    "NetFlow v5": netflow5(RECORD, RECORD),
    "NetFlow v9": whole_message(9, IPV4, RECORD),
    "IPFIX": whole_message(10, IPV4, RECORD),
    "sFlow": sflow(flow_sample(100, raw_header(Flow().frame(), 1000))),
}


@pytest.fixture
def ask(tmp_path):
    """Gives the answer of `top` for UDP payloads that come at the given seconds."""

    def ask(payloads, seconds, *options):
        frames = [Flow(destination_port=40_000).frame(payload) for payload in payloads]
        path = tmp_path / "exports.pcap"
        path.write_bytes(pcap(frames, times=[START + each * SECOND for each in seconds]))
        return run_json("top", path, *options)

    return ask


def hints_of(answer):
    return {hint["code"]: hint["text"] for hint in answer["hints"]}


@pytest.mark.parametrize("protocol", DATAGRAMS)
def test_a_capture_of_exports_suggests_the_option_for_it(ask, protocol):
    payloads = [DATAGRAMS[protocol]] * 3
    assert "--exports" in hints_of(ask(payloads, range(3)))["unread_exports"]
    assert hints_of(ask(payloads, range(3), "--exports")) == {}


def test_exports_among_more_of_other_traffic_give_no_hint(ask):
    assert hints_of(ask([DATAGRAMS["IPFIX"], bytes(100)] * 5, range(10))) == {}


@pytest.mark.parametrize("version", ["0005", "0009", "000a", "00000005"])
def test_payloads_that_only_start_like_exports_give_no_hint(ask, version):
    noise = random.Random(0)
    payloads = [bytes.fromhex(version) + noise.randbytes(100) for _ in range(20)]
    assert hints_of(ask(payloads, range(20))) == {}


@pytest.mark.parametrize("period", [60, 300])
def test_few_reports_say_how_far_their_rate_is_off(ask, period):
    answer = ask([DATAGRAMS["IPFIX"]] * 10, range(0, 10 * period, period), "--exports")
    true_rate = 6000 / period
    assert true_rate == pytest.approx(0.9 * answer["bytes"] / answer["seconds"])
    assert "10% lower" in hints_of(answer)["few_reports"]


@pytest.mark.parametrize(
    "seconds",
    [range(0, 1800, 60), range(120), [*range(100), *range(130, 230)]],
    ids=["a long capture", "a steady stream", "an outage"],
)
def test_many_reports_give_no_hint(ask, seconds):
    assert hints_of(ask([DATAGRAMS["IPFIX"]] * len(seconds), seconds, "--exports")) == {}


def rotated(folder, files, seconds_a_file, period):
    """Gives the answer for a folder of captures, in which a report comes every `period`."""
    frame = Flow().frame(DATAGRAMS["IPFIX"])
    length = seconds_a_file * SECOND
    for number in range(files):
        times = range(START + number * length, START + (number + 1) * length, period)
        (folder / f"{number}.pcap").write_bytes(pcap([frame] * len(times), times=times))
    return run_json("top", folder, "--exports")


def test_each_rotated_capture_has_its_first_report(tmp_path):
    answer = rotated(tmp_path, files=6, seconds_a_file=300, period=60 * SECOND)
    assert "20% lower" in hints_of(answer)["few_reports"]


def test_a_steady_stream_in_short_captures_gives_no_hint(tmp_path):
    answer = rotated(tmp_path, files=10, seconds_a_file=10, period=SECOND // 10)
    assert answer["seconds"] > 60
    assert hints_of(answer) == {}


def test_a_few_exports_beside_a_sketch_file_give_no_hint(ask, steady_capture, tmp_path):
    assert run("sketch", steady_capture, "-o", tmp_path / "steady.sketch").returncode == 0
    assert hints_of(ask([DATAGRAMS["IPFIX"]], [0], tmp_path / "steady.sketch")) == {}
