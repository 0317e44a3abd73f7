"""Host names from a resolver on the loopback of a test host, through the system's own library."""

import contextlib
import json
import socket
import struct
import threading

import pytest

from tests.support.commands import COMMAND, run
from tests.support.mounts import with_own_files
from tests.support.waiting import wait_for
from trafficsketch.naming import reverse_dns


class Resolver(threading.Thread):
    """Names 192.0.2.1, and says that other addresses have no name. It answers only when allowed."""

    def __init__(self, host):
        super().__init__(daemon=True)
        self.asked = []
        self.may_answer = threading.Event()
        with host.entered():
            self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 53))

    def run(self):
        with contextlib.suppress(OSError):
            while True:
                query, client = self.socket.recvfrom(512)
                question = query[12 : query.index(b"\0", 12) + 5]
                self.asked.append(question)
                self.may_answer.wait()
                self.socket.sendto(query[:2] + self._answer(question), client)

    def _answer(self, question):
        if not question.startswith(b"\x011\x012\x010\x03192"):
            return struct.pack(">5H", 0x8183, 1, 0, 0, 0) + question
        name = b"\x06backup\x07example\0"
        record = struct.pack(">3HIH", 0xC00C, 12, 1, 60, len(name)) + name
        return struct.pack(">5H", 0x8180, 1, 1, 0, 0) + question + record


@pytest.fixture
def resolver(network):
    made = Resolver(network.a)
    made.start()
    with made.socket:
        yield made
    made.may_answer.set()


@pytest.fixture
def using_it(public_folder):
    """A prefix for a command, which then has a resolv.conf of its own."""
    files = {"/etc/resolv.conf": "nameserver 127.0.0.1\noptions timeout:30\n"}
    return with_own_files(public_folder, files)


def test_a_daemon_answers_at_once_and_has_the_name_later(
    network, resolver, using_it, start_daemon, steady_capture
):
    settings = {"points": {"wan": {"file": steady_capture}}}
    daemon = start_daemon(settings, host=network.a, command=[*using_it, *COMMAND])
    daemon.wait_for_metrics(
        lambda metrics: len(metrics.series("heavy_source_bytes_per_second")) == 2, "both"
    )

    def top_row():
        [row] = json.loads(daemon.get("/api/top?limit=1")[1])["heavy"]
        return row

    assert "source_name" not in top_row()
    daemon.reload(settings | {"reverse_dns": True})
    assert resolver.asked == []
    assert top_row()["source_name"] is None
    wait_for(lambda: resolver.asked, "the question")
    assert top_row()["source_name"] is None  # the resolver still keeps it waiting

    resolver.may_answer.set()
    wait_for(lambda: top_row()["source_name"] == "backup.example", "the name")
    assert len(resolver.asked) == 1  # once, and not for the row that is not shown
    assert "backup" not in daemon.get("/metrics")[1]


@pytest.mark.parametrize("answers", [True, False])
def test_a_command_does_not_wait_for_a_silent_resolver(
    network, resolver, using_it, steady_capture, tmp_path, answers
):
    (tmp_path / "s.yaml").write_text("reverse_dns: true\n")
    if answers:
        resolver.may_answer.set()

    def printed():
        done = run(
            "top", steady_capture, "-c", tmp_path / "s.yaml", prefix=[*network.a.prefix, *using_it]
        )
        assert "192.0.2.2" in done.stdout
        return done.stdout

    if answers:  # on a busy machine, a command may give up before the answer comes
        wait_for(lambda: "192.0.2.1  backup.example" in printed(), "the name")
    else:
        assert "source name" not in printed()
        assert resolver.asked


def test_the_cache_the_queue_and_the_threads_are_bounded(monkeypatch):
    released = threading.Event()
    asked = []

    def resolve(address):
        asked.append(address)
        released.wait()
        return f"name of {address}"

    monkeypatch.setattr(reverse_dns, "_resolve", resolve)
    monkeypatch.setattr(reverse_dns, "MAX_CACHED", 100)
    names = reverse_dns.ReverseDns()
    assert {names.name_of(str(number)) for number in range(5000)} == {None}
    wait_for(lambda: len(asked) == reverse_dns.MAX_THREADS, "every thread")
    released.set()
    names.wait(60)
    assert 100 < len(asked) <= reverse_dns.MAX_THREADS + reverse_dns.MAX_WAITING
    assert len(names._known) == 100


def test_whoever_waits_is_told_when_an_address_is_given_up(monkeypatch):
    asked = []
    monkeypatch.setattr(reverse_dns, "_resolve", asked.append)
    monkeypatch.setattr(reverse_dns, "SECONDS_TO_WAIT", -1)
    names = reverse_dns.ReverseDns()

    def ask_and_wait():
        with names._changed:  # so that the address is given up only once the wait has begun
            names.name_of("too late")
            names.wait(3600)

    waiter = threading.Thread(target=ask_and_wait, daemon=True)
    waiter.start()
    wait_for(lambda: not waiter.is_alive(), "the end of the wait")
    assert asked == []
