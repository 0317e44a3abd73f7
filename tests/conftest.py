import os

import pytest
from hypothesis import settings

from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.hosts import Network
from tests.support.packets import SECRET

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


@pytest.fixture
def network():
    with Network() as made:
        yield made


@pytest.fixture
def start_daemon(tmp_path):
    """Starts `trafficsketch run` with the given settings, and stops it after the test."""
    daemons = []

    def start(settings=None, **options):
        folder = tmp_path / f"daemon{len(daemons)}"
        folder.mkdir()
        daemons.append(Daemon(folder, settings, **options))
        return daemons[-1].wait_until_serving()

    yield start
    for daemon in daemons:
        daemon.kill()
    for daemon in daemons:
        print(daemon.log)
        assert "Traceback" not in daemon.log


@pytest.fixture
def start_broker(tmp_path):
    brokers = []

    def start(*lines, **options):
        brokers.append(Mosquitto(tmp_path, *lines, **options))
        return brokers[-1].start()

    yield start
    for broker in brokers:
        broker.kill()


@pytest.fixture
def secret_file(tmp_path):
    (tmp_path / "secret").write_bytes(SECRET)
    return str(tmp_path / "secret")
