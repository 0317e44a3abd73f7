"""The short cut for a datagram of one set must change nothing but the time."""

import random
from collections import Counter

import pytest

from tests.support.exports import DIRECTED, IPV4, TOTALS, data, message, netflow5, options, template
from trafficsketch.inputs.exports import decoder as decoding
from trafficsketch.inputs.exports.decoder import Decoder
from trafficsketch.units import SECOND

RATE = [(149, 4), (34, 4)]
MORE_FIELDS = {
    "plain": (IPV4, lambda _: ()),
    "directed": (DIRECTED, lambda pick: (pick(40), pick(40), pick(2))),
    "totals": (TOTALS, lambda _: (1000, 2000)),
}


def untidy_datagrams(seed):
    """Routers change their templates and rates, skip numbers, and send several sets or none."""
    chance = random.Random(seed)
    pick = chance.randrange
    kinds = {}
    sequences = Counter()
    stream = None
    for _ in range(600):
        if stream is None or chance.random() < 0.3:
            stream = (f"192.0.2.{pick(3)}", pick(2), 9 + pick(2))
            template_id = 256 + pick(2)
        exporter, port, version = stream
        header = {"sequence": sequences[stream]}
        luck = chance.random()
        if luck < 0.03 or (stream, template_id) not in kinds:
            kind = kinds[stream, template_id] = chance.choice(list(MORE_FIELDS))
            sets = [template(version, template_id, MORE_FIELDS[kind][0])]
            yield exporter, port, message(version, *sets, **header)
        elif luck < 0.06:
            yield exporter, port, options(version, RATE, (0, 1 + pick(9)), **header)
        else:
            fields, more = MORE_FIELDS[kinds[stream, template_id]]
            flow = (f"198.51.100.{pick(3)}", "203.0.113.1", 6, 5000, 443)
            rows = [(*flow, 1 + pick(9), 600 + pick(900), *more(pick)) for _ in range(pick(4))]
            sets = [data(template_id, fields, *rows, padding=pick(3))] * (2 if luck > 0.9 else 1)
            sequences[stream] += len(rows) * len(sets) if version == 10 else 1
            if chance.random() < 0.95:
                yield exporter, port, message(version, *sets, **header)


def outcome(datagrams):
    decoder = Decoder()
    batches = []
    for number, datagram in enumerate(datagrams, 1):
        decoder.receive(*datagram, time=number)
        if number % 100 == 0:
            batches.append(decoder.take())
            decoder.advance(number * 30 * SECOND)  # so that what is not used expires
    batches += decoder.finish()
    records = Counter(record.tobytes() for batch in batches for record in batch)
    return records, decoder.problems, decoder.left_out


@pytest.mark.parametrize("seed", range(10))
def test_records_and_problems_are_the_same_without_the_short_cut(seed, monkeypatch):
    datagrams = list(untidy_datagrams(seed))
    read_message = decoding.read_message
    long_ways = []
    monkeypatch.setattr(
        decoding, "read_message", lambda *a: long_ways.append(a) or read_message(*a)
    )
    with_short_cut = outcome(datagrams)
    assert len(long_ways) < 0.9 * len(datagrams)

    monkeypatch.setattr(decoding, "read_lone_set", lambda *_: None)
    assert outcome(datagrams) == with_short_cut


def test_a_template_that_only_the_short_cut_uses_does_not_expire():
    decoder = Decoder()
    decoder.receive("192.0.2.1", 1, message(10, template(10, 256, IPV4)), 0)
    row = ("198.51.100.1", "203.0.113.1", 6, 5000, 443, 1, 60)
    for hour in range(5):
        decoder.advance(hour * 3600 * SECOND)
        for _ in range(2):
            decoder.receive("192.0.2.1", 1, message(10, data(256, IPV4, row)), 0)
    assert len(decoder.take()) == 10
    assert list(decoder.knowledge().templates)


def test_another_exporters_later_datagrams_do_not_make_a_first_rate_late():
    row = ("198.51.100.1", "203.0.113.1", 6, 5000, 443, 1, 60)
    decoder = Decoder(read_ahead=10)
    decoder.receive("192.0.2.1", 1, message(10, template(10, 256, IPV4), data(256, IPV4, row)), 0)
    decoder.receive("192.0.2.2", 1, netflow5(row), 0)
    decoder.receive("192.0.2.1", 1, options(10, RATE, (0, 100)), 0)
    decoder.receive("192.0.2.2", 1, netflow5(*[row] * 20), 0)
    assert sum(batch["packets"].sum() for batch in decoder.finish()) == 100 + 21
    assert not decoder.hints()
