"""What may happen to a history, short of a crash."""

import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace

import pytest

from tests.support import needs
from tests.support.commands import run, run_json
from tests.support.history import (
    LAYOUT,
    MIDNIGHT,
    History,
    bytes_in,
    check_store,
    packets_in,
    top,
    window,
)
from tests.support.packets import SECRET
from tests.support.senders import Sender, at, collector_settings
from tests.support.waiting import wait_for
from trafficsketch.aggregate.aggregator import Aggregator
from trafficsketch.errors import UserError
from trafficsketch.outputs.history import recorder
from trafficsketch.outputs.history.past import Past
from trafficsketch.times import Period
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.subject import Subject
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.units import MEBIBYTE, SECOND

MANY = list(range(1, 601))
YEAR = 365 * DAY


def write(directory, *windows, **options):
    """One run of a daemon, which has the time to roll up."""
    with History(directory, **options) as history:
        for each in windows:
            history.add(each)
            wait_for(history.is_written, "the writer")
        with history.writer._lock:
            while history.writer._store.roll_up_one_before(windows[-1].span.start):
                pass
    return Past.in_directory(directory)


@pytest.fixture
def small_disk(tmp_path):
    needs.root()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", tmp_path], check=True)
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_an_answer_has_the_open_minute_and_a_restart_completes_it(tmp_path):
    first, second = (window(MIDNIGHT + n * 30 * SECOND, 5 + n, 30 * SECOND) for n in (0, 1))
    with History(tmp_path) as history:
        history.add(first)
        assert packets_in(history) == 5
    with History(tmp_path) as history:
        history.add(second)
        assert packets_in(history) == 11
    answer = top(Past.in_directory(tmp_path))
    assert answer.totals.packets == 11
    assert (answer.stretch.covered, answer.stretch.gaps, answer.hints) == (MINUTE, (), ())


def test_a_late_summary_counts_in_its_own_minute_hour_and_day(tmp_path):
    minutes = [MIDNIGHT, MIDNIGHT + MINUTE, MIDNIGHT + HOUR, MIDNIGHT + 2 * DAY]
    past = write(tmp_path, *map(window, minutes), window(MIDNIGHT + MINUTE, 100))
    assert packets_in(past, MIDNIGHT + MINUTE, MIDNIGHT + 2 * MINUTE) == 101
    assert packets_in(past, MIDNIGHT, MIDNIGHT + HOUR) == 102
    assert packets_in(past, MIDNIGHT, MIDNIGHT + DAY) == 103
    assert packets_in(past, MIDNIGHT + DAY) == 1
    assert check_store(tmp_path) == 3


def test_a_missing_point_is_named_until_its_summary_comes(tmp_path):
    north, south = (Sender(point, MIDNIGHT, layout=LAYOUT) for point in ("north/wan", "south/wan"))
    lacking = replace(north.window(3), missing=("south/wan",))
    with History(tmp_path) as history:
        history.add(lacking)
        answer = top(history)
        assert answer.stretch.missing == {"south/wan": 10 * SECOND}
        assert [hint.code for hint in answer.hints] == ["missing_points"]
        history.add(replace(south.window(4), is_late=True))
        answer = top(history)
        assert (answer.totals.packets, answer.stretch.covered) == (7, 10 * SECOND)
        assert (answer.stretch.missing, answer.hints) == ({}, ())


def test_the_time_of_a_point_that_is_often_missing_is_exact(tmp_path):
    windows = [
        window(MIDNIGHT + n * 30 * SECOND, 1, 30 * SECOND, missing=("south/wan",) * (n % 2))
        for n in range(130)
    ]
    past = write(tmp_path, *windows)
    assert top(past).stretch.missing == {"south/wan": 65 * 30 * SECOND}


def test_a_summary_that_comes_after_the_horizon_reaches_a_groups_history():
    aggregator = Aggregator(collector_settings("north/wan", "south/wan").plan, LAYOUT, at(0))
    north, south = (Sender(point, layout=LAYOUT) for point in ("north/wan", "south/wan"))
    held_back = [south.window(100) for _ in range(20)]
    with History(None) as history:
        for n in range(20):
            aggregator.add_to_groups(north.point, north.window(1))
            for each in held_back if n == 19 else ():
                aggregator.add_to_groups(south.point, each)
            history.add(*(each for _, each in aggregator.advance_groups(at(10 * n + 11))))
        answer = top(history)
    assert (answer.totals.packets, answer.stretch.covered) == (2020, 200 * SECOND)
    assert answer.stretch.missing == {}


def test_a_window_that_is_repeated_after_a_restart_counts_once(tmp_path):
    sender = Sender("north/wan", MIDNIGHT, layout=LAYOUT)
    windows = [sender.window(10**n) for n in range(3)]
    write(tmp_path, *windows[:2])
    assert packets_in(write(tmp_path, *windows)) == 111


@pytest.mark.parametrize("step", [-20 * YEAR, 20 * YEAR])
def test_a_clock_that_steps_by_years_deletes_nothing_and_counts_nothing_twice(tmp_path, step):
    right = [MIDNIGHT + n * 40 * MINUTE for n in range(6)]
    wrong = [start + step for start in right]
    starts = [*right[:3], *wrong, *right[3:]]
    past = write(tmp_path, *(window(start, 10**n) for n, start in enumerate(starts)))
    assert packets_in(past) == 111_111_111_111
    assert packets_in(past, MIDNIGHT, MIDNIGHT + DAY) == 111_000_000_111
    for n, start in enumerate(starts):
        assert packets_in(past, start, start + MINUTE) == 10**n
    assert check_store(tmp_path) > 0
    since_midnight = Period(MIDNIGHT).up_to(right[-1] + MINUTE)
    assert packets_in(past, *since_midnight) == 111_000_000_111


@pytest.mark.parametrize(
    "other", [Layout(LAYOUT.shape, b"another secret", 256), Layout(Shape(1024, 2, 4), b"s", 512)]
)
def test_the_past_stays_readable_across_a_change_of_secret_or_shape(tmp_path, other):
    write(tmp_path, window(MIDNIGHT, [1, 10**6, *MANY]))
    later = window(MIDNIGHT + MINUTE, [1, 10**6, *MANY], layout=other)
    past = write(tmp_path, later, window(MIDNIGHT + 2 * DAY, layout=other), layout=other)
    [before] = top(past, MIDNIGHT, MIDNIGHT + MINUTE).rows
    assert before.method == "sketch"
    assert before.packets_low <= 10**6 <= before.packets
    [across] = top(past, MIDNIGHT, MIDNIGHT + DAY).rows
    assert (across.fields, across.packets) == ({"source": "192.0.2.1"}, 2 * 10**6)
    assert across.method == "sample"
    with past.traffic("wan", Period()) as traffic:
        stats = Subject(traffic, Names()).stats()
    assert stats["distinct_flows"] is None
    assert "only totals" in stats["why_null"]
    assert stats["protocols"][0]["packets"] == stats["packets"]
    with pytest.raises(UserError, match="secret or the shape changes"):
        list(past.summaries("wan", Period(), None))


def test_a_stretch_across_a_change_of_the_window_is_whole(tmp_path):
    write(tmp_path, *(window(MIDNIGHT + n * 45 * SECOND, 1, 45 * SECOND) for n in range(4)))
    past = write(tmp_path, window(MIDNIGHT + 5 * MINUTE, 10, 5 * MINUTE))
    assert packets_in(past) == 14
    inside_the_long_window = top(past, MIDNIGHT + 7 * MINUTE, MIDNIGHT + 8 * MINUTE)
    assert inside_the_long_window.totals.packets == 10
    assert inside_the_long_window.stretch[:2] == (MIDNIGHT + 5 * MINUTE, MIDNIGHT + 10 * MINUTE)
    assert [hint.code for hint in inside_the_long_window.hints] == ["widened"]


def test_a_sketch_file_keeps_the_time_of_odd_windows_and_tells_of_missing_points(tmp_path):
    starts = [MIDNIGHT + n * 45 * SECOND for n in range(7)]
    write(tmp_path, *(window(start, 45, 45 * SECOND, missing=("a/b",)) for start in starts))
    (tmp_path / "secret").write_bytes(SECRET)
    assert run("sketch", tmp_path, "-o", tmp_path / "out").returncode == 0
    found = run_json("top", tmp_path / "out", "--secret-file", tmp_path / "secret")
    assert (found["packets"], found["seconds"]) == (315, 315)
    assert [hint["code"] for hint in found["hints"]] == ["missing_points"]


def test_the_last_minutes_are_written_while_another_process_reads(tmp_path):
    write(tmp_path, window(MIDNIGHT))
    with (
        Past.in_directory(tmp_path).traffic("wan", Period()),
        History(tmp_path, MEBIBYTE) as history,
    ):
        history.add(*(window(MIDNIGHT + n * MINUTE, MANY) for n in range(1, 11)))
        wait_for(lambda: history.writer.status.error, "the log to be full")
    assert packets_in(Past.in_directory(tmp_path)) == 1 + 10 * sum(MANY)


def test_a_lower_size_shrinks_the_files_and_a_removed_view_stays_until_it_gives_way(tmp_path):
    with History(tmp_path) as history:
        history.add(window(MIDNIGHT, 9), view="removed")
        history.add(*(window(MIDNIGHT + n * MINUTE, MANY) for n in range(150)))
        wait_for(history.is_written, "the writer")
    assert bytes_in(tmp_path) > 3 * MEBIBYTE
    (tmp_path / "notes.txt").write_bytes(bytes(100_000))
    with History(tmp_path, size=MEBIBYTE) as history:
        wait_for(lambda: 0 < history.writer.status.bytes_used <= MEBIBYTE, "smaller files")
        assert packets_in(history, view="removed") == 9
        assert packets_in(history) == 150 * sum(MANY)
        history.add(*(window(MIDNIGHT + n * DAY, MANY) for n in range(1, 40)))
        wait_for(history.is_written, "the writer")
    assert bytes_in(tmp_path) <= MEBIBYTE
    with pytest.raises(UserError, match="Give one of the history's views: wan"):
        packets_in(Past.in_directory(tmp_path), view="removed")


def test_a_full_disk_is_logged_once_and_writing_resumes(small_disk, caplog):
    directory = small_disk / "history"
    with History(directory) as history:
        history.add(window(MIDNIGHT))
        wait_for(history.is_written, "the writer")
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(5 * MEBIBYTE))
        history.add(*(window(MIDNIGHT + n * MINUTE, MANY) for n in range(1, 11)))
        wait_for(lambda: history.writer.status.failed_writes >= 2, "two failures")
        assert "disk is full" in history.writer.status.error
        assert packets_in(history) == 1 + 10 * sum(MANY)
        (small_disk / "filler").unlink()
        wait_for(lambda: not history.writer.status.error, "writing to resume")
    assert packets_in(Past.in_directory(directory)) == 1 + 10 * sum(MANY)
    assert [record.levelname for record in caplog.records].count("ERROR") == 1


def test_writing_begins_once_a_read_only_disk_can_be_written(small_disk):
    directory = small_disk / "history"
    write(directory, window(MIDNIGHT))
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert packets_in(Past.in_directory(directory)) == 1
    with History(directory) as history:
        history.add(window(MIDNIGHT + MINUTE, 10))
        assert history.writer.status.error
        subprocess.run(["mount", "-o", "remount,rw", small_disk], check=True)
        wait_for(lambda: not history.writer.status.error, "writing to begin")
    assert packets_in(Past.in_directory(directory)) == 11


def test_a_stalled_disk_holds_up_no_window_and_what_gives_way_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_UNWRITTEN_BYTES", 100_000)
    with History(tmp_path) as history:
        history.add(window(MIDNIGHT, MANY))
        wait_for(history.is_written, "the writer")
        with history.writer._lock:  # as while a write hangs
            history.add(*(window(MIDNIGHT + n * MINUTE, MANY) for n in range(1, 20)))
    dropped = history.writer.dropped
    answer = top(Past.in_directory(tmp_path))
    assert 0 < dropped < 19
    assert answer.totals.packets == (20 - dropped) * sum(MANY)
    assert answer.stretch.gaps == ((MIDNIGHT + MINUTE, MIDNIGHT + (1 + dropped) * MINUTE),)


def overwrite_the_start(path):
    path.write_bytes(b"not a database" + path.read_bytes()[14:])


def raise_the_version(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "advice"), [(overwrite_the_start, "move it away"), (raise_the_version, "Upgrade")]
)
def test_a_database_that_will_not_do_is_never_overwritten(tmp_path, caplog, spoil, advice):
    write(tmp_path, window(MIDNIGHT))
    path = tmp_path / "history.sqlite"
    spoil(path)
    before = path.read_bytes()
    with History(tmp_path) as history:
        history.add(window(MIDNIGHT + MINUTE, 5))
        wait_for(history.is_written, "the writer")
        assert packets_in(history) == 5
        assert advice in history.writer.status.error
    assert path.read_bytes() == before
    [record] = caplog.records
    assert advice in record.message
    with pytest.raises(UserError, match=advice):
        packets_in(Past.in_directory(tmp_path))


def test_a_damaged_section_gives_no_wrong_figure(tmp_path):
    past = write(tmp_path, window(MIDNIGHT, MANY))
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as connection, connection:
        facts = "CAST(replace(data, '180300', '180301') AS BLOB)"
        connection.execute(f"UPDATE sections SET data = {facts} WHERE name = 'facts'")
    with pytest.raises(UserError, match="does not match its checksum"):
        packets_in(past)
