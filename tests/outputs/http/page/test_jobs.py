"""The jobs that the explorer is for, each in at most three clicks or drags from the overview."""

import pytest

from tests.support.page import ROUNDING, ROW_LINKS, number_in
from tests.support.provider import LOSING, SPIKE
from trafficsketch.traffic.history.pieces import MINUTE


@pytest.fixture
def overview(page, border):
    page.open(border.url)
    yield page
    assert 1 <= page.moves <= 3


def drag_over_the_spike(page, provider):
    margin = 12 * MINUTE
    page.drag_over(provider.time_of(SPIKE.begins + margin), provider.time_of(SPIKE.ends - margin))


def stretch_of(page):
    return [int(page.place[name][0]) for name in ("from", "to")]


def test_who_caused_last_nights_spike(overview, provider):
    drag_over_the_spike(overview, provider)
    assert overview.texts(ROW_LINKS)[0] == SPIKE.flow.source
    assert overview.texts("#rows .names")[0] == "initech"
    sent = provider.bytes_of(lambda flow: flow.source == SPIKE.flow.source, *stretch_of(overview))
    assert number_in(overview.texts("#rows td.total")[0], "B") == pytest.approx(sent, rel=ROUNDING)


def test_what_that_host_was_doing(overview, provider):
    drag_over_the_spike(overview, provider)
    overview.click(ROW_LINKS)
    overview.shows(ROW_LINKS, "tcp/873", "tcp/443")
    overview.shows("#rows .names", "rsync", "https")
    total = provider.bytes_of(lambda flow: flow == SPIKE.flow)
    assert number_in(overview.texts("#rows td.total")[0], "B") == pytest.approx(total, rel=ROUNDING)
    overview.click(ROW_LINKS)
    overview.shows(ROW_LINKS, SPIKE.flow.destination)


def test_which_customer_used_most_this_week(overview, provider):
    overview.click("#tabs a", "Networks")
    assert overview.texts(ROW_LINKS)[0] == "acme"  # today
    overview.click(".stretch a", "7 days")
    overview.shows(ROW_LINKS, "globex", "acme", "initech")
    used = provider.bytes_of(lambda flow: flow.destination in ("198.51.100.140", "198.51.100.141"))
    assert number_in(overview.texts("#rows td.rate")[0], "B") == pytest.approx(used, rel=ROUNDING)


def test_whose_packets_the_path_lost(overview):
    overview.shows("h1", "1 path losing packets")
    overview.click("#paths a", "uplink")
    overview.shows("#losers td.label", f"{LOSING.source} → {LOSING.destination}")
    assert float(overview.figure("Lost").split("%")[0]) == pytest.approx(25, abs=3)
