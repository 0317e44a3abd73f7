"""Results go to standard output, and logs to standard error."""

import contextlib
import json
import logging
import os
import sys
from collections.abc import Iterable, Mapping
from enum import Enum, auto

from trafficsketch.cli.journal import with_level
from trafficsketch.errors import UsageError, UserError, printable
from trafficsketch.hints import Hint, hints_as_json


class Format(Enum):
    """How an answer is printed."""

    TABLE = auto()
    JSON = auto()
    CSV = auto()

    @classmethod
    def of(cls, as_json: bool, as_csv: bool) -> "Format":
        if as_json and as_csv:
            raise UsageError("Give --json or --csv, not both.")
        if as_json:
            return cls.JSON
        return cls.CSV if as_csv else cls.TABLE


class _Handler(logging.Handler):
    """Prints a record as one line, with its level in front if it is a warning or worse."""

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if record.levelno > logging.INFO:
            text = f"{record.levelname.lower()}: {text}"
        if record.exc_info:
            text += "\n" + logging.Formatter().formatException(record.exc_info)
        with contextlib.suppress(OSError):
            # sys.stderr is looked up each time, because a progress bar puts itself in its place.
            print(with_level(text, record.levelno), file=sys.stderr, flush=True)


def start_logging() -> None:
    logging.basicConfig(handlers=[_Handler()], force=True)
    logging.getLogger("trafficsketch").setLevel(logging.INFO)


def emit(text: str) -> None:
    """Prints a result. If the reader of a pipe has gone, the command ends without a word."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Or Python would try again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        raise UserError(f"Cannot write to standard output: {error.strerror}.") from None


def emit_json(result: Mapping[str, object], hints: Iterable[Hint]) -> None:
    emit(json.dumps({**result, "hints": hints_as_json(hints)}))


def emit_hints(hints: Iterable[Hint]) -> None:
    """Prints them on standard error, after the figures that they are about."""
    with contextlib.suppress(OSError):
        for hint in hints:
            print(f"hint: {printable(hint.text)}", file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    """Gives "1 packet" or "1,200 packets"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
