"""The explorer and its daemon: what it loads, the token, and a daemon that comes and goes."""

import signal

import pytest
from selenium.webdriver import Keys

from tests.support import needs
from tests.support.page import ROW_LINKS
from tests.support.relay import add_key, relay

VENDOR = needs.ROOT / "src/trafficsketch/outputs/http/static/vendor"


@pytest.fixture
def settings(steady_capture):
    return {"points": {"wan": {"file": steady_capture}}}


def test_it_loads_only_its_own_files(page, start_daemon, settings):
    daemon = start_daemon(settings)
    page.open(daemon.url, "view=wan")
    page.shows("time-chart", "192.0.2.1")
    loaded = page.evaluate("performance.getEntriesByType('resource').map((each) => each.name)")
    assert {name.startswith(daemon.url) for name in loaded} == {True}
    daemon.get("/")
    policy = daemon.last_headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    ("shipped", "released"),
    [
        ("uPlot.iife.min.js", "dist/uPlot.iife.min.js"),
        ("uPlot.min.css", "dist/uPlot.min.css"),
        ("uPlot.LICENSE", "LICENSE"),
    ],
)
def test_uplot_is_shipped_as_it_was_released(shipped, released):
    assert (VENDOR / shipped).read_bytes() == needs.npm_file(f"uplot/{released}").read_bytes()


def test_the_keys_are_the_daemons(page, start_daemon, settings):
    def change(report):
        del report["keys"]["flow"]
        add_key(report, "new-kind", {"owner": None})

    with relay(start_daemon(settings), change) as url:
        page.get(f"{url}/#view=wan")
        others = ["New kind", "Pair", "Protocol", "Service", "Packet type", "Direction"]
        page.shows("#keys [aria-label=Other] a", *others)
        page.get("about:blank")


def test_it_says_when_it_has_lost_the_daemon_and_finds_it_again(page, start_daemon, settings):
    daemon = start_daemon(settings)
    page.open(daemon.url)
    page.shows("#state", "Live")
    page.shows("h1", "Nothing is wrong now")
    page.shows("#busiest h2", "sources", "destinations")
    page.settle()
    daemon.reload(b"window: <b>")
    page.shows("#health li:first-child", "'<b>' is not a duration")
    page.shows("h1", "1 thing to check")
    daemon.process.send_signal(signal.SIGTERM)
    page.shows("#trouble", "does not answer. What you see is from")
    daemon.process.wait()
    page.shows("#busiest .row-link", "192.0.2.1", "192.0.2.2", "198.51.100.2", "198.51.100.9")
    start_daemon({"listen": daemon.port})
    page.shows(".heading", "no points and no groups")
    page.shows("#state", "Live")
    page.shows("[role=alert]")


def test_it_asks_for_the_token(page, start_daemon, settings, tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef")
    daemon = start_daemon(settings | {"http": {"token_file": str(tmp_path / "token")}})
    page.get(f"{daemon.url}/#view=wan")
    page.shows("#state", "Locked")
    page.check_both_looks()
    page.press("wröng", Keys.ENTER)
    page.shows("#sign-in-result", "not the token")
    page.press("0123456789abcdef", Keys.ENTER)
    page.shows(ROW_LINKS, "192.0.2.1", "192.0.2.2")
    [command] = page.texts("#command")
    assert "--token-file" in command
    assert "0123456789abcdef" not in command + page.current_url
