"""The outputs' tasks on the event loop."""

import asyncio
from typing import Any

from trafficsketch.daemon.setup import Setup
from trafficsketch.outputs.output import Output, RunningDaemon

_CANCEL_AGAIN_SECONDS = 0.3


class RunningOutputs:
    """Starts a task for each output, and restarts or ends it as the settings change."""

    def __init__(self, daemon: RunningDaemon, tasks: asyncio.TaskGroup) -> None:
        self._daemon = daemon
        self._tasks = tasks
        self._running: dict[Output[Any], asyncio.Task[None]] = {}

    async def change_to(self, setup: Setup) -> None:
        for output in list(self._running):
            if output not in setup.outputs:
                await self._end(output)
        for output, reload in setup.reloads.items():
            if reload.restart:
                await self._cancel(output)
            if not reload.at_once:
                reload.apply()
        for output in setup.outputs:
            if output not in self._running:
                self._running[output] = self._tasks.create_task(output.run(self._daemon))
        await asyncio.sleep(0)  # so that each has begun before it is told of a window

    async def end_all(self) -> None:
        await asyncio.gather(*(self._end(output) for output in list(self._running)))

    async def _end(self, output: Output[Any]) -> None:
        await self._cancel(output)
        output.close()

    async def _cancel(self, output: Output[Any]) -> None:
        task = self._running[output]
        # A task group drops a cancellation that meets an error, such as a lost connection.
        while task.cancel():
            await asyncio.wait([task], timeout=_CANCEL_AGAIN_SECONDS)
        self._running.pop(output, None)
