"""Keeps the screen in step with the reports and with the keyboard."""

import contextlib
import io
import signal
import sys
from collections.abc import Callable, Sequence

from rich.console import Console
from rich.live import Live

from trafficsketch.cli.checked_json import checking
from trafficsketch.cli.live.choice import Choice, offered_keys
from trafficsketch.cli.live.controls import PAUSE, QUIT, Place, after_press
from trafficsketch.cli.live.drawing import draw
from trafficsketch.cli.live.fetcher import Fetcher
from trafficsketch.cli.live.figures import Figures
from trafficsketch.cli.live.keyboard import key_presses
from trafficsketch.cli.live.reports import Reports
from trafficsketch.cli.live.scene import Scene
from trafficsketch.cli.live.snapshot import Snapshot
from trafficsketch.errors import UserError

_SECONDS_FOR_AN_ANSWER = 0.3  # before the screen shows what it has
_REDRAW_SECONDS = 0.1
_TERMINATED = 128 + signal.SIGTERM  # as shells report an end by that signal


def watch(reports: Reports, choice: Choice) -> None:
    """Shows the live screen until the user quits."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may have letters that the terminal lacks
    _Screen(reports, choice).run()


class _Screen:
    """A first report that will not do is an error. After that, the last good snapshot stays up."""

    def __init__(self, reports: Reports, choice: Choice) -> None:
        self._report = reports.fetch()
        self._figures: Figures | None = None
        self._snapshot = Snapshot.of(self._report, choice)
        self._place = Place(self._snapshot.choice)
        self._fetcher = Fetcher(reports, self._report, self._place.choice)
        self._console = Console(emoji=False)
        self._paused = False
        self._suspended = False

    def run(self) -> None:
        self._fetcher.start()
        self._fetcher.choose(self._place.choice, _SECONDS_FOR_AN_ANSWER)
        # Neither signal may leave the shell with our screen and without its echo.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
        signal.signal(signal.SIGTSTP, self._suspend)
        while True:
            with (
                key_presses(sys.stdin.fileno()) as wait_for_presses,
                Live(console=self._console, screen=True, auto_refresh=False) as live,
            ):
                self._follow(live, wait_for_presses)
            if not self._suspended:
                return
            self._suspended = False
            signal.raise_signal(signal.SIGSTOP)  # returns when the shell resumes us

    def _suspend(self, *_: object) -> None:
        self._suspended = True

    def _follow(self, live: Live, wait_for_presses: Callable[[float], list[str]]) -> None:
        """Returns when the user quits or suspends."""
        drawn = None
        while not self._suspended:
            scene = self._next_scene()
            if scene != drawn:
                live.update(draw(scene), refresh=True)
                drawn = scene
            for press in wait_for_presses(_REDRAW_SECONDS):
                if press in QUIT:
                    return
                self._take(press)

    def _next_scene(self) -> Scene:
        trouble = self._fetcher.trouble
        if not self._paused:
            self._report = self._fetcher.report
            self._figures = self._fetcher.figures
        try:
            self._snapshot = Snapshot.of(self._report, self._place.choice, self._figures)
        except UserError as error:  # a reload or a restart has taken the view or the key away
            trouble = str(error)
        options = self._console.options
        return Scene(
            snapshot=self._snapshot,
            place=self._place,
            trouble=trouble,
            paused=self._paused,
            width=options.size.width,
            height=options.size.height,
            has_unicode=not options.ascii_only,
        )

    def _take(self, press: str) -> None:
        if press == PAUSE:
            self._paused = not self._paused
            return
        before = self._place.choice
        self._place = after_press(press, self._place, self._snapshot, *self._views_and_keys())
        choice = self._place.choice
        if choice == before:
            return
        # Only the present can be asked, so a pause ends unless its report has the rows.
        with contextlib.suppress(UserError), checking():
            self._paused = self._paused and choice.is_in(self._report)
        self._fetcher.choose(choice, _SECONDS_FOR_AN_ANSWER)
        self._next_scene()  # so that the next press is about the new rows

    def _views_and_keys(self) -> tuple[Sequence[str], Sequence[str]]:
        """If the choice has gone, the snapshot is older than the report, and still offers it."""
        with contextlib.suppress(UserError), checking():
            if views := list(self._report["views"].keys()):
                return views, list(offered_keys(self._report))
        return self._snapshot.views, self._snapshot.keys
