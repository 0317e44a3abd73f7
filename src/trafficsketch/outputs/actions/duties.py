"""Sees to it that every `start` gets its `end`.

A duty is one action for one incident. It is noted in the history before its start, and struck out
after its end. So a daemon that has crashed finds the ends that it still owes.

An `end` may lift a block that another incident still needs: a simple command knows only its target,
and two incidents may have one match. So an action runs one at a time for targets that overlap, and
a command's end waits until their other incidents have ended too.
"""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.outputs.actions.action import Action, Reason
from trafficsketch.outputs.actions.channel import Channel, Event
from trafficsketch.outputs.output import KeptPast
from trafficsketch.traffic.addresses import overlap, prefix_text

log = logging.getLogger(__name__)

MAX_DUTIES = 1000
MAX_FOR_A_TARGET = 16  # that go on, of one action
SECONDS_BETWEEN_ROUNDS = 60.0  # of attempts at a command's end
_MAX_ROUNDS = 60
_SECONDS_TO_BE_NOTED = 1.0  # a slow disk must not keep an attack from being stopped
_SECONDS_BETWEEN_LOOKS = 0.005
_SECONDS_FOR_LAST_STARTS = 2.0


@dataclass(eq=False)
class _Duty:
    action: Action
    channel: Channel  # as it was at the start, whatever the settings have become
    incident: Incident
    owes_end: bool = False
    overlapping: set["_Duty"] = field(default_factory=set)  # the action's other duties
    running: asyncio.Event | None = None  # while it runs. It is set afterwards
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    starting: asyncio.Task[None] | None = None

    @cached_property
    def note(self) -> str:
        """This is what the next run needs of it, as JSON."""
        return json.dumps({"action": self.action.name, "incident": self.incident.to_store()})

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Waits until no overlapping duty is running, and keeps those waiting meanwhile."""
        while other := next((each.running for each in self.overlapping if each.running), None):
            await other.wait()
        self.running = asyncio.Event()
        try:
            yield
        finally:
            self.running.set()
            self.running = None


class Duties:
    """The duties of all actions, each with the task that carries it out."""

    def __init__(self, past: KeptPast) -> None:
        self._past = past
        self._tasks: dict[_Duty, asyncio.Task[None]] = {}
        self._closing = asyncio.Event()

    def owed_from_before(self) -> list[tuple[str, Incident]]:
        """Gives each incident with the name of its action."""
        saved = json.loads(self._past.saved_actions() or "[]")
        return [(each["action"], Incident.from_store(each["incident"])) for each in saved]

    def resume(self, action: Action, channel: Channel, incident: Incident) -> None:
        duty = _Duty(action, channel, replace(incident, is_open=False), owes_end=True)
        duty.ended.set()
        self._add(duty)

    def begin(self, action: Action, channel: Channel, incident: Incident) -> None:
        duty = _Duty(action, channel, incident)
        going_on = [
            other
            for other in self._overlapping(duty)
            if other.incident.target == incident.target and not other.ended.is_set()
        ]
        if self._closing.is_set():
            action.withhold(incident, Reason.TOO_LATE)
        elif len(self._tasks) >= MAX_DUTIES or len(going_on) >= MAX_FOR_A_TARGET:
            action.withhold(incident, Reason.TOO_MANY)
        else:
            duty.starting = asyncio.create_task(self._start(duty))
            self._add(duty)

    def update(self, incident: Incident) -> None:
        for duty in self._tasks:
            if not duty.ended.is_set() and _is_same(duty.incident, incident):
                duty.incident = incident
                if not incident.is_open:
                    self._note_ended(duty)

    async def end_all(self) -> None:
        """What is not done when this is cancelled stays owed, for the next run."""
        self._closing.set()
        for duty in self._tasks:
            duty.incident = replace(duty.incident, is_open=False)
            self._note_ended(duty)
        if starts := [duty.starting for duty in self._tasks if duty.starting]:
            await asyncio.wait(starts, timeout=_SECONDS_FOR_LAST_STARTS)
        for start in starts:
            start.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks.values())

    def abandon(self) -> None:
        for duty, task in self._tasks.items():
            task.cancel()
            if duty.owes_end:
                target = prefix_text(duty.incident.target)
                log.error(
                    f"The action {duty.action.name} has not done `end {target}`. "
                    "With history.directory, it does that at the next start."
                )

    def save(self) -> None:
        notes = ",".join(duty.note for duty in self._tasks if duty.owes_end)
        self._past.save_actions(f"[{notes}]".encode())

    def _add(self, duty: _Duty) -> None:
        duty.overlapping = self._overlapping(duty)
        for other in duty.overlapping:
            other.overlapping.add(duty)
        self._tasks[duty] = asyncio.create_task(self._carry_out(duty))

    def _remove(self, duty: _Duty) -> None:
        del self._tasks[duty]
        for other in duty.overlapping:
            other.overlapping.remove(duty)

    def _overlapping(self, duty: _Duty) -> set[_Duty]:
        of_action = (other for other in self._tasks if other.action is duty.action)
        return {
            other for other in of_action if overlap(other.incident.target, duty.incident.target)
        }

    def _note_ended(self, duty: _Duty) -> None:
        duty.ended.set()
        if duty.starting and not duty.owes_end:
            duty.starting.cancel()

    async def _start(self, duty: _Duty) -> None:
        await duty.action.wait_for_turn_to_start()
        async with duty.turn():
            duty.owes_end = True
            self.save()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_SECONDS_TO_BE_NOTED):
                    while self._past.is_saving_actions:
                        await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            await duty.action.tell(duty.channel, Event.START, duty.incident)

    async def _carry_out(self, duty: _Duty) -> None:
        if duty.starting:
            await asyncio.wait([duty.starting])
        if not duty.owes_end:
            duty.action.withhold(duty.incident, Reason.TOO_LATE)
            self._remove(duty)
            return
        await duty.ended.wait()
        if await self._end(duty):
            self._remove(duty)
            self.save()

    async def _end(self, duty: _Duty) -> bool:
        """Says whether there is no more to do, in this run or the next."""
        if not duty.channel.holds_target:
            async with duty.turn():
                await duty.action.tell(duty.channel, Event.END, duty.incident)
            return True
        for _ in range(_MAX_ROUNDS):
            if await self._end_once_not_needed(duty):
                return True
            if self._closing.is_set():
                return False
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), SECONDS_BETWEEN_ROUNDS)
        target = prefix_text(duty.incident.target)
        log.error(f"The action {duty.action.name} gives up `end {target}`. Do that by hand.")
        return True

    async def _end_once_not_needed(self, duty: _Duty) -> bool:
        while True:
            async with duty.turn():
                going_on = [
                    other
                    for other in duty.overlapping
                    if other.owes_end and not other.ended.is_set()
                ]
                if not going_on:
                    return await duty.action.tell(duty.channel, Event.END, duty.incident)
            await going_on[0].ended.wait()


def _is_same(one: Incident, other: Incident) -> bool:
    """The id is slow to work out, so it comes last."""
    return one.start == other.start and one.match == other.match and one.id == other.id
