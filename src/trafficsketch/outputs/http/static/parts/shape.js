// The shape of a view's traffic in its horizon: how many take part, and who has many peers.

import { link } from "../core/dom.js";
import { about, percent } from "../core/format.js";
import { toPage } from "../core/place.js";
import { card, entries, figure, figures } from "./cards.js";

const PEERS_SHOWN = 5;

// Sampled flow records give no distinct counts.
export function shapeCard(place, horizon) {
  if (!horizon || horizon.distinct_sources === null) return null;
  const withPeers = (address, state) => ({
    name: link(toPage(place, "address", { address }), address),
    level: "plain",
    state,
  });
  const victims = horizon.destination_fanin
    .slice(0, PEERS_SHOWN)
    .map((row) => withPeers(row.destination, `from ${about(row.sources)} sources`));
  const scanners = horizon.source_fanout
    .slice(0, PEERS_SHOWN)
    .map((row) => withPeers(row.source, `to ${about(row.destinations)} destinations`));
  return card(
    { id: "shape", title: "Hosts and flows" },
    figures(
      figure("Sources", about(horizon.distinct_sources)),
      figure("Destinations", about(horizon.distinct_destinations)),
      figure("Flows", about(horizon.distinct_flows)),
      figure("Flows of one packet", `≈ ${percent(horizon.single_packet_flow_ratio)}`),
    ),
    victims.length + scanners.length > 0 && entries([...victims, ...scanners]),
  );
}
