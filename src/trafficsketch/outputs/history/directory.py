"""The history's directory: who owns it, who may use it, and how much is in it."""

import contextlib
import fcntl
import os
import sqlite3
import stat
from pathlib import Path

from trafficsketch.errors import UserError
from trafficsketch.outputs.history.database import WriteError, open_for_writing
from trafficsketch.outputs.history.file_names import FILE_NAME, FILE_NAMES

Owner = tuple[int, int]  # a user's id and its group's

_EXPECTED_NAMES = {*FILE_NAMES, "lost+found"}


class InUseError(UserError):
    """Another daemon has the directory."""


class Directory:
    """The directory is held open, since the daemon's user may not be able to reach it by name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._import_lock: int | None = None
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise self._failure(error) from None

    def lock(self) -> None:
        """The lock lasts until the directory is closed, or the process ends."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"Another daemon keeps its history in {self.path}. Give each its own directory."
            ) from None
        except OSError as error:
            raise self._failure(error) from None

    def wait_for_other_imports(self) -> None:
        """Takes a lock that lasts until `close`.

        Close the database before that. Closing any descriptor of a file ends SQLite's locks on it.
        """
        try:
            self._import_lock = os.open(FILE_NAME, os.O_RDONLY, dir_fd=self._descriptor)
            fcntl.flock(self._import_lock, fcntl.LOCK_EX)
        except OSError as error:
            raise self._failure(error) from None

    def has_daemon(self) -> bool:
        try:
            self.lock()
        except InUseError:
            return True
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        return False

    def open_database(self, owner: Owner | None = None) -> sqlite3.Connection:
        """A process that is still root gives the `owner` that it will become."""
        try:
            self._refuse_links()
            # SQLite gives its other files the mode of this one.
            with contextlib.suppress(FileExistsError):
                flags = os.O_CREAT | os.O_EXCL | os.O_WRONLY
                os.close(os.open(FILE_NAME, flags, 0o600, dir_fd=self._descriptor))
            connection = open_for_writing(self.path / FILE_NAME)
        except OSError as error:
            raise self._failure(error) from None
        self._make_private(owner)
        return connection

    def sizes(self) -> dict[str, int]:
        """Gives the size of each file in it."""
        with os.scandir(self._descriptor) as entries:
            sizes = {}
            for entry in entries:
                with contextlib.suppress(OSError):  # it has just gone
                    if entry.is_file(follow_symlinks=False):
                        sizes[entry.name] = entry.stat(follow_symlinks=False).st_size
            return sizes

    def close(self) -> None:
        if self._import_lock is not None:
            os.close(self._import_lock)
        os.close(self._descriptor)

    def _refuse_links(self) -> None:
        """The directory's owner must not be able to make root write elsewhere."""
        for name in FILE_NAMES:
            with contextlib.suppress(FileNotFoundError):
                status = os.stat(name, dir_fd=self._descriptor, follow_symlinks=False)
                if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
                    raise WriteError(f"{self.path / name} is a link, or no plain file. Remove it.")

    def _make_private(self, owner: Owner | None) -> None:
        """A directory that has other uses too is left as it is. Our files are private anyway."""
        is_only_ours = set(os.listdir(self._descriptor)) <= _EXPECTED_NAMES
        if is_only_ours:
            with contextlib.suppress(OSError):
                os.fchmod(self._descriptor, 0o700)
        for name in FILE_NAMES:
            with contextlib.suppress(OSError):
                os.chmod(name, 0o600, dir_fd=self._descriptor)
        if owner is None:
            return
        # Some containers do not allow this, and then the daemon does not change its user either.
        names = (*FILE_NAMES, ".") if is_only_ours else FILE_NAMES
        for name in names:
            with contextlib.suppress(OSError):
                os.chown(name, *owner, dir_fd=self._descriptor, follow_symlinks=False)

    def _failure(self, error: OSError) -> WriteError:
        return WriteError(f"The history's directory {self.path} cannot be used: {error.strerror}.")
