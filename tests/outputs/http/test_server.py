"""Who gets an answer, and what a client can take up."""

import asyncio
import contextlib
import gzip
import json
import math
import shutil
import socket
import ssl
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from aiohttp import web

from tests.support.commands import refusal, run_json
from tests.support.daemon import in_horizon
from tests.support.waiting import wait_for
from trafficsketch.outputs.http import server
from trafficsketch.outputs.http.access import Access
from trafficsketch.outputs.http.compression import accepts_gzip
from trafficsketch.outputs.http.settings import HttpSettings

TOKEN = "correct-horse-battery"


@pytest.fixture
def start(start_daemon, steady_capture):
    return lambda **http: start_daemon({"points": {"all": {"file": steady_capture}}, "http": http})


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    return str(tmp_path / "token")


@pytest.mark.parametrize(
    ("header", "local", "hosts", "admitted"),
    [
        ("127.0.0.1:10910", "127.0.0.1", [], True),
        ("LOCALHOST.:8000", "127.0.0.1", [], True),
        ("[::1]:10910", "::1", [], True),
        (socket.gethostname(), "127.0.1.1", [], True),
        ("evil.example", "127.0.0.1", [], False),
        ("evil.example", "::ffff:127.0.0.1", [], False),
        ("127.0.0.1.evil.example", "127.0.0.1", [], False),
        ("localhost:80@evil.example", "127.0.0.1", [], False),
        ("192.0.2.1", "127.0.0.1", [], False),
        ("", "127.0.0.1", [], False),
        ("any.example", "192.0.2.1", [], True),
        ("any.example", "192.0.2.1", ["sketch.example"], False),
        ("192.0.2.1:10910", "192.0.2.1", ["sketch.example"], True),
        ("sketch.example:443", "127.0.0.1", ["Sketch.Example"], True),
        ("[2001:db8:0::1]", "127.0.0.1", ["2001:db8::1"], True),
    ],
)
def test_host_names(header, local, hosts, admitted):
    access = Access(HttpSettings(hosts=hosts), "127.0.0.1")
    assert access.admits_host(header, local) == admitted


def test_what_is_refused_is_counted_and_stays_out_of_the_log(start):
    daemon = start()
    for path in ("/", "/metrics", "/api/report", "/healthz"):
        assert daemon.get(path, Host="evil.example")[0] == 403
    assert daemon.get("/metrics", "POST")[0] == 405
    assert daemon.get("/metrics", body=b"x" * 1000)[0] == 413
    assert daemon.get("/" + "x" * 9000)[0] == 400
    assert daemon.get("/", **{f"h{i}": "x" for i in range(100)})[0] == 400
    assert daemon.get("/static/../routes.py")[0] == 404
    daemon.wait_for_value("http_refused_total", 4, reason="host")
    daemon.wait_for_value("http_refused_total", 4, reason="malformed")
    assert "error" not in daemon.log.lower()


def test_metrics_and_json_are_compressed_for_a_client_that_asks(start):
    daemon = start()
    wait_for(lambda: in_horizon(daemon), "traffic")

    def unzipped(path):
        request = Request(daemon.url + path, headers={"Accept-Encoding": "zstd, gzip"})
        with build_opener(ProxyHandler({})).open(request) as answer:
            assert answer.headers["Content-Encoding"] == "gzip"
            return gzip.decompress(answer.read()).decode()

    first = unzipped("/metrics")
    assert "trafficsketch_packets_total" in first
    wait_for(lambda: first != unzipped("/metrics") == daemon.get("/metrics")[1], "a newer page")
    assert "Content-Encoding" not in daemon.last_headers
    assert json.loads(unzipped("/api/report"))["views"]["all"]["packets"] > 0
    series = json.loads(unzipped("/api/series?from=-1m"))
    assert series["heavy"][0]["source"] == "192.0.2.1"


def test_which_clients_ask_for_gzip():
    assert all(map(accepts_gzip, ["gzip", "br, GZIP ; q=0.5", "identity;q=0,gzip;q=1.0"]))
    assert not any(map(accepts_gzip, ["", "identity", "gzip;q=0", "gzip;q=0.0", "gzip;q=x", "br"]))


def test_the_token_guards_all_that_shows_traffic(start, token_file):
    daemon = start(token_file=token_file)
    for path in ("/metrics", "/api/report", "/api/lookup?source=192.0.2.1", "//metrics"):
        for given in ("", TOKEN, f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é"):
            assert daemon.get(path, Authorization=given)[0] == 401
    assert [daemon.get(path)[0] for path in ("/", "/healthz")] == [200, 200]
    assert "--token-file" in refusal(1, "top", "--url", daemon.url)
    assert run_json("top", "--url", daemon.url, "--token-file", token_file)["heavy"]
    daemon.headers = {"Authorization": f"bearer {TOKEN}"}
    daemon.wait_for_value("http_refused_total", 21, reason="token")
    assert TOKEN not in daemon.log + daemon.get("/api/report")[1] + daemon.get("/metrics")[1]


def test_tls_and_a_renewed_certificate(start, pem, tmp_path):
    both = tmp_path / "both.pem"
    both.write_text(Path(pem("server.key")).read_text() + Path(pem("server.pem")).read_text())
    daemon = start(cert_file=str(both))
    with pytest.raises(ConnectionError):
        daemon.get("/metrics")
    daemon.tls = ssl.create_default_context(cafile=pem("ca.pem"))
    daemon.wait_for_value("http_refused_total", 1, reason="malformed")
    assert "certificate verify failed" in refusal(1, "top", "--url", daemon.url)
    assert run_json("top", "--url", daemon.url, "--ca-file", pem("ca.pem"))["heavy"]

    shutil.copy(pem("stranger.key"), both)
    settings = daemon.settings_file.read_bytes()
    assert "are not a certificate" in daemon.reload(settings)
    assert daemon.get("/healthz")[0] == 200
    both.write_text(both.read_text() + Path(pem("stranger.pem")).read_text())
    assert daemon.reload(settings).startswith("Reloaded")
    served = ssl.get_server_certificate(("127.0.0.1", daemon.port))
    assert served == Path(pem("stranger.pem")).read_text()


def test_stalled_clients_do_not_lock_out_a_scrape(start):
    daemon = start()
    address = ("127.0.0.1", daemon.port)
    with contextlib.ExitStack() as stack:
        for _ in range(server.MAX_CONNECTIONS + 50):
            stack.enter_context(socket.create_connection(address)).sendall(b"GET / HT")
        daemon.wait_for_metrics(
            lambda m: m.value("http_refused_total", reason="overload") >= 50, "overload"
        )
        assert len(list(Path(f"/proc/{daemon.process.pid}/fd").iterdir())) < 300


@pytest.mark.parametrize("sent", [b"", b"GET / HT", b"GET / HTTP/1.0\r\n\r\n"])
def test_a_client_that_stops_asking_or_reading_is_cut_off(monkeypatch, sent):
    monkeypatch.setattr(server, "SECONDS_TO_ASK", 0.3)
    monkeypatch.setattr(server, "SECONDS_TO_READ", 0.3)

    async def large(_):
        return web.Response(body=bytes(64 << 20))

    async def serve_until_cut_off(listener):
        running = server.Server(listener, Access(HttpSettings(), "127.0.0.1"), large, set())
        task = asyncio.create_task(running.run())
        await asyncio.to_thread(wait_for, lambda: running.refused["timeout"], "the cut")
        task.cancel()

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection(listener.getsockname(), timeout=10) as client,
    ):
        client.sendall(sent)
        asyncio.run(serve_until_cut_off(listener))
        assert len(client.makefile("rb").read()) < 64 << 20


def test_lookups_and_history_agree_with_the_traffic(start_daemon, steady_capture):
    daemon = start_daemon({"points": {"all": {"file": steady_capture}}, "horizon": "60s"})
    wait_for(lambda: (in_horizon(daemon) or 0) > 50, "traffic")
    row = json.loads(daemon.get("/api/lookup?view=all&source=192.0.2.0/31")[1])
    assert (row["source"], row["packets"]) == ("192.0.2.0/31", math.ceil(row["ip_packets"] / 4))
    assert row["bytes_low"] == row["bytes"] == 1000 * row["packets"]
    assert json.loads(daemon.get("/api/lookup?destination=2001:db8::/32")[1])["packets"] == 0
    view = daemon.report()["views"]["all"]
    assert sum(window["ip_bytes"] for window in view["history"]) == view["ip_bytes"]
    for query, cause in [("source=%1b", r"'\x1b'"), ("", "a source"), ("view=x&source=::1", "all")]:
        status, text = daemon.get(f"/api/lookup?{query}")
        assert status == 400
        assert cause in text
