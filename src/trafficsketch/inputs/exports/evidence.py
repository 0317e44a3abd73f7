"""The hints of flow exports: what only the operator can mend.

The decoder adds up the evidence for each hint by exporter. In a file it is kept to the end. With a
clock it is kept for one to two minutes, so that a hint ends when its cause does.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

from trafficsketch.hints import Hint
from trafficsketch.inputs.exports.exporters import MAX_EXPORTERS, Exporter
from trafficsketch.inputs.exports.tables import Table
from trafficsketch.units import SECOND

LONG_FLOW_SECONDS = 120  # twice the timeout that is advised
LARGEST_PLAUSIBLE_RATE = 1 << 20  # some switches sample that rarely by default

_PERIOD = 60 * SECOND
_LEAST_SHARE = 0.05


class HintCode(StrEnum):
    """The code of a hint."""

    NO_TEMPLATE = "no_template"
    UNKNOWN_RATE = "unknown_sampling_rate"
    LATE_RATE = "late_sampling_rate"
    SWAPPED_RATE = "swapped_sampling_rate"
    IMPLAUSIBLE_RATE = "implausible_sampling_rate"
    LONG_FLOWS = "long_active_timeout"
    NAT = "nat_addresses"
    NO_ADDRESSES = "no_addresses"
    PREFIXES = "prefix_records"
    NO_INTERFACES = "no_interfaces"
    POST_COUNTS = "uncounted_replies"
    TOO_MANY_FLOWS = "too_many_flows"


# A few odd records must not give these. They need a share of the exporter's traffic.
_BY_SHARE = {
    HintCode.LONG_FLOWS,
    HintCode.NAT,
    HintCode.NO_ADDRESSES,
    HintCode.PREFIXES,
    HintCode.NO_INTERFACES,
    HintCode.POST_COUNTS,
}

_SET_DEFAULT_RATE = "set default_sampling_rate (for a file, --sampling-rate)."
_SET_RATE = "set sampling_rate (for a file, --sampling-rate)."
_TEXTS = {
    HintCode.NO_TEMPLATE: (
        "Records from {exporter} cannot be counted without their template, which has not come. "
        "Have the exporter send its templates every minute."
    ),
    HintCode.UNKNOWN_RATE: (
        "{exporter} has not stated the sampling rate of some records, so they count unscaled and "
        f"may be far too low. Have it send its sampler options every minute, or {_SET_DEFAULT_RATE}"
    ),
    HintCode.LATE_RATE: (
        "{exporter} stated its sampling rate only after some records had counted unscaled, which "
        f"is far too low. Have it send its sampler options every minute, or {_SET_DEFAULT_RATE}"
    ),
    HintCode.SWAPPED_RATE: (
        "{exporter} sends its sampling rate with the bytes swapped, as MikroTik's RouterOS 6 does. "
        f"It is read as 1 in {{example:,.0f}}. Upgrade the exporter, or {_SET_RATE}"
    ),
    HintCode.IMPLAUSIBLE_RATE: (
        "{exporter} states a sampling rate of 1 in {example:,.0f}, and its counts are multiplied "
        f"by that. If it does not sample so rarely, {_SET_RATE}"
    ),
    HintCode.LONG_FLOWS: (
        "{exporter} reports up to {example:,.0f} s of a flow in one record, which counts all at "
        "once, so rates jump far too high. Set the exporter's active timeout to 60 s or less."
    ),
    HintCode.NAT: (
        "{exporter} translates destinations (NAT), so traffic to the hosts behind it counts for "
        "its outside address. Set `addresses: inside` (for a file, --addresses inside)."
    ),
    HintCode.NO_ADDRESSES: (
        "{exporter} sends records without IP addresses, which count in the totals only. "
        "Add the source and destination address to its flow record."
    ),
    HintCode.PREFIXES: (
        "{exporter} reports prefixes in place of hosts. Among the sources and destinations, each "
        "is listed as its first address. To see the hosts, put their addresses into its flow "
        "record."
    ),
    HintCode.NO_INTERFACES: (
        "{exporter} sends records without the interface that this point selects by, so they are "
        "left out. Add the input and output interface to its flow record."
    ),
    HintCode.POST_COUNTS: (
        "{exporter} has other counts in OUT_BYTES (field 23) than in IN_BYTES, and those are not "
        "counted. From nProbe they are the replies: add one of ntop's own elements to its "
        "template, such as %L7_PROTO."
    ),
    HintCode.TOO_MANY_FLOWS: (
        "{exporter} repeats the counts of more flows than can be followed, so some count too "
        "little. Have it send delta counts."
    ),
}


@dataclass(slots=True)
class _Seen:
    """What one exporter has sent in one period."""

    traffic: float = 0
    weights: defaultdict[HintCode, float] = field(default_factory=lambda: defaultdict(float))
    examples: defaultdict[HintCode, float] = field(default_factory=lambda: defaultdict(float))


class Evidence:
    """Gathers what speaks for each hint, and gives the hints that hold."""

    def __init__(self) -> None:
        self.active_timeouts = Table[int](1, MAX_EXPORTERS)  # in seconds, of those that state one
        self._periods: list[dict[Exporter, _Seen]] = [{}]  # the newest first
        self._period_start: int | None = None

    def add_traffic(self, exporter: Exporter, weight: float) -> None:
        self._seen(exporter).traffic += weight

    def add(self, exporter: Exporter, code: HintCode, weight: float = 1) -> None:
        self._seen(exporter).weights[code] += weight

    def add_example(self, exporter: Exporter, code: HintCode, value: float) -> None:
        """Offers a figure for the hint's text, which shows the largest."""
        examples = self._seen(exporter).examples
        examples[code] = max(examples[code], value)

    def withdraw(self, exporter: Exporter, code: HintCode) -> None:
        """Ends a live hint, as its cause has gone. A file's figures still have the fault."""
        if self._period_start is not None:
            for period in self._periods:
                if exporter in period:
                    period[exporter].weights.pop(code, None)

    def clear(self) -> None:
        self._periods = [{}]

    def advance(self, now: int) -> None:
        if self._period_start is None:
            self._period_start = now
        age = now - self._period_start
        if age >= _PERIOD:
            self._periods = [{}, self._periods[0]] if age < 2 * _PERIOD else [{}]
            self._period_start = now

    def hints(self, waiting_for_template: Collection[Exporter]) -> tuple[Hint, ...]:
        suspects = defaultdict[HintCode, set[Exporter]](set)
        suspects[HintCode.NO_TEMPLATE].update(waiting_for_template)
        for period in self._periods:
            for exporter, seen in period.items():
                for code in seen.weights:
                    if self._holds(exporter, code):
                        suspects[code].add(exporter)
        return tuple(self._hint(code, suspects[code]) for code in HintCode if suspects[code])

    def _holds(self, exporter: Exporter, code: HintCode) -> bool:
        timeout = self.active_timeouts.get(exporter, None, using=False)
        if code == HintCode.LONG_FLOWS and timeout and timeout <= LONG_FLOW_SECONDS:
            return False  # it reports often, but keeps a flow's first start in every record
        weight = sum(seen.weights.get(code, 0) for seen in self._all_seen(exporter))
        traffic = sum(seen.traffic for seen in self._all_seen(exporter))
        return weight > (_LEAST_SHARE * traffic if code in _BY_SHARE else 0)

    def _hint(self, code: HintCode, exporters: set[Exporter]) -> Hint:
        first = min(exporters)
        example = max((seen.examples.get(code, 0) for seen in self._all_seen(first)), default=0)
        name = first if len(exporters) == 1 else f"{first} (and {len(exporters) - 1:,} more)"
        return Hint(code.value, _TEXTS[code].format(exporter=name, example=example))

    def _all_seen(self, exporter: Exporter) -> list[_Seen]:
        return [period[exporter] for period in self._periods if exporter in period]

    def _seen(self, exporter: Exporter) -> _Seen:
        current = self._periods[0]
        if exporter in current:
            return current[exporter]
        seen = _Seen()
        if len(current) < MAX_EXPORTERS:
            current[exporter] = seen
        return seen
