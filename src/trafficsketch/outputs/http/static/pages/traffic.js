// A question about a view's traffic: its chart, its rows, and the ways on to the next question.

import { peakOf } from "../chart/models.js";
import { timeChart } from "../chart/time-chart.js";
import { ask } from "../core/answers.js";
import { commandFor } from "../core/command.js";
import { saveAsCsv } from "../core/csv.js";
import { box, button, element, link, note } from "../core/dom.js";
import { amount, hasRate, meanRate, percent, rate } from "../core/format.js";
import { keyInWords } from "../core/keys.js";
import { changed, named } from "../core/place.js";
import { follows, isNow } from "../core/stretch.js";
import { between, duration } from "../core/times.js";
import { trustOf, trustOfTotals } from "../core/trust.js";
import { card, figure, figures, pageHead } from "../parts/cards.js";
import { chips } from "../parts/chips.js";
import { copyable } from "../parts/copyable.js";
import { keyChooser } from "../parts/key-chooser.js";
import { hints, hintsOf, missingPage, withoutData, withoutHorizon } from "../parts/notices.js";
import { rowsTable } from "../parts/rows.js";
import { shapeCard } from "../parts/shape.js";
import { askStack } from "../parts/stack.js";
import { panControls, stretchChooser, unitChooser, viewChooser } from "../parts/toolbar.js";

const LIMITS = [10, 50, 250, 1000];
const INCIDENTS_NAMED = 3;

export function trafficPage(report, place) {
  if (!place.view) return missingPage("This daemon has no points and no groups.");
  const view = named(report.views, place.view);
  const question = questionOf(report, place);
  const isBlind = isNow(place.stretch) && view && !view.horizon;
  const top = isBlind ? {} : ask("top", question);
  const stack = askStack(report, place, place);
  const isAllOfNow = isNow(place.stretch) && place.where.length === 0;
  const isRefused = top.error && !top.isEmpty;
  const heading = {
    title: `${place.view} by ${keyInWords(place.key)}`,
    below: top.data ? timeInWords(place, top.data) : "\u00a0",
  };
  return [
    pageHead(
      heading,
      viewChooser(report, place),
      unitChooser(place),
      stretchChooser(report, place, top.data),
    ),
    chips(place),
    hints(hintsOf(top.data), follows(place.stretch) ? view?.hints : []),
    !isRefused && chartCard(report, place, top.data, stack),
    card(
      { id: "rows" },
      keyChooser(report, place),
      isBlind ? withoutHorizon(report, view) : rows(report, place, top, stack.colourOf),
      top.data && takeAway(report, place, question, top.data),
    ),
    isAllOfNow && shapeCard(place, view?.horizon),
  ];
}

function questionOf(report, { view, key, where, by, stretch, limit }) {
  const question = { view, key, where, by, ...stretch, limit: limit ?? LIMITS[0] };
  // Only with the daemon's threshold do the sketches answer, with their guarantee. They take twice
  // as long to read as the sample, so a running daemon is spared that for its past.
  const wantsSketches = isNow(stretch) || Boolean(report.recording);
  const isHeavyHitters = wantsSketches && where.length === 0 && limit === null;
  if (key.endsWith("-prefix")) return question;
  return isHeavyHitters ? { ...question, at_least: LIMITS[0] } : { ...question, threshold: 0 };
}

function timeInWords(place, answer) {
  if (isNow(place.stretch)) return `Figures and rows are for the last ${duration(answer.seconds)}`;
  return answer.from !== null && between(answer.from, answer.to);
}

function chartCard(report, place, top, { answer, model }) {
  return card(
    { id: "chart" },
    box("card-head", totals(place, top, model), model && panControls(report, place, model)),
    model ? timeChart(model, "tall") : withoutData(answer, "tall"),
    model && incidentsNote(model),
  );
}

// An attack has many light sources, so no row may show it.
function incidentsNote({ marks = [] }) {
  const incidents = marks.filter(({ kind }) => kind === "Incident");
  if (incidents.length === 0) return null;
  const latest = incidents.slice(-INCIDENTS_NAMED);
  const links = latest.map(({ href, label }, at) => [at > 0 && ", ", link(href, label)]);
  const more = incidents.length - latest.length;
  return note("Incidents in this time: ", links, more > 0 && `, and ${more} earlier`, ".");
}

function totals({ by: unit }, top, model) {
  const matched = top?.matched;
  const total = matched?.[unit] ?? top?.[`ip_${unit}`];
  const trust = top && (matched ? trustOf(matched, unit) : trustOfTotals(top));
  const peak = model && peakOf(model, (values) => values.reduce((sum, value) => sum + value, 0));
  return figures(
    figure("Mean", top && meanRate(total, top.seconds, unit)),
    figure("Highest step", model && hasRate(model.to - model.from) ? rate(peak, unit) : null),
    figure("Total", top && amount(total, unit), trust),
    matched && figure("Of all traffic", percent(shareOfAll(top, unit))),
  );
}

const shareOfAll = (top, unit) => top.matched[unit] / (top[`ip_${unit}`] || 1);

function rows(report, place, top, colourOf) {
  if (!top.data) return withoutData(top);
  return [
    rowsTable(report, place, place, top.data, { colourOf }),
    !top.data.complete && note("Too many keys look heavy to try them all, so some may be missing."),
  ];
}

function takeAway(report, place, question, top) {
  const limit = LIMITS.find((each) => each > question.limit);
  const mayHaveMore = top.heavy.length === question.limit && (top.omitted > 0 || question.at_least);
  const more = element("a", { class: "button", href: changed(place, { limit }) }, "More rows");
  const save = button(() => saveAsCsv(top.heavy, `${place.view}-${place.key}`), "Save as CSV");
  return element(
    "div",
    { id: "take-away" },
    limit && mayHaveMore && more,
    top.heavy.length > 0 && save,
    copyable("command", commandFor(report, question)),
  );
}
