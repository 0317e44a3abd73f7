// The words around a chart: its legend, its tooltip and the links of its marks.

import { element, note, span } from "../core/dom.js";
import { milliseconds, percent, rate } from "../core/format.js";
import { between } from "../core/times.js";

export function valueInWords({ quantity }, value) {
  if (quantity === "share") return percent(value);
  return quantity === "seconds" ? milliseconds(value) : rate(value, quantity);
}

export function swatch(colour) {
  return element("span", { class: "swatch", style: `background: var(--${colour})` });
}

export function legend(model) {
  const entry = (sample, label) => element("li", {}, sample, label);
  const kindsOfMark = new Map(model.marks.map((mark) => [mark.level, mark.kind]));
  return [
    model.layers.map((layer) => entry(swatch(layer.colour), layer.label)),
    [...kindsOfMark].map(([level, kind]) => entry(span(`swatch mark ${level}`), kind)),
  ];
}

export function tooltip(model, step) {
  const heading = element("p", { class: "when" }, between(step.from, step.to));
  if (!step.values) return [heading, note("No data, which does not mean no traffic.")];

  function line(layer, at) {
    const value = step.values[at];
    const figure = value === null ? "–" : `${step.signs?.[at] ?? ""}${valueInWords(model, value)}`;
    return element(
      "p",
      {},
      swatch(layer.colour),
      span("label", layer.label),
      span("value", figure),
    );
  }

  const marks = model.marks.filter((mark) => mark.from < step.to && step.from < mark.to);
  const labels = new Set(marks.map((mark) => mark.label));
  return [
    heading,
    model.layers.map(line),
    [...labels].slice(0, 3).map(note),
    step.note && note(step.note),
  ];
}

// These are for the mouse. The page also lists what they lead to, for the keyboard and for fingers.
export function markLinks({ marks, from, to }) {
  const position = (time) => (100 * (Math.min(Math.max(time, from), to) - from)) / (to - from);
  return marks.map((mark) =>
    element("a", {
      class: mark.level,
      href: mark.href,
      title: mark.label,
      tabindex: -1,
      "aria-hidden": true,
      style: `left: ${position(mark.from)}%; width: ${position(mark.to) - position(mark.from)}%`,
    }),
  );
}
