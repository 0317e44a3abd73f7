"""Picks one view's figures from a report, and from the answers to the screen's questions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from trafficsketch.cli.checked_json import checking, count, hints_in, row_in, totals_in
from trafficsketch.cli.live.choice import Choice, offered_keys, takes_questions
from trafficsketch.cli.live.figures import Figures, Identity, Rate
from trafficsketch.errors import UsageError, UserError
from trafficsketch.traffic.questions.answer import Answer
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.units import SECOND

_MISSING_POINTS_SHOWN = 10


@dataclass(frozen=True)
class Snapshot:
    """What there is to show for one choice. Names are as they came, and may be any text."""

    daemon: str
    views: tuple[str, ...]
    keys: tuple[str, ...]
    choice: Choice  # with its view filled in
    answer: Answer
    warnings: tuple[str, ...]
    incidents: tuple[str, ...]  # the open ones, those of this view first
    capacity: int | None  # in bits a second
    is_group: bool
    takes_questions: bool
    no_data: str = ""  # why the answer is empty, if that says nothing about the traffic
    is_filled_up: bool = False  # with rows from below the threshold
    by_direction: Mapping[str | None, Rate] = field(default_factory=dict)
    rows_by_direction: Mapping[tuple[Identity, str], Rate] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return self.answer.stretch.seconds if self.answer.stretch else 0

    @classmethod
    def of(cls, report: Any, choice: Choice, figures: Figures | None = None) -> "Snapshot":
        """Without `figures` for this choice, the rows are the report's own."""
        with checking():
            snapshot = cls._of(report, choice)
        if figures is None or figures.choice != snapshot.choice:
            return snapshot
        if figures.answer is None:
            is_to_blame = figures.failure and not choice.is_in(report)
            return replace(snapshot, no_data=figures.failure) if is_to_blame else snapshot
        return replace(
            snapshot,
            answer=figures.answer,
            no_data="",
            is_filled_up=not choice.threshold,
            by_direction=figures.by_direction,
            rows_by_direction=figures.rows_by_direction,
        )

    @classmethod
    def _of(cls, report: Any, choice: Choice) -> "Snapshot":
        least_threshold = float(report["threshold"])
        view_name = choose_view(report["views"], choice.view)
        if choice.threshold and choice.threshold < least_threshold:
            raise UsageError(f"--threshold: the daemon reports nothing below {least_threshold:g}.")
        fields = offered_keys(report)
        if choice.key not in fields:
            keys = ", ".join(fields)
            raise UsageError(f"The daemon has no key {choice.key}. Choose one of {keys}.")
        view = report["views"][view_name]
        capacity = view.get("capacity_bits_per_second")
        return cls(
            daemon=str(report["name"]),
            views=tuple(report["views"]),
            keys=tuple(fields),
            choice=replace(choice, view=view_name),
            answer=_answer(report, view_name, choice, fields[choice.key]),
            warnings=warnings_of(view),
            incidents=_incidents_in(report, view_name),
            capacity=None if capacity is None else count(capacity),
            is_group=view.get("kind") == "group",
            takes_questions=takes_questions(report),
            no_data=_why_no_data(report, view, choice),
        )


def _incidents_in(report: Any, view_name: str) -> tuple[str, ...]:
    incidents = report.get("incidents", [])
    own_first = sorted(incidents, key=lambda incident: incident["view"] != view_name)
    return tuple(str(incident["text"]) for incident in own_first)


def _why_no_data(report: Any, view: Any, choice: Choice) -> str:
    if view["window_end"] is None:
        return "Waiting for the first window to close."
    if view["horizon"] is None and "recording" not in report:
        return "No data: this view could see no packets lately. There may have been traffic."
    if view["horizon"] is None or not choice.is_in(report):
        return "Waiting for the answer."
    # A view whose summaries have no flow sample has only the keys with sketches.
    return "" if choice.key in view["horizon"]["heavy"] else "This view cannot answer that key."


def choose_view(views: Any, wanted: str | None) -> str:
    """Unless a view is wanted, takes the first group, or else the first point."""
    if not views:
        raise UserError("The daemon has no points and no groups.")
    names: list[str] = list(views.keys())
    if not wanted:
        groups = (name for name in names if views[name]["kind"] == "group")
        return next(groups, names[0])
    if wanted not in names:
        raise UsageError(f"There is no view {wanted}. Choose one of {', '.join(names)}.")
    return wanted


def _answer(report: Any, view_name: str, choice: Choice, fields: Sequence[str]) -> Answer:
    """Gives the report's own rows for this choice, which may be none."""
    view = report["views"][view_name]
    least_threshold = float(report["threshold"])
    threshold = choice.threshold or least_threshold
    empty = Answer(
        totals=Totals(),
        key=choice.key,
        by=choice.by,
        threshold=threshold,
        epsilon=float(report["epsilon"]),
        delta=float(report["delta"]),
        hints=hints_in(view),
    )
    horizon = view["horizon"]
    if horizon is None:
        return empty
    is_listed = choice.is_in(report) and choice.key in horizon["heavy"]
    listed = horizon["heavy"][choice.key][choice.by] if is_listed else []
    rows = [row_in(row, fields) for row in listed]
    if not all(row.share for row in rows):
        raise ValueError("a heavy row has no share")
    end = count(view["window_end"] * SECOND)
    covered = max(1, count(horizon["seconds"] * SECOND))  # rates are divided by it
    if threshold != least_threshold:
        rows = [row for row in rows if row.share >= threshold]
    shown = rows[: choice.limit]
    return replace(
        empty,
        totals=totals_in(horizon),
        complete=bool(horizon["complete"]),
        rows=shown,
        omitted=len(rows) - len(shown),
        stretch=Stretch(max(0, end - covered), end, covered),
    )


def warnings_of(view: Any) -> tuple[str, ...]:
    warnings = []
    if view["capture"] and not view["capture"]["up"]:
        warnings.append("Capture is down.")
    if dropped := count(view["dropped_packets"]):
        warnings.append(f"{dropped:,} packets were dropped since the start.")
    if view["points"] and (missing := view["points"]["missing"]):
        names = ", ".join(missing[:_MISSING_POINTS_SHOWN])
        if len(missing) > _MISSING_POINTS_SHOWN:
            names += " and more"
        warnings.append(f"Missing: {names}.")
    if view["horizon"] and (omitted := count(view["horizon"]["omitted_keys"])):
        warnings.append(f"series_limit leaves out {omitted:,} keys of this view.")
    return tuple(warnings)
