// The named networks, by how much each has received and sent.

import { ask } from "../core/answers.js";
import { saveAsCsv } from "../core/csv.js";
import { box, button, element, note, span } from "../core/dom.js";
import { amount, meanRate } from "../core/format.js";
import { toPage } from "../core/place.js";
import { between } from "../core/times.js";
import { trustOf } from "../core/trust.js";
import { card, pageHead } from "../parts/cards.js";
import { hints, hintsOf, missingPage, placeholder, withoutData } from "../parts/notices.js";
import { bar, rowLink, table } from "../parts/rows.js";
import { stretchChooser, unitChooser, viewChooser } from "../parts/toolbar.js";

export function networksPage(report, place) {
  if (!place.view) return missingPage("This daemon has no points and no groups.");
  const { view, by, stretch } = place;
  const answers = ["destination-network", "source-network"].map((key) =>
    ask("top", { view, key, by, threshold: 0, ...stretch }),
  );
  const [received, sent] = answers.map(({ data }) => data);
  const lacking = answers.find(({ data }) => !data);
  return [
    pageHead(
      { title: "Networks", below: received ? between(received.from, received.to) : "\u00a0" },
      viewChooser(report, place),
      unitChooser(place),
      stretchChooser(report, place, received),
    ),
    hints(hintsOf(received)),
    card({ id: "rows" }, lacking ? withoutData(lacking) : usageTable(place, received, sent)),
  ];
}

// Gives a row for each network. The bounds of its sum are the sums of its two ways' bounds.
function usageOf(received, sent, unit) {
  const ways = [
    { name: "received", answer: received, field: "destination_network" },
    { name: "sent", answer: sent, field: "source_network" },
  ];
  const figures = [unit, `${unit}_low`, `${unit}_high`];
  const zeros = Object.fromEntries(["received", "sent", ...figures].map((name) => [name, 0]));
  const rows = new Map();
  for (const { name, answer, field } of ways) {
    for (const row of answer.heavy.filter((each) => each[field] !== null)) {
      const network = row[field];
      const sum = rows.get(network) ?? { network, ...zeros, method: "exact" };
      sum[name] = row[unit];
      for (const figure of figures) sum[figure] += row[figure];
      if (row.method !== "exact") sum.method = row.method;
      rows.set(network, sum);
    }
  }
  return [...rows.values()].sort((one, other) => other[unit] - one[unit]);
}

function usageTable(place, received, sent) {
  const unit = place.by;
  const rows = usageOf(received, sent, unit);
  if (rows.length === 0) return placeholder("", note("No traffic of a named network was seen."));
  const label = ({ network }) => rowLink(toPage(place, "network", { network }), network);
  const barOf = (row) =>
    bar({ low: row[`${unit}_low`], high: row[`${unit}_high`], full: rows[0][unit] });
  const columns = [
    { title: "Network", className: "label", cell: label },
    { title: span("unseen", "Bar"), className: "bars", cell: barOf },
    { title: "Both ways", className: "rate", cell: (row) => amount(row[unit], unit) },
    { title: "Received", className: "received", cell: (row) => amount(row.received, unit) },
    { title: "Sent", className: "sent", cell: (row) => amount(row.sent, unit) },
    { title: "Mean", className: "total", cell: (row) => meanRate(row[unit], sent.seconds, unit) },
    { title: "Trust", className: "method", cell: (row) => trustOf(row, unit) },
  ];
  const save = button(() => saveAsCsv(rows, `${place.view}-networks`), "Save as CSV");
  return [
    box("rows", table(columns, rows)),
    element("div", { id: "take-away" }, save, note("Traffic within a network counts both ways.")),
  ];
}
