import ctypes
import gc
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import needs
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.hosts import Network
from tests.support.packets import SECRET, Flow, pcap

# The options of mallopt(3).
M_TRIM_THRESHOLD = -1
M_MMAP_MAX = -4

OBJECTS_BETWEEN_COLLECTIONS = 50_000

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def keep_freed_memory():
    """Many tests make arrays of a million packets, and new pages take a third of their time."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 1 << 30)


def pytest_configure():
    keep_freed_memory()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # A script's background job starts with SIGINT ignored, and the commands would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The tests and their modules stay to the end, so the garbage collector can pass them over."""
    gc.freeze()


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
def public_folder():
    """Unlike `tmp_path`, it can be read by a daemon that has given up root."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture
def secret_file(tmp_path):
    (tmp_path / "secret").write_bytes(SECRET)
    return str(tmp_path / "secret")


@pytest.fixture(scope="session")
def pem(tmp_path_factory):
    """From a name to the path of a certificate or a key."""
    folder = tmp_path_factory.mktemp("certificates")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    authority = ["-addext", "keyUsage=keyCertSign"]
    extras = {"ca": authority, "stranger": authority, "client": signed}
    extras["server"] = [*signed, "-addext", "subjectAltName=IP:127.0.0.1"]
    for name, extra in extras.items():
        command = [needs.program("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes"]
        command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem", *extra]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return lambda name: str(folder / name)


@pytest.fixture
def steady_capture(tmp_path):
    """A minute in which 192.0.2.1 has most of the bytes, and 192.0.2.2 most of the packets."""
    small = Flow("192.0.2.2", "198.51.100.9", 6, 40000, 443).frame()
    frames = [Flow().frame(bytes(958)), small, small, small] * 1200
    path = tmp_path / "steady.pcap"
    path.write_bytes(pcap(frames, times=[i * 12_500_000 for i in range(len(frames))]))
    return str(path)
