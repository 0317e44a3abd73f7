"""Templates and sampling rates as bytes, so that they outlast a restart.

This is a cache, and no promise: what another version has saved is passed over, since the numbers
that stand for vendors' fields are our own. Exporters send everything again in the end.
"""

import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from trafficsketch.inputs.exports.announcements import Announcement, RateKey, Scope
from trafficsketch.inputs.exports.exporters import Exporter, Origin
from trafficsketch.inputs.exports.templates import Template, template_of

_VERSION = 1


class Learned(NamedTuple):
    """A template, and the source port that sent it."""

    template: Template
    port: int | None


class Knowledge(NamedTuple):
    """The entries of a decoder's two tables, the least recently used first."""

    templates: Iterable[tuple[Exporter, Any, Learned]]
    rates: Iterable[tuple[Exporter, Any, Announcement]]

    def to_bytes(self) -> bytes:
        templates = [
            (exporter, origin, learned.template.definition, learned.port)
            for exporter, origin, learned in self.templates
        ]
        rates = [
            (exporter, key._replace(scope=key.scope.name), announcement)
            for exporter, key, announcement in self.rates
        ]
        return zlib.compress(json.dumps([_VERSION, templates, rates]).encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Knowledge":
        saved_by, *tables = _with_tuples(json.loads(zlib.decompress(data)))
        if saved_by != _VERSION:
            return cls([], [])
        templates, rates = tables
        return cls(
            templates=[
                (exporter, Origin(*origin), Learned(template_of(*definition), port))
                for exporter, origin, definition, port in templates
            ],
            rates=[
                (
                    exporter,
                    RateKey(version, port, domain, Scope[scope], number),
                    Announcement(*rate),
                )
                for exporter, (version, port, domain, scope, number), rate in rates
            ],
        )


def _with_tuples(value: Any) -> Any:
    """JSON has made lists of them, and a list cannot be a table's key."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
