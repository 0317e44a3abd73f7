"""Reads databases of AS numbers and countries in MaxMind's format, whoever has made them.

Their makers name the fields differently, so a database's layout is told from its records.
"""

import contextlib
import io
import os
import re
from collections.abc import Callable, Iterator
from ipaddress import IPv4Address, IPv6Address
from itertools import islice
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import maxminddb

from trafficsketch.errors import UserError
from trafficsketch.schema.files import open_for_reading
from trafficsketch.traffic.addresses import ADDRESS_BITS
from trafficsketch.traffic.questions.names import AsRecord
from trafficsketch.units import MEBIBYTE

MAX_DATABASE_SIZE = 512 * MEBIBYTE
MAX_NAME_LENGTH = 128
_MAX_CACHED = 32_768  # addresses, for each of the two things that a database may know

_FIRST_RECORDS_TRIED = 256
_MAX_AS_NUMBER = 2**32 - 1
# The reader raises any of these if a file is damaged.
_DAMAGE = (maxminddb.InvalidDatabaseError, ValueError, TypeError, LookupError, RecursionError)

Found = TypeVar("Found")


def system_in(record: dict[str, Any]) -> AsRecord | None:
    stated = record.get("autonomous_system_number", record.get("asn"))
    match = re.fullmatch(r"(?:AS)?([0-9]{1,10})", str(stated))
    if not match or not 0 < int(match[1]) <= _MAX_AS_NUMBER:
        return None
    name = record.get("autonomous_system_organization", record.get("as_name"))
    return AsRecord(
        int(match[1]), name[:MAX_NAME_LENGTH] if name and isinstance(name, str) else None
    )


def country_in(record: dict[str, Any]) -> str | None:
    """`country` may be a section, the code itself, or the country's name beside `country_code`."""
    for field in ("country_code", "country", "registered_country"):
        stated = record.get(field)
        code = stated.get("iso_code") if isinstance(stated, dict) else stated
        if isinstance(code, str) and re.fullmatch(r"[A-Za-z]{2}", code):
            return code.upper()
    return None


class DatabaseFile:
    """A database, copied into memory. One that is mapped would crash us if it were overwritten."""

    def __init__(self, path: Path) -> None:
        self.path = path
        data = _read(path)
        with self._blamed():
            self._reader = _reader_of(data)
            self._has_ipv6 = self._reader.metadata().ip_version == 6
            records = [record for record in self._some_records() if isinstance(record, dict)]
        self.systems = Lookups(self, system_in) if any(map(system_in, records)) else None
        self.countries = Lookups(self, country_in) if any(map(country_in, records)) else None
        if not self.systems and not self.countries:
            raise UserError(
                f"{path} has neither AS numbers nor countries in a layout that is known here. "
                "Use a database from MaxMind, DB-IP, IPinfo or ip-location-db."
            )

    def record_of(self, version: int, address: int) -> tuple[dict[str, Any], int]:
        """Also gives the length of the prefix whose addresses all have this record."""
        if version == 6 and not self._has_ipv6:
            return {}, 0
        with self._blamed():
            typed = IPv4Address(address) if version == 4 else IPv6Address(address)
            record, length = self._reader.get_with_prefix_len(typed)
        return (record if isinstance(record, dict) else {}), length

    def _some_records(self) -> Iterator[object]:
        """The first ones may all lack a field, so one from each /8 is tried too."""
        for _, record in islice(self._reader, _FIRST_RECORDS_TRIED):
            yield record
        for first_byte in range(256):
            yield self._reader.get(IPv4Address(bytes([first_byte, 1, 1, 1])))

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE:
            raise UserError(
                f"{self.path} is damaged, or is no .mmdb database. Download and unpack it again."
            ) from None


class _Answer(NamedTuple, Generic[Found]):
    """What a database has for all the addresses of one prefix."""

    version: int
    addresses: range
    found: Found | None


class Lookups(Generic[Found]):
    """Looks up one thing in a database, and remembers recent answers.

    A report and a question about the past may do so at once, so nothing is ever taken out of what
    it remembers. That is replaced as a whole.
    """

    def __init__(self, file: DatabaseFile, read: Callable[[dict[str, Any]], Found | None]) -> None:
        self._file = file
        self._read = read
        self._cached: dict[tuple[int, int], Found | None] = {}
        self._latest: _Answer[Found] | None = None  # the next address is often in the same prefix

    def look_up(self, version: int, address: int) -> Found | None:
        cached = self._cached
        if (version, address) in cached:
            return cached[version, address]
        answer = self._latest
        if answer is None or version != answer.version or address not in answer.addresses:
            record, length = self._file.record_of(version, address)
            size = 1 << max(0, ADDRESS_BITS[version] - length)
            first = address - address % size
            answer = _Answer(version, range(first, first + size), self._read(record))
            self._latest = answer
        cached[version, address] = answer.found
        if len(cached) > _MAX_CACHED:
            self._cached = {}
        return answer.found


def _read(path: Path) -> bytes:
    try:
        with open_for_reading(path) as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_DATABASE_SIZE
            data = file.readall() if path.is_file() and not too_large else None
    except OSError as error:
        raise UserError(
            f"The database {path} cannot be read: {error.strerror}. Download it, or take it out "
            "of `databases`."
        ) from None
    if data is None:
        raise UserError(
            f"The database {path} must be a file of at most {MAX_DATABASE_SIZE // MEBIBYTE} MiB. "
            "Use one of countries or of AS numbers."
        )
    return data


def _reader_of(data: bytes) -> maxminddb.Reader:
    """The reader in C is ten times faster, but takes only a path."""
    if hasattr(os, "memfd_create"):
        with contextlib.suppress(OSError), open(os.memfd_create("database"), "wb") as copy:
            copy.write(data)
            copy.flush()
            return maxminddb.open_database(f"/proc/self/fd/{copy.fileno()}")
    return maxminddb.open_database(io.BytesIO(data), maxminddb.MODE_FD)
