"""A recording's /api/report. It has a daemon's fields, but no present, and so no horizon."""

from importlib.metadata import version

from trafficsketch.aggregate.path_report import PathReport, State
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.view import ViewReport
from trafficsketch.cli.exploring.recording import Recording
from trafficsketch.metrics import Counters
from trafficsketch.outputs.history.past import MAX_INCIDENTS
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.outputs.report import Report
from trafficsketch.times import LATEST, Period
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.units import SECOND

_END_OF_TIME = Period(LATEST - 1, LATEST)  # only an open incident lasts until then


def report_of(recording: Recording, name: str, plan: Plan, counters: Counters) -> dict[str, object]:
    """`name` is the inputs and their options, as they would be given to another command."""
    # Taken first, so that a report which says that all is read has all of it.
    progress = recording.progress
    of_views = Counters(fields={"kind": "point"}, hints=recording.hints)
    with recording.reading() as reader:
        views = [Topic(Kind.VIEW, view) for view in reader.names(Kind.VIEW)]
        paths = [Topic(Kind.PATH, path) for path in reader.names(Kind.PATH)]
        firsts = {each: reader.first_time_in(each, reader.roots(each)) for each in views + paths}
        lasts = {each: reader.last_time_in(each, reader.roots(each)) for each in views + paths}
        view_reports = tuple(
            ViewReport(
                name=view.name,
                totals=reader.totals_of(view, reader.roots(view)),
                window_end=lasts[view],
                horizon=None,
                recent=(),
                counters=of_views,
            )
            for view in views
        )
        path_reports = {path.name: _path_as_json(reader, path) for path in paths}
        still_open, _ = reader.incidents(None, _END_OF_TIME, MAX_INCIDENTS)
        bytes_in_use = reader.bytes_in_use()
    report = Report(
        version("trafficsketch"), plan, recording.shape, view_reports, counters=(counters,)
    )
    return {
        **report.as_json(),
        "paths": path_reports,
        "incidents": [incident.as_json() for incident in still_open],
        "reload_error": None,
        "history": {
            "on_disk": recording.is_history,
            "bytes": bytes_in_use,
            "size": None,
            "oldest": {view.name: firsts[view] / SECOND for view in views},
            "error": None,
        },
        "recording": {
            "name": name,
            "from": min(firsts.values()) / SECOND if firsts else None,
            "to": max(lasts.values()) / SECOND if lasts else None,
            "progress": progress,
        },
    }


def _path_as_json(reader: Reader, path: Topic) -> dict[str, object]:
    """Its figures are those of the whole recording."""
    whole = reader.path_sum(path, reader.roots(path))
    figures = whole.as_json()
    return {
        **PathReport(path.name, reason=None, invalid_windows={}, seconds=0, loss=None).as_json(),
        "state": _state_of(whole),
        "valid": figures["loss"] is not None,
        "compared_seconds": figures["seconds"],
        "loss": figures["loss"],
        "delay_seconds": figures["delay_seconds"],
    }


def _state_of(path: PathRecord) -> State:
    if path.lost_packets:
        return State.LOSING
    return State.HEALTHY if path.ingress_packets else State.NOTHING_COMPARED
