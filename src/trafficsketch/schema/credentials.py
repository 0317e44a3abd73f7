"""Finds the copies that systemd hands to a service, of files that are for root alone.

systemd makes them as the service starts. A reload that read such a copy after its original had
changed would seem to succeed, while a revoked token still opened the daemon.
"""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from trafficsketch.errors import UsageError

log = logging.getLogger(__name__)


class _Version(NamedTuple):
    """What tells that a file has changed, without the right to read it."""

    inode: int
    size: int
    modified: int


class _Use(NamedTuple):
    """The file for which a credential has stood, and the versions of both at that time."""

    name: str
    original: _Version | None
    copy: _Version | None


_uses: dict[Path, _Use] = {}  # by the credential


def credential_for(name: str) -> Path | None:
    """Gives the credential with this file's name, and raises if that is out of date."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if not folder:
        return None
    credential = Path(folder, Path(name).name)
    if not credential.exists():
        return None
    now = _Use(name, _version_of(Path(name)), _version_of(credential))
    earlier = _uses.get(credential)
    if earlier and earlier.name != name:
        return None  # one copy must not stand for two files, or a secret could be taken for a token
    if earlier and earlier.copy == now.copy and earlier.original != now.original:
        raise UsageError(
            f"{name} has changed, and that needs a restart, since systemd copies it at the start."
        )
    if earlier is None and now.original is None:
        log.warning(f"The folder of {name} is closed, so a reload cannot tell if it has changed.")
    _uses[credential] = now
    return credential


def _version_of(path: Path) -> _Version | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Version(status.st_ino, status.st_size, status.st_mtime_ns)
