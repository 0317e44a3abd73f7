"""A history's directory as a recording. It is never written, and a daemon may be adding to it."""

from contextlib import AbstractContextManager
from pathlib import Path

from trafficsketch.errors import UserError
from trafficsketch.hints import Hint
from trafficsketch.outputs.history.past import reader_of
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.traffic.summary.layout import Shape


class StoredRecording:
    """Each question reads what it needs, so nothing is read beforehand."""

    is_history = True
    progress: float | None = None
    hints: tuple[Hint, ...] = ()

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        with self.reading() as reader:
            if not any(map(reader.names, Kind)):
                raise UserError(f"The history in {directory} has nothing in it yet.")
            self.shape = _latest_shape(reader)

    def read(self) -> None:
        pass

    def reading(self) -> AbstractContextManager[Reader]:
        return reader_of(self._directory)


def _latest_shape(reader: Reader) -> Shape:
    views = (Topic(Kind.VIEW, name) for name in reader.names(Kind.VIEW))
    pieces = (piece for view in views for piece in reader.roots(view))
    latest = max(pieces, key=lambda piece: piece.start, default=None)
    return reader.layout(latest.layout).shape if latest else Shape()
