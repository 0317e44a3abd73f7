"""Sends summaries and announcements as signed parts that fit the broker's limits."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import Awaitable, Iterable

from trafficsketch.outputs.mqtt.client import Client, Refusal
from trafficsketch.outputs.mqtt.framing import Cut, Part, Signer, count_parts
from trafficsketch.outputs.mqtt.limits import can_be_joined
from trafficsketch.outputs.mqtt.outbox import Entry
from trafficsketch.traffic.summary.layout import Layout

_FINAL_SECONDS = 100  # within what a collector takes as a message's age
# Before each new try of a part. Together they are well within a collector's patience.
_PAUSE_SECONDS = (0.1, 0.3, 1.0, 3.0)


class TooLargeError(Exception):
    """The broker's packets are too small for what was to be sent."""


class Publisher:
    """A publisher lasts from one connection to the next, whose limits may differ."""

    def __init__(self, layout: Layout, run: int) -> None:
        self._layout = layout
        self._run = run
        self._signer = Signer(layout)
        self._serials = itertools.count()

    async def announce(self, client: Client, topic: str, wanted: Iterable[str]) -> Refusal | None:
        """An announcement is one part. If the list does not fit, it asks for everything."""
        for data in ("\n".join(wanted).encode(), b"*/*"):
            if len(data) <= client.limits.piece_size(topic):
                part = Part(self._run, serial=0, number=0, total=1, sent=time.time_ns(), data=data)
                return await client.send(topic, self._signer.seal(topic, part))
        raise TooLargeError

    async def send(self, client: Client, topic: str, entry: Entry) -> Refusal | None:
        """Gives None if the broker has taken every part.

        A quota may run out in the middle of each summary, so starting again might never get one
        through. Once the broker has taken a part, those that it refuses get a few more tries.
        """
        cut = self._cut(entry, client.limits.piece_size(topic))
        entry.cut = cut
        total = count_parts(len(entry.data), cut.piece_size)
        # A daemon that ends will not be there to repeat this for a collector that is reconnecting.
        retain_seconds = _FINAL_SECONDS if entry.final and total == 1 else 0

        def send_part(number: int) -> Awaitable[Refusal | None]:
            piece = entry.data[number * cut.piece_size : (number + 1) * cut.piece_size]
            part = Part(self._run, cut.serial, number, total, time.time_ns(), piece)
            return client.send(topic, self._signer.seal(topic, part), retain_seconds)

        at_once = client.limits.parts_at_once(cut.piece_size)
        unsent = deque(range(total))
        pauses = iter(_PAUSE_SECONDS)
        while unsent:
            numbers = [unsent.popleft() for _ in range(min(at_once, len(unsent)))]
            answers = await asyncio.gather(*map(send_part, numbers))
            if None in answers:
                pauses = iter(_PAUSE_SECONDS)
            unsent += [number for number, answer in zip(numbers, answers, strict=True) if answer]
            if refusal := next(filter(None, answers), None):
                pause = next(pauses, None)
                if refusal.is_final or len(unsent) == total or pause is None:
                    return refusal
                await asyncio.sleep(pause)
        return None

    def _cut(self, entry: Entry, room: int) -> Cut:
        """A repeat is cut as before if that still fits, so that a collector knows it again."""
        if entry.cut and entry.cut.piece_size <= room:
            return entry.cut
        if not can_be_joined(len(entry.data), room, self._layout):
            raise TooLargeError
        return Cut(next(self._serials), min(room, len(entry.data)))
