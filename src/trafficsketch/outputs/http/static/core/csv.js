// Saves an answer's rows as a CSV file, with whole numbers and their bounds.

import { element } from "./dom.js";

const FORMULA_START = /^[ "]*[=+\-@\t\r]/;

// Names come from strangers, and must stay text in a spreadsheet. Where the list separator is a
// semicolon, a spreadsheet starts a new cell after each.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const pieces = value.split(";").map((piece) => (FORMULA_START.test(piece) ? `'${piece}` : piece));
  const text = pieces.join(";");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function saveAsCsv(rows, name) {
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  const text = lines.map((line) => `${line.map(cell).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
  URL.revokeObjectURL(href);
}
