"""Which sampling rate holds for a record.

Most records do not state their rate. The exporter announces it now and then in an options record,
whose scope says what it holds for. A record gets the first rate that there is of:

1. its own;
2. that of the selection sequence (RFC 5476), or else the sampler, that it names;
3. that of the interface and direction in which it was metered;
4. that of its template;
5. that of its observation domain, or else of its exporter;
6. if it names no sampler, the rate that all the exporter's samplers have, in whichever domain.

Without any of these its rate is UNKNOWN if there is a sign of sampling, and otherwise NOT_STATED.

Two source ports may be one router's, or two programs on one host. They are told apart by their
templates: a port that sends data templates is a program of its own, and its rates are not applied
to another such port.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.announcements import (
    ANY,
    Announcement,
    RateKey,
    Scope,
    announcements_in,
    program_key,
)
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.exporters import Origin
from trafficsketch.inputs.exports.rates import MAX_RATE, Rates, stated_rates
from trafficsketch.inputs.exports.tables import Table

# A rate takes up to five entries: for its port and domain, for any, and as a free sampler's.
MAX_RATES_EACH = 10_240
MAX_RATES = 163_840

UNKNOWN = 0.0
NOT_STATED = -1.0


class Samplers:
    """Remembers the rates from options records, and finds the rates of data records."""

    def __init__(self) -> None:
        self.table = Table[Announcement](MAX_RATES_EACH, MAX_RATES)

    def news_in(self, origin: Origin, options: Columns | None) -> dict[RateKey, Announcement]:
        """Gives the entries that options records would add to the table, or change in it.

        Without any, it gives the mark of a port that sends data templates.
        """
        if options:
            announced = dict(announcements_in(origin, options))
        else:
            announced = {program_key(origin.version, origin.port): Announcement(1, origin.port)}
        return {
            key: announcement
            for key, announcement in announced.items()
            if self.table.get(origin.exporter, key) != announcement
        }

    def rates_of(self, origin: Origin, columns: Columns) -> Rates:
        """Gives the rate of each data record."""
        rates = stated_rates(columns)
        names_sequence = columns.has(fields.SELECTION_SEQUENCE_ID)
        names_sampler = columns.has(*fields.SAMPLER)
        if names_sequence:
            sequences = columns.numbers(fields.SELECTION_SEQUENCE_ID)
            rates = _or_else(rates, _for_each(sequences, partial(self._of_sequence, origin)))
        if names_sampler:
            samplers = columns.numbers(*fields.SAMPLER)
            rates = _or_else(rates, _for_each(samplers, partial(self._find, origin, Scope.SAMPLER)))

        mark = Scope.SOME_INTERFACES_ALL_SAMPLERS if names_sampler else Scope.SOME_INTERFACES
        has_interface_rates = self._find(origin, mark) is not None
        if has_interface_rates:
            rates = _or_else(rates, self._of_interfaces(origin, columns))

        is_named = names_sampler or names_sequence
        general_rates = [
            self._find(origin, Scope.TEMPLATE, origin.template_id),
            self._find(origin, Scope.ALL_SAMPLERS if is_named else Scope.LATEST),
        ]
        if not (any(general_rates) or names_sampler or has_interface_rates):
            general_rates.append(self._of_all_samplers(origin))
        if general_rate := next(filter(None, general_rates), None):
            return _or_else(rates, general_rate)
        if has_interface_rates or UNKNOWN in general_rates:
            return rates
        if is_named:
            # Routers that do not sample name the sampler 0.
            named = columns.numbers(*fields.SAMPLER, fields.SELECTION_SEQUENCE_ID)
            return _or_else(rates, np.where(named == 0, NOT_STATED, UNKNOWN))
        return _or_else(rates, NOT_STATED)

    def _of_sequence(self, origin: Origin, sequence: int) -> float | None:
        """Each selector of a sequence samples what the one before has let through."""
        found = self._announcement(origin, Scope.SEQUENCE, sequence)
        if found is None:
            return None
        rates = [self._find(origin, Scope.SAMPLER, selector) for selector in found.selectors]
        rate = found.rate * math.prod(rate or UNKNOWN for rate in rates)
        return rate if rate <= MAX_RATE else UNKNOWN

    def _of_interfaces(self, origin: Origin, columns: Columns) -> Rates | float:
        def find(direction: int | None, interface: int | None) -> float | None:
            return self._find(origin, Scope.INTERFACE, (interface, direction))

        if not columns.has(
            fields.INGRESS_INTERFACE, fields.EGRESS_INTERFACE, fields.FLOW_DIRECTION
        ):
            keys = self._keys(origin, Scope.INTERFACE)
            found = (self._find(origin, Scope.INTERFACE, key.number) for key in keys)
            return _if_all_alike(rate for rate in found if rate is not None) or UNKNOWN

        inputs = columns.numbers(fields.INGRESS_INTERFACE)
        of_inputs = _for_each(inputs, partial(find, ANY))
        ingress = _or_else(_for_each(inputs, partial(find, fields.INGRESS)), of_inputs)
        ingress = _or_else(ingress, find(fields.INGRESS, ANY) or UNKNOWN)
        is_egress = columns.numbers(fields.FLOW_DIRECTION) == fields.EGRESS
        if not is_egress.any():
            return ingress

        outputs = columns.numbers(fields.EGRESS_INTERFACE)
        egress = _for_each(outputs, partial(find, fields.EGRESS))
        egress = _or_else(egress, _for_each(outputs, partial(find, ANY)))
        egress = _or_else(egress, find(fields.EGRESS, ANY) or of_inputs)
        return np.where(is_egress, egress, ingress)

    def _of_all_samplers(self, origin: Origin) -> float | None:
        """Gives None if the exporter has no samplers, and UNKNOWN if their rates differ."""
        keys = self._keys(origin, Scope.FREE_SAMPLER)
        samplers = filter(None, (self.table.get(origin.exporter, key, using=False) for key in keys))
        return _if_all_alike(found.rate for found in samplers if self._is_ours(origin, found))

    def _keys(self, origin: Origin, scope: Scope) -> list[RateKey]:
        return [
            key
            for key in self.table.keys_of(origin.exporter)
            if isinstance(key, RateKey) and key.scope == scope and key.version == origin.version
        ]

    def _find(self, origin: Origin, scope: Scope, number: Hashable = 0) -> float | None:
        """Gives None if there is no rate, and UNKNOWN if it may be another program's."""
        found = self._announcement(origin, scope, number)
        return found.rate if found else None

    def _announcement(self, origin: Origin, scope: Scope, number: Hashable) -> Announcement | None:
        ports = (origin.port, ANY)
        domains = (origin.domain, ANY)
        is_named = scope in (Scope.SAMPLER, Scope.SEQUENCE)
        if is_named:  # its number is bound to a domain more than to a port
            places = [(port, domain) for domain in domains for port in ports]
        else:
            places = [(port, domain) for port in ports for domain in domains]
        for port, domain in places:
            key = RateKey(origin.version, port, domain, scope, number)
            if found := self.table.get(origin.exporter, key, using=False):
                if not (is_named or self._is_ours(origin, found)):
                    # This may be the same program after a restart, or one that does not sample.
                    return Announcement(UNKNOWN, found.port)
                return self.table.get(origin.exporter, key)  # only a rate that is applied is kept
        return None

    def _is_ours(self, origin: Origin, found: Announcement) -> bool:
        from_a_program = self.table.get(origin.exporter, program_key(origin.version, found.port))
        return not from_a_program or origin.borrows_template or origin.port == found.port


def _for_each(numbers: NDArray[np.uint64], find: Callable[[int], float | None]) -> Rates:
    distinct, positions = np.unique(numbers, return_inverse=True)
    return np.array([find(number) or UNKNOWN for number in distinct.tolist()], float)[positions]


def _if_all_alike(rates: Iterable[float]) -> float | None:
    distinct = set(rates)
    return UNKNOWN if len(distinct) > 1 else next(iter(distinct), None)


def _or_else(rates: Rates, fallback: Rates | float) -> Rates:
    """Fills in the rates that are not known yet."""
    return np.where(rates, rates, fallback)
