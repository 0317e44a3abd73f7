"""Reads the small files that settings consist of or name, however an editor saved them."""

import codecs
import io
import os
from collections.abc import Callable
from pathlib import Path

from trafficsketch.errors import UsageError
from trafficsketch.schema.credentials import credential_for
from trafficsketch.schema.redaction import Place, redact
from trafficsketch.units import MEBIBYTE

MAX_FILE_SIZE = MEBIBYTE
NOT_UTF8 = "this is not UTF-8. Save the file as UTF-8."
_READ_SIZE = 64 * 1024

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

_open_forbidden: Callable[[Path], int] | None = None


def open_for_reading(path: Path) -> io.FileIO:
    """Unbuffered, since a buffered read would go on waiting for a pipe after Ctrl-C."""
    return open(path, "rb", buffering=0, opener=_open)


def read_small_file(path: Path, holding: str | None = None) -> bytes:
    """If the file holds a secret, `holding` says which, such as "token"."""
    data = b""
    try:
        with open_for_reading(path) as file:
            while len(data) <= MAX_FILE_SIZE and (more := file.read(_READ_SIZE)):
                data += more
    except OSError as error:
        if shown := redact(str(path), Place.SECRET_PATH if holding else Place.PATH):
            raise UsageError(f"{shown} cannot be read: {error.strerror}.") from None
        raise UsageError(
            f"The file with the {holding} cannot be read: {error.strerror}. "
            f"Check that its path is given, and not the {holding} itself."
        ) from None
    # A text that has opened a file is a path and no secret, so messages may show it from here on.
    if len(data) > MAX_FILE_SIZE:
        raise UsageError(f"{path} is over {MAX_FILE_SIZE // MEBIBYTE} MiB. Is it the right file?")
    return data


def read_text(path: Path, holding: str | None = None, errors: str = "strict") -> str:
    """`errors` is as for `bytes.decode`, and applies only to text in an 8-bit encoding."""
    data = read_small_file(path, holding)
    if b"\0" in data:
        errors = "strict"
    try:
        text = data.decode(encoding_of(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: {NOT_UTF8}") from None
    if "\0" in text:
        raise UsageError(f"{path} is binary, or UTF-16 without its mark. Save the file as UTF-8.")
    return text


def encoding_of(data: bytes) -> str:
    """Goes by the byte order mark. Text without one is UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return "utf-8"


def open_forbidden_files_with(opener: Callable[[Path], int]) -> None:
    """From now on, `opener` is asked for a descriptor of each file that this user may not open."""
    global _open_forbidden
    _open_forbidden = opener


def _open(name: str, flags: int) -> int:
    try:
        return os.open(name, flags)
    except PermissionError:
        if credential := credential_for(name):
            return os.open(credential, flags)
        if _open_forbidden:
            return _open_forbidden(Path(name))
        raise
