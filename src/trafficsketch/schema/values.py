"""Defines the kinds of value that settings have, and reads them as people write them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from trafficsketch.traffic.addresses import IpPrefix, parse_prefix
from trafficsketch.units import (
    parse_bit_rate,
    parse_duration,
    parse_packet_rate,
    parse_share,
    parse_size,
)

MAX_NAME_LENGTH = 64

# These mean something in an MQTT topic or in a pattern of points.
_NOT_IN_NAMES = re.compile(r"[\s/+#*?]")

_MAX_PORT = 65535
_DEFAULT_HOST = "127.0.0.1"
_HOST_AND_PORT = re.compile(
    r"""
    (?:
        (?: \[ (?P<bracketed> [^]\s]+ ) \] | (?P<plain> [^]:[\s]* ) )
        :
    )?
    (?P<port> [0-9]{1,5} )
    """,
    re.VERBOSE,
)


class Address(NamedTuple):
    """A host and a port. Written without a host, it is on loopback."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _HOST_AND_PORT.fullmatch(text.strip())
        if not match or int(match["port"]) > _MAX_PORT:
            raise ValueError(
                f"{text!r} is not HOST:PORT. Write it like 127.0.0.1:10910 or [::1]:80"
            )
        host = match["bracketed"] or match["plain"] or _DEFAULT_HOST
        return cls(host, int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def check_name(name: str) -> str:
    if not name or as_name(name) != name:
        raise ValueError(
            f"{name!r} cannot be a name. Use 1 to {MAX_NAME_LENGTH} characters, "
            "without spaces or any of / + # * ?"
        )
    return name


def as_name(text: str) -> str:
    """Turns the name of a host or an interface into the nearest one that is valid here."""
    printable = "".join(c if c.isprintable() else "_" for c in text)
    return _NOT_IN_NAMES.sub("_", printable)[:MAX_NAME_LENGTH]


def from_text(parse: Callable[[str], object]) -> PlainValidator:
    """Makes a validator for a setting that is one text, which `parse` reads."""

    def validate(value: object) -> object:
        if not isinstance(value, str):
            raise ValueError("expected one value, not a list or a section")
        return parse(value)

    return PlainValidator(validate)


def _beside_settings(text: object, info: ValidationInfo) -> Path:
    """A relative path starts at the folder of the settings file."""
    if not isinstance(text, str) or not text or "\0" in text:
        raise ValueError("expected the path of a file")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / text


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


OneOrMore = BeforeValidator(_as_list)
AnyCase = BeforeValidator(_lower)

Name = Annotated[str, AfterValidator(check_name)]
Duration = Annotated[int, from_text(parse_duration)]
Size = Annotated[int, from_text(parse_size)]
Share = Annotated[float, from_text(parse_share)]
BitRate = Annotated[int, from_text(parse_bit_rate)]
PacketRate = Annotated[int, from_text(parse_packet_rate)]
# Pydantic's own str would refuse a name that is not UTF-8, as the command line may give one.
InterfaceName = Annotated[str, from_text(str)]
HostAndPort = Annotated[Address, from_text(Address.parse)]
FilePath = Annotated[Path, PlainValidator(_beside_settings)]
Prefix = Annotated[IpPrefix, from_text(parse_prefix)]
