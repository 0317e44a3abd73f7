// The page of a path: its loss, its floor and its delay over time, and whose packets it lost.

import { askPath } from "../chart/marks.js";
import { timeline } from "../chart/models.js";
import { timeChart } from "../chart/time-chart.js";
import { box, link, note, span } from "../core/dom.js";
import { count, counted, milliseconds, percent } from "../core/format.js";
import { named, toPage } from "../core/place.js";
import { follows, lengthOf } from "../core/stretch.js";
import { between } from "../core/times.js";
import { card, entries, figure, figures, pageHead } from "../parts/cards.js";
import { missingPage, placeholder, withoutData } from "../parts/notices.js";
import { pathState } from "../parts/path-state.js";
import { bar, table } from "../parts/rows.js";
import { panControls, stretchChooser, zoomHere } from "../parts/toolbar.js";

const LOSS_LAYERS = [
  { label: "Lost", colour: "loss", kind: "up" },
  { label: "Floor: less than this reads 0", colour: "quiet", kind: "line" },
];
const DELAY_LAYERS = [
  { quantile: "0.5", label: "Median", colour: "in", kind: "line" },
  { quantile: "0.9", label: "90% within", colour: "series-4", kind: "line" },
  { quantile: "0.99", label: "99% within", colour: "series-2", kind: "line" },
];

export function pathPage(report, place) {
  const name = place.given.get("path");
  if (!name) return missingPage("This link names no path.");
  const path = named(report.paths, name);
  const answer = askFitted(name, place.stretch);
  const series = answer.data?.loss?.ingress_packets > 0 && answer.data;
  const heading = {
    above: "Path",
    title: name,
    below: series ? between(series.from, series.to) : "\u00a0",
  };
  // A path's results reach the history a minute at a time. Until then, the report has its horizon.
  const isNew = answer.isEmpty && path?.loss?.ingress_packets > 0 && place.stretch.to === null;
  const ofPath = { ...place, view: path?.view ?? place.view };
  const nothing = answer.data ? { error: "Nothing was compared.", isEmpty: true } : answer;
  return [
    pageHead(heading, stretchChooser(report, place, series)),
    path &&
      card(
        { id: "now" },
        entries([
          { name: report.recording ? "Whole recording" : "Now", ...pathState(path, report) },
        ]),
      ),
    series && [
      lossCard(report, place, series),
      pairsCard(ofPath, series.loss),
      delayCard(report, place, series),
    ],
    !series && isNew && [newPathCard(path), pairsCard(ofPath, path.loss)],
    !series && !isNew && card({ id: "chart" }, withoutData(nothing, "tall")),
  ];
}

// A path that is much younger than the stretch is asked for again, to get it in finer steps.
function askFitted(name, stretch) {
  const whole = askPath(name, stretch);
  const series = whole.data;
  const isYoung =
    series?.loss && follows(stretch) && series.to - series.from < lengthOf(stretch) / 2;
  if (!isYoung) return whole;
  const finer = askPath(name, { from: String(Math.floor(series.from)), to: null });
  return finer.data ? finer : whole;
}

function lossFigures({ loss, delay_seconds: delays }) {
  return figures(
    figure("Lost", percent(loss.loss_ratio), `≈ ${counted(loss.lost_packets, "packet")}`),
    figure("Floor", percent(loss.floor_ratio)),
    figure("Packets compared", count(loss.ingress_packets)),
    loss.added_packets > 0 && figure("Added on the way", `≈ ${count(loss.added_packets)}`),
    figure("Median delay", "0.5" in delays ? milliseconds(delays["0.5"]) : null),
  );
}

function newPathCard(path) {
  const why =
    "These figures are for the horizon. The charts begin when the path's first minute ends.";
  return card({ id: "chart" }, lossFigures(path), placeholder("slim", note(why)));
}

function modelOf(report, place, series, valuesOf) {
  const times = timeline(series, (step) => ({ values: valuesOf(step) }), {
    report,
    stretch: place.stretch,
  });
  return { ...times, zoom: zoomHere(place) };
}

function lossCard(report, place, series) {
  const ratiosOf = ({ loss }) =>
    loss.ingress_packets ? [loss.loss_ratio, loss.floor_ratio] : [null, null];
  const model = modelOf(report, place, series, ratiosOf);
  return card(
    { id: "chart" },
    box("card-head", lossFigures(series), panControls(report, place, model)),
    timeChart({ ...model, title: "Loss", layers: LOSS_LAYERS, quantity: "share" }, "wide"),
  );
}

function delayCard(report, place, series) {
  const head = { id: "delay", title: "Delay" };
  if (!("0.5" in series.delay_seconds)) return card(head, note("Too few packets were matched."));
  const delaysOf = (step) =>
    DELAY_LAYERS.map(({ quantile }) => step.delay_seconds[quantile] ?? null);
  const model = modelOf(report, place, series, delaysOf);
  return card(
    {
      ...head,
      aside: note("From a sample. Between hosts, it includes the offset of their clocks."),
    },
    timeChart({ ...model, title: "Delay", layers: DELAY_LAYERS, quantity: "seconds" }, "wide"),
  );
}

function pairsCard(place, loss) {
  const head = { id: "losers", title: "Whose packets were lost" };
  if (loss.lost_packets === 0) return card(head, note("No loss was above the floor in this time."));
  if (loss.losing.length === 0) {
    return card(head, note("The loss is spread too thinly to name a pair."));
  }
  const host = (address) => link(toPage(place, "address", { address }), address);
  const most = loss.losing[0].lost_packets;
  const columns = [
    {
      title: "Pair",
      className: "label",
      cell: (row) => [host(row.source), " → ", host(row.destination)],
    },
    {
      title: span("unseen", "Bar"),
      className: "bars",
      cell: (row) => bar({ low: row.lost_packets, full: most, colour: "loss" }),
    },
    { title: "Packets", className: "rate", cell: (row) => `≈ ${count(row.lost_packets)}` },
    {
      title: "Of the loss",
      className: "share",
      cell: (row) => shareOfLoss(row, loss),
    },
  ];
  return card(head, box("rows", table(columns, loss.losing)));
}

// Both are estimates, so decimals would mean nothing, and a pair may seem to have lost the more.
function shareOfLoss(pair, path) {
  const percentage = Math.min(100, Math.round((100 * pair.lost_packets) / path.lost_packets));
  return percentage < 1 ? "< 1%" : `≈ ${percentage}%`;
}
