"""The settings for the broker."""

import re
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from trafficsketch.schema.section import Section, SettingError
from trafficsketch.schema.values import Address, Duration, FilePath, Size, from_text
from trafficsketch.units import MEBIBYTE, SECOND

# By scheme. Many other clients write `tcp` for `mqtt`.
_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
# Any other scheme needs a port, and means plain MQTT. So a scheme that sounds like TLS is refused,
# or the password would travel in the clear.
_SOUNDS_LIKE_TLS = re.compile(r"ssl|tls|quic|mqtts|secure|(?<!w)s$")


class BrokerUrl(NamedTuple):
    """Where the broker is, and whether to use TLS."""

    address: Address
    tls: bool

    @classmethod
    def parse(cls, text: str) -> "BrokerUrl":
        """Raises ValueError for a bad URL, without quoting it, since it may hold a password."""
        if "@" in text:
            raise ValueError("leave the user out of the URL, and set username and password_file")
        try:
            url = urlsplit(text.strip())
            misleads = url.scheme not in _PORTS and _SOUNDS_LIKE_TLS.search(url.scheme)
            port = _PORTS[url.scheme] if url.port is None else url.port
            if url.hostname and port and not misleads and not url.path.strip("/"):
                url.hostname.encode("idna")  # this raises ValueError if no host can have the name
                return cls(Address(url.hostname, port), tls=url.scheme == "mqtts")
        except (KeyError, ValueError):
            pass
        raise ValueError("write it like mqtt://HOST, mqtt://HOST:PORT or mqtts://HOST:PORT")

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


def _check_prefix(prefix: str) -> str:
    prefix = prefix.rstrip("/")
    if not 0 < len(prefix) <= 128 or not prefix.isprintable() or set(prefix) & set("+#$"):
        raise ValueError("use 1 to 128 characters, without any of + # $")
    return prefix


class BrokerSettings(Section):
    """The section `broker`."""

    url: Annotated[BrokerUrl, from_text(BrokerUrl.parse)] = BrokerUrl.parse("mqtt://127.0.0.1")
    username: str | None = Field(default=None, max_length=1024)
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    topic_prefix: Annotated[str, AfterValidator(_check_prefix)] = "trafficsketch"
    queue_size: Size | None = None
    max_clock_offset: Duration = 5 * SECOND

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("ca_file", "cert_file", "key_file"):
            if getattr(self, name) and not self.url.tls:
                raise SettingError("this is for TLS. Start the url with mqtts://", name)
        for name, needed in {"password_file": "username", "key_file": "cert_file"}.items():
            if getattr(self, name) and not getattr(self, needed):
                raise SettingError(f"this needs {needed} too", name)
        if self.queue_size is not None and self.queue_size < MEBIBYTE:
            raise SettingError("use 1MiB or more", "queue_size")
        if not SECOND <= self.max_clock_offset <= 60 * SECOND:
            raise SettingError("use 1s to 60s", "max_clock_offset")
        return self
