import shutil
import time

import pytest

from tests.support.daemon import serving
from tests.support.page import Page
from tests.support.provider import Provider
from tests.support.waiting import wait_for


@pytest.fixture(scope="package")
def chromium(tmp_path_factory):
    with Page(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def page(chromium):
    """A test fails if a script throws, or if the Content-Security-Policy refuses anything."""
    chromium.emulate()
    yield chromium
    chromium.get("about:blank")
    problems = [entry for entry in chromium.get_log("browser") if entry["source"] != "network"]
    assert problems == []


@pytest.fixture(scope="package")
def provider(tmp_path_factory):
    return Provider(tmp_path_factory.mktemp("provider"), time.time_ns())


@pytest.fixture(scope="module")
def border(provider, tmp_path_factory):
    """The provider's daemon, once it has seen its path lose packets."""
    folder = tmp_path_factory.mktemp("border")
    # A copy, since each run has its own offset between the captures, and so its own delay.
    history = shutil.copytree(provider.settings["history"]["directory"], folder / "history")
    settings = provider.settings | {"window": "500ms", "history": {"directory": str(history)}}
    with serving(folder, settings) as daemon:
        wait_for(lambda: daemon.report()["paths"]["uplink"]["state"] == "losing", "loss")
        yield daemon
