"""Tells systemd's journal the level of each line on standard error. See systemd.exec(5)."""

import logging
import os
import sys

_SYSLOG_LEVELS = {logging.ERROR: 3, logging.WARNING: 4, logging.NOTSET: 6}


def with_level(text: str, level: int) -> str:
    """The journal takes the mark off again. Anywhere else, the text stays as it is."""
    if not _is_journal():
        return text
    number = next(number for least, number in _SYSLOG_LEVELS.items() if level >= least)
    return "\n".join(f"<{number}>{line}" for line in text.split("\n"))


def _is_journal() -> bool:
    """The variable alone does not tell, since a process inherits it even if it is redirected."""
    journal = os.environ.get("JOURNAL_STREAM")
    if not journal:
        return False
    try:
        status = os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return journal == f"{status.st_dev}:{status.st_ino}"
