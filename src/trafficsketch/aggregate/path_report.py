"""What a path says of its horizon, as JSON and as metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto

from trafficsketch.aggregate.path_window import Invalid
from trafficsketch.hints import Hint, hints_as_json
from trafficsketch.metrics import Sample, define
from trafficsketch.traffic.loss.estimate import Loss

# With no more than this share of the packets compared, "no loss" says nothing.
_NEXT_TO_NOTHING = 0.01

VALID = define("path_valid", "Whether the latest window was valid, and there is a figure for loss.")
INVALID_WINDOWS = define("path_invalid_windows_total", "Windows that said nothing about loss.")
COMPARED = define("path_compared_seconds", "How much of the horizon the figures for loss cover.")
COMPARED_PACKETS = define("path_compared_packets", "Packets that entered in the compared time.")
LOSS = define("path_loss_ratio", "The share of the packets that entered and did not leave.")
FLOOR = define(
    "path_floor_ratio", "The share below which loss cannot be told from noise, and reads 0."
)
LOST = define("path_lost_packets_per_second", "Packets that entered and did not leave.")
ADDED = define("path_added_packets_per_second", "Packets that left and did not enter.")
DISTANCE = define(
    "path_l2_distance_packets", "L2 distance between the flows at ingress and at egress."
)
LOSING_PAIR = define(
    "path_losing_pair_packets_per_second", "Loss of each of the pairs that lose most."
)
DELAY = define(
    "path_delay_seconds", "One-way delay, with the offset between the clocks.", kind="summary"
)
HINT = define("path_hint", "Always 1; the label says why the path's figures may mislead.")


class State(StrEnum):
    """This sums a path up in one word."""

    HEALTHY = auto()
    LOSING = auto()
    INVALID = auto()
    NOTHING_COMPARED = auto()


@dataclass(frozen=True)
class PathReport:
    """These are a path's figures at one moment."""

    name: str
    reason: Invalid | None  # of the latest closed window
    invalid_windows: Mapping[Invalid, int]
    seconds: float  # compared
    loss: Loss | None
    hints: tuple[Hint, ...] = ()
    delay: Mapping[float, float] = field(default_factory=dict)  # seconds, by quantile
    invalid_packets: int = 0  # that entered in the horizon's invalid windows

    @property
    def valid(self) -> bool:
        return self.reason is None and self.loss is not None

    @property
    def compared_packets(self) -> int:
        return self.loss.ingress_packets if self.loss else 0

    @property
    def state(self) -> State:
        """Loss in the valid windows is loss, even if the latest window is invalid."""
        if self.loss and self.loss.lost_packets:
            return State.LOSING
        if self.reason:
            return State.INVALID
        if self.compared_packets <= _NEXT_TO_NOTHING * self.invalid_packets:
            return State.NOTHING_COMPARED
        return State.HEALTHY

    def as_json(self) -> dict[str, object]:
        return {
            "state": self.state,
            "valid": self.valid,
            "reason": self.reason,
            "invalid_windows": self.invalid_windows,
            "compared_seconds": self.seconds,
            "loss": self.loss and self.loss.as_json(),
            "delay_seconds": {str(quantile): delay for quantile, delay in self.delay.items()},
            "hints": hints_as_json(self.hints),
        }

    def samples(self) -> Iterator[Sample]:
        yield VALID.sample(self.valid)
        yield COMPARED.sample(self.seconds)
        yield COMPARED_PACKETS.sample(self.compared_packets)
        yield from DELAY.sample_each("quantile", self.delay.items())
        yield from INVALID_WINDOWS.sample_each("reason", self.invalid_windows.items())
        for hint in self.hints:
            yield HINT.sample(1, code=hint.code)
        if loss := self.loss:
            yield LOSS.sample(loss.loss_ratio)
            yield FLOOR.sample(loss.floor_ratio)
            yield LOST.sample(loss.lost_packets / self.seconds)
            yield ADDED.sample(loss.added_packets / self.seconds)
            yield DISTANCE.sample(loss.l2_distance)
            for pair in loss.losing:
                rate = pair.lost_packets / self.seconds
                yield LOSING_PAIR.sample(rate, source=pair.source, destination=pair.destination)
