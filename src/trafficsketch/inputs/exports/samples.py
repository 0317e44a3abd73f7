"""What sFlow's samples mean: their records, their direction, and the samples that never came."""

from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from trafficsketch.inputs.exports import details, fields
from trafficsketch.inputs.exports.exporters import Exporter
from trafficsketch.inputs.exports.interfaces import UNKNOWN_INTERFACE, Meter, Sightings
from trafficsketch.inputs.exports.rates import Rates
from trafficsketch.inputs.exports.records import from_headers
from trafficsketch.inputs.exports.sflow import (
    DATA_SOURCE,
    DROPS,
    INPUT,
    INTERFACE_LIMIT,
    OUTPUT,
    RATE,
    SEQUENCE,
    Datagram,
    Packet,
    Sample,
    interfaces_of,
)
from trafficsketch.traffic.frames import Records

MAX_SOURCES = 65_536

_NO_DIRECTION = 255
_ONE_METER = Meter(None, 0)  # the agent's address already says which switch it is
_OVERTAKEN_BY_AT_MOST = 100  # samples. One that is further behind shows a restart.


@dataclass(slots=True)
class GatheredSamples:
    """One agent's samples, and when each came."""

    packets: list[Packet] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    turns: list[int] = field(default_factory=list)

    def add(self, datagram: Datagram, time: int, turn: int) -> None:
        self.packets += datagram.packets
        self.samples += datagram.samples
        self.times += [time] * len(datagram.samples)
        self.turns += [turn] * len(datagram.samples)

    def read(self, exporter: Exporter, agent: bytes) -> tuple[Records, Rates, Sightings]:
        headers, link_types, lengths = zip(*self.packets, strict=True)
        records = from_headers(list(headers), link_types, lengths)
        records["time"] = self.times
        numbers = np.fromiter(chain.from_iterable(self.samples), np.uint64)
        columns = numbers.reshape(len(records), -1).T
        sources = columns[DATA_SOURCE]
        inputs = interfaces_of(columns[INPUT], columns[INTERFACE_LIMIT])
        outputs = interfaces_of(columns[OUTPUT], columns[INTERFACE_LIMIT])

        # A sample was taken at its data source. If that is no interface, its direction is open.
        directions = np.full(len(records), _NO_DIRECTION, np.uint64)
        directions[sources == outputs] = fields.EGRESS
        directions[sources == inputs] = fields.INGRESS
        directions[sources == UNKNOWN_INTERFACE] = _NO_DIRECTION
        details.set_directions(records, directions)
        turns = np.array(self.turns)
        seen = Sightings(exporter, agent, _ONE_METER, inputs, outputs, directions, turns)
        return records, columns[RATE].astype(float), seen


class _Level(NamedTuple):
    """A data source's count of drops, and the sample that first had it."""

    sequence: int
    drops: int


class AgentDrops:
    """Follows each data source's running count of the samples that its agent had no room for."""

    def __init__(self) -> None:
        self._levels: dict[tuple[Exporter, bytes, int], _Level] = {}  # by agent and source

    def new_in(self, exporter: Exporter, datagram: Datagram) -> int:
        """Gives how many have been dropped since the last samples. The first only sets a level."""
        dropped = 0
        for sample in datagram.samples:
            drops = sample[DROPS]
            key = (exporter, datagram.agent, sample[DATA_SOURCE])
            level = self._levels.get(key)
            if level is None:
                if len(self._levels) >= MAX_SOURCES:
                    self._levels.clear()
            elif drops == level.drops:
                continue
            elif drops > level.drops:
                dropped += drops - level.drops
            elif 0 < level.sequence - sample[SEQUENCE] <= _OVERTAKEN_BY_AT_MOST:
                continue
            self._levels[key] = _Level(sample[SEQUENCE], drops)
        return dropped
