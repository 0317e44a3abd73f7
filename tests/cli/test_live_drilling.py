"""The live screen's directions, names, top rows and drilling down.

The screen is pointed at `explore`, whose figures stand still.
"""

import random
import re
from dataclasses import replace

import pytest
import yaml

from tests.support.databases import write_layout
from tests.support.explorer import Explorer
from tests.support.packets import COOKED, Flow, pcap
from tests.support.terminal import BACKSPACE, DOWN, ENTER, ESCAPE, Terminal
from trafficsketch.cli.live.choice import Choice, offered_keys
from trafficsketch.cli.live.drilling import drilled
from trafficsketch.cli.live.figures import ask_for
from trafficsketch.cli.live.reports import DaemonReports
from trafficsketch.cli.live.snapshot import Snapshot
from trafficsketch.traffic.unit import Unit

SECONDS = 10
NAS = "198.51.100.7"
NETWORKS = {"[red]büro": "198.51.100.0/28", "=lab": "2001:db8:1::/48"}

# Each flow's packets, and whether they go out. A packet has 1,250 bytes, and so makes 1 kbit/s.
TRAFFIC = [
    (Flow("192.0.2.1", NAS, 6, 443, 50000), 400, False),
    (Flow(NAS, "192.0.2.1", 6, 50000, 443), 150, True),
    (Flow(NAS, "192.0.2.200", 6, 50001, 443), 50, True),
    (Flow(NAS, "192.0.2.53", 17, 50002, 53), 100, True),
    (Flow(NAS, "198.51.100.8", 17, 50003, 9999), 60, False),
    (Flow("2001:db8:1::1", "2001:db8:2::2", 58, 0, 0), 40, True),
    *((Flow(f"203.0.113.{host}", NAS, 47), 2, False) for host in range(100, 200)),
]


def write_capture(path, traffic):
    frames = []
    for flow, packets, outgoing in traffic:
        payload = bytes(1250 - len(flow.cooked_frame()))
        frames += [flow.cooked_frame(payload, outgoing)] * packets
    random.Random(1).shuffle(frames)
    times = [SECONDS * 10**9 * number // (len(frames) - 1) for number in range(len(frames))]
    path.write_bytes(pcap(frames, COOKED, times=times))
    return path


@pytest.fixture(scope="module")
def explorer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explorer")
    settings = folder / "names.yaml"
    settings.write_text(yaml.safe_dump({"networks": NETWORKS, "databases": write_layout(folder)}))
    with Explorer(folder, write_capture(folder / "wan", TRAFFIC), "-c", settings) as serving:
        yield serving.wait_until_read()


def cells_of(terminal, key):
    [line] = re.findall(rf"^[> ] {re.escape(key)}  .*", terminal.text, re.MULTILINE)
    return re.split(r"  +", line[2:].rstrip("█▉▊▋▌▍▎▏ "))


def test_rows_have_their_names_and_their_traffic_in_and_out(explorer):
    with Terminal("top", "--url", explorer.url) as terminal:
        terminal.wait_for("1.00 Mbit/s", "in 660 kbit/s   out 340 kbit/s", "exact", "outside")
        rates = ["360 kbit/s", "60.0 kbit/s", "300 kbit/s"]
        assert cells_of(terminal, NAS) == [NAS, "[red]büro", *rates, "36.00%"]
        assert cells_of(terminal, "192.0.2.1")[1:] == ["400 kbit/s", "400 kbit/s", "-", "40.00%"]

        terminal.press("dd")
        terminal.wait_for("Where direction=out: 340 kbit/s, 34.00% of all", NAS, "88.24%")
        assert "192.0.2.1" not in terminal.text
        terminal.press("d3")
        terminal.wait_for("source/24", "203.0.113.0/24", "200 kbit/s", "2001:db8:1::/48  =lab")


def test_enter_drills_down_and_backspace_comes_back(explorer):
    with Terminal("top", "--url", explorer.url) as terminal:
        terminal.wait_for("192.0.2.1")
        terminal.press(ENTER + DOWN)
        terminal.wait_for(f"> {NAS}")
        terminal.press(ENTER)
        terminal.wait_for(f"Where source={NAS}: 360 kbit/s", "> tcp 443 https", "200 kbit/s", "dns")
        terminal.press(ENTER)
        terminal.wait_for("service=tcp/443", "destination", "192.0.2.1 ", "75.00%", "192.0.2.200")

        terminal.press("u" + BACKSPACE)
        terminal.wait_for("service, by packets", "> tcp 443 https", "20.0 pkt/s")
        terminal.press(BACKSPACE)
        terminal.wait_for("source, by packets", "192.0.2.1", f"> {NAS}")
        assert "Where" not in terminal.text
        terminal.press(ESCAPE)
        terminal.wait_for("Enter pick a row", f"\n  {NAS}")


def test_the_top_rows_go_below_the_threshold_and_scroll(explorer):
    with Terminal("top", "--url", explorer.url) as terminal:
        terminal.wait_for("0.20%", "and 33 more; about 11% is outside the top 50")
        terminal.press(DOWN * 30)
        terminal.wait_for("share\n  203.0.113.", "> 203.0.113.", "and 33 more")
    with Terminal("top", "--url", explorer.url, "--limit", 2) as terminal:
        terminal.wait_for("192.0.2.1", NAS, "\n  about 24% is outside the top 2")


def test_a_narrow_terminal_without_unicode_gets_whole_figures(explorer):
    in_ascii = ["env", "PYTHONIOENCODING=ascii"]
    with Terminal("top", "--url", explorer.url, prefix=in_ascii) as terminal:
        terminal.wait_for("[red]b?ro")
        terminal.resize(40, 12)
        terminal.wait_for("rate    share", "400 kbit/s   40.00%")
        assert cells_of(terminal, NAS) == [NAS, "360 kbit/s", "36.00%"]
        terminal.press("q")
        assert terminal.wait_for_exit() == 0


def test_sampled_figures_are_marked_and_a_flood_does_not_hide(tmp_path):
    flood = [(Flow(f"10.{i % 256}.{i // 256}.1", NAS, 17, 123, 999), 1, False) for i in range(1600)]
    capture = write_capture(tmp_path / "wan", [TRAFFIC[0], *flood])
    with (
        Explorer(tmp_path, capture, "--sample-size", 256) as explorer,
        Terminal("top", "--url", explorer.wait_until_read().url, "--key", "source/24") as terminal,
    ):
        terminal.wait_for("from a sample", "at least", "192.0.2.0/24   ~", "outside the top")
        assert 75 <= int(re.search(r"about (\d+)% is outside", terminal.text)[1]) <= 85
        terminal.press("1")
        terminal.wait_for("upper bounds", "192.0.2.1", "≤40")


def test_the_conditions_of_any_row_match_just_its_traffic(explorer):
    reports = DaemonReports(explorer.url, None, None)
    report = reports.fetch()
    keys = offered_keys(report)
    assert {"source-network", "source-as", "source-country", "source-prefix"} <= keys.keys()
    for key in keys:
        choice = Choice("wan", key, Unit.BYTES, threshold=None, limit=6)
        rows = ask_for(reports, report, choice).answer.rows
        assert rows or key == "destination-prefix"  # which leaves out heavy hosts, as all these are
        for row in rows:
            deeper = drilled(choice, row.fields)
            found = explorer.ask("top", key=deeper.key, where=deeper.where)
            assert found["matched"]["bytes"] == row.bytes, deeper


def test_no_data_is_not_shown_as_no_traffic(explorer):
    report = explorer.report()
    del report["recording"]
    choice = Choice("wan", "source", Unit.BYTES, None, None)
    assert Snapshot.of(report, choice).no_data.startswith("No data")

    reports = DaemonReports(explorer.url, None, None)
    report = reports.fetch()
    refused = replace(choice, conditions=("source-network=gone",))
    snapshot = Snapshot.of(report, refused, ask_for(reports, report, refused))
    assert "no network is named 'gone'" in snapshot.no_data
