"""A simulated month, in a store that is too small for all of it, against the traffic itself."""

import random
from collections import Counter

import numpy as np
import pytest

from tests.support.history import (
    FIRST_SOURCE,
    LAYOUT,
    MIDNIGHT,
    History,
    bytes_in,
    check_store,
    top,
    window,
)
from tests.support.questions import number
from tests.support.waiting import wait_for
from trafficsketch.errors import UserError
from trafficsketch.outputs.history.past import Past
from trafficsketch.outputs.history.past_traffic import PastTraffic
from trafficsketch.outputs.history.tables import ALL_SKETCHES
from trafficsketch.times import Period
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.questions.keys import SKETCHED_KEYS
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.subject import Subject
from trafficsketch.units import MEBIBYTE, SECOND

SOURCES = 2000
SIZE = 24 * MEBIBYTE
END = MIDNIGHT + 30 * DAY + 5 * HOUR + 30 * MINUTE
OUTAGE = (MIDNIGHT + 10 * DAY + 7 * HOUR, MIDNIGHT + 13 * DAY)


@pytest.fixture(scope="module")
def traffic():
    """From each minute with a window to its packets by source. Who is heavy changes daily."""
    choose = np.random.default_rng(1)
    minutes = {*choose.integers(MIDNIGHT // MINUTE, END // MINUTE, 500).tolist()}
    minutes |= {*range(END // MINUTE - 200, END // MINUTE)}
    starts = [MINUTE * each for each in sorted(minutes)]
    rates = 3000 / np.arange(1, SOURCES + 1) ** 1.2
    return {
        start: choose.poisson(np.roll(rates, start // DAY % 7))
        for start in starts
        if not OUTAGE[0] <= start < OUTAGE[1]
    }


@pytest.fixture(scope="module")
def directory(traffic, tmp_path_factory):
    directory = tmp_path_factory.mktemp("history")
    with History(directory, SIZE) as history:
        for count, (start, packets) in enumerate(traffic.items()):
            history.add(window(start, packets))
            if count % 20 == 0:
                wait_for(history.is_written, "the writer")
                assert bytes_in(directory) <= SIZE
        wait_for(history.is_written, "the writer")
    assert (history.writer.dropped, history.writer.status.failed_writes) == (0, 0)
    return directory


@pytest.fixture(scope="module")
def past(directory):
    return Past.in_directory(directory)


def truth(traffic, start, end):
    own = [packets for minute, packets in traffic.items() if start <= minute < end]
    return len(own), np.sum(own, axis=0) if own else np.zeros(SOURCES, int)


def random_stretches(count):
    choose = random.Random(2)
    for _ in range(count):
        start = END - round(choose.choice([4 * HOUR, 5 * DAY, 31 * DAY]) * choose.random())
        yield start, start + round((END - start) * choose.random()) + 1


def test_the_store_is_full_and_every_sum_is_that_of_its_parts(directory):
    assert SIZE / 2 < bytes_in(directory) <= SIZE
    assert check_store(directory) > 50


def test_random_stretches_have_exact_totals_and_answers_within_their_bounds(traffic, past):
    rows = Counter()
    widened = 0
    for start, end in random_stretches(100):
        try:
            answers = [top(past, start, end), top(past, start, end, "source", "protocol=udp")]
        except UserError:
            assert truth(traffic, start - start % MINUTE, end)[0] == 0
            continue
        stretch = answers[0].stretch
        minutes, packets = truth(traffic, stretch.start, stretch.end)
        asked_for = [minute for minute in traffic if start < minute + MINUTE and minute < end]
        assert stretch.start <= asked_for[0] <= asked_for[-1] < stretch.end
        assert start - DAY < stretch.start < stretch.end < end + DAY
        widened += minutes > len(asked_for)
        assert stretch.covered == minutes * MINUTE
        for answer in answers:
            assert answer.totals.packets == sum(packets)
            assert answer.totals.bytes == 100 * sum(packets)
            listed = [number(row.fields["source"]) - FIRST_SOURCE for row in answer.rows]
            assert set(np.flatnonzero(packets >= 0.02 * sum(packets))) <= set(listed)
            for source, row in zip(listed, answer.rows, strict=True):
                rows[row.method, row.packets_low <= packets[source] <= row.packets_high] += 1
    assert 5 < widened < 70
    assert rows["sketch", True] > 500
    assert rows["sketch", False] <= 0.01 * rows["sketch", True]
    assert rows["sample", True] > 500
    assert rows["sample", False] <= 0.05 * rows["sample", True]


def test_the_latest_hours_are_kept_to_the_minute(traffic, past):
    start = END - 150 * MINUTE
    answer = top(past, start + SECOND, start + 2 * MINUTE)
    assert answer.stretch[:3] == (start, start + 2 * MINUTE, 2 * MINUTE)
    assert answer.totals.packets == sum(traffic[start] + traffic[start + MINUTE])


def test_an_outage_is_a_gap_and_never_zero_traffic(past):
    with pytest.raises(UserError, match="does not mean that there was no traffic"):
        top(past, OUTAGE[0] + HOUR, OUTAGE[1])
    answer = top(past, OUTAGE[0] - DAY, OUTAGE[1] + DAY)
    assert any(start <= OUTAGE[0] and OUTAGE[1] <= end for start, end in answer.stretch.gaps)
    assert "gaps" in [hint.code for hint in answer.hints]


@pytest.mark.parametrize(
    ("start", "step"), [(MIDNIGHT, DAY), (END - 12 * DAY, HOUR), (END - 5 * HOUR, MINUTE)]
)
def test_a_series_follows_its_rows_through_each_step(traffic, past, start, step):
    question = Question.parse("source", threshold=0, limit=8)
    series = past.series("wan", Period(start, END), step, question, Names())
    steps = series["steps"]
    assert [each["from"] for each in steps[1:]] == [each["to"] for each in steps[:-1]]
    assert min(each["to"] - each["from"] for each in steps) == step / SECOND
    sources = [number(row["source"]) - FIRST_SOURCE for row in series["heavy"]]
    held = Counter()
    for each in steps:
        minutes, packets = truth(traffic, each["from"] * SECOND, each["to"] * SECOND)
        assert each["seconds"] == 60 * minutes
        if not minutes:
            assert (each["heavy"], each["rest"]) == (None, None)
            held["gaps"] += 1
            continue
        counted = sum(row["packets"] for row in [*each["heavy"], each["rest"]])
        assert counted == pytest.approx(sum(packets), abs=len(sources))
        for source, row in zip(sources, each["heavy"], strict=True):
            held[row["packets_low"] <= packets[source] <= row["packets_high"]] += 1
    assert held["gaps"] > 0
    assert held[False] <= 0.05 * held[True]


def test_reading_only_some_sketches_changes_no_answer(past):
    class Everything(PastTraffic):
        def read(self, sketches):
            return super().read(ALL_SKETCHES)

    period = Period(MIDNIGHT, MIDNIGHT + 25 * DAY)
    with past._reading() as reader:
        assert len(reader.pieces(reader.topic("view", "wan"), period)) > 12
        some, everything = (
            Subject(kind(reader, "wan", period), Names()) for kind in (PastTraffic, Everything)
        )
        for key in [*SKETCHED_KEYS, "protocol"]:
            question = Question.parse(key, threshold=2 * LAYOUT.shape.epsilon, at_least=30)
            assert some.top(question) == everything.top(question), key
        for lookup in [("192.0.2.0/28", None), ("192.0.2.1", "198.51.100.7")]:
            found = some.look_up(Lookup.parse(*lookup), [])
            assert found == everything.look_up(Lookup.parse(*lookup), [])
            assert found["packets_low"] > 0
        assert some.stats() == everything.stats()
        assert some.stats()["distinct_sources"] == SOURCES
