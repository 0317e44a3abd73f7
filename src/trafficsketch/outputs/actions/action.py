"""One named action: its limits, its attempts, and what became of them."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import printable
from trafficsketch.metrics import Sample, define
from trafficsketch.outputs.actions.channel import ActionError, Channel, Event
from trafficsketch.traffic.addresses import prefix_text

log = logging.getLogger(__name__)

RUNS = define("action_runs_total", "Starts and ends that an action has carried out.")
FAILURES = define("action_failures_total", "Starts and ends that an action has failed at.")
WITHHELD = define("actions_withheld_total", "Incidents for which an action was not started.")

SECONDS_FOR_AN_ATTEMPT = 10.0
SECONDS_BEFORE_RETRIES = (1.0, 3.0)
STARTS_AT_ONCE = 10  # and after those, one every so often:
SECONDS_BETWEEN_STARTS = 1.0
_MOST_RUNNING = 16


class Reason(StrEnum):
    """Why an action is withheld."""

    NEVER = "never"
    OUTSIDE = "outside"
    TOO_MANY = "too_many"
    TOO_LATE = "too_late"


_EXPLANATIONS = {
    Reason.NEVER: "it overlaps the rule's `never`",
    Reason.OUTSIDE: "it is not inside the rule's `networks`",
    Reason.TOO_MANY: "too many actions are waiting for their ends",
    Reason.TOO_LATE: "the incident was over before its turn came",
}


class Action:
    """An action's counters and its rate limit outlast a reload that changes its channel."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._runs = 0
        self._failures = 0
        self._withheld = Counter[Reason]()
        self._error: str | None = None  # until it has worked again
        self._running = asyncio.Semaphore(_MOST_RUNNING)
        self._queue = asyncio.Lock()
        self._used_until = 0.0  # by the loop's clock

    async def wait_for_turn_to_start(self) -> None:
        """Limits the rate of starts, as a token bucket does.

        Each start uses up SECONDS_BETWEEN_STARTS, and starts may run ahead of the clock by as much
        as allows STARTS_AT_ONCE. One that is cancelled while it waits uses up nothing.
        """
        clock = asyncio.get_running_loop().time
        async with self._queue:
            turn = self._used_until - (STARTS_AT_ONCE - 1) * SECONDS_BETWEEN_STARTS
            if turn > clock():
                await asyncio.sleep(turn - clock())
            self._used_until = max(self._used_until, clock()) + SECONDS_BETWEEN_STARTS

    async def tell(self, channel: Channel, event: Event, incident: Incident) -> bool:
        """Tries a few times, and says whether it has worked."""
        problem = await self._attempt(channel, event, incident)
        for seconds in SECONDS_BEFORE_RETRIES:
            if problem:
                await asyncio.sleep(seconds)
                problem = await self._attempt(channel, event, incident)
        what = f"`{event} {prefix_text(incident.target)}`"
        if problem:
            self._failures += 1
            self._error = printable(f"The action {self.name} has failed at {what}. It {problem}.")
            log.error(self._error)
        else:
            self._runs += 1
            self._error = None
            log.info(f"The action {self.name} has done {what}.")
        return not problem

    def withhold(self, incident: Incident, reason: Reason) -> None:
        self._withheld[reason] += 1
        target = prefix_text(incident.target)
        log.warning(f"The action {self.name} is withheld for {target}: {_EXPLANATIONS[reason]}.")

    def samples(self) -> Iterator[Sample]:
        yield RUNS.sample(self._runs, action=self.name)
        yield FAILURES.sample(self._failures, action=self.name)
        for reason in Reason:
            yield WITHHELD.sample(self._withheld[reason], action=self.name, reason=reason.value)

    def as_json(self) -> dict[str, object]:
        return {"runs": self._runs, "failures": self._failures, "error": self._error}

    async def _attempt(self, channel: Channel, event: Event, incident: Incident) -> str | None:
        """Gives None, or what went wrong as the rest of a sentence that begins with "It"."""
        try:
            async with self._running, asyncio.timeout(SECONDS_FOR_AN_ATTEMPT):
                await channel.tell(event, incident)
        except TimeoutError:
            return f"took over {SECONDS_FOR_AN_ATTEMPT:g} s"
        except ActionError as error:
            return str(error)
        return None
