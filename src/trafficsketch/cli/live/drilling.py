"""Drilling down: a row becomes conditions, and the key moves on to what is still open."""

from dataclasses import replace

from trafficsketch.cli.live.choice import Choice
from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.row import Fields
from trafficsketch.traffic.questions.services import protocol_name


def drilled(choice: Choice, row: Fields) -> Choice:
    conditions = tuple(dict.fromkeys([*choice.conditions, *_conditions_for(row)]))
    return replace(choice, key=_next_key(choice.key, conditions), conditions=conditions)


def _conditions_for(row: Fields) -> list[str]:
    values = {name: value for name, value in row.items() if not name.endswith("_name")}
    if "protocol" in values:
        values["protocol"] = protocol_name(int(values["protocol"] or 0))
    if "port" in values:
        values["service"] = f"{values.pop('protocol', '')}/{values.pop('port')}"
    return [_condition(name.replace("_", "-"), value) for name, value in values.items()]


def _condition(subject: str, value: str | int | None) -> str:
    text = "none" if value is None else str(value)
    sign = "==" if text.startswith("=") else "="  # or a network's name would lose its first letter
    return f"{subject}{sign}{text}"


def _next_key(key: str, conditions: tuple[str, ...]) -> str:
    """Many hosts are split into hosts, a host into its services, and those into its peers."""
    settled = set()
    for condition in conditions:
        subject, _, value = condition.partition("=")
        if subject.endswith("-port"):
            settled.add(Key.SERVICE.value)
        elif subject == Key.SERVICE or "/" not in value:
            settled.add(subject)
    own_end = [end.value for end in End if key.startswith(end) and not key.endswith("-port")]
    candidates = (*own_end, Key.SERVICE, Key.SOURCE, Key.DESTINATION)
    return next((each for each in candidates if each not in settled), Key.FLOW)
