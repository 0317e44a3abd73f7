"""A point that receives flow exports."""

import logging
from collections.abc import Collection, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trafficsketch.inputs.exports.feed import ExportFeed, ExportOptions
from trafficsketch.inputs.exports.rates import MAX_RATE
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.feed import Feed
from trafficsketch.inputs.input import DEFAULT_BUFFER, BufferSize, Input, PointContext
from trafficsketch.schema.section import SettingError
from trafficsketch.schema.values import Address, HostAndPort, OneOrMore, Prefix
from trafficsketch.units import MEBIBYTE

log = logging.getLogger(__name__)

MAX_SENDERS = 4096
_ENOUGH_FOR_BURSTS = 2 * MEBIBYTE

Interfaces = Annotated[list[Annotated[int, Field(ge=1, lt=1 << 32)]], OneOrMore]


class ExportsInput(Input):
    """The settings of a point with `exports`."""

    setting = "exports"

    exports: HostAndPort
    senders: Annotated[list[Prefix], OneOrMore] = Field(
        default_factory=list, alias="from", max_length=MAX_SENDERS
    )
    sampling_rate: int | None = Field(default=None, ge=1, le=MAX_RATE)
    default_sampling_rate: int | None = Field(default=None, ge=1, le=MAX_RATE)
    input_interfaces: Interfaces = Field(default_factory=list, min_length=1, max_length=4096)
    output_interfaces: Interfaces = Field(default_factory=list, min_length=1, max_length=4096)
    addresses: Literal["inside"] | None = None
    buffer: BufferSize = DEFAULT_BUFFER

    @model_validator(mode="after")
    def _check_settings_agree(self) -> Self:
        if self.sampling_rate and self.default_sampling_rate:
            problem = "sampling_rate always holds, so this would never be used. Keep one of them"
            raise SettingError(problem, "default_sampling_rate")
        if self.input_interfaces and set(self.input_interfaces) == set(self.output_interfaces):
            problem = (
                "a flow must match both lists, so it would have to leave where it came in. "
                "For both directions of a link, make two points and a group"
            )
            raise SettingError(problem, "output_interfaces")
        return self

    @property
    def rules(self) -> CountingRules:
        return CountingRules(
            sampling_rate=self.sampling_rate,
            default_sampling_rate=self.default_sampling_rate,
            inside_addresses=self.addresses == "inside",
            input_interfaces=tuple(sorted(set(self.input_interfaces))),
            output_interfaces=tuple(sorted(set(self.output_interfaces))),
        )

    @classmethod
    def check_together(cls, points: Mapping[str, Self], in_paths: Collection[str]) -> None:
        takers: dict[tuple[Address, str, object], str] = {}
        for name, point in points.items():
            interfaces = (point.rules.input_interfaces, point.rules.output_interfaces)
            for prefix in [str(sender) for sender in point.senders] or ["every sender"]:
                taker = takers.setdefault((point.exports, prefix, interfaces), name)
                if taker != name:
                    problem = (
                        f"{taker} already takes {prefix} on {point.exports}. "
                        "Set `from` or the interfaces apart"
                    )
                    raise SettingError(problem, name)
            if name in in_paths:
                problem = "no path can have this point, as flow records do not identify packets"
                raise SettingError(problem, name, "exports")

    def open(self, point: PointContext) -> list[Feed]:
        feed = self._bind(point)
        log.info(f"{point.name} receives flow exports on {Address(*feed.bound)}.")
        return [feed]

    def check(self, point: PointContext) -> str:
        self._bind(point).close()
        return f"can receive on {self.exports}"

    def _bind(self, point: PointContext) -> ExportFeed:
        options = ExportOptions(
            point=point.name,
            address=self.exports,
            senders=tuple(self.senders),
            rules=self.rules,
            buffer=self.buffer,
            horizon=point.horizon,
        )
        feed = ExportFeed(options)
        if feed.granted_buffer < min(self.buffer, _ENOUGH_FOR_BURSTS):
            log.warning(
                f"The kernel buffers only {feed.granted_buffer >> 10:,} KiB for {point.name}, so "
                f"bursts may be dropped. Raise it: sysctl net.core.rmem_max={self.buffer}"
            )
        return feed
