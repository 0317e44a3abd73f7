// One view on the overview: its traffic in and out, now and over the stretch.

import { swatch } from "../chart/labels.js";
import { incidentMarks } from "../chart/marks.js";
import { capacityLimit, trafficModel } from "../chart/models.js";
import { timeChart } from "../chart/time-chart.js";
import { element, link } from "../core/dom.js";
import { amount, BITS_IN_A_BYTE, bitRate, meanRate, percent, rate } from "../core/format.js";
import { go, toPage } from "../core/place.js";
import { askSeries } from "../core/series.js";
import { fixed, follows } from "../core/stretch.js";
import { methodOfTotals, signOf, trustOfTotals } from "../core/trust.js";
import { badge, card, figure, figures, isTrouble } from "./cards.js";
import { viewHealth } from "./health.js";
import { withoutData, withoutHorizon } from "./notices.js";

const NEARLY_FULL = 0.9;

const DIRECTIONS = [
  { direction: "in", label: "In", colour: "in", kind: "up" },
  { direction: "out", label: "Out", colour: "out", kind: "down" },
  { direction: null, label: "Direction unknown", colour: "rest", kind: "up" },
];

export function askDirections(report, place) {
  return askSeries(report, { view: place.view, key: "direction", by: place.by }, place.stretch);
}

// A view that knows no directions simply has traffic.
function directionsIn(rows) {
  const seen = DIRECTIONS.filter((each) => rows.some((row) => row.direction === each.direction));
  const knowsAny = seen.some(({ direction }) => direction !== null);
  return knowsAny ? seen : [{ direction: null, label: "Traffic", colour: "in", kind: "up" }];
}

const rowsNow = (view, unit) => view.horizon?.heavy.direction?.[unit] ?? [];

// A capacity holds for each direction. But a group's is the sum of its points', which may each
// carry another direction, so it says nothing of just one.
function capacityOf(view, directions) {
  const isAmbiguous = view.kind === "group" && directions.length > 1;
  return isAmbiguous ? null : view.capacity_bits_per_second;
}

// Gives the largest share of its capacity that a direction of the view has now, if it is nearly full.
export function fullness(view) {
  const rows = rowsNow(view, "bytes");
  const capacity = capacityOf(view, directionsIn(rows));
  if (!capacity || rows.length === 0) return null;
  const share = (BITS_IN_A_BYTE * rows[0].bytes) / view.horizon.seconds / capacity;
  return share >= NEARLY_FULL ? share : null;
}

// `place` names the view, and `answer` is from `askDirections`.
export function viewCard(report, place, answer, size) {
  const view = report.views[place.view];
  const series = answer.data;
  const directions = directionsIn([...(series?.heavy ?? []), ...rowsNow(view, place.by)]);
  const capacity = capacityOf(view, directions);
  const state = !report.recording && viewHealth(place.view, view);
  const aside = state && isTrouble(state) && badge(state.level, state.state);
  const isNew = answer.isEmpty && view.window_end === null && follows(place.stretch);
  const inPlaceOfChart = isNew ? withoutHorizon(report, view, size) : withoutData(answer, size);
  return card(
    { title: link(toPage(place, "traffic"), place.view), aside, className: `view ${size}` },
    figures(
      !report.recording &&
        directions.map((each) => figureNow(report, view, each, place.by, capacity)),
      series && figuresOfStretch(series, directions),
    ),
    series ? chart(report, place, series, directions, capacity, size) : inPlaceOfChart,
  );
}

function figureNow(report, view, { direction, label, colour }, unit, capacity) {
  const name = [swatch(colour), `${label} now`];
  const { horizon } = view;
  if (!horizon) return figure(name, "No data");
  const total = horizon[`ip_${unit}`];
  const rows = rowsNow(view, unit);
  const isAll = label === "Traffic" || total === 0;
  const row = isAll
    ? { [unit]: total, method: methodOfTotals(horizon) }
    : rows.find((each) => each.direction === direction);
  if (!row && rows.length === 0) return figure(name, null); // the view cannot answer that key
  // The report leaves out what is below the threshold.
  if (!row) return figure(name, `< ${rate((report.threshold * total) / horizon.seconds, unit)}`);
  const perSecond = row[unit] / horizon.seconds;
  const gauge = capacity && unit === "bytes" && meter(BITS_IN_A_BYTE * perSecond, capacity);
  return figure(name, `${signOf(row.method)}${rate(perSecond, unit)}`, gauge);
}

function meter(bitsPerSecond, capacity) {
  const share = bitsPerSecond / capacity;
  const style = `--share: ${Math.min(share, 1)}`;
  return [
    element("span", { class: share >= NEARLY_FULL ? "meter warn" : "meter", style }),
    `${percent(share)} of ${bitRate(capacity)}`,
  ];
}

function figuresOfStretch(series, directions) {
  const total = series[`ip_${series.by}`];
  return [
    figure(
      directions.length > 1 ? "Mean, both ways" : "Mean",
      meanRate(total, series.seconds, series.by),
    ),
    figure("Total", amount(total, series.by), trustOfTotals(series)),
  ];
}

function chart(report, place, series, directions, capacity, size) {
  const layers = directions.map((each) => {
    const at = series.heavy.findIndex((row) => row.direction === each.direction);
    const rowsOf = (step) => (at < 0 ? [] : [step.heavy[at]]);
    return {
      ...each,
      rowsOf: directions.length === 1 ? (step) => [...step.heavy, step.rest] : rowsOf,
    };
  });
  const model = trafficModel(report, place, series, layers);
  return timeChart(
    {
      ...model,
      title: `Traffic of ${place.view}`,
      limit: capacityLimit(capacity, place.by),
      marks: incidentMarks(report, place, model),
      zoom: (from, to) => go(toPage(place, "traffic", fixed(from, to))),
    },
    // The figures above it are its legend, but a recording has none of those.
    report.recording && layers.length > 1 ? size : `${size} without-legend`,
  );
}
