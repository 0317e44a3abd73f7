"""Fetches reports and answers on a thread, so that the keyboard works while a daemon is silent."""

import threading
import time
from typing import Any

from trafficsketch.cli.live.choice import Choice
from trafficsketch.cli.live.figures import Figures, ask_for
from trafficsketch.cli.live.reports import Reports

_FETCH_EVERY_SECONDS = 0.5
# A question is asked for each new window, and a few times at first, as host names come in.
_FIRST_ASKINGS = 3


class Fetcher(threading.Thread):
    """`report`, `figures` and `trouble` are replaced and never changed."""

    def __init__(self, reports: Reports, report: Any, choice: Choice) -> None:
        super().__init__(daemon=True)
        self.report = report
        self.figures: Figures | None = None
        self.trouble = ""
        self._reports = reports
        self._choice = choice
        self._changed = threading.Condition()  # of `_choice` or of `figures`
        self._asked_about: object = None  # the window that `figures` are of
        self._askings = 0  # for the present choice

    def choose(self, choice: Choice, seconds: float) -> None:
        """Waits so long for the answer, so that the screen changes once and not twice."""
        with self._changed:
            self._choice = choice
            self._changed.notify_all()
            self._changed.wait_for(self._has_answered, 0 if self.trouble else seconds)

    def run(self) -> None:
        last_heard = time.localtime()
        while True:
            choice = self._choice
            try:
                self.report = self._reports.fetch()
                self._ask_if_due(choice)
            except Exception as error:  # or the figures would freeze unseen
                self.trouble = f"Lost since {time.strftime('%H:%M:%S', last_heard)}. {error}"
            else:
                self.trouble = ""
                last_heard = time.localtime()
            self._wait_for_other_than(choice)

    def _has_answered(self) -> bool:
        return self.figures is not None and self.figures.choice == self._choice

    def _wait_for_other_than(self, choice: Choice) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._choice != choice, _FETCH_EVERY_SECONDS)

    def _ask_if_due(self, choice: Choice) -> None:
        window = _latest_window(self.report, choice.view)
        if self.figures is None or self.figures.choice != choice or self.figures.failure:
            self._askings = 0
        if self._askings >= _FIRST_ASKINGS and window == self._asked_about:
            return
        figures = ask_for(self._reports, self.report, choice)
        self._askings += 1
        self._asked_about = window
        with self._changed:
            self.figures = figures
            self._changed.notify_all()


def _latest_window(report: Any, view: str | None) -> object:
    """Gives something that changes with the view's horizon, as it does for a latecomer too."""
    try:
        found = report["views"][view]
        return found["window_end"], found["packets"], found["horizon"] is None
    except (LookupError, TypeError):  # the screen says what is wrong with the report
        return None
