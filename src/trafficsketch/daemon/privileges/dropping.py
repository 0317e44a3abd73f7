"""What a process that was started as root does once its sockets are open."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from trafficsketch.config.model import Settings
from trafficsketch.daemon.privileges.file_helper import FileHelper
from trafficsketch.daemon.privileges.imports import keep_imports_working
from trafficsketch.daemon.privileges.user import (
    CAP_NET_RAW,
    User,
    become,
    keep_capabilities_from_children,
)
from trafficsketch.errors import UserError
from trafficsketch.schema.files import open_forbidden_files_with

log = logging.getLogger(__name__)


def drop_privileges(settings: Settings, files: Sequence[Path] = ()) -> User | None:
    """Gives the new user, if there is one. The `files` stay readable."""
    keep_capabilities_from_children()
    if os.geteuid():
        return None
    user = User.named(settings.user)
    if files:
        open_forbidden_files_with(FileHelper(user, files).open)
    keep_imports_working()
    captures = any(point.needs_raw_sockets for point in settings.points.values())
    try:
        become(user.uid, user.gid, [CAP_NET_RAW] if captures else [])
    except OSError as error:
        problem = f"Cannot become the user {user.name}: {error.strerror}."
        if settings.user:
            raise UserError(f"{problem} Change `user`, or start as that user.") from None
        log.warning(f"{problem} Going on as root, without its capabilities.")
        return None
    return user
