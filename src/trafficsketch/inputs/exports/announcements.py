"""What an options record says of sampling, and the keys under which that is stored.

Exporters differ in where announcements come from. Some send them from another source port, or in
another domain, than the records. So a rate is stored for its port and for any port, and if it holds
for the whole exporter, for any domain too.
"""

from collections.abc import Hashable, Iterator
from enum import Enum, auto
from itertools import product
from typing import NamedTuple

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.exporters import Origin
from trafficsketch.inputs.exports.rates import stated_rates

ANY = None  # port, domain, interface or direction

_PROPERTY_MATCH = 5  # a value of selectorAlgorithm: a filter, which samples nothing


class Scope(Enum):
    """What a rate holds for."""

    # These come with a number. An interface's is a pair, with a direction.
    SAMPLER = auto()
    SEQUENCE = auto()
    INTERFACE = auto()
    TEMPLATE = auto()
    # A sampler that is bound to no interface, template or domain. Its number includes its domain.
    FREE_SAMPLER = auto()
    # These two are a domain's rate. A record that names no sampler goes by the latest rate of any.
    # A record that names one must not get the rate of another.
    LATEST = auto()
    ALL_SAMPLERS = auto()
    # These two only say that there are rates of interfaces: any, and those that name no sampler.
    SOME_INTERFACES = auto()
    SOME_INTERFACES_ALL_SAMPLERS = auto()
    # This only says that the port sends data templates.
    PROGRAM = auto()


class RateKey(NamedTuple):
    """Where an announcement is stored."""

    version: int
    port: int | None
    domain: int | None
    scope: Scope
    number: Hashable = 0


class Announcement(NamedTuple):
    """A rate from an options record, and the source port that sent it."""

    rate: float
    port: int | None
    selectors: tuple[int, ...] = ()  # of a selection sequence that has no rate of its own


class _Row(NamedTuple):
    """The numbers in one options record. Each is None if the record is not bound to one."""

    sampler: int | None
    sequence: int | None
    template: int | None
    domain: int | None
    ingress_interface: int | None
    egress_interface: int | None
    direction: int | None


_MARKS = (Scope.SOME_INTERFACES, Scope.SOME_INTERFACES_ALL_SAMPLERS)


def program_key(version: int, port: int | None) -> RateKey:
    return RateKey(version, port, ANY, Scope.PROGRAM)


def concerns_sampling(options: Columns) -> bool:
    return options.has(*fields.RATES, fields.SELECTOR_ID)


def announcements_in(origin: Origin, options: Columns) -> Iterator[tuple[RateKey, Announcement]]:
    """Gives all that these options records announce, under every key that it is found by."""
    scope_fields = options.template.scopes or frozenset()
    for_whole_exporter = not scope_fields.isdisjoint(fields.WHOLE_EXPORTER)
    rates = stated_rates(options).tolist()
    algorithms = options.numbers(fields.SELECTOR_ALGORITHM).tolist()
    selectors = [options.unsigned(place).tolist() for place in options.template.selectors]

    for index, row in enumerate(_rows_of(options, scope_fields)):
        announcement = Announcement(rates[index], origin.port)
        if announcement.rate:
            scopes = _scopes_of(row)
        elif row.sequence is not None and selectors:
            scopes = {Scope.SEQUENCE: row.sequence}
            announcement = Announcement(1, origin.port, tuple(ids[index] for ids in selectors))
        elif row.sampler is not None and algorithms[index] == _PROPERTY_MATCH:
            scopes = {Scope.SAMPLER: row.sampler}
            announcement = Announcement(1, origin.port)
        else:
            continue

        domain = origin.domain if row.domain is None else row.domain
        if Scope.SAMPLER in scopes and Scope.LATEST in scopes and row.domain is None:
            yield (
                RateKey(origin.version, ANY, ANY, Scope.FREE_SAMPLER, (domain, row.sampler)),
                announcement,
            )
        for scope, number in scopes.items():
            # A router's line cards use the samplers that its main processor announces.
            is_named = scope in (Scope.SAMPLER, Scope.SEQUENCE)
            for_any_domain = is_named or (for_whole_exporter and scope != Scope.TEMPLATE)
            domains = (domain, ANY) if for_any_domain else (domain,)
            stored = Announcement(1, origin.port) if scope in _MARKS else announcement
            for port, holds_in in product((origin.port, ANY), domains):
                yield RateKey(origin.version, port, holds_in, scope, number), stored


def _rows_of(options: Columns, scope_fields: frozenset[int]) -> Iterator[_Row]:
    def if_present(*choices: int) -> list[int | None]:
        if not options.has(*choices):
            return [None] * options.count
        return list(options.numbers(*choices).tolist())

    def if_scope(field: int) -> list[int | None]:
        return if_present(field) if field in scope_fields else [None] * options.count

    return map(
        _Row,
        if_present(*fields.SAMPLER),
        if_present(fields.SELECTION_SEQUENCE_ID),
        if_scope(fields.TEMPLATE_ID),
        if_scope(fields.OBSERVATION_DOMAIN_ID),
        if_scope(fields.INGRESS_INTERFACE),
        if_scope(fields.EGRESS_INTERFACE),
        if_present(fields.FLOW_DIRECTION),
    )


def _scopes_of(row: _Row) -> dict[Scope, Hashable]:
    """Gives the scopes that a rate holds for, with its number in each."""
    scopes: dict[Scope, Hashable] = {}
    if row.sampler is not None:
        scopes[Scope.SAMPLER] = row.sampler
    if row.sequence is not None:
        scopes[Scope.SEQUENCE] = row.sequence
    is_named = bool(scopes)
    if row.template is not None:
        scopes[Scope.TEMPLATE] = row.template

    direction = row.direction if row.direction in (fields.INGRESS, fields.EGRESS) else ANY
    if row.ingress_interface:  # no interface has the number 0
        scopes[Scope.INTERFACE] = (row.ingress_interface, direction)
    elif row.egress_interface:
        scopes[Scope.INTERFACE] = (row.egress_interface, fields.EGRESS)
    elif direction is not ANY:
        scopes[Scope.INTERFACE] = (ANY, direction)

    # The rate of one interface or template says nothing of the rest of the domain.
    if Scope.INTERFACE in scopes:
        scopes[Scope.SOME_INTERFACES] = 0
        if not is_named:
            scopes[Scope.SOME_INTERFACES_ALL_SAMPLERS] = 0
    elif row.template is None:
        scopes[Scope.LATEST] = 0
        if not is_named:
            scopes[Scope.ALL_SAMPLERS] = 0
    return scopes
