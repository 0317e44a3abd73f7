"""The `changes` command lists the sources whose traffic differs most between two captures."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from trafficsketch.cli import options
from trafficsketch.cli.output import emit, emit_hints, emit_json
from trafficsketch.errors import UsageError, UserError
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.traffic.questions.row import Method
from trafficsketch.traffic.tunnels import Tunnel
from trafficsketch.traffic.unit import Unit
from trafficsketch.units import parse_share

if TYPE_CHECKING:
    from trafficsketch.traffic.questions.changes import Changes


@click.command(
    short_help="List the sources whose traffic changed most.",
    epilog="BEFORE and AFTER are captures, or folders of captures, of about as long a time.",
)
@click.argument("before")
@click.argument("after")
@click.option(
    "--threshold",
    metavar="SHARE",
    default="0.05",
    show_default=True,
    help="The share of all change from which a source is listed.",
)
@options.choice("--by", Unit.BYTES, "What to compare.", "bytes|packets")
@options.expression
@options.tunnels
@options.exports
@options.as_json
@options.secret_file
def changes(
    before: str,
    after: str,
    threshold: str,
    by: Unit,
    expression: str | None,
    tunnels: Tunnel,
    exports: CountingRules | None,
    as_json: bool,
    secret_file: Path | None,
) -> None:
    """List the sources whose traffic changed most, even at equal volume."""
    from trafficsketch.cli.inputs import Inputs
    from trafficsketch.traffic.questions.changes import LEAST_THRESHOLD, Changes

    share = options.parsed("--threshold", parse_share, threshold)
    if share < LEAST_THRESHOLD:
        raise UsageError(f"--threshold: use {LEAST_THRESHOLD} or more.")
    both = Inputs(
        [before, after],
        expression,
        secret_file=secret_file,
        read_twice=before == after,
        exports=exports,
        tunnels=tunnels,
    )
    if both.files.sketch_files:
        name = both.files.only(both.files.sketch_files[0]).name
        raise UserError(f"{name} is a sketch file, and `changes` needs the packets.")
    found = Changes(both.layout, by, share)
    found.count(both.only(before).frames(), both.only(after).frames())
    if as_json:
        emit_json(
            {
                "changed": [row._asdict() for row in found.changed()],
                "similarity": found.similarity(),
                "differing_pairs": found.differing_pairs(),
            },
            both.hints(),
        )
    else:
        emit(_describe(found, share, by))
    emit_hints(both.hints())


def _describe(found: "Changes", threshold: float, by: Unit) -> str:
    from trafficsketch.cli.tables import amount_text, render_list

    changed = found.changed()
    similarity = found.similarity()
    pairs = found.differing_pairs()
    alike = "unknown, as one has no IP traffic" if similarity is None else f"{similarity:.3f}"
    lines = [f"Pairs that differ: {pairs:,}. Similarity: {alike}."]
    if changed:
        decimals = 1 if threshold >= 0.01 else 2
        rows = [
            (
                row.source,
                amount_text(row.before, by),
                amount_text(row.after, by),
                f"{row.share:.{decimals}%}",
            )
            for row in changed
        ]
        headings = ["source", f"{by} before", f"{by} after", "share of the change"]
        lines += ["", render_list(headings, rows)]
        if any(row.method is not Method.EXACT for row in changed):
            lines += ["", "The figures for before and after are upper bounds."]
    elif pairs:
        lines.append(f"No source has {threshold * 100:g}% of the change.")
    return "\n".join(lines)
