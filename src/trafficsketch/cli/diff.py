"""The `diff` command measures the packet loss between two files."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from trafficsketch.cli import options
from trafficsketch.cli.output import emit, emit_hints, emit_json
from trafficsketch.traffic.tunnels import Tunnel
from trafficsketch.units import MILLISECOND, SECOND

if TYPE_CHECKING:
    from trafficsketch.traffic.loss.comparison import Comparison


@click.command(
    epilog="INGRESS is a capture, a folder of captures or a sketch file of what entered, "
    "and EGRESS of what left."
)
@click.argument("ingress")
@click.argument("egress")
@options.expression
@options.tunnels
@options.nat
@options.as_json
@options.secret_file
def diff(
    ingress: str,
    egress: str,
    expression: str | None,
    tunnels: Tunnel,
    nat: bool,
    as_json: bool,
    secret_file: Path | None,
) -> None:
    """Measure packet loss between two points."""
    from trafficsketch.cli.diff_files import compare_files

    comparison = compare_files(ingress, egress, expression, secret_file, tunnels, nat)
    if as_json:
        emit_json(comparison.as_json(), comparison.hints)
    else:
        emit(_describe(comparison))
    emit_hints(comparison.hints)


def _describe(comparison: "Comparison") -> str:
    from trafficsketch.cli.tables import render_list

    loss = comparison.loss
    lost = f"{loss.lost_packets:,} packets, {loss.loss_ratio:.3%}" if loss.lost_packets else "none"
    facts = {
        "lost": f"{lost} (noise floor {loss.floor_ratio:.3%})",
        "added": f"{loss.added_packets:,} packets" if loss.added_packets else "none",
        "compared": f"{loss.ingress_packets:,} packets in and {loss.egress_packets:,} out, "
        f"over {comparison.compared / SECOND:,.3f} s",
    }
    if any(comparison.left_out.values()):
        counts = " and ".join(f"{n:,} at {side}" for side, n in comparison.left_out.items())
        facts["left out"] = f"{counts}, outside the time that both surely cover"
    if comparison.delay is not None:
        facts["delay"] = f"{comparison.delay / MILLISECOND:,.3f} ms, clock offset included"
    facts["l2 distance"] = f"{loss.l2_distance:,.1f} packets"
    lines = [f"{name:<12} {text}" for name, text in facts.items()]
    pairs = [(source, destination, f"{count:,}") for source, destination, count in loss.losing]
    if pairs:
        lines += ["", render_list(["source", "destination", "lost packets"], pairs)]
    return "\n".join(lines)
