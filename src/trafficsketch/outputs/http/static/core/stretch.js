// The stretch of time that a page is about. Its `from` and `to` are as the routes take them.
// Without either, it is "now": the view's horizon.

import { DAY, HOUR, MINUTE } from "./times.js";

export const PRESETS = [
  { from: "-15m", label: "15 min", seconds: 15 * MINUTE },
  { from: "-1h", label: "1 h", seconds: HOUR },
  { from: "-6h", label: "6 h", seconds: 6 * HOUR },
  { from: "-24h", label: "24 h", seconds: DAY },
  { from: "-7d", label: "7 days", seconds: 7 * DAY },
  { from: "-30d", label: "30 days", seconds: 30 * DAY },
  { from: "-365d", label: "Year", seconds: 365 * DAY },
];

export const EVERYTHING = "0";

const USUAL = "-24h";
const AROUND_NOW = "-15m"; // what the chart shows beside the figures of the horizon

export function stretchIn(given, page, report) {
  const from = timeFrom(given.get("from"));
  const to = timeFrom(given.get("to"));
  if (from !== null || to !== null) return { from: from ?? EVERYTHING, to };
  if (report.recording) return { from: EVERYTHING, to };
  return { from: page === "traffic" ? null : USUAL, to };
}

// Grafana writes Unix milliseconds, or the likes of now-6h.
function timeFrom(text) {
  if (!text) return null;
  if (/^\d{12,13}$/.test(text)) return String(Math.floor(Number(text) / 1000));
  return text.replace(/^now(?=-)/, "");
}

export const isNow = (stretch) => stretch.from === null;
export const follows = (stretch) => stretch.to === null || stretch.to === "now";
export const charted = (stretch) => (isNow(stretch) ? { from: AROUND_NOW, to: null } : stretch);

export function fixed(from, to) {
  return { from: unixTime(Math.floor(from)), to: unixTime(Math.ceil(to)) };
}

// The daemon takes no shorter number for a time, and a device without a clock starts in 1970.
const unixTime = (seconds) => String(Math.max(0, seconds)).padStart(9, "0");

// Gives null for a stretch that only the daemon can read, such as one from "03:12".
export function lengthOf(stretch) {
  const preset = PRESETS.find(({ from }) => from === stretch.from);
  if (preset && follows(stretch)) return preset.seconds;
  const length = Number(stretch.to) - Number(stretch.from);
  return length > 0 ? length : null;
}

// This is by the daemon's clock, since the browser's may be wrong.
export function latestTime(report) {
  if (report.recording?.to) return report.recording.to;
  const ends = Object.values(report.views).map((view) => view.window_end ?? 0);
  return Math.max(0, ...ends) || Date.now() / 1000;
}
