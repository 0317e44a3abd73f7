"""The group of all commands, and the options that come before one."""

import importlib

import click

from trafficsketch.cli.output import emit, start_logging

COMMANDS = (
    "run",
    "top",
    "query",
    "stats",
    "incidents",
    "explore",
    "sketch",
    "diff",
    "changes",
    "check",
    "demo",
)


class _Commands(click.Group):
    """Imports only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"No such command {cmd_name!r}. Choose one of {', '.join(COMMANDS)}.")
        module = importlib.import_module(f"trafficsketch.cli.{cmd_name}")
        command: click.Command = getattr(module, cmd_name)
        return command


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        emit(f"trafficsketch {version('trafficsketch')}")
        context.exit()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def app() -> None:
    """Find who sends and receives the most, with error bounds, in fixed memory."""
    start_logging()
