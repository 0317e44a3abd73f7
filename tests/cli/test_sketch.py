import gzip
import os
import random
import subprocess

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, refusal, run, run_json
from tests.support.packets import Flow, pcap
from tests.support.senders import at, many_flows
from trafficsketch.cli.inputs import Inputs
from trafficsketch.units import SECOND

FLOWS = [Flow()] * 3000 + [Flow("2001:db8::1", "2001:db8::2")] * 1000 + many_flows(6000)
TIMED = [
    (at(i / 300), flow.frame()) for i, flow in enumerate(random.Random(1).sample(FLOWS, 10_000))
]


@pytest.fixture
def capture(tmp_path):
    def write(name, timed=TIMED):
        path = tmp_path / f"{name}.pcap"
        path.write_bytes(pcap([frame for _, frame in timed], times=[time for time, _ in timed]))
        return path

    return write


def sketch(*arguments, name="out"):
    path = arguments[0].with_name(f"{name}.sketch")
    done = run("sketch", *arguments, "-o", path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    return path


def windows(path):
    inputs = Inputs([str(path)])
    found = inputs.windows(inputs.files.headers[str(path)].span.length)
    return [((w.span.start - at(0)) // SECOND, w.totals.packets) for w in found]


def test_a_sketch_file_answers_as_its_capture_does(capture):
    whole = capture("whole")
    stored = sketch(whole)
    assert windows(stored) == [(0, 3000), (10, 3000), (20, 3000), (30, 1000)]
    for question in (["top", "--key", "flow"], ["query", "--source", "64.0.0.0/7"]):
        assert run_json(*question, stored) == run_json(*question, whole)
    assert (
        run_json("top", whole, "-", stdin=gzip.compress(stored.read_bytes()))["packets"] == 20_000
    )


def test_merged_files_are_the_bytes_of_the_merged_traffic_in_any_order(capture):
    whole = sketch(capture("whole"), name="whole").read_bytes()
    shuffled = random.Random(2).sample(TIMED, len(TIMED))
    one = sketch(capture("one", shuffled[:6000]), name="one")
    other = capture("other", shuffled[6000:])
    assert sketch(other, one).read_bytes() == whole
    assert sketch(one, sketch(other, name="other"), name="one").read_bytes() == whole


def test_windows_can_be_made_longer_but_not_shorter(capture):
    stored = sketch(capture("whole"), "--window", "5s", name="short")
    assert len(windows(sketch(stored))) == 7
    assert windows(sketch(stored, "--window", "20s")) == [(0, 6000), (20, 4000)]
    assert "a multiple of 5s" in refusal(2, "sketch", stored, "--window", "2s", "-o", stored)
    assert len(windows(stored)) == 7


def test_years_between_two_packets_cost_nothing(capture):
    stored = sketch(capture("sparse", [(0, Flow().frame()), (at(0), Flow().frame())]))
    assert [packets for _, packets in windows(stored)] == [1, 1]
    adjacent = capture("adjacent", [(at(-10), Flow().frame()), (at(0), Flow().frame())])
    assert stored.stat().st_size <= sketch(adjacent, name="adjacent").stat().st_size < 4096


def test_a_capture_without_packets_gives_a_file_that_opens(capture):
    empty = sketch(capture("none", []), name="empty")
    whole = sketch(capture("whole"), name="whole")
    assert run_json("top", empty)["packets"] == 0
    assert sketch(empty, whole).read_bytes() == whole.read_bytes()


def test_the_shape_comes_from_the_file_and_the_secret_must_match(capture, secret_file):
    whole = capture("whole")
    secret = ["--secret-file", secret_file]
    wide = sketch(whole, "--width", 10_000, *secret, name="wide")
    assert run_json("top", whole, wide, "--threshold", 0.0005, *secret)["packets"] == 20_000
    assert "wide.sketch uses another secret. Give --secret-file" in refusal(1, "top", wide)
    line = refusal(1, "top", sketch(whole, *secret), wide, *secret)
    assert "wide.sketch uses width 10000, not 4096" in line
    assert "no packets to --filter" in refusal(2, "top", wide, "--filter", "udp")


def test_an_option_that_a_sketch_file_cannot_take_is_refused_before_a_pipe_is_read(capture):
    command = [*COMMAND, "diff", sketch(capture("whole")), "-", "--filter", "udp"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.wait(30) == 2
        assert b"no packets to --filter" in process.stderr.read()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-1], "is damaged: summary 4 has"),
        (lambda data: data[:500] + b"oops" + data[504:], "summary 1 does not match its checksum"),
        (lambda data: data[: int.from_bytes(data[8:12], "little")], "summary 2 is cut short"),
        (lambda data: data + b"\n", "summary 5 is cut short"),
        (lambda data: b"TSKS\2" + data[5:], "uses format version 2, not 1. Upgrade"),
    ],
)
def test_a_damaged_file_is_refused(capture, damage, cause):
    stored = sketch(capture("whole"))
    stored.write_bytes(damage(stored.read_bytes()))
    assert cause in refusal(1, "top", stored)


def test_a_failure_leaves_the_old_file_and_nothing_else(capture, tmp_path):
    whole = capture("whole")
    stored = sketch(whole)
    before = stored.read_bytes()
    small_disk = [needs.program("prlimit"), "--fsize=50000"]
    assert "cannot be written" in refusal(1, "sketch", whole, "-o", stored, prefix=small_disk)
    assert "damaged" in refusal(
        1, "sketch", "-", "-o", stored, stdin=whole.read_bytes() + b"\xff" * 16
    )
    assert "would be lost" in refusal(2, "sketch", whole, "-o", whole)
    assert "No such file" in refusal(1, "sketch", whole, "-o", tmp_path / "absent/out")
    assert stored.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == [stored, whole]


def test_inputs_read_at_once_give_the_bytes_of_inputs_read_in_turn(tmp_path):
    paths = [tmp_path / f"{seed}.pcap" for seed in range(5)]
    for seed, path in enumerate(paths):
        frames = [flow.frame() for flow in many_flows(3000, seed % 4)]
        path.write_bytes(pcap(frames, times=[(seed + i) * 10**7 for i in range(3000)]))
    one_core = [needs.program("taskset"), "-c", str(min(os.sched_getaffinity(0)))]
    for name, prefix in {"together": [], "in turn": one_core}.items():
        assert run("sketch", *paths, "-o", tmp_path / name, prefix=prefix).returncode == 0
    assert (tmp_path / "together").read_bytes() == (tmp_path / "in turn").read_bytes()
    assert run_json("stats", *paths) == run_json("stats", *paths, prefix=one_core)
    paths[3].write_bytes(b"no capture at all")
    assert "3.pcap is not a capture" in refusal(1, "top", *paths)
