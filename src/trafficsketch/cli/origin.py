"""A command's origin is where it gets its traffic: files, a history, a daemon or an interface."""

import functools
import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from trafficsketch.cli import options
from trafficsketch.errors import UsageError
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.outputs.history.file_names import FILE_NAME
from trafficsketch.times import Period, parse_period
from trafficsketch.traffic.tunnels import Tunnel
from trafficsketch.units import SECOND

if TYPE_CHECKING:
    from trafficsketch.aggregate.incidents.rule import Rule
    from trafficsketch.cli.inputs import Inputs
    from trafficsketch.config.model import Settings
    from trafficsketch.traffic.questions.names import Names
    from trafficsketch.traffic.questions.subject import Subject, Traffic

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# A daemon shows a host's name in a later answer. A command has only the one.
_SECONDS_FOR_HOST_NAMES = 0.5

_FILE_OPTIONS = (
    options.expression,
    options.tunnels,
    options.exports,
    options.width,
    options.sample_size,
    options.secret_file,
    click.option(
        "-c",
        "--config",
        metavar="FILE",
        type=options.FILE,
        help="Take networks, databases, reverse_dns and rules from this settings file.",
    ),
)
_OPTIONS = (
    click.argument("paths", metavar="[INPUT]...", nargs=-1),
    *_FILE_OPTIONS,
    click.option(
        "--from",
        "start",
        metavar="TIME",
        help="Only from this time on, such as -2h, 03:12 or '2026-03-01 03:12'.",
    ),
    click.option("--to", "end", metavar="TIME", help="Only up to this time."),
    click.option("--url", metavar="URL", help="Ask a running daemon."),
    click.option("--view", metavar="NAME", help="The point or group to ask about."),
    click.option("--token-file", metavar="FILE", type=options.FILE, help="The token, for --url."),
    click.option(
        "--ca-file", metavar="FILE", type=options.FILE, help="Certificates to trust, for --url."
    ),
)


@dataclass(frozen=True)
class Origin:
    """The options that say what to read, and how."""

    paths: tuple[str, ...]
    expression: str | None
    tunnels: Tunnel
    exports: CountingRules | None
    width: int | None
    sample_size: int | None
    secret_file: Path | None
    config: Path | None
    start: str | None
    end: str | None
    url: str | None
    view: str | None
    token_file: Path | None
    ca_file: Path | None

    @cached_property
    def history(self) -> Path | None:
        """This is the directory, if the input is a history."""
        folders = (
            path.parent if path.name == FILE_NAME else path for path in map(Path, self.paths)
        )
        histories = [folder for folder in folders if os.path.isfile(folder / FILE_NAME)]
        if histories and len(self.paths) > 1:
            raise UsageError(
                f"{histories[0]} is a history, which cannot be summed with other inputs."
            )
        if histories and any(".pcap" in file.name for file in histories[0].glob("*")):
            log.warning(f"Only the history in {histories[0]} is read, and not the captures there.")
        return histories[0] if histories else None

    @property
    def has_period(self) -> bool:
        return self.start is not None or self.end is not None

    def period(self, first: int | None = None) -> Period:
        return parse_period(self.start, self.end, time.time_ns(), first)

    def past_period(self) -> Period:
        return self.period().up_to(time.time_ns())

    def period_parameters(self) -> list[tuple[str, str]]:
        """They are in Unix time, since the daemon may be in another time zone."""
        period = self.period()
        parameters = []
        if self.start is not None:
            parameters.append(("from", _unix_time(period.start)))
        if self.end is not None:
            parameters.append(("to", _unix_time(period.end)))
        return parameters

    def check(self, interfaces: tuple[str, ...] | None = None, takes_view: bool = False) -> None:
        """Refuses options that do not go together. A command that can capture gives `interfaces`.

        With `takes_view`, --view may also give a name to the traffic of files.
        """
        self.period()  # raises for a bad --from or --to
        if interfaces and self.has_period:
            raise UsageError("-i has no past. Give --from and --to a file, a history or --url.")
        origins = [each for each in (self.paths, self.url, interfaces) if each]
        if len(origins) != 1:
            others = "INPUT" if interfaces is None else "INPUT, -i IFACE"
            raise UsageError(f"Give one of {others} and --url URL.")
        if self.exports and (self.history or not self.paths):
            raise UsageError(
                "--exports is for captures. To receive exports, give `run` a point with `exports`."
            )
        self._check_counting_options()
        has_no_views = self.paths and not self.history and not takes_view
        if self.view and has_no_views:
            raise UsageError(
                f"{self.paths[0]} is no history that this user can read. "
                "Views are for --url, -i or a history."
            )
        if not self.url and (self.token_file or self.ca_file):
            raise UsageError("--token-file and --ca-file are for --url.")

    def _check_counting_options(self) -> None:
        """A daemon and a history have counted their traffic already."""
        counting_options = {
            "--filter": self.expression,
            "--tunnels": self.tunnels or None,
            "--width": self.width,
            "--sample-size": self.sample_size,
            "--secret-file": self.secret_file,
        }
        if self.url and self.config:
            raise UsageError("-c does not go with --url. The daemon's settings decide that.")
        for flag, value in counting_options.items():
            if self.url and value is not None:
                raise UsageError(
                    f"{flag} does not go with --url. The daemon's settings decide that."
                )
            if self.history and value is not None:
                raise UsageError(
                    f"{flag} does not go with a history, whose traffic is counted already."
                )

    @cached_property
    def settings(self) -> "Settings | None":
        if not self.config:
            return None
        from trafficsketch.config.loading import load_settings

        return load_settings(self.config)

    def names(self) -> "Names":
        from trafficsketch.traffic.questions.names import Names

        return self.settings.open_names() if self.settings else Names()

    def rules(self) -> list["Rule"]:
        """Files get all the rules, unless --view names one of the settings' views."""
        if not self.settings:
            return []
        plan = self.settings.plan
        if self.view in (*plan.points, *plan.groups):
            return [rule for rule in plan.rules if rule.is_for(self.view)]
        return list(plan.rules)

    def inputs(self, nat: bool = False, read_twice: bool = False) -> "Inputs":
        from trafficsketch.cli.inputs import Inputs

        inputs = Inputs(
            self.paths,
            self.expression,
            self.width,
            self.secret_file,
            read_twice=read_twice,
            exports=self.exports,
            tunnels=self.tunnels,
            nat=nat,
            sample_size=self.sample_size,
        )
        if self.has_period:
            inputs.period = self.period(inputs.files.first_time())
        return inputs

    def ask_files(self, names: "Names", ask: Callable[["Subject"], Result]) -> Result:
        from trafficsketch.traffic.questions.subject import Subject

        with self._traffic() as traffic:
            subject = Subject(traffic, names)
            if names.hosts:
                ask(subject)  # which starts the lookups
                names.hosts.wait(_SECONDS_FOR_HOST_NAMES)
            return ask(subject)

    def _traffic(self) -> AbstractContextManager["Traffic"]:
        from trafficsketch.traffic.questions.subject import Reading

        if self.history:
            from trafficsketch.outputs.history.past import Past

            return Past.in_directory(self.history).traffic(self.view, self.past_period())
        inputs = self.inputs()
        summary = inputs.summary()
        return nullcontext(Reading(summary, inputs.stretch(summary), inputs.hints(summary)))


def _unix_time(moment: int) -> str:
    """Pads the seconds too, since a daemon takes no shorter number for a time."""
    seconds, nanoseconds = divmod(moment, SECOND)
    return f"{seconds:09}.{nanoseconds:09}"


def with_origin(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options. The command gets them as `origin`."""
    return _with_options(command, _OPTIONS)


def with_files(command: Callable[..., None]) -> Callable[..., None]:
    """Does the same for a command that takes only INPUT, and all of its time."""
    return _with_options(command, (options.inputs, *_FILE_OPTIONS))


def _with_options(
    command: Callable[..., None], added: Sequence[Callable[..., Any]]
) -> Callable[..., None]:
    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        origin = Origin(**{field.name: given.pop(field.name, None) for field in fields(Origin)})
        command(origin=origin, **given)

    decorated: Callable[..., None] = gathered
    for option in reversed(added):
        decorated = option(decorated)
    return decorated
