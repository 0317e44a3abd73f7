"""A path's results in one minute, hour or day, and sums of such records."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.units import SECOND

MAX_PAIRS = 20

Pair = tuple[str, str]  # a source and a destination

_COUNTS = ("ingress_packets", "egress_packets", "lost_packets", "added_packets")


class Quantile(NamedTuple):
    """This is one quantile of the delay, and how many packets it stands for."""

    seconds: float
    packets: int


@dataclass(frozen=True)
class PathRecord:
    """This has a path's figures for the time that was compared, which is its coverage.

    In each part of a sum, loss up to that part's floor has been read as 0.
    """

    coverage: Coverage = field(default_factory=Coverage)
    ingress_packets: int = 0
    egress_packets: int = 0
    lost_packets: int = 0
    added_packets: int = 0
    floor_packets: float = 0
    delays: Mapping[str, Quantile] = field(default_factory=dict)  # by "0.5" and the like
    losing: Mapping[Pair, int] = field(default_factory=dict)

    def __add__(self, other: "PathRecord") -> "PathRecord":
        """Quantiles do not add up, so the sum has the mean of each, by packets."""
        delays = {}
        for quantile in sorted({*self.delays, *other.delays}):
            parts = [each.delays[quantile] for each in (self, other) if quantile in each.delays]
            packets = sum(part.packets for part in parts)
            mean = sum(part.seconds * part.packets for part in parts) / max(1, packets)
            delays[quantile] = Quantile(mean, packets)
        return PathRecord(
            coverage=self.coverage + other.coverage,
            **{name: getattr(self, name) + getattr(other, name) for name in _COUNTS},
            floor_packets=self.floor_packets + other.floor_packets,
            delays=delays,
            losing=dict((Counter(self.losing) + Counter(other.losing)).most_common(MAX_PAIRS)),
        )

    def facts(self) -> dict[str, object]:
        return {
            "coverage": self.coverage.as_json(),
            **{name: getattr(self, name) for name in _COUNTS},
            "floor_packets": self.floor_packets,
            "delays": self.delays,
            "losing": [(*pair, packets) for pair, packets in self.losing.items()],
        }

    @classmethod
    def from_facts(cls, facts: Any) -> "PathRecord":
        return cls(
            coverage=Coverage.from_json(facts["coverage"]),
            **{name: facts[name] for name in _COUNTS},
            floor_packets=float(facts["floor_packets"]),
            delays={
                name: Quantile(float(seconds), int(packets))
                for name, (seconds, packets) in facts["delays"].items()
            },
            losing={
                (source, destination): int(lost) for source, destination, lost in facts["losing"]
            },
        )

    def as_json(self) -> dict[str, object]:
        """Returns what a user gets. Where nothing was compared, there is no figure for loss."""
        entered = max(1, self.ingress_packets)
        loss = {
            **{name: getattr(self, name) for name in _COUNTS},
            "loss_ratio": self.lost_packets / entered,
            "floor_ratio": min(1.0, self.floor_packets / entered),
            "losing": [
                {"source": source, "destination": destination, "lost_packets": lost}
                for (source, destination), lost in self.losing.items()
            ],
        }
        return {
            "seconds": self.coverage.covered / SECOND,
            "loss": loss if self.coverage.covered else None,
            "delay_seconds": {name: quantile.seconds for name, quantile in self.delays.items()},
        }
