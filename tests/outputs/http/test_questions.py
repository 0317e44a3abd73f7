"""A running daemon's answers: its routes, the commands that ask them, and the new metrics."""

import asyncio
import json
import threading
from pathlib import Path

import pytest

from tests.support.commands import refusal, run, run_json
from tests.support.databases import FACTS, write_layout
from tests.support.packets import Flow, pcap
from trafficsketch.daemon.question_queue import MAX_QUESTIONS, QuestionQueue
from trafficsketch.outputs.output import BusyError

HOSTILE = '=1+1"\\\n\x1b[2J<b>'
WEB = Flow("192.0.2.1", "198.51.100.7", 6, 50000, 443)
DNS = Flow("192.0.2.200", "198.51.100.8", 17, 40000, 53)
LIGHT = Flow("203.0.113.9", "198.51.100.8", 1)
FRAMES = [WEB.frame(bytes(946))] * 200 + [DNS.frame(bytes(58))] * 100 + [LIGHT.frame(bytes(8))]


@pytest.fixture
def settings(public_folder):
    capture = public_folder / "in.pcap"
    capture.write_bytes(pcap(FRAMES, times=[n * 10**6 for n in range(len(FRAMES))]))
    facts = FACTS | {"192.0.2.128/25": (64497, HOSTILE, "FR")}
    return {
        "points": {"wan": {"file": str(capture)}},
        "horizon": "5m",
        "networks": {"servers": "198.51.100.0/24", "idle": "10.0.0.0/8"},
        "databases": write_layout(public_folder, facts=facts),
    }


@pytest.fixture
def daemon(start_daemon, settings):
    started = start_daemon(settings)
    started.wait_for_value("packets_total", len(FRAMES))
    return started


def without_time(found):
    return {name: value for name, value in found.items() if name not in ("from", "to", "seconds")}


def windows_left_out_of(answer):
    windows = (answer["to"] - answer["from"] - answer["seconds"]) / 0.25
    assert windows == pytest.approx(abs(round(windows)), abs=0.004)
    return round(windows)


def dropped_windows(daemon):
    """There are none, unless the machine is so busy that the daemon stalls for a second."""
    return daemon.report()["views"]["wan"]["capture"]["dropped_windows"]


def test_a_daemon_gives_the_json_that_its_traffic_gives_from_a_file(daemon, settings):
    from_file = [settings["points"]["wan"]["file"], "-c", daemon.settings_file]
    for command in [
        [
            "top",
            "--key",
            "source-as,service",
            "--where",
            "destination-network=servers",
            "--where",
            "port!=80",
        ],
        ["top", "--key", "source/24", "--by", "packets", "--threshold", "0", "--limit", "1"],
        ["top"],
        ["query", "--destination", "198.51.100.8", "--where", "protocol=icmp"],
        ["query", "--where", "service=dns"],
    ]:
        asked = run_json(*command, "--url", daemon.url)
        assert without_time(asked) == without_time(run_json(*command, *from_file))
        assert windows_left_out_of(asked) <= dropped_windows(daemon)
    assert asked["packets"] == 100

    stats = run_json("stats", "--url", daemon.url)
    assert [(row["protocol"], row["packets"]) for row in stats["protocols"]] == [
        (6, 200),
        (17, 100),
        (1, 1),
    ]
    assert "distinct sources" in run("stats", "--url", daemon.url).stdout
    table = run("top", "--url", daemon.url).stdout
    assert table.startswith("wan: 301 packets, 210 kB (")
    assert LIGHT.source in table  # though it is far below the threshold


def test_a_mistake_gets_400_and_one_line(daemon):
    for path, cause in {
        "/api/top?wehre=port=53": "no parameter 'wehre'. Choose from view, key, where,",
        "/api/lookup?source=192.0.2.1&port=53": "no parameter 'port'",
        "/api/stats?key=source": "no parameter 'key'",
        "/api/top?key=source&key=pair": "key is given twice",
        "/api/top?key=%0A%1B": r"no key '\x1b'",
        "/api/top?by=flows": "not one of packets, bytes",
        "/api/top?threshold=nan": "is not a share",
        "/api/top?limit=-1": "not a number of rows",
        "/api/top?view=lan": "Give one of this daemon's views: wan",
        "/api/top?where=source-network=lab": "no network is named 'lab'",
        "/api/top?key=source-prefix&threshold=0": "Use source/24",
    }.items():
        status, text = daemon.get(path)
        assert (status, text.count("\n")) == (400, 1), path
        assert cause in text
    assert "no network is named" in refusal(
        2, "top", "--url", daemon.url, "--where", "source-network=lab"
    )


def test_the_metrics_by_key(daemon):
    metrics = daemon.metrics()
    whole = metrics.value("ip_packets_per_second")

    def packets(name, label):
        series = metrics.series(f"{name}_packets_per_second")
        return {each.labels[label]: round(each.value / whole * len(FRAMES)) for each in series}

    assert packets("protocol", "protocol") == {"6": 200, "17": 100, "1": 1}
    assert packets("packet_type", "packet_type") == {"other": 301}
    assert packets("heavy_service", "service") == {"https": 200, "dns": 100}
    assert packets("heavy_source_as", "source_as_name") == {"First Example": 200, HOSTILE: 100}
    assert packets("heavy_destination_country", "destination_country") == {"": 301}
    series = metrics.series("network_packets_per_second")
    assert {(each.labels["network"], each.labels["side"]): each.value for each in series} == {
        ("servers", "destination"): whole,
        ("servers", "source"): 0,
        ("idle", "source"): 0,
        ("idle", "destination"): 0,
    }


def test_series_limit_caps_them(start_daemon, settings):
    daemon = start_daemon(settings | {"series_limit": 1})
    metrics = daemon.wait_for_value("packets_total", len(FRAMES))
    for name in ("protocol", "heavy_service", "heavy_source_as"):
        assert len(metrics.series(f"{name}_bytes_per_second")) == 1
    assert len(metrics.series("network_bytes_per_second", side="destination")) == 1
    assert len(metrics.series("network_bytes_per_second", side="source")) <= 1


def test_a_reload_reads_the_databases_again_and_names_apply_to_the_past(
    daemon, settings, public_folder
):
    def countries():
        rows = json.loads(daemon.get("/api/top?key=source-country")[1])["heavy"]
        return [row["source_country"] for row in rows]

    assert countries() == ["DE", "FR"]
    write_layout(public_folder, facts={"192.0.2.0/24": (64499, "Merged", "NL")})
    assert daemon.reload(settings).startswith("Reloaded")
    assert countries() == ["NL"]
    Path(settings["databases"][0]).write_bytes(b"half a download")
    assert "is damaged" in daemon.reload(settings)
    assert countries() == ["NL"]
    assert "A change of sample_size needs a restart" in daemon.reload(
        settings | {"sample_size": 300}
    )


def test_a_strangers_name_stays_text_on_a_terminal_and_in_csv(daemon):
    question = ["top", "--url", daemon.url, "--key", "source-as", "--where", "protocol=udp"]
    assert r'=1+1"\\n\x1b[2J<b>' in run(*question).stdout
    _, row = run(*question, "--csv").stdout.splitlines()
    assert row.startswith(r"""64497,"'=1+1""\\n\x1b[2J<b>",100,""")
    assert run_json(*question)["heavy"][0]["source_as_name"] == HOSTILE


def test_too_many_questions_get_503_and_scrapes_go_on(daemon):
    statuses = []
    slow = "/api/top?key=flow&" + "&".join(["where=service!=" + ",".join(["1"] * 64)] * 16)

    def ask():
        statuses.append(daemon.get(slow)[0])

    askers = [threading.Thread(target=ask) for _ in range(3 * MAX_QUESTIONS)]
    for each in askers:
        each.start()
    assert daemon.get("/metrics")[0] == 200
    for each in askers:
        each.join()
    assert set(statuses) == {200, 503}
    daemon.wait_for_value("http_refused_total", statuses.count(503), reason="overload")


def test_a_report_waits_for_one_question_and_one_that_is_given_up_keeps_its_place():
    async def scenario():
        turn = asyncio.Lock()
        queue = QuestionQueue(turn)
        may_end = threading.Event()
        done = []

        def work():
            may_end.wait()
            done.append("question")

        async def report():
            async with turn:
                done.append("report")

        questions = [asyncio.create_task(queue.run(work)) for _ in range(MAX_QUESTIONS)]
        while not turn.locked():
            await asyncio.sleep(0)
        reporting = asyncio.create_task(report())
        questions[0].cancel()
        await asyncio.wait(questions[:1])
        with pytest.raises(BusyError):
            await queue.run(work)
        may_end.set()
        await asyncio.gather(reporting, *questions[1:])
        await queue.run(work)
        return done

    assert asyncio.run(scenario()) == ["question", "report", *["question"] * MAX_QUESTIONS]
