"""What a question about a capture of flow exports says beside its figures."""

import random

import pytest

from tests.support.commands import run_json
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


def test_few_reports_say_how_far_their_rate_is_off(ask):
    answer = ask([DATAGRAMS["IPFIX"]] * 11, range(0, 660, 60), "--exports")
    true_rate = 6000 / 60
    assert answer["bytes"] / answer["seconds"] == pytest.approx(1.1 * true_rate)
    assert "up to 60 s apart" in hints_of(answer)["few_reports"]
    assert "up to 10% too high" in hints_of(answer)["few_reports"]


@pytest.mark.parametrize(
    "seconds",
    [range(0, 1800, 60), range(120), [*range(100), *range(1000, 1100)]],
    ids=["a long capture", "a steady stream", "an outage"],
)
def test_many_reports_give_no_hint(ask, seconds):
    assert hints_of(ask([DATAGRAMS["IPFIX"]] * len(seconds), seconds, "--exports")) == {}
