"""Reads each of the two inputs of `diff` twice: to learn what it covers, and then to compare."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from trafficsketch.cli.extents import Extent
from trafficsketch.cli.inputs import Inputs
from trafficsketch.errors import UserError
from trafficsketch.hints import one_of_each
from trafficsketch.traffic.loss.comparison import Comparison, Overlap, Recording
from trafficsketch.traffic.loss.difference import Side
from trafficsketch.traffic.loss.nat import has_nat_ids
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.layout import Kind
from trafficsketch.traffic.summary.packing import Unpacked
from trafficsketch.traffic.tunnels import Tunnel


def compare_files(
    ingress: str,
    egress: str,
    expression: str | None,
    secret_file: Path | None,
    tunnels: Tunnel | None = None,
    nat: bool = False,
) -> Comparison:
    both = Inputs(
        [ingress, egress],
        expression,
        secret_file=secret_file,
        read_twice=True,
        tunnels=tunnels,
        nat=nat,
    )
    sides = {Side.INGRESS: both.only(ingress), Side.EGRESS: both.only(egress)}
    overlap = Overlap(_survey(sides[Side.INGRESS]), _survey(sides[Side.EGRESS]), both.layout, nat)
    # The first reading has warned of whatever is wrong with the files.
    logging.disable(logging.WARNING)
    try:
        if not both.files.sketch_files:
            comparison = overlap.compare_frames(lambda side: sides[side].frames())
        else:
            length = math.lcm(*both.files.window_lengths)
            comparison = overlap.compare_windows(length, lambda side: sides[side].windows(length))
    finally:
        logging.disable(logging.NOTSET)
    return replace(comparison, hints=one_of_each([*comparison.hints, *both.hints()]))


def _survey(inputs: Inputs) -> Recording:
    """Reads one side for the time that it covers, and for its sample of packets."""
    accumulator = Accumulator(inputs.layout, nat=inputs.nat)
    extent = Extent()
    # Frames that the filter rejects still show that the capture was running.
    for frames in inputs.frames(filtered=False):
        extent.include_frames(frames)
        accumulator.count(inputs.filter.apply(frames) if inputs.filter else frames)
    summary = accumulator.finish()
    for stored in inputs.stored():
        extent.include_window(stored.window)
        if inputs.nat and not has_nat_ids(stored.window, inputs.layout):
            raise UserError(
                f"{stored.file_name} was made without --nat. Give that option to `sketch` too."
            )
        parts = (piece for piece in stored.unpacked if isinstance(piece, Unpacked))
        sample = (part for part in parts if part.region.kind is Kind.SAMPLE)
        stored.window.add_to(summary, cells=sample)
    if summary.totals.exported:
        raise UserError(f"{inputs.name} is made of flow records, and loss needs the packets.")
    if extent.is_of_history:
        raise UserError(f"{inputs.name} is from a history, which keeps no packets to compare.")
    if extent.first is None or extent.last is None:
        raise UserError(
            f"{inputs.name} has no packets, so there is no telling when it was running."
        )
    packets = summary.totals.ip_packets
    cells = inputs.layout.nat_sample if inputs.nat else inputs.layout.packet_sample
    return Recording(inputs.name, extent.first, extent.last, packets, summary.cells[cells].copy())
