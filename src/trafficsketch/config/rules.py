"""The section `rules`."""

import re
from collections.abc import Collection, Mapping, Sequence
from ipaddress import ip_interface
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trafficsketch.aggregate.incidents.rule import DEFAULT_HOLD, Rule
from trafficsketch.aggregate.incidents.vectors import HOST, SUBNET, PrefixLengths
from trafficsketch.errors import UsageError
from trafficsketch.schema.section import Section, SettingError, nearest
from trafficsketch.schema.values import BitRate, Duration, Name, OneOrMore, PacketRate, from_text
from trafficsketch.traffic.addresses import IpPrefix, parse_prefix
from trafficsketch.traffic.questions.conditions import MAX_CONDITIONS, Condition, lack_of_names
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import SECOND

MAX_RULES = 64
_MAX_HOLD = 24 * 3600 * SECOND

NamedNetworks = Mapping[str, Sequence[IpPrefix]]


def _parse_per(text: str) -> PrefixLengths | Literal["network"]:
    word = text.strip().lower()
    if word == "address":
        return HOST
    if word == "network":
        return "network"
    if match := re.fullmatch(r"/([0-9]{1,2})(?:/([0-9]{1,3}))?", word):
        lengths = {4: int(match[1]), 6: int(match[2] or SUBNET[6])}
        if all(lengths[version] <= HOST[version] for version in HOST):
            return lengths
    raise ValueError(f"use address, network or a prefix's length like /24 or /24/48, not {text!r}")


def _parse_condition(text: str) -> Condition:
    try:
        return Condition.parse(text, how_to_separate="as an item of the list")
    except UsageError as error:
        raise ValueError(str(error)) from None


class RuleSettings(Section):
    """Limits for what a target may receive, and what to do when it gets more."""

    view: Annotated[list[Name], OneOrMore] = Field(default_factory=list)
    networks: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    never: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    where: Annotated[list[Annotated[Condition, from_text(_parse_condition)]], OneOrMore] = Field(
        default_factory=list, max_length=MAX_CONDITIONS
    )
    packets_per_second: PacketRate | None = None
    bits_per_second: BitRate | None = None
    per: Annotated[PrefixLengths | Literal["network"], from_text(_parse_per)] = Field(
        default_factory=lambda: HOST
    )
    hold: Duration = DEFAULT_HOLD
    actions: Annotated[list[Name], OneOrMore] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.packets_per_second or self.bits_per_second):
            raise SettingError("give packets_per_second, bits_per_second or both")
        if self.actions and not self.networks:
            raise SettingError(
                "a rule with actions must list its `networks`, so that it never acts on "
                "someone else's address",
                "actions",
            )
        if self.hold > _MAX_HOLD:
            raise SettingError("use at most 24h", "hold")
        return self

    def check_references(self, views: Collection[str], actions: Collection[str]) -> None:
        for view in self.view:
            if view not in views:
                problem = f"{view} is no point or group of this daemon"
                raise SettingError(f"{problem}. {_advice(view, views, 'points')}", "view")
        for action in self.actions:
            if action not in actions:
                problem = f"there is no action {action}"
                raise SettingError(f"{problem}. {_advice(action, actions, 'actions')}", "actions")

    def check_conditions(self, names: Names) -> None:
        for condition in self.where:
            if problem := lack_of_names(condition.subject, condition.parts, names):
                raise SettingError(f"{problem}.", "where")
            try:
                condition.test(names)
            except UsageError as error:
                raise SettingError(str(error), "where") from None

    def rule(self, name: str, named: NamedNetworks) -> Rule:
        """Raises SettingError for a network that is neither named nor a prefix."""
        networks = {text: _prefixes_of(text, named, "networks") for text in self.networks}
        if self.per == "network" and not networks:
            if not named:
                raise SettingError("this needs `networks`, here or at the top of the file", "per")
            networks = {network: tuple(prefixes) for network, prefixes in named.items()}
        limits: dict[Unit, float] = {}
        if self.packets_per_second:
            limits[Unit.PACKETS] = self.packets_per_second
        if self.bits_per_second:
            limits[Unit.BYTES] = self.bits_per_second / 8
        return Rule(
            name=name,
            limits=limits,
            views=tuple(self.view),
            networks=networks,
            never=tuple(each for text in self.never for each in _prefixes_of(text, named, "never")),
            conditions=tuple(self.where),
            per=None if isinstance(self.per, str) else self.per,
            hold=self.hold,
            actions=tuple(dict.fromkeys(self.actions)),
        )


def _prefixes_of(text: str, named: NamedNetworks, setting: str) -> tuple[IpPrefix, ...]:
    if text in named:
        return tuple(named[text])
    try:
        prefix = parse_prefix(text)
    except ValueError as error:
        if text[:1].isdigit() or ":" in text:
            raise SettingError(str(error), setting) from None
        problem = f"{text!r} is neither a prefix nor a network's name"
        raise SettingError(f"{problem}. {_advice(text, named, 'networks')}", setting) from None
    # Elsewhere that is taken as meant, but here a slip would let an action loose on a whole prefix.
    if ip_interface(text.strip()).ip != prefix.network_address:
        problem = f"{text} is no prefix. Write {prefix}, or the address without a length"
        raise SettingError(problem, setting)
    return (prefix,)


def _advice(name: str, known: Collection[str], section: str) -> str:
    if known:
        return f"Did you mean {nearest(name, known)}?"
    return f"Add it to the section `{section}`"
