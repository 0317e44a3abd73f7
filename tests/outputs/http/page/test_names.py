"""Names come from strangers, and stay text: on the page, in a spreadsheet and in a shell."""

import csv
import subprocess
from urllib.parse import urlencode

from selenium.webdriver import Keys

from tests.support.commands import COMMAND
from tests.support.databases import write_layout
from tests.support.mounts import with_own_files
from tests.support.page import ROW_LINKS
from tests.support.waiting import wait_for

DAEMON, VIEW, PATH, NETWORK, HOST = (
    f"<img\\src=x><b>&amp;{what}" for what in ("daemon", "view", "path", "network", "host")
)
SYSTEM = '=1+1;<b onclick="x">system'


def shows_as_text(page, *names):
    wait_for(
        lambda: all(name in page.texts("body")[0] for name in names),
        lambda: f"{names} in {page.texts('body')}",
    )
    assert page.evaluate("document.querySelectorAll('img, b').length") == 1  # the logo


def test_markup_from_settings_databases_and_dns(
    page, start_daemon, steady_capture, public_folder, tmp_path
):
    # The system's resolver refuses such a name from a server, but not from its own file.
    files = {"/etc/hosts": f"192.0.2.1 {HOST}\n", "/etc/nsswitch.conf": "hosts: files\n"}
    point = {"file": steady_capture}
    settings = {
        "name": DAEMON,
        "points": {VIEW: point, "exit": point | {"filter": "udp"}},
        "paths": {PATH: {"ingress": VIEW, "egress": "exit"}},
        "networks": {NETWORK: "192.0.2.0/24"},
        "databases": write_layout(tmp_path, facts={"192.0.2.0/24": (64496, SYSTEM, "<b>")}),
        "reverse_dns": True,
    }
    daemon = start_daemon(settings, command=[*with_own_files(public_folder, files), *COMMAND])
    page.open(daemon.url)
    shows_as_text(page, DAEMON, VIEW, PATH)
    page.click("#paths a")
    shows_as_text(page, PATH, "192.0.2.2 → 198.51.100.9")

    page.open(daemon.url, urlencode({"view": VIEW}))
    shows_as_text(page, VIEW, NETWORK, HOST)
    page.click("#rows .more a")
    shows_as_text(page, NETWORK, HOST, SYSTEM)
    page.click(".heading a")
    page.shows("h1", NETWORK)
    page.click("#tabs a", "Networks")
    shows_as_text(page, NETWORK)

    page.open(daemon.url, urlencode({"view": VIEW, "key": "source-network"}))
    page.click(ROW_LINKS)
    page.shows(".chip", NETWORK)
    page.click("#keys a", "AS")
    page.tab_to(".area")
    page.press(Keys.END)
    page.shows(".tip", SYSTEM)
    shows_as_text(page, SYSTEM)

    file = page.download("Save as CSV", tmp_path)
    [row] = csv.DictReader(file.splitlines())
    assert row["source_as_name"] == f"'{SYSTEM}"


def test_a_link_cannot_add_to_the_command(page, start_daemon, steady_capture, tmp_path):
    name = "it's $(touch made) `touch made`; touch made"
    settings = {"points": {"wan": {"file": steady_capture}}, "networks": {name: "192.0.2.0/24"}}
    page.open(start_daemon(settings).url, urlencode({"where": f"source-network={name}"}))
    page.shows("#command", "--where")
    script = f"printf '%s\\n' {page.texts('#command')[0]}"
    words = subprocess.check_output(["sh", "-c", script], cwd=tmp_path, text=True).splitlines()
    assert words[words.index("--where") + 1] == f"source-network={name}"
    assert not (tmp_path / "made").exists()
