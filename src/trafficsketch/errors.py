"""Errors that a user can cause. Each message is one line: what came, and what to do."""


class UserError(Exception):
    """Bad input, or something on the host that stands in the way."""

    exit_status = 1


class UsageError(UserError):
    """Wrong arguments or settings."""

    exit_status = 2


def printable(text: str) -> str:
    """Escape control characters, so that foreign text cannot steer a terminal or forge a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
