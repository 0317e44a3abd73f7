// The page of an address, a prefix or a named network: what it received and sent, and with whom.

import { swatch } from "../chart/labels.js";
import { incidentMarks } from "../chart/marks.js";
import { trafficModel } from "../chart/models.js";
import { timeChart } from "../chart/time-chart.js";
import { ask } from "../core/answers.js";
import { box, element, link } from "../core/dom.js";
import { amount, meanRate } from "../core/format.js";
import { condition, countryName } from "../core/keys.js";
import { toPage } from "../core/place.js";
import { askSeries } from "../core/series.js";
import { between } from "../core/times.js";
import { trustOf } from "../core/trust.js";
import { card, figure, figures, pageHead } from "../parts/cards.js";
import { hints, hintsOf, missingPage, withoutData } from "../parts/notices.js";
import {
  panControls,
  stretchChooser,
  unitChooser,
  viewChooser,
  zoomHere,
} from "../parts/toolbar.js";
import { topList } from "../parts/top-list.js";

// `end` is where the page's subject is in such traffic.
const WAYS = [
  { end: "destination", peer: "source", label: "Received", to: "from", colour: "in", kind: "up" },
  { end: "source", peer: "destination", label: "Sent", to: "to", colour: "out", kind: "down" },
];

export function addressPage(report, place) {
  const address = place.given.get("address");
  if (!address || !place.view) return missingPage("This link names no address in any view.");
  const isPrefix = address.includes("/");
  return hostPage(report, place, {
    kind: isPrefix ? "Prefix" : "Address",
    name: address,
    hasHosts: isPrefix,
    conditionAt: (end) => `${end}=${address}`,
    otherNames: (end) => namesOfAddress(report, place, address, end),
  });
}

export function networkPage(report, place) {
  const network = place.given.get("network");
  if (!network || !place.view) return missingPage("This link names no network in any view.");
  return hostPage(report, place, {
    kind: "Network",
    name: network,
    hasHosts: true,
    conditionAt: (end) => condition(`${end}-network`, network),
    otherNames: () => [],
  });
}

function hostPage(report, place, subject) {
  const { view, by, stretch } = place;
  const ways = WAYS.map((way) => {
    const where = [subject.conditionAt(way.end)];
    return {
      ...way,
      where,
      series: askSeries(report, { view, key: "protocol", where, by, limit: 1 }, stretch),
    };
  });
  const failed = ways.find(({ series }) => series.error);
  const lists = failed ? [] : listsOf(report, place, subject, ways);
  const [received] = ways;
  const shown = received.series.data;
  const busyEnd = ways.find(({ series }) => series.data?.matched[by] > 0)?.end;
  const names = failed ? [] : subject.otherNames(busyEnd);
  for (const { series } of ways) series.refine();

  const below = [...names, shown && between(shown.from, shown.to)].filter(Boolean);
  const heading = {
    above: subject.kind,
    title: subject.name,
    below: below.length > 0 ? below.map((part, at) => [at > 0 && " · ", part]) : "\u00a0",
  };
  return [
    pageHead(
      heading,
      viewChooser(report, place),
      unitChooser(place),
      stretchChooser(report, place, shown),
    ),
    hints(hintsOf(shown)),
    card({ id: "chart" }, inAndOut(report, place, subject, ways)),
    element("div", { id: "lists", class: "pairs" }, lists),
  ];
}

function namesOfAddress(report, place, address, busyEnd) {
  const { view, stretch } = place;
  // With a condition the sample answers, which is quicker than the sketches.
  const where = `source=${address}`;
  const own = ask("lookup", { view, source: address, where, ...stretch }).data ?? {};
  const network = own.source_network;
  return [
    own.source_name,
    network && link(toPage(place, "network", { network }), network),
    ...(busyEnd ? namesFromDatabases(report, place, address, busyEnd) : []),
  ];
}

// A prefix may lie in several systems and countries, and then has none of its own.
function namesFromDatabases(report, { view, stretch }, address, end) {
  const keys = [`${end}-as`, `${end}-country`].filter((key) => key in report.keys);
  if (keys.length === 0) return [];
  const question = {
    view,
    key: keys.join(","),
    where: `${end}=${address}`,
    threshold: 0,
    limit: 2,
  };
  const rows = ask("top", { ...question, ...stretch }).data?.heavy;
  if (rows?.length !== 1) return [];
  const [row] = rows;
  const system = row[`${end}_as`] && `AS${row[`${end}_as`]} ${row[`${end}_as_name`] ?? ""}`;
  return [system, countryName(row[`${end}_country`])];
}

function inAndOut(report, place, subject, ways) {
  const lacking = ways.find(({ series }) => !series.data);
  const totals = figures(ways.map((way) => totalsOf(way, place.by)));
  if (lacking) return [box("card-head", totals), withoutData(lacking.series, "tall")];
  const model = modelOf(report, place, ways);
  model.title = `Traffic of ${subject.name}`;
  model.marks = incidentMarks(report, place, model).filter(({ target }) => target === subject.name);
  model.zoom = zoomHere(place);
  return [
    box("card-head", totals, panControls(report, place, model)),
    timeChart(model, "tall without-legend"),
  ];
}

function totalsOf({ label, colour, series: { data } }, unit) {
  const matched = data?.matched;
  return [
    figure(
      [swatch(colour), label],
      data && amount(matched[unit], unit),
      data && trustOf(matched, unit),
    ),
    figure(`${label}, mean`, data && meanRate(matched[unit], data.seconds, unit)),
  ];
}

// The two answers came one after the other, so they may differ in their last step, and for a moment
// in their steps' length. A step that only one of them has is left empty for the other.
function modelOf(report, place, ways) {
  const [received, sent] = ways.map(({ label, colour, kind, series }) => {
    const layer = { label, colour, kind, rowsOf: (step) => [...step.heavy, step.rest] };
    return trafficModel(report, place, series.data, [layer]);
  });
  const isAsLong = ways[0].series.data.step === ways[1].series.data.step;
  const sentByStart = new Map(isAsLong ? sent.steps.map((step) => [step.from, step]) : []);
  const steps = received.steps.map((step) => {
    const other = sentByStart.get(step.from) ?? { values: [null], signs: [""] };
    return {
      ...step,
      values: [...step.values, ...other.values],
      signs: [...step.signs, ...other.signs],
    };
  });
  return { ...received, steps, layers: [...received.layers, ...sent.layers] };
}

function listsOf(report, place, subject, ways) {
  function list(way, title, key) {
    const id = `${way.label.toLowerCase()}-${key}`;
    return topList(report, place, { key, where: way.where }, { id, title, colour: way.colour });
  }

  return [
    ways.map((way) => list(way, `${way.label} ${way.to}`, way.peer)),
    ways.map((way) => list(way, `${way.label}, by service`, "service")),
    subject.hasHosts && ways.map((way) => list(way, `${way.label}, by own host`, way.end)),
  ];
}
