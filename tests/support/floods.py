"""A daemon with a rule on the test hosts' router, and a light flood that passes its limit."""

import contextlib
import socket
import threading
import time

from tests.support.hosts import B

LIMIT = 200  # packets a second


def settings_with(actions, **rule):
    rule = {"networks": "198.19.0.0/16", "packets_per_second": LIMIT, "hold": "1s"} | rule
    return {
        "points": {"wan": {"interface": "r0", "direction": "in"}},
        "rules": {"customers": {"actions": list(actions), **rule}},
        "actions": actions,
    }


@contextlib.contextmanager
def flooding(host, *targets, rate=4 * LIMIT, source_port=0, most_seconds=90):
    """Sends UDP to port 9 of each target, at that rate."""
    stopping = threading.Event()

    def send(sender):
        began = time.monotonic()
        sent = 0
        while not stopping.wait(0.005) and time.monotonic() - began < most_seconds:
            while sent < rate * (time.monotonic() - began):
                for target in targets or [B]:
                    sender.sendto(bytes(100), (target, 9))
                sent += 1

    with host.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("", source_port))
        thread = threading.Thread(target=send, args=[sender])
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
