// A card with the first few rows of a question, and a link to all of it.

import { ask } from "../core/answers.js";
import { link } from "../core/dom.js";
import { toPage } from "../core/place.js";
import { card } from "./cards.js";
import { withoutData } from "./notices.js";
import { rowsTable } from "./rows.js";

const ROWS = 6;

// `notesOn` gives what to say below the rows of an answer.
export function topList(report, place, { key, where }, { id, title, colour, notesOn }) {
  const { view, by, stretch } = place;
  const top = ask("top", { view, key, where, by, threshold: 0, limit: ROWS, ...stretch });
  const aside = link(toPage(place, "traffic", { key, where }), "Explore");
  if (!top.data) return card({ id, title, aside }, withoutData(top));
  const options = { colourOf: () => colour, isBrief: true };
  const rows = rowsTable(report, place, { key, where }, top.data, options);
  return card({ id, title, aside }, rows, notesOn?.(top.data));
}
