"""The `explore` command serves the page on captures, sketch files or a history."""

import logging
import os
import shlex
import socket
import sys
from dataclasses import replace
from pathlib import Path

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_files
from trafficsketch.cli.output import emit
from trafficsketch.errors import UserError
from trafficsketch.traffic.tunnels import tunnels_name

log = logging.getLogger(__name__)

_VIEW_OF_SEVERAL_FILES = "files"


@click.command(epilog=options.INPUT_HELP)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where to serve the page.  [default: 127.0.0.1:10910, or a free port]",
)
@with_files
def explore(origin: Origin, listen: str | None) -> None:
    """Browse captures, sketch files or a history in the web page."""
    import asyncio

    from trafficsketch.cli.exploring.files import FileRecording
    from trafficsketch.cli.exploring.recording import Recording
    from trafficsketch.cli.exploring.server import RecordingServer
    from trafficsketch.cli.exploring.stored import StoredRecording
    from trafficsketch.cli.incidents_in_files import Search
    from trafficsketch.config.model import Settings
    from trafficsketch.outputs.http.access import Access, is_loopback
    from trafficsketch.schema.values import Address

    origin.check()
    settings = origin.settings or Settings()
    search = Search.of(origin)
    plan = replace(settings.plan, names=search.names)
    # Only the page's own address counts, and not that of a daemon with the same settings.
    wanted = options.parsed("--listen", Address.parse, listen) if listen else Settings().listen
    access = Access(settings.http, wanted.host)

    recording: Recording
    if origin.history:
        recording = StoredRecording(origin.history)
    else:
        recording = FileRecording(origin.inputs(read_twice=True), _view_name(origin.paths), search)

    with _listen(wanted.host, wanted.port, may_move=listen is None) as listener:
        address = Address(*listener.getsockname()[:2])

        def announce() -> None:
            emit(f"{'https' if access.tls else 'http'}://{address}/")
            if sys.stderr.isatty():
                log.info("Open this address in a browser. Ctrl-C ends the command.")
            if not settings.http.token_file and not is_loopback(address.host):
                log.warning(
                    f"Whoever can reach {address} sees who talks to whom. "
                    "Give -c a file with http.token_file."
                )

        server = RecordingServer(recording, _arguments_of(origin), plan, listener, access)
        asyncio.run(server.run(announce))


def _listen(host: str, port: int, may_move: bool) -> socket.socket:
    from trafficsketch.outputs.http.listener import listen_on
    from trafficsketch.schema.values import Address

    try:
        return listen_on(Address(host, port))
    except UserError:
        if not may_move:
            raise
        return listen_on(Address(host, 0))


def _view_name(paths: tuple[str, ...]) -> str:
    from trafficsketch.schema.values import as_name

    if len(paths) > 1 or paths[0] == "-":
        return _VIEW_OF_SEVERAL_FILES
    return as_name(Path(os.path.abspath(paths[0])).name) or _VIEW_OF_SEVERAL_FILES


def _arguments_of(origin: Origin) -> str:
    """Gives what another command needs in order to count the same traffic."""
    exports = origin.exports
    values = {
        "--filter": origin.expression,
        "--tunnels": ",".join(map(tunnels_name, origin.tunnels)),
        "--addresses": "inside" if exports and exports.inside_addresses else None,
        "--sampling-rate": exports.sampling_rate if exports else None,
        "--width": origin.width,
        "--sample-size": origin.sample_size,
        "--secret-file": origin.secret_file,
        "-c": origin.config,
    }
    words = list(origin.paths)
    if exports:
        words.append("--exports")
    for flag, value in values.items():
        if value:
            words += [flag, str(value)]
    return shlex.join(words)
