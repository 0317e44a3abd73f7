"""What `explore` asks of the traffic that it serves."""

from contextlib import AbstractContextManager
from typing import Protocol

from trafficsketch.hints import Hint
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.traffic.summary.layout import Shape


class Recording(Protocol):
    """Files, or a stored history. All but `read` may be used on any thread."""

    is_history: bool
    shape: Shape

    @property
    def progress(self) -> float | None:
        """This is the share that has been read, or None once that is all."""

    @property
    def hints(self) -> tuple[Hint, ...]:
        """These hold for every answer."""

    def read(self) -> None:
        """Reads the files, if any, which may take long. Raises UserError for a bad input."""

    def reading(self) -> AbstractContextManager[Reader]:
        """Gives one state of what has been read."""
