"""The routes that ask a question: from their parameters to what the daemon is to work out."""

import re
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, TypeVar

from trafficsketch.aggregate.plan import Plan
from trafficsketch.errors import UsageError
from trafficsketch.outputs.output import Asking, AskingPast, Past, Reply
from trafficsketch.times import Period, parse_period
from trafficsketch.traffic.questions import series
from trafficsketch.traffic.questions.conditions import parse_conditions
from trafficsketch.traffic.questions.keys import Key
from trafficsketch.traffic.questions.lookup import Lookup
from trafficsketch.traffic.questions.question import Question, parse_threshold
from trafficsketch.traffic.questions.subject import Subject
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.span import check_window
from trafficsketch.units import MEBIBYTE, parse_duration

Value = TypeVar("Value")

MAX_ROWS = 10_000
MAX_SKETCH_FILE_SIZE = 64 * MEBIBYTE

_STRETCH = ("view", "from", "to")
_QUESTION = ("key", "where", "by", "threshold", "limit")


class OfHorizon(NamedTuple):
    """A question about a view's last closed windows."""

    view: str | None
    asking: Asking


Request = OfHorizon | AskingPast


class Parameters:
    """A request's parameters. An unknown one is refused, since it may have been a condition."""

    def __init__(self, given: Iterable[tuple[str, str]], known: tuple[str, ...]) -> None:
        self.where: list[str] = []
        self._values: dict[str, str] = {}
        for name, value in given:
            if name not in known:
                raise UsageError(f"There is no parameter {name!r}. Choose from {', '.join(known)}.")
            if name in self._values:
                raise UsageError(f"The parameter {name} is given twice. Give it once.")
            if name == "where":
                self.where.append(value)
            else:
                self._values[name] = value

    def get(self, name: str) -> str | None:
        return self._values.get(name)

    def parsed(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(self._values[name]) if name in self._values else None
        except ValueError as error:
            raise UsageError(f"{name}: {error}.") from None

    def rows(self, name: str, default: int, most: int = MAX_ROWS) -> int:
        text = self._values.get(name, str(default))
        if not re.fullmatch(r"[0-9]{1,18}", text):
            raise UsageError(f"{name}: {text!r} is not a number of rows. Write it like 20.")
        return min(int(text), most)

    def period(self) -> Period:
        now = time.time_ns()
        return parse_period(self.get("from"), self.get("to"), now).up_to(now)

    def question(self, limit: int) -> Callable[[float], Question]:
        """The result takes the daemon's threshold, which holds unless one is given."""
        by = (self.get("by") or Unit.BYTES).lower()
        if by not in list(Unit):
            raise UsageError(f"by: {by!r} is not one of {', '.join(Unit)}.")
        threshold = self.parsed("threshold", parse_threshold)
        question = Question.parse(
            key=self.get("key") or Key.SOURCE,
            where=self.where,
            by=Unit(by),
            threshold=1 if threshold is None else threshold,
            limit=limit,
            at_least=self.rows("at_least", default=0),
        )
        return lambda usual: replace(question, threshold=usual) if threshold is None else question

    def request_for(self, asking: Asking) -> Request:
        """With `from` or `to`, the question is about the history."""
        if self.get("from") is None and self.get("to") is None:
            return OfHorizon(self.get("view"), asking)
        period = self.period()

        def ask(past: Past, plan: Plan) -> Reply:
            with past.traffic(self.get("view"), period) as traffic:
                return asking(Subject(traffic, plan.names, plan.threshold))

        return ask


def _top(parameters: Parameters) -> Request:
    question = parameters.question(parameters.rows("limit", default=MAX_ROWS))
    return parameters.request_for(
        lambda subject: subject.top(question(subject.threshold)).as_json()
    )


def _lookup(parameters: Parameters) -> Request:
    conditions = parse_conditions(parameters.where)
    lookup = Lookup.parse_optional(
        conditions, parameters.get("source"), parameters.get("destination")
    )
    return parameters.request_for(lambda subject: subject.look_up(lookup, conditions))


def _stats(parameters: Parameters) -> Request:
    return parameters.request_for(Subject.stats)


def _series(parameters: Parameters) -> Request:
    period = parameters.period()
    step = parameters.parsed("step", _parse_step)
    if (path := parameters.get("path")) is not None:
        if parameters.where or any(parameters.get(name) for name in ("view", *_QUESTION)):
            raise UsageError("A path takes only the parameters from, to and step.")
        return lambda past, _: past.path_series(path, period, step)
    question = parameters.question(parameters.rows("limit", series.DEFAULT_ROWS, series.MAX_ROWS))
    view = parameters.get("view")
    return lambda past, plan: past.series(view, period, step, question(plan.threshold), plan.names)


def _parse_step(text: str) -> int:
    step = parse_duration(text)
    if not step:
        raise ValueError("a step must be longer than 0")
    return step


def _sketch(parameters: Parameters) -> Request:
    period = parameters.period()
    window = parameters.parsed("window", lambda text: check_window(parse_duration(text)))

    def ask(past: Past, _: Plan) -> Reply:
        file = bytearray()
        with closing(past.summaries(parameters.get("view"), period, window)) as summaries:
            for summary in summaries:
                file += summary
                if len(file) > MAX_SKETCH_FILE_SIZE:
                    raise UsageError(
                        f"That sketch file would be over {MAX_SKETCH_FILE_SIZE // MEBIBYTE} MiB. "
                        "Give a longer window, such as 1h, or read the history's directory."
                    )
        return bytes(file)

    return ask


def _incidents(parameters: Parameters) -> Request:
    period = parameters.period()
    return lambda past, _: past.incidents(parameters.get("view"), period, parameters.get("id"))


class _Route(NamedTuple):
    parameters: tuple[str, ...]
    parse: Callable[[Parameters], Request]


_ROUTES = {
    "/api/top": _Route(("view", *_QUESTION, "at_least", "from", "to"), _top),
    "/api/lookup": _Route((*_STRETCH, "source", "destination", "where"), _lookup),
    "/api/stats": _Route(_STRETCH, _stats),
    "/api/series": _Route((*_STRETCH, *_QUESTION, "step", "path"), _series),
    "/api/sketch": _Route((*_STRETCH, "window"), _sketch),
    "/api/incidents": _Route((*_STRETCH, "id"), _incidents),
}
QUESTION_ROUTES = frozenset(_ROUTES)


def parse_request(route: str, given: Iterable[tuple[str, str]]) -> Request:
    parameters = Parameters(given, known=_ROUTES[route].parameters)
    return _ROUTES[route].parse(parameters)
