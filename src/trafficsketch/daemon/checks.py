"""Tries each thing that the daemon does as it starts. A check says what it found, or raises."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from trafficsketch.config import Address, PointSettings, Settings, read_secret
from trafficsketch.daemon.feeds import open_feed
from trafficsketch.daemon.http import listen_on
from trafficsketch.errors import UserError


def host_checks(settings: Settings) -> Iterator[tuple[str, Callable[[], str]]]:
    yield "listen", partial(_listen, settings.listen)
    if settings.secret_file:
        yield "secret", partial(_secret, settings.secret_file)
    for name, point in settings.points.items():
        yield f"point {name}", partial(_point, name, point)


def _listen(address: Address) -> str:
    listen_on(address).close()
    return f"{address} is free"


def _secret(path: Path) -> str:
    read_secret(path)
    return str(path)


def _point(name: str, point: PointSettings) -> str:
    interface = point.interface or name
    with closing(open_feed(name, point)) as feed:
        if not feed.check():
            raise UserError(f"{interface} is down. Bring it up: ip link set {interface} up")
    return f"can read {point.file}" if point.file else f"can capture on {interface}"
