from contextlib import closing
from dataclasses import replace
from ipaddress import ip_network

from trafficsketch.aggregate.incidents.incident import Incident, Kind
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.outputs.history.incident_log import IncidentLog
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.shares import most_incidents
from trafficsketch.outputs.history.store import Store
from trafficsketch.times import Period
from trafficsketch.units import MEBIBYTE, SECOND

TARGET = ip_network("198.51.100.7")


def incident(second, is_open=False):
    times = (second * SECOND, (second + 1) * SECOND)
    return Incident("rule", "wan", TARGET, Kind.VOLUME, Match(TARGET), *times, is_open)


def test_the_oldest_that_have_ended_give_way_and_an_answer_counts_what_it_omits():
    most = most_incidents(MEBIBYTE)
    with closing(Store.in_memory(MEBIBYTE)) as store:
        store.keep_incidents([incident(0, is_open=True), *map(incident, range(1, 100))])
        reader = Reader(store.tables, incidents=[incident(100)])
        found, omitted = reader.incidents(None, Period(), 1000)
        assert [each.start // SECOND for each in found] == [0, *range(100 - most, 101)]
        assert omitted == 0
        assert reader.incidents("wan", Period(), 2) == ([incident(99), incident(100)], most)


def test_one_that_goes_on_is_written_now_and_then_and_at_its_end():
    log = IncidentLog()
    written = []
    for second in range(1, 71):
        log.add(replace(incident(0), last_seen=second * SECOND, is_open=second < 70))
        written += log.due()
        log.note_written(log.due())
    assert [each.last_seen // SECOND for each in written] == [1, 31, 61, 70]
    assert log.unwritten() == []
