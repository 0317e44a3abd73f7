"""How soon the explorer shows its pages, on the year's history of `benchmarks.history`."""

import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.daemon import free_port, start_daemon
from benchmarks.history import KINDS_OF_WINDOW, busy_window, fill
from benchmarks.measure import Targets
from tests.support.browser import Browser
from tests.support.packets import Flow, pcap
from tests.support.waiting import wait_for
from trafficsketch.outputs.history.directory import Directory
from trafficsketch.outputs.history.shares import DEFAULT_SIZE
from trafficsketch.outputs.history.store import Store
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET
from trafficsketch.traffic.windows.span import window_start
from trafficsketch.units import SECOND

RUNS = 5
MOST_SECONDS_FOR_THE_FIRST_VIEW = 1

FIRST_VIEW = "The overview, as it opens"
PLACES = {
    FIRST_VIEW: "",
    "The overview, for a year": "from=-365d",
    "Sources, for a day": "view=wan&from=-24h",
    "Sources, for a year": "view=wan&from=-365d",
    "A prefix, for a day": "page=address&address=97.0.0.0/8",
}

# Notes the seconds since the browser was sent to the page, at the frames that show these.
STOPWATCH = """
window.seconds = {};
requestAnimationFrame(function look() {
  const now = performance.now() / 1000;
  if (document.querySelector("time-chart canvas")) seconds.chart ??= now;
  if (document.getElementById("page")?.ariaBusy === "false") seconds.all ??= now;
  requestAnimationFrame(look);
});
"""


def write_history(path: Path) -> None:
    windows = [busy_window(seed) for seed in range(KINDS_OF_WINDOW)]
    with (
        closing(Directory(path)) as directory,
        closing(Store.in_directory(directory, DEFAULT_SIZE)) as store,
    ):
        fill(store, windows, window_start(time.time_ns(), MINUTE))


def serve(stack: ExitStack, folder: Path) -> str:
    """Starts a daemon on the folder's history, with a packet a second. Gives its address."""
    times = range(0, 3600 * SECOND, SECOND)
    (folder / "wan.pcap").write_bytes(pcap([Flow().frame()] * len(times), times=times))
    (folder / "secret").write_bytes(PUBLIC_SECRET)
    settings = {
        "listen": free_port(),
        "secret_file": "secret",
        "history": {"directory": "history"},
        "points": {"wan": {"file": "wan.pcap"}},
    }
    start_daemon(stack, folder, settings, until=lambda report: report["views"]["wan"]["horizon"])
    return f"http://127.0.0.1:{settings['listen']}"


def seconds_to_show(browser: Browser, url: str) -> dict[str, float]:
    browser.get("about:blank")
    browser.execute_cdp_cmd("Network.clearBrowserCache", {})
    browser.get(url)
    return wait_for(lambda: browser.evaluate("seconds.all && seconds"), url, timeout=120)


def time_pages(folder: Path, targets: Targets) -> None:
    with ExitStack() as stack:
        url = serve(stack, folder)
        browser = stack.enter_context(Browser(stack.enter_context(tempfile.TemporaryDirectory())))
        browser.emulate()
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": STOPWATCH})
        print("| Page | Seconds to its chart | To all of it |\n| --- | --- | --- |")
        for name, place in PLACES.items():
            runs = [seconds_to_show(browser, f"{url}/#{place}") for _ in range(RUNS)]
            to_chart = statistics.median(run["chart"] for run in runs)
            to_all = statistics.median(run["all"] for run in runs)
            print(f"| {name} | {to_chart:.2f} | {to_all:.2f} |", flush=True)
            if name == FIRST_VIEW:
                targets.require(to_chart < MOST_SECONDS_FOR_THE_FIRST_VIEW, name)


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        write_history(Path(name, "history"))
        time_pages(Path(name), targets)
    targets.exit()


if __name__ == "__main__":
    main()
