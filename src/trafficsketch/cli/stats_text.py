"""Puts the JSON of `stats` into words and tables. It may be any server's, so it is checked."""

from collections import Counter
from typing import Any

from trafficsketch.cli.checked_json import count, row_in, stretch_in, totals_in
from trafficsketch.cli.tables import describe_traffic, render_list, render_rows
from trafficsketch.errors import printable
from trafficsketch.traffic.summary.layout import SIZE_BITS
from trafficsketch.traffic.unit import Unit

_ROWS_SHOWN = 10


def describe_stats(stats: Any) -> str:
    totals = totals_in(stats)
    stretch = stretch_in(stats)
    blocks = [describe_traffic(totals, stretch)]
    protocols = [row_in(row, ["protocol"]) for row in stats["protocols"] or []]
    if protocols:
        blocks.append(render_rows(protocols[:_ROWS_SHOWN], Unit.BYTES, stretch))
    if stats["why_null"]:
        blocks.append(printable(stats["why_null"]))
    elif totals.ip_packets:
        blocks += _lists(stats, totals.ip_packets)
    return "\n\n".join(blocks)


def _lists(stats: Any, packets: int) -> list[str]:
    fanout = ("source", "destinations")  # both the headings and the fields of the JSON
    fanin = ("destination", "sources")
    rows_by_headings = {
        ("estimate", ""): _estimate_rows(stats, packets),
        ("quantile", "packet size"): _packet_size_rows(stats["packet_size_quantiles"]),
        ("packets in a flow", "flows"): _flow_size_rows(stats["flow_sizes"]),
        fanout: _fan_rows(stats["source_fanout"], *fanout),
        fanin: _fan_rows(stats["destination_fanin"], *fanin),
    }
    return [render_list(headings, rows) for headings, rows in rows_by_headings.items() if rows]


def _estimate_rows(stats: Any, packets: int) -> list[tuple[str, str]]:
    """F2 and M2 are sums of squares. They tell people more as the sizes that they come to."""
    distinct = {
        name: count(stats[f"distinct_{name}"]) for name in ("sources", "destinations", "flows")
    }
    rows = [(f"distinct {name}", f"{number:,}") for name, number in distinct.items()]
    rows.append(("flows of one packet", f"{stats['single_packet_flow_ratio']:.1%}"))
    if stats["flow_f2"] > 0:
        equal_flows = min(max(1, packets**2 / stats["flow_f2"]), distinct["flows"])
        rows.append(("as concentrated as this many equal flows (F2)", f"{equal_flows:,.0f}"))
    if distinct["sources"]:
        peers = max(1, stats["fanout_m2"] / distinct["sources"]) ** 0.5
        rows.append(("destinations of a source, stressing the busy ones (M2)", f"{peers:,.1f}"))
    return rows


def _packet_size_rows(quantiles: Any) -> list[tuple[str, str]]:
    largest = (1 << SIZE_BITS) - 1  # larger packets are counted as this size
    return [
        (f"{float(quantile):.0%}", f"{count(size):,}{' or more' if size == largest else ''}")
        for quantile, size in quantiles.items()
    ]


def _flow_size_rows(flow_sizes: Any) -> list[tuple[str, str]]:
    flows_by_decade = Counter[str]()
    for packets, flows in flow_sizes.items():
        flows_by_decade[_decade_of(int(packets))] += count(flows)
    return [(decade, f"{flows:,}") for decade, flows in flows_by_decade.items()]


def _decade_of(packets: int) -> str:
    """Gives "1", "2 to 9", "10 to 99" and so on."""
    if packets == 1:
        return "1"
    digits = len(str(packets))
    low = max(2, 10 ** (digits - 1))
    high = 10**digits - 1
    return f"{low:,} to {high:,}"


def _fan_rows(fans: Any, address_field: str, peers_field: str) -> list[tuple[str, str]]:
    return [
        (printable(fan[address_field]), f"{count(fan[peers_field]):,}")
        for fan in fans[:_ROWS_SHOWN]
    ]
