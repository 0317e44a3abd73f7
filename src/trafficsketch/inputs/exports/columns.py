"""Splits a data set into its records, and reads one field of many records at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports.problems import MalformedError
from trafficsketch.inputs.exports.templates import PacketSection, Place, Template

# A field of variable length starts with its length in one byte, or with this and then two bytes.
_LONG_LENGTH = 255
_NUMPY_SIZES = (1, 2, 4, 8)


class DataSet(NamedTuple):
    """The records of one set, with their fields of variable length cut out."""

    fixed: bytes  # what is left of the records, one after the other
    records: int
    sections: list[bytes]  # one a record, if the template has a section of variable length


def split_records(template: Template, body: bytes) -> DataSet:
    """Finds the records in a set. What is left over, too short for a record, is padding."""
    if not template.cuts:
        count = len(body) // template.size
        return DataSet(body[: count * template.size], count, [])

    section_cut = template.section.cut if template.section else None
    shortest_record = template.size + len(template.cuts)
    pieces = []
    sections = []
    count = 0
    at = 0
    while len(body) - at >= shortest_record:
        previous_cut = 0
        for number, cut in enumerate(template.cuts):
            length_at = at + cut - previous_cut
            pieces.append(body[at:length_at])
            at = length_at + 1
            length = int.from_bytes(body[length_at:at])
            if length == _LONG_LENGTH:
                length = int.from_bytes(body[at : at + 2])
                at += 2
            if number == section_cut:
                sections.append(body[at : at + length])
            at += length
            previous_cut = cut
        record_end = at + template.size - previous_cut
        if record_end > len(body):
            raise MalformedError
        pieces.append(body[at:record_end])
        at = record_end
        count += 1
    return DataSet(b"".join(pieces), count, sections)


class Columns:
    """Many records of one template, read a field at a time."""

    def __init__(self, template: Template, sets: list[DataSet]) -> None:
        self.template = template
        self.count = sum(data_set.records for data_set in sets)
        self._data = b"".join([data_set.fixed for data_set in sets])
        self._sets = sets

    @property
    def memory_size(self) -> int:
        """How many bytes the records take, without their fields of variable length."""
        return len(self._data)

    def has(self, *wanted: int) -> bool:
        """Whether the template has any of these fields."""
        return not self.template.places.keys().isdisjoint(wanted)

    def first_of(self, *choices: int) -> int | None:
        """Gives the first of these fields that the template has."""
        return next((field for field in choices if field in self.template.places), None)

    def select(self, rows: NDArray[np.intp]) -> "Columns":
        """Gives some of the records, without their fields of variable length."""
        table = np.frombuffer(self._data, np.uint8).reshape(self.count, self.template.size)
        return Columns(self.template, [DataSet(table[rows].tobytes(), len(rows), [])])

    def at(self, offset: int, dtype: str) -> NDArray[np.uint64]:
        """Gives a view of what lies at this offset in each record."""
        return np.ndarray(self.count, dtype, self._data, offset, (self.template.size,))

    def numbers(self, *choices: int) -> NDArray[np.uint64]:
        """Reads the first of these fields that the template has. Gives zeros if it has none."""
        for field in choices:
            if field in self.template.places:
                return self.unsigned(self.template.places[field])
        return np.zeros(self.count, np.uint64)

    def unsigned(self, place: Place) -> NDArray[np.uint64]:
        offset, size = place
        if size in _NUMPY_SIZES:
            return self.at(offset, f">u{size}").astype(np.uint64)
        values = np.zeros(self.count, np.uint64)
        for byte_at in range(offset, offset + size):
            values = values << np.uint64(8) | self.at(byte_at, "u1")
        return values

    def sections(self, section: PacketSection) -> list[bytes]:
        """Gives the first bytes of each record's sampled packet."""
        if section.cut is not None:
            return [cut_out for data_set in self._sets for cut_out in data_set.sections]
        offset, size = self.template.places[section.field]
        starts = range(offset, len(self._data), self.template.size)
        return [self._data[at : at + size] for at in starts]
