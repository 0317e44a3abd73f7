"""The explorer in a browser, used as a person would use it."""

import json
import re
from urllib.parse import parse_qs, urlsplit

from selenium.webdriver import ActionChains

from tests.support import needs
from tests.support.browser import Browser
from tests.support.waiting import wait_for

ROW_LINKS = "#rows .row-link"
ROUNDING = 0.005  # of a figure, since the page gives three digits

_FACTORS = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}

_MIDDLE_OF_TEXT = """
const [selector, text] = arguments;
const found = [...document.querySelectorAll(selector)]
  .find((each) => each.checkVisibility() && each.innerText.includes(text));
if (!found) return null;
found.scrollIntoView({ block: "center" });
const [{ x, y, width, height }] = found.getClientRects();
return [x + width / 2, y + height / 2];
"""

_PLACE_OF_TIME = """
const [time] = arguments;
const chart = document.querySelector("time-chart");
chart.scrollIntoView({ block: "center" });
const { from, to } = chart.model;
const { x, y, width, height } = chart.querySelector(".area").getBoundingClientRect();
return [x + (width * (time - from)) / (to - from), y + height / 2];
"""

_COLOURS_AT = """
const canvas = document.querySelector("time-chart canvas");
const x = arguments[0] - canvas.getBoundingClientRect().x;
const copy = new OffscreenCanvas(1, canvas.height).getContext("2d");
copy.drawImage(canvas, -Math.round(x), 0);
const { data } = copy.getImageData(0, 0, 1, canvas.height);
const colours = [];
for (let at = 0; at < data.length; at += 4) {
  if (data[at + 3] === 255) colours.push(`rgb(${data.slice(at, at + 3).join(", ")})`);
}
return colours;
"""

_AXE_FAULTS = """
return axe.run({ resultTypes: ["violations"] }).then(({ violations }) =>
  violations.map(({ id, impact, nodes }) => ({ id, impact, at: nodes.map(({ html }) => html) })),
);
"""


def number_in(text, unit):
    """Reads the likes of "62.8 Mbit/s"."""
    match = re.search(rf"([\d.,]+) ([kMGT]?){unit}", text)
    assert match, f"{text!r} is not in {unit}"
    return float(match[1].replace(",", "")) * _FACTORS[match[2]]


class Page(Browser):
    """Each move returns when the page has all its answers. `moves` counts clicks and drags."""

    moves = 0

    def open(self, url, place=""):
        self.get("about:blank")  # so that nothing is left of the page before
        self.get(f"{url}/#{place}")
        self.moves = 0
        self.settle()

    def settle(self):
        # The change of the address reaches the page in a task of its own.
        self.execute_async_script("setTimeout(arguments[0])")
        wait_for(
            lambda: self.evaluate("document.getElementById('page').ariaBusy") == "false",
            lambda: f"the answers for {self.texts('body')}",
        )

    @property
    def place(self):
        """The parameters in the address bar, each as a list."""
        return parse_qs(urlsplit(self.current_url).fragment)

    def shows(self, selector, *parts):
        """Waits until the elements are as many as the parts, and each holds its own."""

        def matches():
            texts = self.texts(selector)
            return len(texts) == len(parts) and all(map(str.__contains__, texts, parts))

        wait_for(matches, lambda: f"{parts} in {self.texts(selector)}")

    def figure(self, name):
        """The text of the first figure with that name."""
        names = self.texts(".figures dt")
        return self.texts(".figures dd")[names.index(name)]

    def click(self, selector, text=""):
        """Clicks with the mouse, and so hits whatever lies on top of the element."""
        middle = wait_for(
            lambda: self.execute_script(_MIDDLE_OF_TEXT, selector, text),
            lambda: f"{text!r} in {self.texts(selector)}",
        )
        self._drag(middle, middle)

    def drag_over(self, start, end):
        """Drags between two Unix times in the first chart."""
        self._drag(self._place_of(start), self._place_of(end))

    def point_at(self, time):
        actions = ActionChains(self, duration=0).w3c_actions
        actions.pointer_action.move_to_location(*self._place_of(time))
        actions.perform()

    def colours_at(self, time):
        """The colour of each painted pixel of the first chart at that time, from the top down."""
        x, _ = self._place_of(time)
        return self.execute_script(_COLOURS_AT, x)

    def tab_to(self, selector, text=""):
        """Presses Tab until such an element has the focus."""
        has_focus = (
            f"document.activeElement.matches({json.dumps(selector)})"
            f" && document.activeElement.innerText.includes({json.dumps(text)})"
        )
        for _ in range(100):
            self.press("\t")
            if self.evaluate(has_focus):
                return
        raise AssertionError(f"Tab does not reach {selector} with {text!r}")

    def download(self, button, folder):
        """Gives the text of the CSV file that the button saves."""
        behaviour = {"behavior": "allow", "downloadPath": str(folder)}
        self.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
        self.click("button", button)
        [file] = wait_for(lambda: list(folder.glob("*.csv")), "the file")
        return wait_for(file.read_text, "its text")

    def check_both_looks(self):
        """Has axe-core check the page: light on a desktop, and dark on the narrowest phone."""
        self.execute_script(needs.npm_file("axe-core/axe.min.js").read_text())
        backgrounds = set()
        for width, scheme in ((1280, "light"), (320, "dark")):
            self.emulate(width, scheme=scheme)
            faults = self.execute_script(_AXE_FAULTS)
            assert faults == [], faults
            assert self.evaluate("document.documentElement.scrollWidth") <= width
            backgrounds.add(self.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert len(backgrounds) == 2

    def _place_of(self, time):
        return self.execute_script(_PLACE_OF_TIME, time)

    def _drag(self, start, end):
        actions = ActionChains(self, duration=0).w3c_actions
        actions.pointer_action.move_to_location(*start).pointer_down()
        actions.pointer_action.move_to_location(*end).pointer_up()
        actions.perform()
        self.moves += 1
        self.settle()
