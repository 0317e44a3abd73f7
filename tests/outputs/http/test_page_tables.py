"""The page has no build step, so it repeats a few of the daemon's tables. They must agree."""

import re

from tests.support.needs import ROOT
from trafficsketch.aggregate.path_window import Invalid
from trafficsketch.traffic.questions.services import PROTOCOLS

STATIC = ROOT / "src/trafficsketch/outputs/http/static"


def table_in(script, name):
    """Reads a constant whose entries are texts, one a line."""
    [body] = re.findall(rf"(?s)const {name} = {{\n(.*?)\n}};", (STATIC / script).read_text())
    return dict(re.fullmatch(r'  (\w+): "(.*)",', line).groups() for line in body.splitlines())


def test_the_page_names_protocols_as_the_daemon_does():
    on_the_page = table_in("core/keys.js", "PROTOCOLS")
    assert {int(number): name for number, name in on_the_page.items()} == PROTOCOLS


def test_the_page_explains_every_reason_for_which_a_path_is_invalid():
    assert table_in("parts/path-state.js", "WHY_INVALID").keys() == set(Invalid)
