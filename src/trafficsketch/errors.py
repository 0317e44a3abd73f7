"""Errors that a user can cause. Each message is one line: what came, and what to do."""

from collections.abc import Sequence


class UserError(Exception):
    """The input is bad, or something on the host stands in the way."""

    exit_status = 1


class UsageError(UserError):
    """The arguments or the settings are wrong."""

    exit_status = 2


def some_of(names: Sequence[str], most: int) -> str:
    """Lists the first `most` names for a message, and says how many more there are."""
    listed = ", ".join(names[:most])
    more = len(names) - most
    return f"{listed} and {more:,} more" if more > 0 else listed


def printable(text: str) -> str:
    """Escapes control characters, so that foreign text cannot steer a terminal or forge a line."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )
