"""The incidents of all of one daemon's views."""

from collections import Counter
from collections.abc import Iterable, Sequence

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.rule import ATTACKS, Rule
from trafficsketch.aggregate.incidents.rule_watch import Change
from trafficsketch.aggregate.incidents.view_watch import ViewWatch
from trafficsketch.hints import Hint
from trafficsketch.metrics import Counters, define
from trafficsketch.traffic.addresses import prefix_text
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND

INCIDENT = define("incident", "Always 1; the labels describe an incident that is open.")
OPENED = define("incidents_total", "Incidents that have begun.")
REFUSED = define(
    "incidents_refused_total", "Windows in which a rule had no room for another incident."
)

# A view that gives no windows at all cannot end its incidents itself.
_LONGEST_SILENCE = 150 * SECOND


class Watch:
    """Tries the rules on each view's windows. `uptime` is by a steady clock."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._views: dict[str, ViewWatch] = {}
        self._heard: dict[str, int] = {}  # when each view's latest window came
        self._rules: Sequence[Rule] = ()
        self._changes: list[Change] = []
        self._opened = Counter[str]()
        self._refused = Counter[str]()

    def configure(self, views: Iterable[str], rules: Sequence[Rule], names: Names) -> None:
        old = self._views
        self._views = {
            view: old.get(view) or ViewWatch(view, self._layout, self._changes) for view in views
        }
        self._heard = {view: time for view, time in self._heard.items() if view in self._views}
        self._rules = rules
        for view in old.keys() - self._views.keys():
            old[view].end_all()
        for watch in self._views.values():
            watch.configure(rules, names)

    def add(self, view: str, window: PackedWindow, uptime: int) -> None:
        self._heard[view] = uptime
        self._views[view].add([window], window.span)
        watches = self._views[view].watches
        self._refused.update(name for name, watch in watches.items() if watch.is_full)

    def end_those_of_silent_views(self, uptime: int, window: int) -> None:
        for view, heard in self._heard.items():
            for watch in self._views[view].watches.values():
                if uptime - heard > watch.rule.hold + 2 * window + _LONGEST_SILENCE:
                    watch.end_all()

    def end_all(self) -> None:
        for view in self._views.values():
            view.end_all()

    def take_changes(self) -> list[Change]:
        changes = self._changes.copy()
        self._changes.clear()
        self._opened.update(change.rule.name for change in changes if change.is_new)
        return changes

    def hints(self, view: str) -> tuple[Hint, ...]:
        return self._views[view].hints

    def open_incidents(self) -> list[Incident]:
        incidents = [
            tracked.incident
            for view in self._views.values()
            for watch in view.watches.values()
            for tracked in watch.open
        ]
        return sorted(incidents, key=lambda incident: incident.start)

    def counters(self) -> Counters:
        incidents = self.open_incidents()
        # Two reflections at one target are two incidents, but one series.
        series = dict.fromkeys(
            (each.view, each.rule, prefix_text(each.target), each.kind.value) for each in incidents
        )
        samples = [
            INCIDENT.sample(1, view=view, rule=rule, target=target, kind=kind)
            for view, rule, target, kind in series
        ]
        for rule in (ATTACKS, *self._rules):
            samples.append(OPENED.sample(self._opened[rule.name], rule=rule.name))
            samples.append(REFUSED.sample(self._refused[rule.name], rule=rule.name))
        return Counters(tuple(samples), {"incidents": [each.as_json() for each in incidents]})
