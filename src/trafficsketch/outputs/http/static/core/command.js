// Writes the command that asks the same as /api/top does with some parameters.

import { hasToken } from "./api.js";
import { EVERYTHING } from "./stretch.js";

// A link from a stranger may hold anything, and the command will be pasted into a shell.
function quoted(value) {
  const text = String(value).replace(/\p{Cc}/gu, "?");
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function source({ recording }) {
  if (recording) return [recording.name]; // it comes quoted
  const url = `${location.origin}${location.pathname}`.replace(/\/$/, "");
  return ["--url", quoted(url), ...(hasToken() ? ["--token-file", "TOKEN_FILE"] : [])];
}

export function commandFor(report, { view, key, where, by, from, to, threshold, limit }) {
  // Captures have no views to choose from.
  const needsView = !report.recording || Object.keys(report.views).length > 1;
  const options = [
    ["--view", needsView ? view : null],
    ["--key", key],
    ...where.map((condition) => ["--where", condition]),
    ["--by", by === "bytes" ? null : by],
    ["--from", report.recording && from === EVERYTHING ? null : from],
    ["--to", to],
    ["--threshold", threshold],
    ["--limit", limit],
  ];
  const given = options.filter(([, value]) => value !== null && value !== undefined);
  const words = given.flatMap(([name, value]) => [name, quoted(value)]);
  return ["trafficsketch", "top", ...source(report), ...words].join(" ");
}
