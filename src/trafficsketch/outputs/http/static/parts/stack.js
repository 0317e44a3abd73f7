// A chart of the traffic that meets some conditions, stacked by the top rows of a key.

import { incidentMarks, lossMarks } from "../chart/marks.js";
import { trafficModel } from "../chart/models.js";
import { fieldsOf, identityOf, keyInWords, labelOf } from "../core/keys.js";
import { askSeries } from "../core/series.js";
import { zoomHere } from "./toolbar.js";

const COLOURS = 8; // more could not be told apart

// Gives the `answer`, and once that has data, the `model`. `colourOf` gives a row its colour.
export function askStack(report, place, { key, where }) {
  // The rows of these keys overlap, so plain prefixes are stacked in their place.
  const stacked = key.replace(/-prefix$/, "/24");
  const question = { view: place.view, key: stacked, where, by: place.by, limit: COLOURS };
  const answer = askSeries(report, question, place.stretch);
  answer.refine();
  const series = answer.data;
  if (!series) return { answer, colourOf: () => "rest" };

  const fields = fieldsOf(stacked, report);
  const layers = series.heavy.map((row, at) => ({
    label: shortLabel(row, fields),
    identity: identityOf(row, fields),
    colour: `series-${at + 1}`,
    kind: "up",
    rowsOf: (step) => [step.heavy[at]],
  }));
  const hasRest = layers.length === 0 || series.steps.some((step) => step.rest?.[place.by] > 0);
  if (hasRest) {
    const label = layers.length > 0 ? "The rest" : "Traffic";
    layers.push({ label, colour: "rest", kind: "up", rowsOf: (step) => [step.rest] });
  }

  const model = trafficModel(report, place, series, layers);
  model.title = `Traffic by ${keyInWords(stacked)}`;
  model.marks = [...lossMarks(report, place, model), ...incidentMarks(report, place, model)];
  model.zoom = zoomHere(place);

  function colourOf(row) {
    return layers.find(({ identity }) => identity === identityOf(row, fields))?.colour ?? "rest";
  }

  return { answer, model, colourOf };
}

function shortLabel(row, fields) {
  const name = row.service ?? row.source_as_name ?? row.destination_as_name;
  return name ? `${labelOf(row, fields)} ${name}` : labelOf(row, fields);
}
