"""What a command and a webhook have in common."""

from enum import StrEnum
from typing import Protocol

from trafficsketch.aggregate.incidents.incident import Incident


class Event(StrEnum):
    START = "start"
    END = "end"


class ActionError(Exception):
    """One attempt has failed. The text goes on from "It", and holds no secret."""


class Channel(Protocol):
    # Whether `start` sets something up for the target, which `end` takes back.
    holds_target: bool

    async def tell(self, event: Event, incident: Incident) -> None:
        """Makes one attempt, which raises ActionError or may be cancelled."""
