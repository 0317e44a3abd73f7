"""A point on several rings."""

import random
import time

import numpy as np

from tests.support.packets import LAYOUT, Flow
from tests.support.waiting import wait_for
from trafficsketch.config.model import Settings
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.setup import open_feeds
from trafficsketch.traffic.summary.adding import add_summary
from trafficsketch.traffic.summary.summary import Summary


def frames(count):
    choose = random.Random(1)
    for _ in range(count):
        source = f"198.18.{choose.randrange(128, 256)}.{choose.randrange(256)}"
        yield Flow(source, "198.18.0.2", 17, choose.randrange(4)).frame(choose.randbytes(1))


def test_workers_share_the_packets_and_give_the_same_bits(network):
    settings = Settings.model_validate(
        {"window": "1h", "points": {str(n): {"interface": "r0", "workers": n} for n in (1, 3)}}
    )
    with network.router.entered():  # the threads stay there
        feeds = [open_feeds(settings, name) for name in settings.points]
        reads = [0] * 3
        for number, ring in enumerate(feeds[1]):

            def counting(timeout, read=ring.read, number=number):
                found = read(timeout)
                reads[number] += len(found.records) if found else 0
                return found

            ring.read = counting
        points = [Point("", some, settings.plan, LAYOUT) for some in feeds]
        for point in points:
            point.start(lambda: None)
    network.a.send_frames("a0", frames(30_000))
    sums = [Summary(LAYOUT), Summary(LAYOUT)]
    for point, total in zip(points, sums, strict=True):
        point.stop()
        point.join(time.monotonic() + 20)
        for window in point.take_windows():
            add_summary(total, window.summary)
        total.packet_sample[:, 1] = 0  # each socket stamps a frame by itself
    assert sum(reads) == sums[0].totals.packets == 30_000
    assert min(reads) > 8000
    assert sums[0].totals == sums[1].totals
    assert np.array_equal(sums[0].cells, sums[1].cells)


def test_workers_outlive_their_interface_and_a_change_of_their_number(network, start_daemon):
    network.router.ip("link set r0 down")
    daemon, sent = start_daemon({"points": {"r0": {"workers": 3}}}, host=network.router), 0
    for step in ("down", "made anew", "made anew", "down", 2, 1, 4):
        if step in ("made anew", "down"):
            network.router.ip("link set r0 down" if step == "down" else "link del r0")
            daemon.wait_for_value("capture_up", 0)
            network.bring_up("r0", 18) if step == "down" else network.link_a()
            daemon.wait_for_value("capture_up", 1)
        else:
            assert daemon.reload({"points": {"r0": {"workers": step}}}).startswith("Reloaded")
        network.a.send_frames("a0", frames(500))
        sent += 500
        assert daemon.metrics_after(time.time()).value("packets_total") == sent
    wait_for(lambda: len(network.router.run("ss", "-0H").splitlines()) == 4, "four sockets")
