"""Compares two recordings over the time that both cover.

Two captures rarely start or end at the same moment, and packets take a while from one to the other.
A packet that passed while only one of them was running must not count as lost. So a first reading
of each file gives its first and last time and its packet sample, and the two samples give the
delay. From those follows the time in which both files must have the same packets. A second reading
fills three differences: that time, and a stretch before and after it for the packets in flight.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trafficsketch.errors import UserError
from trafficsketch.hints import Hint
from trafficsketch.sketches._internal import Counts
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.loss.causes import Setup, loss_hints
from trafficsketch.traffic.loss.delay import with_margin
from trafficsketch.traffic.loss.difference import Difference, Side
from trafficsketch.traffic.loss.estimate import Flight, Loss, estimate_loss
from trafficsketch.traffic.loss.nat import with_one_kind_of_id
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.packet_sample import Delays, largest_packet
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MILLISECOND, SECOND, format_duration

# Sizes behind the IP header, beyond which a packet is no ordinary frame, and no jumbo frame.
_ORDINARY_SIZE = 1600
_JUMBO_SIZE = 9300
# Below the jumbo size, only a packet this many times the other side's largest looks offloaded.
_OFFLOAD_RATIO = 1.2

# A delay is never a stray within this of the median, or for a first copy within this of 0.
_STRAY_DISTANCE = SECOND


class Recording(NamedTuple):
    """This is what a first reading of one side's file shows."""

    name: str
    first: int  # the time of its first frame
    last: int
    packets: int  # IP packets
    sample: Counts


@dataclass(frozen=True)
class Comparison:
    """This is the loss between two recordings, and what it was measured on."""

    loss: Loss
    compared: int  # nanoseconds
    left_out: dict[Side, int]  # packets
    delay: int | None  # the median, if any packet tells it
    hints: tuple[Hint, ...] = ()

    def as_json(self) -> dict[str, object]:
        return {
            **self.loss.as_json(),
            "compared_seconds": self.compared / SECOND,
            "left_out": {f"{side}_packets": count for side, count in self.left_out.items()},
            "delay_seconds": None if self.delay is None else self.delay / SECOND,
        }


class _WholeWindows(NamedTuple):
    """This is a time to compare that starts and ends between windows."""

    start: int
    end: int
    doubt: float  # packets that may lack a match only because of its edges


class Overlap:
    """This is where two recordings cover the same packets, going by the delays in their samples."""

    def __init__(
        self, ingress: Recording, egress: Recording, layout: Layout, nat: bool = False
    ) -> None:
        self._ingress = ingress
        self._egress = egress
        self._layout = layout
        self._nat = nat
        self._names = f"{ingress.name} and {egress.name}"

        sampled = Delays.between(ingress.sample, egress.sample)
        self._repeated_packets = len(sampled.of_first_copies)
        self._delays = _without_strays(sampled)
        # First copies tell the delay only where no packet is unique.
        self._telling = self._delays.sure if len(sampled.sure) else self._delays.of_first_copies
        self._shortest = int(self._telling.min()) if len(self._telling) else 0
        self._longest = int(self._telling.max()) if len(self._telling) else 0
        self._jitter = self._longest - self._shortest

        # The common time is by the ingress clock.
        self._start = max(ingress.first, egress.first - self._shortest)
        self._end = min(ingress.last, egress.last - self._shortest) + 1
        if self._start >= self._end:
            raise UserError(
                f"{self._names} have no time in common. Capture at both points at once."
            )

    def compare_frames(self, frames_of: Callable[[Side], Iterable[Frames]]) -> Comparison:
        """Egress times are moved back by the shortest delay, so that little is in flight."""
        margin = self._margin()
        start = self._start + margin
        end = self._end - margin
        if start >= end:
            raise UserError(
                f"{self._names} have less time in common than their delay varies by. "
                "Capture for longer."
            )

        boundaries = np.array([start - 2 * margin, start, end, end + 2 * margin])
        before, during, after = self._differences_between(boundaries, frames_of)
        # Of the repeated packets, only their number still matters.
        remaining_delays = Delays(
            sure=self._delays.sure - self._shortest,
            of_first_copies=np.zeros(self._repeated_packets, np.int64),
        )
        rate = during.rate(end - start)
        flight = Flight(remaining_delays, start_rate=rate, end_rate=rate)
        loss = estimate_loss(before, during, after, flight, self._nat)
        return self._conclude(loss, compared=end - start)

    def _margin(self) -> int:
        """Returns how much of the common time to leave out at each end, as the delay varies."""
        if not self._jitter:
            return 0
        # A larger margin is safer still, as far as it costs little of the time.
        affordable = min(10 * MILLISECOND, (self._end - self._start) // 200)
        return max(with_margin(self._jitter), affordable)

    def _differences_between(
        self, boundaries: Counts, frames_of: Callable[[Side], Iterable[Frames]]
    ) -> list[Difference]:
        """Returns a difference for the time from each boundary to the next."""
        differences = [Difference(self._layout) for _ in boundaries[1:]]
        accumulators = [Accumulator(self._layout, nat=self._nat) for _ in differences]
        for side in Side:
            shift = self._shortest if side is Side.EGRESS else 0
            for frames in frames_of(side):
                passed = np.searchsorted(boundaries + shift, frames.times, side="right")
                for number, accumulator in enumerate(accumulators, 1):
                    accumulator.count(frames.select(passed == number))
            for difference, accumulator in zip(differences, accumulators, strict=True):
                totals, sections = accumulator.finish_packed()
                window = PackedWindow(Span(0, 0, 0, 0), totals, sections)
                difference.add(side, with_one_kind_of_id(window, self._nat))
        return differences

    def compare_windows(
        self, length: int, windows_of: Callable[[Side], Iterable[PackedWindow]]
    ) -> Comparison:
        """Windows cannot be cut, so a window at an edge is compared whole or not at all."""
        start, end, doubt = self._whole_windows(length)
        before = Difference(self._layout)
        during = Difference(self._layout)
        after = Difference(self._layout)
        for side in Side:
            for stored in windows_of(side):
                window = with_one_kind_of_id(stored, self._nat)
                if start - length <= window.span.start < start:
                    before.add(side, window)
                elif start <= window.span.start < end:
                    during.add(side, window)
                elif end <= window.span.start < end + length:
                    after.add(side, window)

        flight = Flight(self._delays, before.rate(length), after.rate(length), doubt)
        loss = estimate_loss(before, during, after, flight, self._nat)
        return self._conclude(loss, compared=min(end, self._end) - max(start, self._start))

    def _reach(self, length: int) -> int:
        """Returns how far apart a packet's two times can be, which must suit the windows."""
        reach = max(abs(self._shortest), abs(self._longest))
        if not len(self._delays.sure):  # first copies may only show when each file began
            return min(reach, length // 2)
        if reach > length // 2:
            raise UserError(
                f"Packets take up to {reach / SECOND:,.1f} s between {self._names}, clock offset "
                f"included. That is too long for windows of {format_duration(length)}: "
                "compare the captures, or use `sketch` with a longer --window."
            )
        return reach

    def _whole_windows(self, length: int) -> _WholeWindows:
        """Chooses the windows to compare.

        If the files start just the delay apart, they start with the same packets, and the first
        window can be compared. Otherwise the comparison starts with the first window that both
        cover in full. The same goes for the end. If that leaves no window, but the files nearly
        agree, all windows are compared and the packets in doubt raise the floor.
        """
        ingress = self._ingress
        egress = self._egress
        reach = self._reach(length)
        duration = ingress.last + 1 - ingress.first

        start_gap = self._unexplained(egress.first - ingress.first)
        end_gap = self._unexplained(egress.last - ingress.last)
        # Files that were cut at the same instant have no gaps either, if a delay can be 0.
        blur = self._jitter if self._shortest <= 0 <= self._longest else 0
        start_doubt = (start_gap + blur) * ingress.packets / duration
        end_doubt = (end_gap + blur) * ingress.packets / duration

        outer_start = window_start(min(ingress.first, egress.first), length)
        outer_end = _next_window_start(max(ingress.last, egress.last) + 1, length)
        inner_start = _next_window_start(max(ingress.first, egress.first) + reach, length)
        inner_end = window_start(min(ingress.last, egress.last) + 1 - reach, length)

        start = inner_start if start_doubt else outer_start
        end = inner_end if end_doubt else outer_end
        if start < end:
            return _WholeWindows(start, end, doubt=0)
        nearly_agree = max(start_gap, end_gap) <= duration // 1000
        if nearly_agree:
            return _WholeWindows(outer_start, outer_end, doubt=start_doubt + end_doubt)
        raise UserError(
            f"{self._names} do not start and end together, and have no whole window of "
            f"{format_duration(length)} in common. Compare the captures, or sketch them with a "
            "shorter --window."
        )

    def _unexplained(self, offset: int) -> int:
        """Returns how far an offset between the files lies outside the range of the delays."""
        slack = self._jitter // 10
        return max(0, self._shortest - slack - offset, offset - self._longest - slack)

    def _conclude(self, loss: Loss, compared: int) -> Comparison:
        self._refuse_offloads(loss)
        if loss.unrelated:
            raise UserError(
                f"{self._names} have almost no packet in common. There may be a proxy between "
                "them, or NAT, which needs --nat. Or they are of different traffic, or a snap "
                "length is below 128."
            )
        left_out = {
            Side.INGRESS: self._ingress.packets - loss.ingress_packets,
            Side.EGRESS: self._egress.packets - loss.egress_packets,
        }
        delay = int(np.median(self._telling)) if len(self._telling) else None
        hints = loss_hints(loss, Setup(files=True, nat=self._nat), delay)
        return Comparison(loss, compared, left_out, delay, tuple(hints))

    def _refuse_offloads(self, loss: Loss) -> None:
        """An offloaded frame seems lost at one point, and its segments seem added at the other."""
        smaller, larger = sorted(
            (self._ingress, self._egress), key=lambda side: largest_packet(side.sample)
        )
        size = largest_packet(larger.sample)
        other_size = largest_packet(smaller.sample)
        offloaded = size > _JUMBO_SIZE or size > max(_ORDINARY_SIZE, _OFFLOAD_RATIO * other_size)
        # With the same largest frame on both sides, the frames may well have passed unchanged.
        tolerated = loss.ingress_packets / 10 if size == other_size else 0
        if offloaded and min(loss.lost_packets, loss.added_packets) > tolerated:
            raise UserError(
                f"{larger.name} has offloaded frames of up to {size:,} bytes, so the packets of "
                f"{self._names} cannot be matched. Capture again after "
                "`ethtool -K IFACE gro off gso off tso off`, or use a path in the daemon."
            )


def _without_strays(delays: Delays) -> Delays:
    """A packet that is sent again unchanged, and seen once in each file, seems very slow."""
    sure, of_first_copies = delays
    if len(sure):
        low, median, high = np.quantile(sure, [0.05, 0.5, 0.95], method="nearest")
        sure = sure[np.abs(sure - median) <= max(_STRAY_DISTANCE, 5 * (high - low))]
    return Delays(sure, of_first_copies[np.abs(of_first_copies) <= _STRAY_DISTANCE])


def _next_window_start(time: int, length: int) -> int:
    """Returns the time itself if a window starts then."""
    return window_start(time + length - 1, length)
