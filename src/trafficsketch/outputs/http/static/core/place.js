// A place is what the address bar holds: a page and its whole question. Every control is a link to
// another place, so Back works, and a link shows someone else the same.

import { asQuery } from "./api.js";
import { charted, stretchIn } from "./stretch.js";

const MOST_ROWS = 1000;

// These need no encoding after the #, and a link is easier to read with them as they are.
const READABLE = /%(2C|2F|3A|3D|21)/g;

export function currentPlace(report, hash = location.hash) {
  const given = new URLSearchParams(hash.slice(1));
  const asksAQuestion = ["view", "key", "where"].some((name) => given.has(name));
  const page = given.get("page") ?? (asksAQuestion ? "traffic" : "overview");
  const unit = given.get("by") ?? given.get("unit"); // the first release's name for it
  const limit = Math.min(Number.parseInt(given.get("limit"), 10), MOST_ROWS);
  return {
    given,
    page,
    view: given.get("view") || usualView(report),
    key: given.get("key") || "source",
    where: given.getAll("where").filter(Boolean),
    by: unit === "packets" ? "packets" : "bytes",
    limit: limit > 0 ? limit : null,
    stretch: stretchIn(given, page, report),
  };
}

// A group says most about the network as a whole.
function usualView({ views }) {
  const names = Object.keys(views);
  return names.find((name) => views[name].kind === "group") ?? names[0];
}

// A name from the address bar may be anything, such as "constructor".
export function named(table, name) {
  return Object.hasOwn(table, name) ? table[name] : undefined;
}

export function href(parameters) {
  return `#${asQuery(parameters).replace(READABLE, decodeURIComponent)}`;
}

// Gives a link to the same page, with some parameters changed. Null removes one.
export function changed(place, changes) {
  const kept = { ...Object.fromEntries(place.given), where: place.where };
  if (place.page === "traffic") kept.view = place.view; // without any, it would be the overview
  if ("by" in changes) kept.unit = null;
  return href({ ...kept, ...changes });
}

// Gives a link to another page, for the same view, unit and stretch.
export function toPage(place, page, parameters = {}) {
  const isAboutAView = !["overview", "path", "incidents"].includes(page);
  const isAboutHosts = ["address", "network"].includes(page);
  const { from, to } = isAboutHosts ? charted(place.stretch) : place.stretch;
  return href({
    page: page === "traffic" || page === "overview" ? null : page,
    view: isAboutAView ? place.view : null,
    by: place.by === "packets" ? place.by : null,
    from,
    to,
    ...parameters,
  });
}

export function go(target) {
  location.hash = target;
}
