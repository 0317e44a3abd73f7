// Turns the daemon's series into the models that a chart draws.

import { BITS_IN_A_BYTE, bitRate } from "../core/format.js";
import { isCovered, oldestTime } from "../core/series.js";
import { charted, follows, latestTime } from "../core/stretch.js";
import { signOf } from "../core/trust.js";

// Gives the times of a chart and its steps. `valuesOf` gives a covered step's `values` and `signs`.
export function timeline(series, valuesOf, { report, stretch, oldest = series.from }) {
  // The time before the history began is no gap, and would squeeze a young one into a corner.
  const from = Math.max(series.steps[0].from, Math.min(oldest, series.from));
  const latest = Math.max(latestTime(report), series.to);
  const asked = Math.min(series.steps.at(-1).to, latest);
  // An answer is a little older than the report, and what has come since is not missing.
  const isUpToDate = latest - series.to < series.step + report.horizon_seconds;
  const to = follows(charted(stretch)) && isUpToDate ? series.to : asked;

  const steps = series.steps.filter(isCovered).map((step) => ({
    from: Math.max(step.from, series.from),
    to: Math.min(step.to, series.to),
    note: noteOn(step),
    ...valuesOf(step),
  }));
  const edges = [
    { from, to: series.from },
    { from: series.to, to },
  ];
  const gaps = [...edges, ...(series.gaps ?? [])].filter((gap) => gap.from < gap.to);
  return { from, to, steps, gaps, marks: [], limit: null };
}

function noteOn(step) {
  const missing = Object.keys(step.missing_seconds ?? {});
  return missing.length > 0 ? `Too low: the group lacked ${missing.slice(0, 3).join(", ")}.` : null;
}

// Each layer's `rowsOf` picks the rows of a step that it is the sum of.
export function trafficModel(report, place, series, layers) {
  function valuesOf(step) {
    const rows = layers.map((layer) => layer.rowsOf(step));
    const total = (some) => some.reduce((sum, row) => sum + row[place.by], 0);
    return {
      values: rows.map((some) => total(some) / step.seconds),
      signs: rows.map((some) => signOf(some[0]?.method)),
    };
  }

  const oldest = oldestTime(report, place.view);
  const times = timeline(series, valuesOf, { report, stretch: place.stretch, oldest });
  return { ...times, layers, quantity: place.by };
}

export function capacityLimit(bitsPerSecond, unit) {
  if (!bitsPerSecond || unit !== "bytes") return null;
  return { value: bitsPerSecond / BITS_IN_A_BYTE, label: `Capacity ${bitRate(bitsPerSecond)}` };
}

export function peakOf(model, valueIn) {
  return Math.max(0, ...model.steps.map((step) => valueIn(step.values)));
}
