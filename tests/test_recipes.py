"""Runs the commands of two pages of the docs, and compares what they print with the pages.

With UPDATE_EXPECTED set, it writes that into the pages instead.
"""

import os
import shlex
import struct

import numpy as np
import pytest

from tests.support import attacks, manual, traces
from tests.support.attacks import ANY, INTERNET, SUBNET, TCP, UDP, VICTIM, mixed, talk
from tests.support.commands import run
from tests.support.exports import whole_message
from tests.support.needs import ROOT
from tests.support.packets import Flow, pcap
from trafficsketch.units import SECOND

RECIPES = ROOT / "docs/recipes.md"
COMMANDS = ROOT / "docs/commands.md"
THREE_AT_NIGHT = 1_772_334_000 * SECOND  # on 1 March 2026, in UTC


def at_night(rows):
    rows["time"] += THREE_AT_NIGHT - traces.START
    return rows


def office(during):
    return mixed(
        talk(300, INTERNET, SUBNET, TCP, (443, ANY), 1200, flows=400, during=during),
        talk(100, INTERNET, VICTIM, UDP, (3478, 50000), 1100, flows=1, during=during),
    )


def backup(during):
    return talk(2000, "192.0.2.10", "198.51.100.20", TCP, (50514, 873), 1514, during=during)


def write_captures(folder):
    captures = {
        "now": mixed(office((0, 60)), backup((0, 60))),
        "night": mixed(office((0, 900)), backup((600, 780))),
        "attack": mixed(attacks.ordinary(), attacks.reflection(123, 482)),
        "mirror": np.repeat(office((0, 10)), 2),
    }
    for name, rows in captures.items():
        attacks.write_capture(folder / f"{name}.pcap", at_night(rows))

    lossy = traces.one_pair("192.0.2.10", "198.51.100.20", 20_000, 10, THREE_AT_NIGHT)
    others = traces.traffic(count=80_000, start=THREE_AT_NIGHT)
    left, _ = traces.losing(lossy, 0.1)
    traces.write_capture(folder / "ingress.pcap", traces.joined(others, lossy))
    traces.write_capture(folder / "egress.pcap", traces.delayed(traces.joined(others, left), 0.002))


def write_frames(path, frames, seconds):
    times = [THREE_AT_NIGHT + seconds * SECOND * n // len(frames) for n in range(len(frames))]
    path.write_bytes(pcap(frames, times=times))


def write_cloud_mirror(path):
    tunnel = Flow("10.0.0.5", "10.0.0.9", destination_port=4789)
    vxlan_header = struct.pack(">II", 0x08 << 24, 7 << 8)
    inner = [Flow(f"10.1.0.{2 + n % 7 // 5}").frame(n.to_bytes(1000)) for n in range(700)]
    write_frames(path, [tunnel.frame(vxlan_header + frame) for frame in inner], seconds=1)


def write_exports(path):
    """Each download goes to the router's address, and then to a host behind it."""
    fields = [(8, 4), (12, 4), (226, 4), (4, 1), (2, 4), (1, 4)]
    downloads = {"192.168.88.10": 90_000, "192.168.88.23": 30_000}
    rows = [("192.0.2.80", "203.0.113.1", host, 6, n, 1400 * n) for host, n in downloads.items()]
    messages = [whole_message(10, fields, *rows, sequence=len(rows) * n) for n in range(61)]
    frames = [Flow(destination_port=2055).frame(each) for each in messages]
    write_frames(path, frames, seconds=61 * 60)


@pytest.fixture
def in_a_folder(tmp_path):
    write_captures(tmp_path)
    write_cloud_mirror(tmp_path / "cloud.pcap")
    write_exports(tmp_path / "exports.pcap")
    [settings] = [text for text in manual.texts(RECIPES, "yaml") if text.startswith("networks:")]
    (tmp_path / "settings.yaml").write_text(settings)
    prefix = ["env", "-C", tmp_path, "TZ=UTC"]
    run("sketch", "night.pcap", "--history", "history", "--view", "wan", prefix=prefix)
    return prefix


def test_each_example_prints_what_its_page_shows(in_a_folder):
    def transcript(block):
        parts = []
        for line, _ in manual.commands(block):
            program, *arguments = shlex.split(line)
            assert program == "trafficsketch"
            done = run(*arguments, prefix=in_a_folder)
            assert done.returncode == 0, done.stderr
            parts.append(f"$ {line}\n{done.stdout}{done.stderr}")
        return "\n".join(parts)

    for page, count in (RECIPES, 8), (COMMANDS, 1):
        examples = manual.texts(page, "console")
        text = page.read_text()
        for example in examples:
            text = text.replace(example, transcript(example))
        if os.environ.get("UPDATE_EXPECTED"):
            page.write_text(text)
        assert len(examples) == count
        assert text == page.read_text()
