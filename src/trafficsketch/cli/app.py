from typing import Annotated

import typer

from trafficsketch.cli import changes, check, demo, diff, query, run, sketch, stats, top
from trafficsketch.cli.output import emit, start_logging

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        emit(f"trafficsketch {version('trafficsketch')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find who sends and receives the most, with error bounds, in fixed memory."""
    start_logging()


for command in (
    run.run,
    top.top,
    query.query,
    stats.stats,
    sketch.sketch,
    diff.diff,
    changes.changes,
    check.check,
    demo.demo,
):
    app.command()(command)
