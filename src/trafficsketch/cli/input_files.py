"""Finds out what each of a command's inputs is, opens it, and follows how far it has been read."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import IO

from trafficsketch.cli.parallel import size_of
from trafficsketch.cli.progress import progress_of
from trafficsketch.errors import UsageError
from trafficsketch.inputs.files.capture import CaptureFile
from trafficsketch.inputs.files.sketch_files import first_header, keys_of
from trafficsketch.inputs.files.streams import STANDARD_INPUT, Stream, name_of
from trafficsketch.traffic.format.encoding import Header
from trafficsketch.traffic.summary.derived_keys import DerivedKeys
from trafficsketch.traffic.summary.layout import PUBLIC_FINGERPRINT


class InputFiles:
    """These are captures and sketch files. A folder stands for the captures in it.

    Only its first bytes tell what an input is. A file is closed after that, and opened again when
    its turn comes. A pipe stays open, or with `read_twice` is copied to disk. That may take
    long, so `on_sketch_file` is told of each sketch file at once, and may refuse it.
    """

    def __init__(
        self, paths: Sequence[str], read_twice: bool, on_sketch_file: Callable[[str], None]
    ) -> None:
        if paths.count(STANDARD_INPUT) > 1:
            raise UsageError("Standard input can be read only once.")
        self.paths = paths
        self._on_sketch_file = on_sketch_file
        self.headers: dict[str, Header] = {}  # the first of each sketch file, by its path
        self.hash_keys: DerivedKeys | None = None  # if the first sketch file carries its own
        self._pipes: dict[str, Stream] = {}
        self._copies: dict[str, IO[bytes]] = {}
        self._folders: dict[str, list[str]] = {}  # the captures in each
        self._empty: set[str] = set()
        self._consumed: dict[str, int] = {}  # the bytes of each file, in the present reading
        for path in paths:
            if path != STANDARD_INPUT and os.path.isdir(path):
                self._add_folder(path)
            else:
                self._add_file(path, read_twice)

    def only(self, path: str) -> "InputFiles":
        """Gives one of the inputs by itself. Its `headers` are still those of them all."""
        one = copy.copy(self)
        one.paths = [path]
        return one

    @property
    def name(self) -> str:
        return ", ".join(map(name_of, self.paths))

    @property
    def name_of_captures(self) -> str:
        return ", ".join(name_of(path) for path in self.paths if path not in self.headers)

    @property
    def captures(self) -> list[str]:
        return [file for file in self._files if file not in self.headers]

    @property
    def sketch_files(self) -> list[str]:
        return [file for file in self._files if file in self.headers]

    @property
    def window_lengths(self) -> list[int]:
        """Gives the length of the windows in each sketch file."""
        return [header.span.length for header in self.headers.values()]

    def is_empty_beside_others(self, path: str) -> bool:
        """Such a file can be left out. If all are empty, reading one must fail and say so."""
        return path in self._empty and not self._empty.issuperset(self._files)

    def first_time(self) -> int | None:
        """Gives the time at which the first input begins, unless that is a pipe."""
        path = self._files[0]
        if path in self.headers:
            return self.headers[path].span.since
        if path in self._pipes or path in self._empty:
            return None
        with Stream(path) as stream:
            batches = (frames for frames in CaptureFile(stream) if len(frames.records))
            return next((int(frames.times[0]) for frames in batches), None)

    def open(self, paths: Iterable[str]) -> Iterator[tuple[Stream, Callable[[], None]]]:
        """Opens each input in turn, with a function that brings its progress up to date."""
        for path in paths:
            stream = self._pipes.pop(path, None) or Stream(path, self._copies.get(path))
            with stream, progress_of(stream) as show_progress:
                yield stream, partial(self._note_progress, stream, show_progress)

    @property
    def share_read(self) -> float:
        """Says how far the present reading has come. Any thread may ask."""
        total = sum(map(self._size_of, set(self._files)))
        consumed = sum(self._consumed.copy().values())
        return min(1.0, consumed / max(1, total))

    def reset_progress(self) -> None:
        """Call this before another reading."""
        self._consumed = {}

    @property
    def _files(self) -> list[str]:
        return [file for path in self.paths for file in self._folders.get(path, [path])]

    def _add_folder(self, folder: str) -> None:
        from trafficsketch.inputs.files.folders import captures_in

        if folder not in self._folders:
            self._folders[folder] = captures_in(folder)

    def _add_file(self, path: str, read_twice: bool) -> None:
        stream = Stream(path)
        if header := first_header(stream):
            self._on_sketch_file(path)
            if not self.headers and header.fingerprint != PUBLIC_FINGERPRINT:
                self.hash_keys = keys_of(stream, header)
            self.headers[path] = header
        if not stream.peek(1):
            self._empty.add(path)
        can_be_reopened = stream.size is not None and path != STANDARD_INPUT
        if can_be_reopened:
            stream.close()  # there may be more files than can be open at once
        elif read_twice:
            self._copies[path] = stream.copy_to_disk()
        else:
            self._pipes[path] = stream

    def _note_progress(self, stream: Stream, show_progress: Callable[[], None]) -> None:
        self._consumed[stream.path] = stream.consumed
        show_progress()

    def _size_of(self, path: str) -> int:
        on_disk = self._copies.get(path)
        return os.fstat(on_disk.fileno()).st_size if on_disk else size_of(path)
