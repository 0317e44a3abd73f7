"""The rows that show what one view's traffic is made of."""

from collections.abc import Mapping, Sequence

import links
from panels import HALF, THIRD, WHOLE, Column, Panel, graph, heading, listing
from queries import BYTES, PACKETS, VIEW, Unit, metric, relabel, with_protocol_names

TOP = 10
FLOW = ("source", "source_port", "destination", "destination_port", "protocol")
SAMPLED = "From the flow sample: a rate below 0.05% of the traffic may be rough."


def traffic() -> list[Panel]:
    capacity = metric("capacity_bits_per_second")
    load = f"{BYTES.shown_rate('direction')} / ignoring (direction) group_left {capacity}"
    return [
        _total("Bit rate", BYTES),
        _total("Packet rate", PACKETS),
        graph(
            "Share of the capacity",
            "A capacity holds for each direction. Empty if the view has none.",
            "percentunit",
            {"{{direction}}": _with_unknown_direction(load)},
            span=THIRD,
            explorer=links.question("direction"),
        ).axis_soft_max(1),
    ]


def _total(title: str, unit: Unit) -> Panel:
    lines = {
        "total": unit.shown_rate("ip"),
        "{{direction}}": unit.shown_rate("direction", f'{VIEW}, direction!=""'),
    }
    about = "IP traffic, averaged over the horizon. The total is exact."
    explorer = links.question("direction", unit.name)
    return graph(title, about, unit.shown_as, lines, span=THIRD, explorer=explorer)


def _with_unknown_direction(expression: str) -> str:
    return relabel(expression, "direction", "", "unknown direction")


def heavy(unit: Unit) -> list[Panel]:
    def addresses(title: str, key: str, end: str) -> Panel:
        return _heavy_table(title, key, [end], unit, {end: links.address(end)})

    def ports(title: str, port: str) -> Panel:
        users = links.question("pair", unit.name, links.same("protocol", port))
        return _heavy_table(title, port, ["protocol", port], unit, {port: users})

    one_flow = links.question("flow", unit.name, links.same(*FLOW))
    flow_links = {
        "source": links.address("source"),
        "source_port": one_flow,
        "destination": links.address("destination"),
        "destination_port": one_flow,
    }
    return [
        _heavy_graph("source", unit),
        _heavy_graph("destination", unit),
        addresses("Sources", "source", "source"),
        addresses("Destinations", "destination", "destination"),
        addresses("Source prefixes", "source_prefix", "source"),
        addresses("Destination prefixes", "destination_prefix", "destination"),
        ports("Source ports", "source_port"),
        ports("Destination ports", "destination_port"),
        _heavy_table("Flows", "flow", FLOW, unit, flow_links),
    ]


def _heavy_graph(key: str, unit: Unit) -> Panel:
    return graph(
        f"Top {key}s by {unit.name}",
        f"The {TOP} heaviest at each moment. A line may be too high by the error bound.",
        unit.shown_as,
        {
            f"{{{{{key}}}}}": f"topk({TOP}, {unit.shown_rate(f'heavy_{key}')})",
            "Error bound": unit.shown_rate("error_bound"),
        },
        dashed="Error bound",
        explorer=links.question(key, unit.name),
    )


def _heavy_table(
    title: str, key: str, labels: Sequence[str], unit: Unit, cell_links: Mapping[str, str]
) -> Panel:
    estimate = unit.rate(f"heavy_{key}")
    each = f"ignoring ({', '.join(labels)}) group_left"
    low = f"clamp_min({estimate} - {each} {unit.rate('error_bound')}, 0)"
    # The explorer lists the largest rows whatever their share, which needs prefixes of one length.
    explorer_key = key.replace("_prefix", "/24").replace("_", "-")
    return listing(
        f"{title} by {unit.name}",
        "The true rate lies between the estimate and the estimate less the error bound.",
        labels,
        {
            "Estimate": Column(unit.factor + estimate, unit.shown_as),
            "At least": Column(unit.factor + low, unit.shown_as),
            "Share": Column(f"{estimate} / {each} {unit.rate('ip')}", "percentunit"),
        },
        span=WHOLE if key == "flow" else HALF,
        explorer=links.question(explorer_key, unit.name),
        cell_links=cell_links,
    )


def _sampled_columns(series: str, labels: Sequence[str]) -> dict[str, Column]:
    share = f"{series} / ignoring ({', '.join(labels)}) group_left {BYTES.rate('ip')}"
    return {
        "Estimate": Column(BYTES.factor + series, BYTES.shown_as),
        "Share": Column(share, "percentunit"),
    }


def services() -> list[Panel]:
    labels = ["service", "protocol", "port"]
    top = with_protocol_names(f"topk({TOP}, {BYTES.shown_rate('heavy_service')})")
    conditions = [*links.same("protocol"), f"service%3D{links.cell('port')}"]
    return [
        graph(
            "Top services",
            f"Requests and replies together, by the server's port. {SAMPLED}",
            BYTES.shown_as,
            {"{{protocol}} {{port}} {{service}}": relabel(top, "port", "0", "")},
            explorer=links.question("service"),
        ),
        listing(
            "Services",
            SAMPLED,
            labels,
            _sampled_columns(BYTES.rate("heavy_service"), labels),
            explorer=links.question("service"),
            cell_links={"port": links.question("pair", where=conditions)},
        ),
    ]


def networks() -> list[Panel]:
    sent = BYTES.shown_rate("network", f'{VIEW}, side="source"')
    received = BYTES.shown_rate("network", f'{VIEW}, side="destination"')
    about = f"Needs `networks` in the daemon's settings. {SAMPLED}"
    return [
        *(
            graph(
                title,
                about,
                BYTES.shown_as,
                {"{{network}}": f"topk({TOP}, {series})"},
                span=THIRD,
                explorer=links.question(key),
            )
            for title, series, key in (
                ("From named networks", sent, "source-network"),
                ("To named networks", received, "destination-network"),
            )
        ),
        listing(
            "Named networks",
            about,
            ["network"],
            {"From it": Column(sent, BYTES.shown_as), "To it": Column(received, BYTES.shown_as)},
            span=THIRD,
            cell_links={"network": links.network()},
        ),
        _autonomous_systems("source"),
        _autonomous_systems("destination"),
    ]


def _autonomous_systems(end: str) -> Panel:
    number = f"{end}_as"
    labels = [number, f"{number}_name"]
    return listing(
        f"{heading(number)} numbers",
        f"Needs `databases` in the daemon's settings, and leaves out what they lack. {SAMPLED}",
        labels,
        _sampled_columns(BYTES.rate(f"heavy_{number}", f'{VIEW}, {number}!=""'), labels),
        explorer=links.question(f"{end}-as"),
        cell_links={number: links.question(end, where=links.same(number))},
    )


def flood_signs() -> list[Panel]:
    counted = ("sources", "destinations", "flows")
    return [
        graph(
            "Packet types",
            f"SYNs, resets and fragments leap in a flood of their kind. {SAMPLED}",
            PACKETS.shown_as,
            {"{{packet_type}}": PACKETS.rate("packet_type")},
            span=THIRD,
            explorer=links.question("packet-type", PACKETS.name),
        ),
        graph(
            "Distinct counts",
            "Different ones in the horizon. Sources leap in a spoofed flood.",
            "short",
            {heading(name): metric(f"distinct_{name}") for name in counted},
            span=THIRD,
        ),
        graph(
            "Flows with one packet",
            "Near 100% in a spoofed flood, but on a quiet LAN too: read it with the sources.",
            "percentunit",
            {"{{view}}": metric("single_packet_flow_ratio")},
            span=THIRD,
        ).axis_soft_max(1),
        listing(
            "Fan-in",
            "Destinations with many sources: victims, or busy servers.",
            ["destination"],
            {"Sources": Column(metric("destination_fanin"), "short")},
            cell_links={"destination": links.address("destination")},
        ),
        listing(
            "Fan-out",
            "Sources with many destinations: scanners, or busy servers.",
            ["source"],
            {"Destinations": Column(metric("source_fanout"), "short")},
            cell_links={"source": links.address("source")},
        ),
    ]
