// The blocks that pages are made of.

import { box, element, note, span } from "../core/dom.js";

// `above` is the kind of page, and `below` says more of its subject.
export function pageHead({ above, title, below }, ...controls) {
  const heading = box(
    "heading",
    above && element("p", { class: "eyebrow" }, above),
    element("h1", {}, title),
    below && note(below),
  );
  return element("div", { id: "head" }, heading, box("toolbar", controls));
}

export function card({ id, title, aside, className = "" }, ...children) {
  const head = title && box("card-head", element("h2", {}, title), aside);
  return element("section", { id, class: `card ${className}` }, head, children);
}

// The level is "good", "warn", "bad" or "".
export const badge = (level, text) => span(`badge ${level}`, text);

export function figures(...entries) {
  return element("dl", { class: "figures" }, entries);
}

export function figure(name, value, ...details) {
  const small = details.some(Boolean) && element("small", {}, details);
  return box("", element("dt", {}, name), element("dd", {}, span("number", value ?? "–"), small));
}

// One line of a list of states. A detail that is false is left out.
export function entry({ name, level, state, details = [] }) {
  const heading = element("p", {}, span("name", name), badge(level, state));
  const lines = details.filter(Boolean).map((detail) => element("small", {}, detail));
  return element("li", {}, heading, lines);
}

export const entries = (list) => element("ul", { class: "entries" }, list.map(entry));

const SEVERITY = { bad: 2, warn: 1 };

export const isTrouble = ({ level }) => level in SEVERITY;

export function worstFirst(list) {
  return list.toSorted((one, other) => (SEVERITY[other.level] ?? 0) - (SEVERITY[one.level] ?? 0));
}

// Shows the first few entries, and the others on request.
export function shortList(list, most, label = `${list.length - most} more`) {
  const others = element("details", {}, element("summary", {}, label), entries(list.slice(most)));
  return [most > 0 && entries(list.slice(0, most)), list.length > most && others];
}
