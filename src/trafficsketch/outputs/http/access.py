"""Who may read the daemon's pages."""

import hmac
import re
import socket
from enum import StrEnum, auto
from ipaddress import IPv4Address, IPv6Address, ip_address

from trafficsketch.errors import UsageError
from trafficsketch.outputs.http.settings import HttpSettings
from trafficsketch.schema.secrets import read_token
from trafficsketch.schema.tls import server_context

# A name, or an IPv6 address in brackets, and then perhaps a port.
_HOST_HEADER = re.compile(r"(?:\[([^]]+)\]|([^:]+?)\.?)(?::[0-9]*)?")


class Refusal(StrEnum):
    """Why a request was not answered. docs/http.md explains each."""

    HOST = auto()
    TOKEN = auto()
    MALFORMED = auto()
    TIMEOUT = auto()
    OVERLOAD = auto()


class Access:
    """The certificate, the token and the host names, read from their files once."""

    def __init__(self, http: HttpSettings, listen_host: str, secret: bytes | None = None) -> None:
        self.tls = server_context(http.cert_file, http.key_file) if http.cert_file else None
        self._token = read_token(http.token_file).encode() if http.token_file else None
        if secret and self._token == secret:
            raise UsageError("The token is the secret, which no scraper may have. Make another.")
        self._checks_all_addresses = bool(http.hosts)
        names = ("localhost", socket.gethostname(), listen_host, *http.hosts)
        self._hosts = {_address(name) or name.lower() for name in names}

    def admits_token(self, authorization: str) -> bool:
        if self._token is None:
            return True
        scheme, _, given = authorization.partition(" ")
        token = given.strip().encode(errors="replace")
        return scheme.lower() == "bearer" and hmac.compare_digest(token, self._token)

    def admits_host(self, header: str | None, local: str) -> bool:
        """Any site can point its own name at 127.0.0.1, and its scripts could then read ours.

        `local` is the address at which the request arrived. A browser always sends the header.
        """
        if header is None or not (self._checks_all_addresses or is_loopback(local)):
            return True
        match = _HOST_HEADER.fullmatch(header.strip().lower())
        name = (match[1] or match[2]) if match else ""
        return is_loopback(name) or (_address(name) or name) in {*self._hosts, _address(local)}


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address is not None and address.is_loopback


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
