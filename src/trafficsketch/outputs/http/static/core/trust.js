// Says how far to trust a figure: it is exact, bounded by a sketch, or estimated from a sample.

import { element } from "./dom.js";
import { amount, percent } from "./format.js";

const LEAST_ERROR_SHOWN = 0.001;
const LEAST_ERROR_IN_WHOLE_PERCENT = 0.1;

// Gives "≤ " for an upper bound, and "≈ " for an estimate.
export function signOf(method) {
  return { sketch: "≤ ", sample: "≈ " }[method] ?? "";
}

// An answer's totals are exact, unless an exporter has sampled.
export const methodOfTotals = (answer) => (answer.sampled_packets > 0 ? "sample" : "exact");

export function trustOf(row, unit) {
  if (row.method === "exact") return tag("exact", "Every packet was counted.");
  const low = row[`${unit}_low`];
  const high = row[`${unit}_high`];
  const range = `${amount(low, unit, Math.floor)} and ${amount(high, unit, Math.ceil)}`;
  const error = errorOf(row, unit);
  if (row.method === "sketch") {
    const text = row[unit] > 0 ? `bounded −${errorInWords(error)}` : "bounded";
    return tag(text, `Never too low. The truth is between ${range}.`);
  }
  const text = isVague(row, unit)
    ? `sampled, up to ${amount(high, unit, Math.ceil)}`
    : `sampled ±${errorInWords(error)}`;
  return tag(text, `The truth is between ${range}, 95 times in 100.`);
}

function errorOf(row, unit) {
  return Math.max(row[unit] - row[`${unit}_low`], row[`${unit}_high`] - row[unit]) / row[unit];
}

// An error of more than the figure itself means only that the figure is small.
export function isVague(row, unit) {
  return row.method === "sample" && (row[unit] === 0 || errorOf(row, unit) >= 1);
}

// Rounding must not make an error look smaller than it is.
function errorInWords(error) {
  if (error >= LEAST_ERROR_IN_WHOLE_PERCENT) return `${Math.ceil(100 * error)}%`;
  return percent(Math.max(1, Math.ceil(error / LEAST_ERROR_SHOWN)) * LEAST_ERROR_SHOWN);
}

export function trustOfTotals(answer) {
  if (methodOfTotals(answer) === "exact") return tag("exact", "Every packet was counted.");
  return tag("sampled", "The exporter has sampled the packets.");
}

const tag = (text, title) => element("span", { class: "trust", title }, text);
