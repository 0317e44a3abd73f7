"""An attack in the explorer: what it is, and which filter stops it."""

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support import attacks
from tests.support.attacks import VICTIM
from tests.support.daemon import serving
from tests.support.explorer import Explorer
from tests.support.incidents import share_matching
from tests.support.page import ROW_LINKS, number_in
from tests.support.waiting import wait_for

TITLE = f"NTP reflection to {VICTIM}"
RATE = 3000  # packets a second

WANTED = attacks.mixed(
    attacks.web_server(3, 100, during=(0, 90)), attacks.udp_client(20, 53, 2, during=(0, 90))
)
ATTACK = attacks.reflection(123, 482, RATE, during=(2, 90))


@pytest.fixture(scope="module")
def attacked(tmp_path_factory):
    """A router and its group, once both have noticed the attack."""
    folder = tmp_path_factory.mktemp("attacked")
    capture = attacks.write_capture(folder / "wan.pcap", attacks.mixed(WANTED, ATTACK))
    settings = {
        "window": "1s",
        "points": {"wan": {"file": str(capture)}},
        "groups": {"all": {"points": "wan"}},
    }
    with serving(folder, settings) as daemon:
        wait_for(lambda: len(daemon.report()["incidents"]) == 2, "the incidents")
        yield daemon


def pasted(page):
    page.tab_to("#search input")
    ActionChains(page).key_down(Keys.CONTROL).send_keys("v").key_up(Keys.CONTROL).perform()
    return page.evaluate("document.activeElement.value")


def test_what_the_attack_is_and_which_filter_stops_it(page, attacked, tmp_path):
    page.open(attacked.url)
    page.shows("h1", "1 open incident")
    page.shows("#incidents li", "and 1 more")
    page.click("#incidents li a")
    page.shows("h1", TITLE)
    wait_for(
        lambda: number_in(page.figure("Peak packets"), "pkt/s") == pytest.approx(RATE, rel=0.1),
        "the peak of a whole window",
    )
    page.click(".filter button", "Copy")
    assert page.moves <= 3

    copied = pasted(page)
    assert share_matching(tmp_path, copied, ATTACK) == 1
    assert share_matching(tmp_path, copied, WANTED) == 0


def test_a_mark_on_the_chart_leads_to_its_incident(page, attacked):
    page.open(attacked.url, "view=wan")
    page.shows("#chart > .note a", TITLE)
    page.click(".marks a")
    page.shows(".heading", "In wan")
    assert page.texts(".legend li")[0] == "udp/123 ntp"


def test_an_alerts_link_finds_its_incident(page, attacked):
    page.open(attacked.url, f"page=incident&view=all&target={VICTIM}&kind=reflection")
    page.shows(".heading", "In all")
    page.check_both_looks()
    page.open(attacked.url, f"page=incident&view=all&target={VICTIM}&kind=syn-flood")
    page.shows("h1", "no such incident")


def test_the_list_has_each_views_incident(page, attacked):
    page.open(attacked.url, "page=incidents")
    page.shows(ROW_LINKS, TITLE, TITLE)
    assert sorted(page.texts("#rows .names")) == ["all", "wan"]
    page.check_both_looks()


def test_spoofed_sources_in_a_capture_are_not_named(page, tmp_path):
    capture = attacks.write_capture(tmp_path / "flood.pcap", attacks.syn_flood(10_000))
    with Explorer(tmp_path, capture, "--sample-size", 1024) as explorer:
        page.open(explorer.wait_until_read().url)
        page.click("#incidents li a", f"SYN flood to {VICTIM}")
        page.shows("#lists .card", "no source /24 stands out", "tcp/443")
