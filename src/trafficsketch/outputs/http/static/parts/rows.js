// Shows the rows of an answer as a table, each with a bar and with how far to trust it.

import { drilledInto } from "../core/conditions.js";
import { box, element, link, note, span } from "../core/dom.js";
import { amount, meanRate, percent } from "../core/format.js";
import { ENDS, fieldsOf, keyTitle, labelOf, namesOf } from "../core/keys.js";
import { toPage } from "../core/place.js";
import { trustOf } from "../core/trust.js";

// Each column has a `title`, perhaps a `className`, and a `cell` function of a row.
export function table(columns, rows) {
  const heading = ({ title, className }) =>
    element("th", { scope: "col", class: className }, title);
  const line = (row) =>
    element(
      "tr",
      {},
      columns.map(({ className, cell }) => element("td", { class: className }, cell(row))),
    );
  const head = element("thead", {}, element("tr", {}, columns.map(heading)));
  return element("table", {}, head, element("tbody", {}, rows.map(line)));
}

// The link covers its whole row.
export function rowLink(href, label, names) {
  return [element("a", { href, class: "row-link" }, label), names && span("names", names)];
}

// The solid part is certain. The pale part reaches to the upper bound.
export function bar({ low, high = low, full, colour = "in" }) {
  const part = (className, value) =>
    element("span", {
      class: className,
      style: `width: ${Math.min(100, (100 * value) / (full || 1))}%`,
    });
  const attributes = { class: "bar", style: `color: var(--${colour})` };
  return element("span", attributes, part("maybe", high), part("sure", low));
}

// Gives the page of the address, prefix or network that a row is about, if it is about just one.
export function pageOfRow(place, row, fields) {
  if (fields.length !== 1 || row[fields[0]] === null) return null;
  const [field] = fields;
  if (ENDS.includes(field)) return toPage(place, "address", { address: row[field] });
  return field.endsWith("_network") ? toPage(place, "network", { network: row[field] }) : null;
}

// `question` has the answer's `key` and `where`. A brief table has room for half a page.
export function rowsTable(report, place, question, answer, { colourOf, isBrief = false } = {}) {
  if (answer.heavy.length === 0) return box("placeholder", note(whyNoRows(question, answer)));
  const unit = answer.by;
  const fields = fieldsOf(question.key, report);
  const full = Math.max(...answer.heavy.map((row) => row[unit]));

  function label(row) {
    const next = toPage(place, "traffic", drilledInto(row, fields, question));
    return rowLink(next, labelOf(row, fields), namesOf(row, fields));
  }

  function barOf(row) {
    return bar({
      low: row[`${unit}_low`],
      high: row[`${unit}_high`],
      full,
      colour: colourOf?.(row),
    });
  }

  function ownPage(row) {
    const href = pageOfRow(place, row, fields);
    return href && link(href, "Details", span("unseen", ` of ${labelOf(row, fields)}`));
  }

  const columns = [
    { title: keyTitle(question.key), className: "label", cell: label },
    { title: span("unseen", "Bar"), className: "bars", cell: barOf },
    { title: "Rate", className: "rate", cell: (row) => meanRate(row[unit], answer.seconds, unit) },
    !isBrief && { title: "Total", className: "total", cell: (row) => amount(row[unit], unit) },
    { title: "Share", className: "share", cell: (row) => percent(row.share) },
    { title: "Trust", className: "method", cell: (row) => trustOf(row, unit) },
    answer.heavy.some(ownPage) && {
      title: span("unseen", "Page"),
      className: "more",
      cell: ownPage,
    },
  ];
  return box(isBrief ? "rows brief" : "rows", table(columns.filter(Boolean), answer.heavy));
}

function whyNoRows({ where }, answer) {
  const { matched, threshold, by } = answer;
  if (answer.ip_packets === 0) return "There was no IP traffic in this time.";
  if (where.length === 0 || matched[by] > 0) return `None has ${percent(threshold)} of the ${by}.`;
  if (matched.method === "exact") return "No traffic in this time matches.";
  const most = amount(matched[`${by}_high`], by, Math.ceil);
  return `The sample has no such traffic. Up to ${most} may have escaped it.`;
}
