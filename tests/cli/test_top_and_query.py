import gzip
import math
import os
import pty
import subprocess

import pytest

from tests.support import needs
from tests.support.commands import COMMAND, refusal, run, run_json
from tests.support.packets import MACS, Flow, pcap
from tests.support.traces import traffic, write_capture

BIG = Flow("192.0.2.1", "198.51.100.2", 6, 50000, 443)
SMALL = Flow("2001:db8:1111:2222:3333:4444:5555:6666", "2001:db8::53", 17, 40000, 53)
FRAMES = [BIG.frame(bytes(946))] * 30 + [SMALL.frame(bytes(38))] * 60 + [MACS + b"\x08\x06"]
CAPTURE = pcap(FRAMES, times=[n * 10**8 for n in range(len(FRAMES))])


@pytest.fixture
def capture(tmp_path):
    path = tmp_path / "monday.pcap"
    path.write_bytes(CAPTURE)
    return path


def exactly(packets, size):
    bounds = ("", "_low", "_high")
    counts = {f"packets{bound}": packets for bound in bounds}
    return counts | {f"bytes{bound}": size for bound in bounds} | {"method": "exact"}


def words_of(done):
    return [" ".join(line.split()) for line in done.stdout.splitlines()]


def test_json_has_the_totals_and_bounded_rows(capture):
    top = run_json("top", capture)
    assert set(top.pop("unparsed").values()) == {0}
    assert top == {
        "packets": 91,
        "bytes": 36014,
        "ip_packets": 90,
        "ip_bytes": 36000,
        "key": "source",
        "by": "bytes",
        "threshold": 0.01,
        "complete": True,
        "omitted": 0,
        "from": 0,
        "to": 9,
        "seconds": 9,
        "hints": [],
        "epsilon": math.e / 4096,
        "delta": math.exp(-4),
        "heavy": [
            {"source": BIG.source, "share": 30 / 36, **exactly(30, 30_000)},
            {"source": SMALL.source, "share": 6 / 36, **exactly(60, 6000)},
        ],
    }


def test_key_unit_limit_and_threshold(capture):
    [row] = run_json("top", capture, "--key", "flow", "--by", "packets", "--limit", 1)["heavy"]
    assert SMALL._asdict().items() < row.items()
    [row] = run_json("top", capture, "--key", "destination-port", "--threshold", "50%")["heavy"]
    assert (row["protocol"], row["destination_port"]) == (6, 443)


def test_the_table_shows_whole_addresses(capture):
    lines = words_of(run("top", capture, "--key", "flow", prefix=["env", "TZ=UTC-2"]))
    assert lines[:2] == [
        "91 packets, 36.0 kB (32.0 kbit/s), in 9 s from 1970-01-01 02:00:00 to 02:00:09",
        "IP: 90 packets, 36.0 kB",
    ]
    assert lines[-3:] == [
        f"{SMALL.source} 2001:db8::53 udp 40000 53 6.00 kB 5.33 kbit/s 60 16.67%",
        "",
        "The figures are exact.",
    ]


def test_the_time_between_two_files_does_not_lower_the_rates(capture):
    later = pcap(FRAMES, times=[(1000 + n) * 10**8 for n in range(len(FRAMES))])
    found = run_json("top", capture, capture, "-", stdin=later)
    assert (found["from"], found["to"], found["seconds"]) == (0, 109, 18)


def test_a_table_has_ten_rows_when_nobody_has_the_threshold_but_json_has_none():
    even = pcap([Flow(f"192.0.2.{n}").frame() for n in range(200)])
    assert sum("192.0.2." in line for line in words_of(run("top", "-", stdin=even))) == 10
    assert "No source has 1% of" in run("top", "-", stdin=even).stdout
    assert run_json("top", "-", stdin=even)["heavy"] == []
    assert "No source has 1% of" in run("top", "-", "--threshold", "1%", stdin=even).stdout
    assert len(run_json("top", "-", "--threshold", "0", stdin=even)["heavy"]) == 200
    assert (
        "The limit leaves out 180 more." in run("top", "-", "--threshold", "0", stdin=even).stdout
    )


def test_the_prefix_keys_say_what_they_leave_out(capture):
    printed = run("top", capture, "--key", "destination-prefix").stdout
    assert "without its heavy hosts" in printed
    assert "--key destination/24" in printed


def test_what_would_be_ignored_in_silence_is_said(capture):
    assert "--key source,pair" in run("top", capture, "--key", "source", "--key", "pair").stderr
    [hint] = run_json("top", capture, "--where", "direction=in")["hints"]
    assert hint["code"] == "no_directions"


def test_conditions_names_and_csv(capture, tmp_path):
    (tmp_path / "s.yaml").write_text("networks: {'@home;=x': 192.0.2.0/24}")
    question = ["top", capture, "-c", tmp_path / "s.yaml", "--key", "source,service"]
    assert run(*question, "--csv").stdout.splitlines() == [
        "source,protocol,port,service,source_network,"
        "packets,packets_low,packets_high,bytes,bytes_low,bytes_high,share,method",
        f"{BIG.source},6,443,https,'@home;'=x,30,30,30,30000,30000,30000,{30 / 36},exact",
        f"{SMALL.source},17,53,dns,,60,60,60,6000,6000,6000,{6 / 36},exact",
    ]
    lines = words_of(run(*question, "--where", "protocol!=udp"))
    assert lines[2] == "Matching: 30 packets, 30.0 kB (26.7 kbit/s), 83.33% of the bytes"
    assert f"{BIG.source} @home;=x tcp 443 https 30.0 kB 26.7 kbit/s 30 100.00%" in lines


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--key", "sauce"], "no key 'sauce'"),
        (["--key", "source-as"], "takes those from -c FILE"),
        (["--where", "port=http"], "is no port"),
        (["--where", "port=53,protocol=udp"], "its own --where"),
        (["--csv", "--json"], "not both"),
    ],
)
def test_a_bad_question_is_refused_before_any_file_is_read(arguments, cause):
    assert cause in refusal(2, "top", "absent.pcap", *arguments)


def test_sampled_answers_repeat_and_a_sketch_file_keeps_its_sample_size(tmp_path):
    files = [write_capture(tmp_path / f"{n}.pcap", traffic(n, 20_000)) for n in range(5)]
    question = ["top", "--key", "source/16", "--threshold", "0"]
    sampled = run_json(*question, *files, "--sample-size", 256)
    assert {row["method"] for row in sampled["heavy"]} == {"sample"}
    assert run_json(*question, *files, "--sample-size", 256) == sampled

    many = pcap([Flow(source_port=port).frame() for port in range(9000)])
    run("sketch", "-", "-o", tmp_path / "s", "--sample-size", 9000, stdin=many)
    assert run_json(*question, tmp_path / "s")["heavy"][0]["method"] == "exact"
    assert run_json(*question, "-", stdin=many)["heavy"][0]["method"] == "sample"


def test_inputs_are_summed_and_may_come_from_a_pipe(capture):
    assert run_json("top", capture, "-", stdin=gzip.compress(CAPTURE))["packets"] == 182


def test_filter(capture):
    needs.libpcap()
    assert run_json("top", capture, "--filter", "ip6")["packets"] == 60
    assert "syntax error" in refusal(2, "top", capture, "--filter", "port and")


def test_query(capture):
    row = run_json("query", capture, "--source", BIG.source, "--destination", BIG.destination)
    assert run_json("top", capture, "--key", "pair")["heavy"][0].items() < row.items()
    assert (
        run_json("query", capture, "--source", "192.0.2.0/24", "--where", "port=53")["bytes"] == 0
    )
    assert run_json("query", capture, "--destination", "2001:DB8::/32")["packets"] == 60
    assert "10.0.0.1 0 B 0 bit/s 0 0.00%" in words_of(run("query", capture, "--source", "10.0.0.1"))


def test_a_cut_capture_is_counted_with_a_warning():
    done = run("top", "-", stdin=CAPTURE[:-3])
    assert done.returncode == 0
    assert done.stdout.startswith("90 packets")
    assert done.stderr.startswith("warning: standard input ends inside packet 91")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read: No such file"),
        (b"hello", "is not a capture"),
        (pcap([], link_type=189), "has link type 189"),
    ],
)
def test_a_bad_file_gets_one_line_and_status_1(capture, content, cause):
    path = capture.with_name("bad.pcap")
    if content is not None:
        path.write_bytes(content)
    assert refusal(1, "top", capture, path).startswith(f"{path} {cause}")


def test_a_file_name_cannot_steer_the_terminal():
    assert refusal(1, "top", "a\x1b[2J\nb").startswith(r"a\x1b[2J\nb cannot be read")


def test_a_threshold_below_the_error_of_the_sketches(capture):
    assert len(run_json("top", capture, "--threshold", "0.0001")["heavy"]) == 2
    assert run_json("top", capture, "--threshold", "0.0001", "--width", 27183)["epsilon"] < 0.0001


@pytest.mark.parametrize("threshold", ["-0.1", "5", "nan", "lots"])
def test_a_threshold_must_be_a_share(capture, threshold):
    assert "0.01 or 1%" in refusal(2, "top", capture, "--threshold", threshold)


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(capture):
    assert run("top", capture).stderr == ""
    ours, theirs = pty.openpty()
    command = [*COMMAND, "top", capture.name]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stderr=theirs, cwd=capture.parent, env=environment, check=True)
    os.close(theirs)
    shown = os.read(ours, 65536).decode()
    os.close(ours)
    assert "monday.pcap" in shown
    assert "━" in shown


@pytest.mark.parametrize(("closing", "printed"), [(">&-", False), ("2>&-", True)])
def test_a_closed_stream_is_no_error(capture, closing, printed):
    done = run("top", capture, prefix=["sh", "-c", f'"$@" {closing}', "sh"])
    assert (done.returncode, bool(done.stdout)) == (0, printed)


def test_no_part_of_an_address_becomes_an_emoji():
    source = "2001:db8:a:100:cd:1234:bee:1"
    assert source in run("top", "-", stdin=pcap([Flow(source, "::1").frame()])).stdout
