"""Lets questions take turns with the daemon's own work, so that they cannot crowd it out."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from trafficsketch.outputs.output import BusyError

Result = TypeVar("Result")

MAX_QUESTIONS = 8  # the one that is being answered, and those that wait


class QuestionQueue:
    """Only the first question waits for `turn`, so a report is never behind more than one."""

    def __init__(self, turn: asyncio.Lock) -> None:
        self._turn = turn
        self._first = asyncio.Lock()
        self._tasks: set[asyncio.Task[object]] = set()

    async def run(self, work: Callable[[], Result], needs_turn: bool = True) -> Result:
        if len(self._tasks) >= MAX_QUESTIONS:
            raise BusyError(f"{MAX_QUESTIONS} questions are waiting. Ask again in a moment.")
        # A thread cannot be stopped, so a question keeps its place even if its client hangs up.
        task = asyncio.create_task(self._in_turn(work, needs_turn))
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return await asyncio.shield(task)

    async def _in_turn(self, work: Callable[[], Result], needs_turn: bool) -> Result:
        turn = self._turn if needs_turn else contextlib.nullcontext()
        async with self._first, turn:
            return await asyncio.to_thread(work)

    def _forget(self, task: asyncio.Task[object]) -> None:
        self._tasks.remove(task)
        if not task.cancelled():
            task.exception()  # or asyncio would log one that no client is left to hear of
