"""Reads single key presses from the terminal."""

import contextlib
import os
import re
import select
import termios
import tty
from collections.abc import Callable, Iterator

_READ_SIZE = 1024
_PRESS = re.compile(r"\x1b[\[O][0-9;]*(?P<escape_end>.)|(?P<character>.)", re.DOTALL)
_ARROW_BY_ESCAPE_END = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAME_BY_CHARACTER = {
    "\r": "enter",
    "\n": "enter",
    "\x7f": "backspace",
    "\b": "backspace",
    "\x1b": "escape",
}


@contextlib.contextmanager
def key_presses(descriptor: int) -> Iterator[Callable[[float], list[str]]]:
    """Gives a function that waits up to so many seconds for presses.

    A press is a character, a name such as "up" or "enter", or "" for any other special key. When
    the terminal has gone, it is "q".
    """

    def wait(seconds: float) -> list[str]:
        readable, _, _ = select.select([descriptor], [], [], seconds)
        if not readable:
            return []
        try:
            typed = os.read(descriptor, _READ_SIZE).decode(errors="replace")
        except OSError:
            typed = ""
        if not typed:
            return ["q"]
        return [_name_of(press) for press in _PRESS.finditer(typed)]

    before = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)
    try:
        yield wait
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)


def _name_of(press: re.Match[str]) -> str:
    if character := press["character"]:
        return _NAME_BY_CHARACTER.get(character, character)
    return _ARROW_BY_ESCAPE_END.get(press["escape_end"], "")
