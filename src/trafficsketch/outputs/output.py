"""What an output is: something that is told of each closed window and each report.

To add one, subclass `Output`, override what it needs, and name the class in `table.py`.
docs/architecture.md has an example.
"""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

from trafficsketch.aggregate.incidents.rule_watch import Change
from trafficsketch.aggregate.plan import Plan
from trafficsketch.errors import UsageError, UserError
from trafficsketch.metrics import Counters
from trafficsketch.outputs.rejections import Rejections
from trafficsketch.outputs.report import Report
from trafficsketch.schema.section import Section
from trafficsketch.schema.values import Address
from trafficsketch.times import Period
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.subject import Subject, Traffic
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.window import PackedWindow

OwnSettings = TypeVar("OwnSettings")

Reply = dict[str, object] | bytes  # JSON, or a file


class Past(Protocol):
    """What can be asked of an output that keeps the past, on any thread."""

    def traffic(self, view: str | None, period: Period) -> AbstractContextManager[Traffic]: ...

    def series(
        self, view: str | None, period: Period, step: int | None, question: Question, names: Names
    ) -> dict[str, object]: ...

    def path_series(self, path: str, period: Period, step: int | None) -> dict[str, object]: ...

    def summaries(
        self, view: str | None, period: Period, window: int | None
    ) -> Generator[bytes, None, None]:
        """Gives a sketch file, piece by piece."""

    def incidents(
        self, view: str | None, period: Period, incident_id: str | None = None
    ) -> dict[str, object]:
        """Without a view, it gives those of all views."""


class KeptPast(Past, Protocol):
    """A running daemon's past also keeps what the next run must know."""

    def saved_feed(self, point: str) -> bytes | None:
        """Gives what the point's feed had learned when the daemon last ran."""

    def save_feed(self, point: str, state: bytes) -> None: ...

    def saved_actions(self) -> bytes | None:
        """Gives what the actions still owed when the daemon last ran."""

    def save_actions(self, state: bytes) -> None: ...

    @property
    def is_saving_actions(self) -> bool:
        """Whether the latest state would not yet outlast a crash."""


Asking = Callable[[Subject], Reply]
AskingPast = Callable[[Past, Plan], Reply]


class BusyError(UserError):
    """The question is sound, but the daemon has no room for it now."""


@dataclass(frozen=True)
class Context:
    """What an output may need of the daemon's settings, beside its own section."""

    plan: Plan
    layout: Layout
    secret: bytes | None
    listen: Address
    # The ids of the user and the group that a daemon which is still root will become.
    owner: tuple[int, int] | None = None


class Page(NamedTuple):
    """An answer to an HTTP request, rendered once however often it is fetched."""

    body: bytes
    content_type: str
    tag: str | None = None  # lets a client ask whether there is anything new


class Check(NamedTuple):
    """A line of `trafficsketch check`. `attempt` says what it found, or raises UserError."""

    subject: str
    attempt: Callable[[], str]


class Reload(NamedTuple):
    """A change of settings that is ready, and can no longer fail."""

    apply: Callable[[], None] = lambda: None
    restart: bool = False  # whether `run` is cancelled before `apply`, and called again after it
    at_once: bool = False  # whether it applies before the points change, and not after


class Daemon(Protocol):
    """What a running output may ask of the daemon, on the event loop."""

    @property
    def pages(self) -> Mapping[str, Page]:
        """Those of all outputs, by path. They are all of one report."""

    def wake(self) -> None:
        """There is something new to take or to report."""

    def problems(self) -> list[str]:
        """Why the daemon is not healthy."""

    async def ask(self, view: str | None, asking: Asking) -> Reply:
        """Works out an answer from a view's horizon. Raises BusyError if too many are waiting."""

    async def ask_past(self, asking: AskingPast) -> Reply:
        """Does the same from the history."""


class RunningDaemon(Daemon, Protocol):
    """Unlike `explore`, which only answers, a daemon that runs can keep things."""

    @property
    def past(self) -> KeptPast: ...


class RemoteSummaries(Protocol):
    """Other daemons' summaries, from an output that also listens."""

    rejections: Rejections

    @property
    def has_more(self) -> bool: ...

    def take(self, now: int) -> tuple[str, PackedWindow] | None:
        """The next summary, and whose it is. Called on the pipeline's thread."""

    def clock_offsets(self, steady_now: int) -> Mapping[str, float]:
        """How many seconds each sender's clock is ahead of ours."""


class Output(Generic[OwnSettings]):
    """The constructor opens all that the settings name, and raises UserError if it cannot.

    At the start it runs before the daemon gives up root, and at a reload as the daemon's user.
    Every other method does nothing unless it is overridden.
    """

    # The output runs if the settings have a section of this name. Without a name, it always runs.
    setting: ClassVar[str | None] = None
    section: ClassVar[type[Section]]
    seconds_to_finish: ClassVar[float] = 0  # for which it may delay the daemon's end

    def __init__(self, settings: OwnSettings, context: Context) -> None:
        self.settings = settings
        self.pages: Mapping[str, Page] = {}  # by path, for HTTP to serve. Set in `on_report`
        self.remote: RemoteSummaries | None = None
        self.past: KeptPast | None = None

    @classmethod
    def checks(cls, settings: OwnSettings, context: Context) -> Iterator[Check]:
        """For `trafficsketch check`, which must change nothing and may run beside the daemon."""
        return iter(())

    def on_window(self, view: str, window: PackedWindow) -> None:
        """A point's or a group's window has closed. It comes again with what came late for it.

        This and `on_report` run on the pipeline's thread, so they must be quick. What they raise
        is counted and logged, and they are called again the next time.
        """

    def on_path_result(self, path: str, start: int, result: PathRecord) -> None:
        """A path has its figures for up to a minute from `start`. No time is in two results."""

    def on_incident(self, change: Change) -> None:
        """An incident has begun, has gone on for another window, or has ended."""

    def on_report(self, report: Report) -> None:
        """The daemon's figures have changed."""

    def counters(self) -> Counters:
        """The output's own metrics, for the next report. Called on the event loop."""
        return Counters()

    async def run(self, daemon: RunningDaemon) -> None:
        """Work on the event loop, until it is cancelled."""

    def prepare_reload(self, settings: OwnSettings, context: Context) -> Reload:
        """Must leave what runs as it is, since another part may yet refuse the new settings."""
        if settings != self.settings:
            raise UsageError(f"A change of {self.setting} needs a restart.")
        return Reload()

    async def finish(self) -> None:
        """The daemon is ending, and has told of its last windows. This is soon cancelled."""

    def close(self) -> None:
        """Gives back what the constructor has opened. `run` has ended, or was never called."""
