"""A history that users have stored must open, whole, in every later release.

`python -m tests.test_stored_history` wrote the store, which never changes once it is released.
"""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from tests.support import needs
from tests.support.commands import run_json
from tests.support.history import MIDNIGHT, History, check_store, packets_in, top, window
from tests.support.waiting import wait_for
from trafficsketch.outputs.history.past import Past
from trafficsketch.times import Period
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.path_records import PathRecord, Quantile
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.units import SECOND

FORMAT_1 = needs.ROOT / "tests/data/history-1"

AT_0312 = MIDNIGHT + 3 * HOUR + 12 * MINUTE
LIGHT = [10] * 400  # more sources than the flow sample holds


def write_format_1():
    loss = PathRecord(
        Coverage(((AT_0312, AT_0312 + MINUTE),)),
        ingress_packets=1000,
        egress_packets=950,
        lost_packets=50,
        floor_packets=2,
        delays={"0.5": Quantile(0.004, 1000)},
        losing={("192.0.2.1", "198.51.100.7"): 50},
    )
    with History(FORMAT_1) as history:
        history.add(window(AT_0312 - MINUTE, [30, 20]), window(AT_0312, [0, 90_000, *LIGHT]))
        history.add(replace(window(AT_0312, 5), missing=("south/wan",)), view="border")
        history.writer.submit(lambda recorder: recorder.add_path_result("link", AT_0312, loss))
        history.add(window(MIDNIGHT + DAY + HOUR, [0, 0, 7]))
        wait_for(lambda: history.is_written() and history.writer.status.oldest, "the writer")
        with history.writer._lock:
            while history.writer._store.roll_up_one_before(MIDNIGHT + DAY + HOUR):
                pass


@pytest.fixture
def directory(tmp_path):
    """A copy, since even a reader leaves files beside a database."""
    return shutil.copytree(FORMAT_1, tmp_path / "history")


def test_format_1_gives_its_known_answers(directory):
    times = ["--from", "2024-10-04T03:12:00Z", "--to", "2024-10-04T03:13:00Z"]
    found = run_json("top", directory, "--view", "wan", *times)
    assert (found["packets"], found["bytes"], found["seconds"]) == (94_000, 9_400_000, 60)
    [row] = found["heavy"]
    assert (row["source"], row["packets"], row["method"]) == ("192.0.2.1", 90_000, "sketch")
    stats = run_json("stats", directory, "--view", "wan")
    assert (stats["packets"], stats["distinct_sources"], stats["seconds"]) == (94_057, 402, 180)
    assert stats["gaps"] == [{"from": 1_728_011_580, "to": 1_728_090_000}]

    past = Past.in_directory(directory)
    [row] = top(past, 0, MIDNIGHT + DAY, "source", "protocol=udp").rows
    assert (row.packets, row.method) == (90_020, "sample")
    assert top(past, view="border").stretch.missing == {"south/wan": 60 * SECOND}
    path = past.path_series("link", Period(), None)
    assert (path["loss"]["loss_ratio"], path["loss"]["floor_ratio"]) == (0.05, 0.002)
    assert path["loss"]["losing"] == [
        {"source": "192.0.2.1", "destination": "198.51.100.7", "lost_packets": 50}
    ]
    assert path["delay_seconds"] == {"0.5": 0.004}


def test_format_1_can_be_added_to(directory):
    with History(directory) as history:
        history.add(window(AT_0312, 100))
    assert packets_in(Past.in_directory(directory), MIDNIGHT, MIDNIGHT + DAY) == 94_150
    assert check_store(directory) == 2


def test_format_1_is_as_the_docs_say(directory):
    with closing(sqlite3.connect(directory / "history.sqlite")) as connection:
        assert list(connection.execute("PRAGMA application_id")) == [(int.from_bytes(b"TSKH"),)]
        assert list(connection.execute("PRAGMA user_version")) == [(1,)]
        roots = "SELECT start, length FROM pieces WHERE is_root AND name = 'wan' ORDER BY start"
        assert list(connection.execute(roots)) == [(MIDNIGHT, DAY), (MIDNIGHT + DAY + HOUR, MINUTE)]


if __name__ == "__main__":
    write_format_1()
