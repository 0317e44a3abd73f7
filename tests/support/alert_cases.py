"""For each alert, series that fire it, and changes to them that keep it quiet."""

from typing import NamedTuple

MINUTES = 20  # with a sample each
WAN, PATH = {"view": "wan"}, {"path": "core"}
FLOW = WAN | {"source": "192.0.2.1", "source_port": "5000", "protocol": "6"}
FLOW |= {"destination": "2001:db8::2", "destination_port": "873"}
# The quarter of an hour before the alerts are read, in milliseconds.
LATELY = "from=300000&to=1200000"
FLOW_LINK = "key=flow&by=bytes&view=wan&where=source%3D192.0.2.1"
FLOW_LINK += f"&where=destination%3D2001%3Adb8%3A%3A2&{LATELY}"
PATH_LINK = "page=path&path=core"
ATTACK = {"rule": "attacks", "target": "192.0.2.7", "kind": "syn-flood"}


class Case(NamedTuple):
    """Series have a constant, or values in promtool's notation."""

    alert: str
    labels: dict
    summary: str
    firing: dict  # just past the thresholds
    quiet: list  # changes to that, each enough to keep the alert quiet
    link: str = ""  # to the explorer, after the "#"


def series(name, labels=None, **more):
    name = name if name == "up" else f"trafficsketch_{name}"
    return name, tuple(((labels or {}) | more).items())


def rising(step, start=0):
    return f"{start}+{step}x{MINUTES}"


def lately(before, after):
    """A change too recent for any `for`."""
    return f"{before} " * (MINUTES - 1) + f"{after} {after}"


def switch(alert, name, labels, summary):
    key = series(name, labels)
    return Case(alert, labels, summary, {key: 0}, [{key: 1}, {key: lately(1, 0)}])


def counter(alert, name, labels, summary):
    """One rise is enough. A fall is a restart."""
    key = series(name, labels)
    long_ago = f"0 1x{MINUTES}"
    quiet = [{key: 0}, {key: 7}, {key: lately(7, 0)}, {key: long_ago}]
    return Case(alert, labels, summary, {key: lately(7, 8)}, quiet)


def new_counter(alert, name, labels, summary):
    """It rose before its first scrape."""
    key = series(name, labels)
    back_after_a_gap = "1 stale _x15 1x3"
    quiet = [{key: lately("_", 0)}, {key: back_after_a_gap}]
    return Case(alert, labels, summary, {key: lately("_", 1)}, quiet)


def flood(aim, fanins):
    firing = {SOURCES: 10_010, SINGLE: 0.81, PACKET_RATE: 1001}
    firing |= {series("destination_fanin", WAN, destination=d): n for d, n in fanins.items()}
    summary = f"A flood from 10.01k sources in wan on edge1 is aimed at {aim}."
    small_lan = {SINGLE: 0.93, SOURCES: 40}
    quiet = [{SOURCES: 9999}, {SINGLE: 0.79}, {PACKET_RATE: 999}, small_lan]
    return Case(
        "Flood", WAN, summary, firing, quiet, f"key=destination&by=packets&view=wan&{LATELY}"
    )


def flood_beside_lookups(port, lookups, answers):
    """84 a second are enough for half of the sources in a minute, and 83 are not."""
    to_server = series(
        "heavy_destination_port_packets_per_second", WAN | UDP, destination_port=port
    )
    from_server = series("heavy_source_port_packets_per_second", WAN | UDP, source_port=port)
    case = flood("no single address", {})
    firing = case.firing | {to_server: lookups, from_server: answers}
    return case._replace(firing=firing, quiet=[{to_server: 84, from_server: 84}])


def flood_with_incidents():
    """The daemon's own verdict counts, and not whether lookups are answered."""
    case = flood_beside_lookups("53", lookups=900, answers=900)
    attack = series("incident", WAN | ATTACK)
    firing = case.firing | {series("incidents_total", rule="attacks"): 1, attack: 1}
    no_lookups = {key: "_" for key in case.firing if "port" in key[0]}
    quiet = [
        {attack: "_"} | no_lookups,
        {attack: "_", series("incident", ATTACK, view="lan"): 1},
        {attack: "_", series("incident", WAN | ATTACK, rule="customers"): 1},
    ]
    return case._replace(firing=firing, quiet=quiet)


def incident(kind, words):
    """It has only just begun in two views, and has ended in a third."""
    labels = ATTACK | {"kind": kind, "target": "2001:db8::/48"}
    keys = [series("incident", labels, view=view) for view in ("wan", "r&d")]
    firing = dict.fromkeys(keys, "_x19 1") | {series("incident", labels, view="lan"): "1x18 stale"}
    summary = f"2001:db8::/48 gets {words} in r&d, wan on edge1, by the rule attacks."
    link = f"page=incident&view=r%26d&target=2001%3Adb8%3A%3A%2F48&kind={kind}"
    return Case("Incident", labels, summary, firing, [dict.fromkeys(keys, "1x19 stale")], link)


def withheld(case, reason):
    labels = {"action": "blackhole", "reason": reason}
    summary = f"The action blackhole on edge1 was not run: {reason}."
    made = case("ActionWithheld", "actions_withheld_total", labels, summary)
    [values] = made.firing.values()
    wished = [series("actions_withheld_total", labels, reason=r) for r in ("never", "outside")]
    return made._replace(firing=made.firing | dict.fromkeys(wished, values))


def fast_flow(labels, words):
    """A flow that is like FLOW but for these labels."""
    key = series("heavy_flow_bytes_per_second", FLOW | labels)
    summary = f"{words} has 504Mbit/s in wan on edge1."
    quiet = [{key: 62_000_000}]
    return Case("HeavyFlowRate", FLOW | labels, summary, {key: 63_000_000}, quiet, FLOW_LINK)


def stale(window, age, shown):
    def ended(ago):
        return {series("window_end_timestamp_seconds", WAN): rising(60, -ago)}

    summary = f"The latest window of wan on edge1 ended {shown} ago."
    firing = {series("window_seconds"): window} | ended(age)
    return Case("StaleReport", WAN, summary, firing, [ended(age - 2)])


HEAVY, TOTAL = series("heavy_flow_bytes_per_second", FLOW), series("ip_bytes_per_second", WAN)
LIGHT = series("heavy_flow_bytes_per_second", FLOW, source_port="5001")
LOSS, FLOOR = series("path_loss_ratio", PATH), series("path_floor_ratio", PATH)
VALID = series("path_valid", PATH)
LOST = series("path_lost_packets_per_second", PATH)
COMPARED = series("path_compared_seconds", PATH)
PARTIAL, CLOCK, DROPS = (
    series("path_invalid_windows_total", PATH, reason=r) for r in ("partial", "clock", "drops")
)
SOURCES, SINGLE = series("distinct_sources", WAN), series("single_packet_flow_ratio", WAN)
PACKET_RATE, PACKETS = series("ip_packets_per_second", WAN), series("packets_total", WAN)
DROPPED, CAPTURE = series("capture_dropped_packets_total", WAN), series("capture_up", WAN)
MISSING = series("group_point_missing", view="border", point="edge2/wan")
REJECTED = series("messages_rejected_total", reason="secret")
UP = series("up")
CAPACITY = series("capacity_bits_per_second", WAN)
INWARD = series("direction_bytes_per_second", WAN, direction="in")
OUTWARD = series("direction_bytes_per_second", WAN, direction="out")
DATAGRAMS = series("export_datagrams_total", WAN)
GAPS = series("export_errors_total", WAN, reason="sequence_gap")
NAT_EVENTS = series("export_errors_total", WAN, reason="no_counts")
STRANGERS = series("export_errors_total", WAN, reason="sender")
COMPLETE = series("search_complete", WAN)
UDP = {"protocol": "17"}
NO_PORTS = {"source_port": "0", "destination_port": "0"}
THE_FLOW = "TCP from 192.0.2.1 port 5000 to 2001:db8::2 port 873"

CASES = [
    incident("syn-flood", "a SYN flood"),
    incident("reflection", "a reflection attack"),
    incident("udp-flood", "a UDP flood"),
    incident("icmp-flood", "an ICMP flood"),
    incident("fragments", "a flood of fragments"),
    incident("volume", "too much traffic"),
    incident("novel", "an attack of the kind novel"),
    *(
        case(
            "IncidentsRefused",
            "incidents_refused_total",
            {"rule": "attacks"},
            "The rule attacks on edge1 has too many incidents.",
        )
        for case in (counter, new_counter)
    ),
    *(
        case(
            "ActionFailed",
            "action_failures_total",
            {"action": "blackhole"},
            "The action blackhole on edge1 has failed.",
        )
        for case in (counter, new_counter)
    ),
    withheld(counter, "too_many"),
    withheld(new_counter, "too_late"),
    Case(
        "HeavyFlowShare",
        FLOW,
        f"{THE_FLOW} has 25.2% of the bytes in wan on edge1.",
        {HEAVY: 1_260_000, LIGHT: 100_000, TOTAL: 5_000_000, CAPACITY: 49_900_000},
        [
            {TOTAL: 5_050_000},
            {HEAVY: 1_240_000, TOTAL: 1_340_000, CAPACITY: 11_000_000},
            {HEAVY: lately(1, 2_000_000)},
            {CAPACITY: 50_100_000},
            {INWARD: 2_500_000, OUTWARD: 2_500_000},
        ],
        FLOW_LINK,
    ),
    # A daemon of the first release tells no capacity. Nor does a virtual interface.
    Case(
        "HeavyFlowShare",
        FLOW,
        f"{THE_FLOW} has 50% of the bytes in wan on edge1.",
        {HEAVY: 5_010_000, TOTAL: 10_020_000},
        [{TOTAL: 9_980_000}, {CAPACITY: 10**9}],
        FLOW_LINK,
    ),
    Case(
        "HeavyFlowRate",
        FLOW,
        f"{THE_FLOW} has 504Mbit/s in wan on edge1.",
        {HEAVY: 63_000_000, LIGHT: 100_000, TOTAL: 10**9},
        [{HEAVY: 62_000_000}],
        FLOW_LINK,
    ),
    fast_flow(NO_PORTS | {"protocol": "50"}, "ESP from 192.0.2.1 to 2001:db8::2"),
    fast_flow(NO_PORTS | {"protocol": "253"}, "Protocol 253 from 192.0.2.1 to 2001:db8::2"),
    Case(
        "PacketLoss",
        PATH,
        "core on edge1 loses 0.51% of its packets.",
        {LOSS: 0.0051, FLOOR: 0.005, LOST: 0.35, COMPARED: 60, VALID: 1},
        [
            {LOSS: 0.0049, FLOOR: 0.0001},
            {FLOOR: 0.0052},
            {LOST: 0.33},
            {LOSS: lately(0, 0.3)},
            {LOSS: "0.3x15 stale"},
        ],
        PATH_LINK,
    ),
    # Invalid windows come and go, and with them at times the figures.
    Case(
        "PacketLoss",
        PATH,
        "core on edge1 loses 30% of its packets.",
        {LOSS: "0.3 stale " * 11, FLOOR: "0.01 stale " * 11, LOST: "100 stale " * 11}
        | {COMPARED: "30 0 " * 11, VALID: "1 0 " * 11},
        [{LOSS: "0 stale " * 11}],
        PATH_LINK,
    ),
    flood("no single address", {}),
    flood("no single address", {"192.0.2.7": 2490}),
    flood("192.0.2.7", {"192.0.2.7": 2510, "192.0.2.8": 200}),
    flood("192.0.2.7, 192.0.2.8", {"192.0.2.7": 4000, "192.0.2.8": 5000}),
    flood("192.0.2.7", {"192.0.2.7": "9000 1 " * 11, "192.0.2.8": "1 9000 " * 11}),
    flood_with_incidents(),
    flood_beside_lookups("53", lookups=900, answers=83),
    flood_beside_lookups("123", lookups=83, answers=900),
    Case(
        "CaptureDrops",
        WAN,
        "wan on edge1 drops 0.11% of its frames uncounted.",
        {DROPPED: rising(11), PACKETS: rising(9989), CAPTURE: 1},
        [{DROPPED: rising(9)}, {DROPPED: 5000, PACKETS: 5000}, {CAPTURE: "_"}],
    ),
    switch("CaptureDown", "capture_up", WAN, "wan on edge1 cannot see packets."),
    counter(
        "WindowsDropped", "capture_dropped_windows_total", WAN, "wan on edge1 drops whole windows."
    ),
    Case(
        "ExporterSilent",
        WAN,
        "wan on edge1 gets no flow exports.",
        {DATAGRAMS: "0+60x9 540x11"},
        [
            {DATAGRAMS: "0+60x12 720x8"},
            {DATAGRAMS: "0x3 1x3 2x3 3x3 4x3 5"},
            {DATAGRAMS: "_x16 0x4"},
        ],
    ),
    Case(
        "ExportErrors",
        WAN | {"reason": "sequence_gap"},
        "wan on edge1 has errors in its flow exports: sequence_gap.",
        {DATAGRAMS: rising(1000), GAPS: rising(11), NAT_EVENTS: rising(9000)},
        [{GAPS: rising(9)}, {GAPS: "0x13 2000+2000x2 6000x4"}],
    ),
    # Its only exporter has a new address.
    Case(
        "ExportErrors",
        WAN | {"reason": "sender"},
        "wan on edge1 has errors in its flow exports: sender.",
        {DATAGRAMS: 500, STRANGERS: rising(60)},
        [{STRANGERS: 9}],
    ),
    Case(
        "SearchCutShort",
        WAN,
        "wan on edge1 may lack heavy keys.",
        {COMPLETE: "0 0 0 0 1 " * 5},
        [{COMPLETE: "1 1 1 1 0 " * 5}, {COMPLETE: "1x15 0x5"}],
    ),
    Case(
        "PointMissing",
        dict(MISSING[1]),
        "border on edge1 is missing edge2/wan.",
        {MISSING: 1},
        [{MISSING: lately("_", 1)}, {MISSING: "1x18 stale"}],
    ),
    Case(
        "PathInvalid",
        PATH,
        "core on edge1 cannot measure loss: clock, drops.",
        {VALID: "1 1 0 " * 7, PARTIAL: 1, CLOCK: rising(1), DROPS: rising(1)},
        [{VALID: "1 1 1 1 1 0 " * 4}, {VALID: 1}],
        PATH_LINK,
    ),
    # Long windows: the second invalid one is news, and the first is not.
    Case(
        "PathInvalid",
        PATH,
        "core on edge1 cannot measure loss.",
        {VALID: 0, PARTIAL: 1, CLOCK: 1},
        [{CLOCK: 0}],
        PATH_LINK,
    ),
    Case(
        "MessagesRejected",
        {"reason": "secret"},
        "edge1 rejects messages: secret.",
        {REJECTED: lately(7, 8), series("messages_rejected_total", reason="clock"): 3},
        [{REJECTED: 7}, {REJECTED: lately(7, 0)}],
    ),
    stale(0.1, 31, "31s"),
    stale(10, 51, "51s"),
    stale(86_400, 172_831, "2d 0h 0m 31s"),
    Case("DaemonDown", {}, "edge1 cannot be scraped.", {UP: 0}, [{UP: 1}, {UP: lately(1, 0)}]),
    # In another job, a target that never had the daemon's metrics is something else.
    Case(
        "DaemonDown",
        {"job": "routers"},
        "edge1 cannot be scraped.",
        {
            series("up", job="routers"): f"1 0x{MINUTES}",
            series("build_info", job="routers", version="1"): "1 stale",
        },
        [{series("build_info", job="routers", version="1"): "_"}],
    ),
    switch("BrokerDisconnected", "broker_connected", {}, "edge1 is not connected to its broker."),
    counter(
        "BrokerRefuses",
        "broker_refusals_total",
        {"operation": "publish"},
        "The broker does not let edge1 publish.",
    ),
    new_counter(
        "BrokerRefuses",
        "broker_refusals_total",
        {"operation": "subscribe"},
        "The broker does not let edge1 subscribe.",
    ),
    counter(
        "SummariesDropped",
        "summaries_dropped_total",
        {},
        "edge1 drops summaries that it could not send.",
    ),
    *(
        case(
            "OutputFailed",
            "output_failures_total",
            {"output": "history"},
            "The output history of edge1 has failed.",
        )
        for case in (counter, new_counter)
    ),
    switch("ReloadFailed", "last_reload_successful", {}, "edge1 could not reload its settings."),
    switch("HistoryUnwritable", "history_writable", {}, "edge1 cannot write its history."),
]
