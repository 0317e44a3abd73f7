"""A real daemon in a process of its own, and what it serves."""

import contextlib
import functools
import http.client
import json
import re
import signal
import subprocess
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import COMMAND
from tests.support.waiting import wait_for

FAST = {"listen": "127.0.0.1:0", "window": "250ms", "horizon": "3s"}
# In place of the directory in shipped settings: one beside the daemon's settings file.
OWN_HISTORY = {"history": {"directory": "history"}}


@functools.lru_cache(maxsize=4)
def _samples_of(page):
    """A test that waits gets the same page many times."""
    families = text_string_to_metric_families(page)
    return tuple(sample for family in families for sample in family.samples)


class Metrics:
    def __init__(self, page):
        self.samples = list(_samples_of(page))

    def series(self, name, **labels):
        return [
            sample
            for sample in self.samples
            if sample.name == f"trafficsketch_{name}" and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        """Of the one series that has these labels, or None."""
        found = self.series(name, **labels)
        assert len(found) <= 1, found
        return found[0].value if found else None


class Daemon:
    def __init__(self, folder, settings, host=None, arguments=None, command=COMMAND):
        if arguments is None:
            self.settings_file = folder / "settings.yaml"
            self.settings_file.write_text(yaml.safe_dump(FAST | settings))
            arguments = ["run", "-c", str(self.settings_file)]
        self.tls, self.headers = None, {}
        self._host, self._log = host, folder / "log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*(host.prefix if host else []), *command, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=folder,
            )

    @property
    def log(self):
        return self._log.read_text()

    def forget_log(self):
        """For a test that has caused a traceback on purpose."""
        self._log.write_text("")

    def wait_until_serving(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"Serving https?://127.0.0.1:(\d+)/", self.log)

        self.port = int(wait_for(address, "the daemon to serve")[1])
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def reload(self, settings):
        """Gives the line with the outcome. The file is replaced, as editors do, and is private."""

        def outcomes():
            return re.findall(r"^(?:Reloaded|.*The old settings stay).*", self.log, re.MULTILINE)

        new, before = self.settings_file.with_name("new"), len(outcomes())
        new.touch(mode=0o600)
        is_raw = isinstance(settings, bytes)
        new.write_bytes(settings if is_raw else yaml.safe_dump(FAST | settings).encode())
        new.replace(self.settings_file)
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: outcomes()[before:], lambda: f"a reload in\n{self.log}")[0]

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    def get(self, path, method="GET", body=None, **headers):
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.port, timeout=10, context=self.tls)
            if self.tls
            else http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        )
        with self._host.entered() if self._host else contextlib.nullcontext():
            connection.connect()
        with contextlib.closing(connection):
            connection.request(method, path, body, self.headers | headers)
            response = connection.getresponse()
            self.last_headers = response.headers
            return response.status, response.read().decode()

    def metrics(self):
        return Metrics(self.get("/metrics")[1])

    def report(self):
        return json.loads(self.get("/api/report")[1])

    def wait_for_metrics(self, condition, what):
        def matching():
            metrics = self.metrics()
            return metrics if condition(metrics) else None

        return wait_for(matching, lambda: f"{what} in\n{self.get('/metrics')[1]}")

    def wait_for_value(self, name, value, **labels):
        what = f"{name}{labels} = {value}"
        return self.wait_for_metrics(lambda m: m.value(name, **labels) == value, what)

    def metrics_after(self, moment):
        """The first page that counts everything before `moment`, a Unix time, in all views."""

        def closed(metrics):
            ends = [sample.value for sample in metrics.series("window_end_timestamp_seconds")]
            return len(ends) == len(metrics.series("packets_total")) and min(ends) >= moment

        return self.wait_for_metrics(closed, "the window to close")

    def status(self, field):
        """A number from /proc/PID/status."""
        text = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"^{field}:\s*(\d+)", text, re.MULTILINE)[1])


def in_horizon(daemon, view="all"):
    """The exact number of packets."""
    return (daemon.report()["views"][view]["horizon"] or {}).get("packets")


@contextlib.contextmanager
def serving(folder, settings):
    """Gives a daemon for several tests to share."""
    daemon = Daemon(folder, settings)
    try:
        yield daemon.wait_until_serving()
    finally:
        daemon.kill()
    assert "Traceback" not in daemon.log
