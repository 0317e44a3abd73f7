"""The explorer on a capture, and what it says of the trust in each figure."""

import shlex
from collections import Counter
from ipaddress import ip_address

import numpy as np
import pytest

from tests.support.commands import run_json
from tests.support.explorer import Explorer
from tests.support.packets import Flow, pcap
from tests.support.page import ROW_LINKS, number_in
from tests.support.relay import relay
from trafficsketch.units import MILLISECOND


@pytest.fixture(scope="module")
def sources():
    """The source of each packet."""
    ranks = np.random.default_rng(0).zipf(1.3, 10_000) % 60_000
    return [str(ip_address("198.18.0.0") + int(rank)) for rank in ranks]


@pytest.fixture(scope="module")
def explorer(tmp_path_factory, sources):
    """Its capture has far more flows than its sample holds."""
    folder = tmp_path_factory.mktemp("crowd")
    frames = [
        Flow(source, "198.51.100.7", 17, 40_000 + at % 500, 53).frame()
        for at, source in enumerate(sources)
    ]
    capture = folder / "a crowd.pcap"
    capture.write_bytes(pcap(frames, times=[at * MILLISECOND for at in range(len(frames))]))
    with Explorer(folder, capture, "--sample-size", 256, "--width", 512) as serving:
        yield serving.wait_until_read()


def test_each_figure_says_how_far_to_trust_it(page, explorer, sources):
    packets = Counter(sources)
    page.open(explorer.url)
    page.shows("h1", "a crowd.pcap")
    page.shows("#progress")
    page.shows("#state", "Not live")
    page.click(".view h2 a")
    page.click(".toolbar a", "Packets")
    page.shows(".figures dd:has(.trust)", "10,000 pktexact")

    def check_first_row(word):
        source = page.texts(ROW_LINKS)[0]
        assert source == packets.most_common(1)[0][0]
        trust = page.texts("#rows td.method")[0]
        assert trust.startswith(word)
        error = float(trust.removeprefix(word).removesuffix("%")) / 100
        shown = number_in(page.texts("#rows td.total")[0], "pkt")
        assert abs(shown - packets[source]) <= error * shown
        _, *arguments = shlex.split(page.texts("#command")[0])
        assert run_json(*arguments)["heavy"][0]["source"] == source

    check_first_row("bounded \N{MINUS SIGN}")
    page.click("#new-condition input")
    page.press("port=53\n")
    page.settle()
    check_first_row("sampled ±")


def test_it_shows_how_far_the_reading_is(page, explorer):
    progress = 0.25

    def change(report):
        report["recording"]["progress"] = progress

    with relay(explorer, change) as url:
        page.open(url)
        page.shows("#progress", "25.0%")
        progress = None
        page.shows("#progress")
        page.get("about:blank")


def test_one_packet_has_a_total_but_no_rate(page, tmp_path):
    (tmp_path / "one.pcap").write_bytes(pcap([Flow().frame()]))
    with Explorer(tmp_path, tmp_path / "one.pcap") as explorer:
        page.open(explorer.wait_until_read().url, "key=source")
        page.shows("#rows td.total", f"{len(Flow().frame())} B")
        page.shows("#chart .placeholder", "Too short")
        assert "bit/s" not in page.texts("main")[0]
