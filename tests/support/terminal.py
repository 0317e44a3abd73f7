"""The command in a pseudo-terminal, and what a person would see there."""

import contextlib
import os
import pty
import subprocess
import termios

import pyte

from tests.support.commands import COMMAND
from tests.support.waiting import wait_for

ENTER = "\r"
BACKSPACE = "\x7f"
ESCAPE = "\x1b"
DOWN = "\x1b[B"


class Terminal(contextlib.AbstractContextManager):
    def __init__(self, *arguments, prefix=()):
        self._ours, self._theirs = pty.openpty()
        os.set_blocking(self._ours, False)
        self._screen = pyte.Screen(80, 24)
        self._stream = pyte.ByteStream(self._screen)
        self.resize(80, 24)
        self._modes, self.received = termios.tcgetattr(self._theirs), b""
        ends = dict.fromkeys(["stdin", "stdout", "stderr"], self._theirs)
        command = [*prefix, "env", "-uCOLUMNS", "-uLINES", "TERM=xterm", "LC_ALL=C.UTF-8", *COMMAND]
        self.process = subprocess.Popen([*command, *map(str, arguments)], **ends)

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._ours)
        os.close(self._theirs)

    def resize(self, columns, lines):
        termios.tcsetwinsize(self._theirs, (lines, columns))
        self._screen.resize(lines, columns)

    def press(self, keys):
        os.write(self._ours, keys.encode())

    @property
    def text(self):
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self._ours, 1 << 16):
                self.received += data
                self._stream.feed(data)
        return "\n".join(line.rstrip() for line in self._screen.display)

    def wait_for(self, *parts):
        def has_them_in_order():
            text = self.text
            places = [text.find(part) for part in parts]
            return min(places) >= 0 and places == sorted(places)

        wait_for(has_them_in_order, lambda: f"{parts} in\n{self.text}")

    def wait_for_exit(self):
        """Gives the status, and checks that the terminal is left as it was."""
        wait_for(lambda: self.text is None or self.process.poll() is not None, "the end")
        self.check_restored()
        return self.process.returncode

    def check_restored(self):
        assert "Traceback" not in self.text
        assert termios.tcgetattr(self._theirs) == self._modes
        assert not self._screen.cursor.hidden
        assert self.received.count(b"\x1b[?1049h") == self.received.count(b"\x1b[?1049l")
