"""The latest state of incidents, until it has been written. It does no I/O."""

import threading
from collections.abc import Iterable

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.units import SECOND

MAX_UNWRITTEN = 10_000
# One that goes on is written again only this often, which is all that a crash loses of it.
_REWRITE_EVERY = 30 * SECOND


class IncidentLog:
    """Any thread may use it."""

    def __init__(self) -> None:
        self.dropped = 0
        self._unwritten: dict[str, Incident] = {}  # by id
        self._written_until: dict[str, int] = {}  # of the open ones in the store
        self._lock = threading.Lock()

    def add(self, incident: Incident) -> None:
        incident_id = incident.id
        with self._lock:
            is_known = incident_id in self._unwritten or incident_id in self._written_until
            if is_known or len(self._unwritten) < MAX_UNWRITTEN:
                self._unwritten[incident_id] = incident
            elif not incident.is_open:
                self.dropped += 1

    def unwritten(self) -> list[Incident]:
        with self._lock:
            return list(self._unwritten.values())

    def due(self) -> list[Incident]:
        with self._lock:
            return [
                incident
                for incident_id, incident in self._unwritten.items()
                if not incident.is_open
                or incident_id not in self._written_until
                or incident.last_seen >= self._written_until[incident_id] + _REWRITE_EVERY
            ]

    def note_written(self, incidents: Iterable[Incident]) -> None:
        for incident in incidents:
            incident_id = incident.id
            with self._lock:
                if self._unwritten.get(incident_id) is incident:
                    del self._unwritten[incident_id]
                if incident.is_open:
                    self._written_until[incident_id] = incident.last_seen
                else:
                    self._written_until.pop(incident_id, None)
