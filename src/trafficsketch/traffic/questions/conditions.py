"""Conditions: which traffic a question is about."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from trafficsketch.errors import UsageError
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.parts import Address, Part, Port, Prefix, Test, any_of

if TYPE_CHECKING:
    from trafficsketch.traffic.questions.names import Names
    from trafficsketch.traffic.summary.flows import Flows, Mask

MAX_CONDITIONS = 16
MAX_VALUES = 64  # in each

# A condition about several parts holds if any of them has the value.
_SUBJECTS: dict[str, tuple[Part, ...]] = {
    "address": (Address(End.SOURCE), Address(End.DESTINATION)),
    "port": (Port(End.SOURCE), Port(End.DESTINATION)),
    **{
        key: key.parts
        for key in Key
        if len(key.parts) == 1 and not isinstance(key.parts[0], Prefix)
    },
}

_FORM = re.compile(r"(?P<subject>[^=!]*)(?P<sign>!=|==?)(?P<values>.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    """A flow meets a condition if it has one of the values, or none of them if it is negated."""

    subject: str
    values: tuple[str, ...]
    is_negated: bool = False

    @classmethod
    def parse(cls, text: str, how_to_separate: str = "with its own --where") -> "Condition":
        """Checks the form. The values are checked by `test`, since some of them need names.

        `how_to_separate` is the advice for someone who has run several conditions together.
        """
        match = _FORM.fullmatch(text)
        values = tuple(value.strip() for value in match["values"].split(",")) if match else ()
        if not match or not all(values):
            raise UsageError(
                f"{text!r} is no condition. Write it like destination=192.0.2.1, "
                "port=80,443 or protocol!=tcp."
            )
        subject = match["subject"].strip().lower().replace("_", "-")
        if subject not in _SUBJECTS:
            raise UsageError(
                f"A condition cannot be about {subject!r}. Choose from {', '.join(_SUBJECTS)}."
            )
        if any("=" in value for value in values) and not subject.endswith("network"):
            raise UsageError(
                f"{text!r} is several conditions. Give each by itself, {how_to_separate}."
            )
        if len(values) > MAX_VALUES:
            raise UsageError(
                f"The condition about {subject} has {len(values):,} values, and the limit is "
                f"{MAX_VALUES}. Use prefixes, ranges or a named network."
            )
        return cls(subject, values, is_negated=match["sign"] == "!=")

    def __str__(self) -> str:
        return f"{self.subject}{'!=' if self.is_negated else '='}{','.join(self.values)}"

    @property
    def parts(self) -> tuple[Part, ...]:
        return _SUBJECTS[self.subject]

    def test(self, names: "Names") -> Test:
        require_names(self.subject, self.parts, names)
        try:
            tests = [part.test(self.values, names) for part in self.parts]
        except ValueError as error:
            raise UsageError(f"In the condition about {self.subject}, {error}.") from None

        def holds(flows: "Flows") -> "Mask":
            found = any_of(flows, (test(flows) for test in tests))
            return ~found if self.is_negated else found

        return holds


def parse_conditions(texts: Sequence[str]) -> tuple[Condition, ...]:
    if len(texts) > MAX_CONDITIONS:
        raise UsageError(
            f"There are {len(texts):,} conditions, and the limit is {MAX_CONDITIONS}. "
            "Give one of them several values, with commas."
        )
    return tuple(map(Condition.parse, texts))


def lack_of_names(key: str, parts: Sequence[Part], names: "Names") -> str | None:
    """Says which setting the key needs and does not have, if any."""
    for part in parts:
        if lacking := part.lacks(names):
            return f"The key {key} needs {lacking} in the settings"
    return None


def require_names(key: str, parts: Sequence[Part], names: "Names") -> None:
    if problem := lack_of_names(key, parts, names):
        raise UsageError(f"{problem}. A command on files takes those from -c FILE.")
