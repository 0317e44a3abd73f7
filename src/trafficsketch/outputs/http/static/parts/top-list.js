// A card with the first few rows of a question, and a link to all of it.

import { ask } from "../core/answers.js";
import { link, note } from "../core/dom.js";
import { keyInWords } from "../core/keys.js";
import { toPage } from "../core/place.js";
import { isVague } from "../core/trust.js";
import { card } from "./cards.js";
import { placeholder, withoutData } from "./notices.js";
import { rowsTable } from "./rows.js";

const ROWS = 6;

// `notesOn` gives what to say below the rows of an answer.
export function topList(report, place, { key, where }, { id, title, colour, notesOn }) {
  const { view, by, stretch } = place;
  const top = ask("top", { view, key, where, by, threshold: 0, limit: ROWS, ...stretch });
  const aside = link(toPage(place, "traffic", { key, where }), "Explore");
  if (!top.data) return card({ id, title, aside }, withoutData(top));
  const { heavy } = top.data;
  // In a flood from spoofed addresses, the first rows are only those that the sample has drawn.
  if (heavy.length === ROWS && top.data.omitted > 0 && heavy.every((row) => isVague(row, by))) {
    const why = `It is spread so widely that no ${keyInWords(key)} stands out.`;
    return card({ id, title, aside }, placeholder("", note(why)));
  }
  const options = { colourOf: () => colour, isBrief: true };
  const rows = rowsTable(report, place, { key, where }, top.data, options);
  return card({ id, title, aside }, rows, notesOn?.(top.data));
}
