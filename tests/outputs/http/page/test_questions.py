"""Asking with the explorer: its chart, its conditions, its links and what can be taken away."""

import csv
import re
import shlex
from collections import Counter

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.support.commands import run_json
from tests.support.page import ROUNDING, ROW_LINKS, number_in
from tests.support.provider import LARGE, LOSING, OUTAGE_BEGINS, OUTAGE_ENDS, SPIKE
from tests.support.waiting import wait_for
from trafficsketch.traffic.history.pieces import HOUR, MINUTE

HOST = SPIKE.flow.source


@pytest.fixture
def spike(provider):
    """The parameters for just the time of the spike."""
    return f"view=wan&from={provider.time_of(SPIKE.begins)}&to={provider.time_of(SPIKE.ends)}"


def test_the_overview_has_both_directions_against_the_capacity(page, border):
    page.open(border.url)
    wait_for(lambda: border.report()["views"]["wan"]["horizon"]["seconds"] == 3, "a full horizon")
    page.shows(".view.wide .figures dt", "In now", "Out now", "Mean, both ways", "Total")
    # The page may still show a report from before the replay had begun.
    wait_for(
        lambda: number_in(page.figure("In now"), "bit/s") == pytest.approx(800_000, rel=0.01),
        "the rate of a full horizon",
    )
    assert number_in(page.figure("Out now"), "bit/s") == pytest.approx(80_000, rel=0.03)
    assert "0.16% of 500 Mbit/s" in page.figure("In now")
    assert page.texts("#busiest tr:first-child .row-link") == [LARGE.source, LARGE.destination]
    page.click(".toolbar a", "Packets")
    assert number_in(page.figure("In now"), "pkt/s") == pytest.approx(100, rel=0.03)


def test_the_page_of_a_path_has_its_loss_and_its_delay_over_time(page, border):
    page.open(border.url, "page=path&path=uplink")
    page.shows("#delay .legend li", "Median", "90%", "99%")
    delay = 1000 * border.report()["paths"]["uplink"]["delay_seconds"]["0.5"]
    assert number_in(page.figure("Median delay"), "ms") == pytest.approx(delay, rel=ROUNDING)
    assert "view=wan&" in page.evaluate("document.querySelector('#losers a').href")
    page.tab_to("#chart .area")
    page.press(Keys.END)
    page.shows("#chart .tip p:not(.when)", "Lost", "Floor")
    assert float(page.texts("#chart .tip .value")[0].removesuffix("%")) == pytest.approx(25, abs=5)


def test_a_click_on_a_rows_bar_drills_down_too(page, border, spike):
    page.open(border.url, spike)
    ActionChains(page).click(page.find_element(By.CSS_SELECTOR, "#rows .bar")).perform()
    wait_for(lambda: page.place.get("where") == [f"source={HOST}"], "the row's condition")


def test_now_follows_the_present(page, border):
    page.open(border.url, "view=wan-exit")
    page.tab_to(ROW_LINKS)
    latest = "document.querySelector('time-chart').model.to"
    before = page.evaluate(latest)
    wait_for(lambda: page.evaluate(latest) > before, "the chart to move on")
    assert page.evaluate("document.activeElement.innerText") == LARGE.source


@pytest.mark.parametrize("unit", ["by", "unit"])
def test_a_link_of_the_first_release_asks_the_same(page, border, unit):
    page.open(border.url, f"view=wan-exit&key=destination&{unit}=packets")
    page.shows("h1", "wan-exit by destination")
    page.shows(ROW_LINKS, LARGE.destination, LOSING.destination)
    page.shows("#rows td.rate", "pkt/s", "pkt/s")


def test_the_chart_paints_each_row_in_its_colour_and_leaves_a_gap(page, border, provider):
    page.open(border.url, "view=wan&from=-24h")
    colours = page.evaluate(
        "[...document.querySelectorAll('#rows .bar')].map((bar) => getComputedStyle(bar).color)"
    )
    owners = dict(zip(colours, page.texts(ROW_LINKS), strict=True))

    def pixels_at(before):
        painted = page.colours_at(provider.time_of(before))
        return Counter(owners[colour] for colour in painted if colour in owners)

    in_spike = SPIKE.begins - 15 * MINUTE
    pixels = pixels_at(in_spike)
    start = provider.time_of(SPIKE.begins - 10 * MINUTE)
    of_host = provider.bytes_of(lambda flow: flow.source == HOST, start, start + 1)
    of_all = provider.bytes_of(lambda _: True, start, start + 1)
    assert pixels[HOST] / pixels.total() == pytest.approx(of_host / of_all, abs=0.03)
    page.point_at(provider.time_of(in_spike))
    assert any(HOST in line and "410 Mbit/s" in line for line in page.texts(".tip p"))

    in_outage = (OUTAGE_BEGINS + OUTAGE_ENDS) // 2
    assert not pixels_at(in_outage)
    page.point_at(provider.time_of(in_outage))
    page.shows(".tip", "No data, which does not mean no traffic")
    page.shows(".hint", "There is no data for")
    wait_for(lambda: "Loss on a path" in page.texts(".legend li"), "the mark of the loss")


def test_no_data_is_not_no_traffic(page, border, provider, spike):
    outage = f"from={provider.time_of(OUTAGE_BEGINS)}&to={provider.time_of(OUTAGE_ENDS)}"
    page.open(border.url, f"view=wan&{outage}")
    page.shows(".placeholder", "No data", "No data")
    assert set(page.texts(".figures dd")) == {"\N{EN DASH}"}
    page.open(border.url, f"{spike}&where=port=7")
    page.shows("#rows .placeholder", "No traffic in this time matches")
    assert page.figure("Mean") == "0 bit/s"


def test_conditions_are_negated_and_removed_and_back_returns(page, border, spike):
    page.open(border.url, spike)
    everyone = page.texts(ROW_LINKS)
    page.click(ROW_LINKS, HOST)
    assert (page.place["where"], page.place["key"]) == ([f"source={HOST}"], ["service"])
    page.click(".chip .negate")
    page.click("#keys a", "Address")
    assert page.place["where"] == [f"source!={HOST}"]
    page.shows(ROW_LINKS, *everyone[1:])

    page.click("#new-condition input")
    page.press("protocol=udp", Keys.ENTER)
    page.shows(ROW_LINKS, "192.0.2.130", "192.0.2.53")
    page.refresh()
    page.shows(ROW_LINKS, "192.0.2.130", "192.0.2.53")
    page.shows(".chip", "is not", "udp")
    page.click(".chip:nth-child(2) .remove")
    page.click(".chip .remove")
    page.shows(ROW_LINKS, *everyone)
    page.back()
    page.shows(ROW_LINKS, *everyone[1:])


def test_a_mistake_is_explained_and_can_be_taken_back(page, border, spike):
    page.open(border.url, f"{spike}&where=source=nonsense")
    page.shows("#rows [role=alert]", "'nonsense'")
    page.click(".chip .remove")
    assert page.texts(ROW_LINKS)[0] == HOST
    page.open(border.url, "page=constructor")
    page.shows("h1", "There is no page")


def test_a_row_of_every_key_leads_to_just_its_traffic(page, border, spike):
    page.open(border.url, spike)
    links = page.evaluate("[...document.querySelectorAll('#keys a')].map((link) => link.href)")
    assert len(links) == len(border.report()["keys"]) + 2  # and the two plain prefixes
    # Destinations work as sources do. No subnet is busy without its heavy hosts.
    for link in (link for link in links if not re.search("key=destination|-prefix$", link)):
        page.get(link)
        page.settle()
        total = page.texts("#rows td.total")[0]
        page.click(ROW_LINKS)
        assert page.figure("Total").startswith(total), link


def test_prefixes_are_plain(page, border, spike):
    page.open(border.url, spike)
    page.click("#keys a", "Prefix")
    page.shows(ROW_LINKS, "203.0.113.0/24", "192.0.2.0/24", "198.51.100.0/24")


def test_the_file_and_the_command_give_the_same_rows(page, border, provider, spike, tmp_path):
    page.open(border.url, f"{spike}&key=source,service&where=protocol!=udp")
    saved = list(csv.DictReader(page.download("Save as CSV", tmp_path).splitlines()))
    assert len(saved) == len(page.texts(ROW_LINKS)) == 5
    assert int(saved[0]["bytes"]) == provider.bytes_of(lambda flow: flow == SPIKE.flow)

    name, *arguments = shlex.split(page.texts("#command")[0])
    assert name == "trafficsketch"
    printed = run_json(*arguments)["heavy"]
    as_text = [{name: str(value or "") for name, value in row.items()} for row in printed]
    assert saved == as_text


def test_a_link_from_grafana_has_milliseconds(page, border, provider):
    start = provider.time_of(SPIKE.begins)
    page.open(border.url, f"view=wan&from={1000 * start}&to={1000 * (start + 600)}")
    assert page.texts(ROW_LINKS)[0] == HOST
    assert page.texts("#rows td.rate")[0] == "410 Mbit/s"


def test_the_page_of_an_address(page, border, provider, spike):
    page.open(border.url, spike)
    page.click("#rows .more a")
    page.shows("h1", HOST)
    page.shows("#sent-destination .row-link", SPIKE.flow.destination, "192.0.2.12")
    page.shows("#sent-service .names", "rsync", "https")
    page.shows("#received-source .row-link", "192.0.2.53")
    assert page.figure("Sent, mean") == "410 Mbit/s"
    assert page.figure("Received, mean") == "2.00 Mbit/s"

    page.click(".heading a", "initech")
    page.shows("#sent-source .row-link", HOST)
    page.click("#search input")
    page.press("192.0.2.128/25", Keys.ENTER)
    page.shows(".heading", "AS4200000000 Second Example · France")
    page.shows("#received-destination .row-link", SPIKE.flow.destination)
    received = provider.bytes_of(lambda flow: flow == SPIKE.flow)
    assert number_in(page.figure("Received"), "B") == pytest.approx(received, rel=ROUNDING)


def test_the_spike_is_found_by_keyboard(page, border, provider):
    start = provider.time_of(SPIKE.begins + HOUR)
    page.open(border.url, f"from={start}&to={provider.time_of(SPIKE.ends)}")
    page.tab_to(".area")
    page.press(Keys.END)
    page.shows(".tip p:not(.when)", "In", "Out")
    page.press(Keys.ENTER)
    page.tab_to(ROW_LINKS, HOST)
    page.press(Keys.ENTER)
    page.shows(ROW_LINKS, "tcp/873", "tcp/443")
    assert page.place["to"] == [str(provider.time_of(SPIKE.ends))]


@pytest.mark.parametrize(
    "place",
    [
        "",
        "view=wan&from=-24h&where=port!=25&where=protocol=tcp",
        "page=networks",
        f"page=address&address={HOST}",
        "page=path&path=uplink",
    ],
)
def test_every_page_is_accessible_in_both_themes_and_fits_a_phone(page, border, place):
    page.open(border.url, place)
    page.check_both_looks()
