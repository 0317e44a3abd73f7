"""What the user wants to see, and the keys that there are to choose from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.keys import SKETCHED_KEYS
from trafficsketch.traffic.unit import Unit

_PLAIN_PREFIXES = {f"{end}-prefix": f"{end}/24" for end in End}


@dataclass(frozen=True)
class Choice:
    """A view or a threshold of None leaves that to the daemon."""

    view: str | None
    key: str
    by: Unit
    threshold: float | None
    limit: int | None
    conditions: tuple[str, ...] = ()  # from drilling down
    direction: str | None = None

    @property
    def where(self) -> tuple[str, ...]:
        """These are all of its conditions."""
        if self.direction is None:
            return self.conditions
        return (*self.conditions, f"direction={self.direction}")

    def is_in(self, report: Any) -> bool:
        """Whether the report has its heavy rows, so that no question is needed."""
        return not self.where and self.key in fields_by_key(report)


def takes_questions(report: Any) -> bool:
    """Version 0.1.0 has only its report, which lists no keys."""
    return "keys" in report


def fields_by_key(report: Any) -> dict[str, Sequence[str]]:
    """Gives the keys that the report lists, whether or not we know them."""
    if not takes_questions(report):
        return {key: key.fields for key in SKETCHED_KEYS}
    listed: dict[str, Sequence[str]] = report["keys"]
    if not listed:
        raise ValueError
    for fields in listed.values():
        if not isinstance(fields, list | tuple):  # our own capture's report has not been JSON
            raise TypeError
        if not all(isinstance(name, str) for name in fields):
            raise TypeError
    return listed


def offered_keys(report: Any) -> dict[str, Sequence[str]]:
    """Plain prefixes take the places of those that leave out heavy hosts, which then come last."""
    listed = fields_by_key(report)
    if not takes_questions(report):
        return listed
    plain = {_PLAIN_PREFIXES.get(key, key): fields for key, fields in listed.items()}
    return plain | listed
