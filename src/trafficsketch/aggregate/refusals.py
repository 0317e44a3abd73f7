"""Why a message or a summary is not used."""

from enum import StrEnum, auto

from trafficsketch.traffic.format.encoding import UnlikeError
from trafficsketch.traffic.summary.compression import FormatError


class Reason(StrEnum):
    """These are the reasons for a refusal. docs/groups.md explains each."""

    MALFORMED = auto()
    OVERSIZED = auto()
    FORGED = auto()
    REPLAYED = auto()
    INCOMPLETE = auto()
    OVERLOAD = auto()
    VERSION = auto()
    SECRET = auto()
    SHAPE = auto()
    WINDOW = auto()
    CLOCK = auto()
    NAME_CLASH = auto()
    OVERLAP = auto()
    TOO_MANY_POINTS = auto()


class RefusedError(Exception):
    """The message completes a sentence that starts with the sender's name."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def as_refusal(error: FormatError | RefusedError) -> RefusedError:
    if isinstance(error, RefusedError):
        return error
    if not isinstance(error, UnlikeError) or error.parameter in ("secret", "format version"):
        # The parts had our secret and version, so the summary in them should have too.
        return RefusedError(Reason.MALFORMED, f"sent a summary that {error}.")
    if error.parameter == "window":
        reason = Reason.WINDOW
        setting = "window"
    else:
        reason = Reason.SHAPE
        setting = f"sketch.{error.parameter}"
    return RefusedError(
        reason,
        f"uses {error.parameter} {error.theirs}, but this daemon uses {error.ours}. "
        f"Set {setting} to the same value on both.",
    )
