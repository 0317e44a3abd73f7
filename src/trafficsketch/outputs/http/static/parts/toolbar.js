// The controls for a page's view, unit and stretch of time.

import { box, element } from "../core/dom.js";
import { changed, go } from "../core/place.js";
import { EVERYTHING, fixed, follows, latestTime, PRESETS } from "../core/stretch.js";
import { asInputValue, HOUR } from "../core/times.js";

export function segments(label, links) {
  return element("div", { class: "segments", role: "group", "aria-label": label }, links);
}

export function segment(href, label, isChosen, attributes = {}) {
  return element("a", { href, "aria-current": isChosen && "true", ...attributes }, label);
}

export function viewChooser(report, place) {
  // A view that has been removed may still have a history.
  const names = new Set([...Object.keys(report.views), place.view]);
  if (names.size === 1) return null;
  const options = [...names].map((name) =>
    element("option", { value: name, selected: name === place.view }, name),
  );
  const onchange = ({ target }) => go(changed(place, { view: target.value }));
  return element("select", { name: "view", "aria-label": "View", onchange }, options);
}

export function unitChooser(place) {
  return segments("Unit", [
    segment(changed(place, { by: "bytes" }), "Bits", place.by === "bytes"),
    segment(changed(place, { by: "packets" }), "Packets", place.by === "packets"),
  ]);
}

// `shown` has the times that the page covers, if those are known yet.
export function stretchChooser(report, place, shown) {
  const now = place.page === "traffic" ? [{ from: null, label: "Now" }] : [];
  const presets = report.recording ? [{ from: EVERYTHING, label: "All" }] : [...now, ...PRESETS];
  const isChosen = ({ from }) => from === place.stretch.from && follows(place.stretch);
  const links = presets.map((preset) =>
    segment(changed(place, { from: preset.from, to: null }), preset.label, isChosen(preset)),
  );
  const isCustom = !presets.some(isChosen);
  return box(
    "stretch",
    segments("Stretch of time", links),
    timeForm(report, place, shown, isCustom),
  );
}

function timeForm(report, place, shown, isChosen) {
  const to = shown?.to ?? latestTime(report);
  const from = shown?.from ?? to - HOUR;

  function field(name, label, time) {
    const attributes = { name, type: "datetime-local", required: true, value: asInputValue(time) };
    return element("label", {}, label, element("input", attributes));
  }

  function onsubmit({ target }) {
    const timeIn = (name) => new Date(target.elements[name].value).getTime() / 1000;
    const stretch = fixed(timeIn("from"), timeIn("to"));
    target.closest("details").open = false;
    target.reset();
    go(changed(place, stretch));
  }

  const submit = element("button", { type: "submit", class: "primary" }, "Show");
  const fields = [field("from", "From", from), field("to", "To", to)];
  return element(
    "details",
    { class: "menu" },
    element("summary", { class: isChosen && "chosen" }, "Custom"),
    element("form", { onsubmit }, fields, submit),
  );
}

// These go beside a chart whose stretch stands still.
export function panControls(report, place, { from, to }) {
  if (follows(place.stretch)) return null;
  const length = to - from;
  const latest = latestTime(report);
  const moved = (start, end) => changed(place, fixed(start, Math.min(end, latest)));
  return segments("Move in time", [
    segment(moved(from - length, from), "← Earlier"),
    segment(moved(from - 2 * length, to + 2 * length), "Zoom out"),
    to < latest && segment(moved(to, to + length), "Later →"),
  ]);
}

export const zoomHere = (place) => (from, to) => go(changed(place, fixed(from, to)));
