"""Posts an incident to a URL. The URL is a secret, and aiohttp's errors would quote it."""

import os
import socket
import ssl

import aiohttp

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.outputs.actions.channel import ActionError, Event


class Webhook:
    """Posts the incident's JSON, with the event as one more field."""

    holds_target = False

    def __init__(self, url: str) -> None:
        self._url = url

    async def tell(self, event: Event, incident: Incident) -> None:
        body = {"event": event.value, **incident.as_json()}
        try:
            async with (
                aiohttp.ClientSession() as session,
                session.post(self._url, json=body, allow_redirects=False) as response,
            ):
                status = response.status
        except aiohttp.ClientConnectorError as error:
            raise ActionError(f"cannot reach its server: {_cause_of(error.os_error)}") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise ActionError(f"got no proper answer ({type(error).__name__})") from None
        if not 200 <= status < 300:
            raise ActionError(f"was answered with HTTP status {status}")


def _cause_of(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "the certificate is not trusted, or is for another name"
    if isinstance(error, ssl.SSLError):
        return "TLS has failed"
    if isinstance(error, socket.gaierror):
        return "the name is not known"
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else type(error).__name__
