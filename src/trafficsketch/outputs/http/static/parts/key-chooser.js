// Offers the report's keys, in a row for each end of a flow and one for the others.

import { box, element, span } from "../core/dom.js";
import { capitalised } from "../core/format.js";
import { ENDS, keyTitle } from "../core/keys.js";
import { changed } from "../core/place.js";
import { segment, segments } from "./toolbar.js";

// By what follows the end in a key's name. A plain prefix is what most people mean by one.
const LABELS = new Map([
  ["", "Address"],
  ["/24", "Prefix"],
  ["-prefix", "Busy subnet"],
  ["-as", "AS"],
]);
const TITLES = new Map([
  ["/24", "/24 for IPv4, and /48 for IPv6"],
  ["-prefix", "Prefixes of any length that are heavy without their heavy hosts"],
]);

export function keyChooser(report, place) {
  const listed = Object.keys(report.keys).flatMap((key) =>
    ENDS.includes(key) ? [key, `${key}/24`] : key,
  );
  const choice = (key, label, title) =>
    segment(changed(place, { key }), label, key === place.key, { title });

  function ofEnd(end) {
    const links = listed
      .filter((key) => key.startsWith(end))
      .map((key) => {
        const rest = key.slice(end.length);
        return choice(key, LABELS.get(rest) ?? keyTitle(rest.slice(1)), TITLES.get(rest));
      });
    return group(capitalised(end), links);
  }

  const others = listed.filter((key) => !ENDS.some((end) => key.startsWith(end)));
  if (!listed.includes(place.key)) others.push(place.key); // such as several keys, from a link
  const otherLinks = others.map((key) => choice(key, keyTitle(key)));
  const groups = [...ENDS.map(ofEnd), group("Other", otherLinks)];
  return element("nav", { id: "keys", "aria-label": "Split by" }, groups);
}

const group = (name, links) => box("key-group", span("note", name), segments(name, links));
