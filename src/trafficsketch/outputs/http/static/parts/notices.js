// What a page says in place of figures, or beside them.

import { box, element, link, note } from "../core/dom.js";
import { percent } from "../core/format.js";
import { between, duration } from "../core/times.js";

// A hint puts settings and commands between backticks.
export function withCode(text) {
  return text.split("`").map((part, at) => (at % 2 === 1 ? element("code", {}, part) : part));
}

// The daemon writes these two with times in its own zone, which may not be that of the page.
const OWN_WORDS = new Map([
  ["gaps", aboutGaps],
  ["widened", aboutWidening],
]);

function aboutGaps({ from, to, seconds, gaps }) {
  const lengthOf = (gap) => gap.to - gap.from;
  const [longest] = gaps.toSorted((one, other) => lengthOf(other) - lengthOf(one));
  const which = gaps.length > 1 ? "The longest gap" : "The gap";
  const when = longest ? ` ${which} is from ${between(longest.from, longest.to)}.` : "";
  const missing = duration(to - from - seconds);
  return `There is no data for ${missing} of this time, so totals lack that and rates leave it out.${when}`;
}

function aboutWidening({ from, to }) {
  return `The history has this time only in longer pieces, so the figures are for ${between(from, to)}.`;
}

// The answer may not have come yet.
export function hintsOf(answer) {
  const inOwnWords = ({ code, text }) => ({ code, text: OWN_WORDS.get(code)?.(answer) ?? text });
  return answer?.hints.map(inOwnWords);
}

// Takes lists of hints, and shows each kind once.
export function hints(...lists) {
  const all = lists.flatMap((list) => list ?? []);
  const once = all.filter((hint, at) => all.findIndex(({ code }) => code === hint.code) === at);
  const lines = once.map(({ text }) => element("p", { class: "hint" }, withCode(text)));
  return lines.length > 0 && element("div", { id: "hints" }, lines);
}

export const placeholder = (size, ...children) => box(`placeholder ${size}`, children);

// Stands in for an answer that has no data. `size` is that of the chart that it stands in for.
export function withoutData({ error, isEmpty }, size = "") {
  if (!error) return placeholder(`${size} loading`, note("Loading…"));
  if (!isEmpty) return placeholder(size, element("p", { class: "bad", role: "alert" }, error));
  const why = "Nothing was recorded for this time, which does not mean that there was no traffic.";
  return noData(why, size);
}

// Stands in for the present figures of a view that has none.
export function withoutHorizon(report, view, size = "") {
  const why =
    view.window_end === null
      ? `The first window closes within ${duration(report.window_seconds)}.`
      : "This view could see no packets lately. The overview says why.";
  return noData(why, size);
}

function noData(why, size) {
  return placeholder(`${size} hatched`, element("strong", {}, "No data"), note(why));
}

export function missingPage(text) {
  const back = element("p", {}, link("#", "Go to the overview"));
  return box("card missing", element("h1", {}, text), back);
}

export function progress({ recording }) {
  const share = recording?.progress ?? null;
  if (share === null) return null;
  return element(
    "label",
    { id: "progress", class: "card" },
    `Reading ${recording.name}: ${percent(share)}. The figures are of what has been read so far.`,
    element("progress", { value: share }),
  );
}
