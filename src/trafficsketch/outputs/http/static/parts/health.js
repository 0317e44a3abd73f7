// Says how the daemon's views, its broker, its history and its actions are doing.

import { count } from "../core/format.js";
import { worstFirst } from "./cards.js";
import { withCode } from "./notices.js";

const NAMES_SHOWN = 10;

const entry = (name, level, state, details) => ({ name, level, state, details });

export function health(report) {
  const { reload_error: reloadError, history, broker, views, actions = {} } = report;
  const all = [
    reloadError && entry("Settings", "bad", "Reload failed", [reloadError]),
    history?.error && entry("History", "bad", "Not written", [history.error]),
    ...Object.entries(actions).map(([name, action]) => actionHealth(name, action)),
    broker && brokerHealth(broker),
    ...Object.entries(views).map(([name, view]) => viewHealth(name, view)),
  ];
  return worstFirst(all.filter(Boolean));
}

function countIfAny(number, what) {
  return number > 0 && `${count(number)} ${what}`;
}

function countsByReason(byReason, what) {
  return Object.entries(byReason).map(([reason, number]) =>
    countIfAny(number, `${what}: ${reason.replaceAll("_", " ")}`),
  );
}

function namesIfAny(names, what) {
  if (names.length === 0) return false;
  const more = names.length > NAMES_SHOWN ? " and more" : "";
  return `${what}: ${names.slice(0, NAMES_SHOWN).join(", ")}${more}`;
}

export function viewHealth(name, view) {
  const details = [
    ...view.hints.map(({ text }) => withCode(text)),
    countIfAny(view.dropped_packets, "packets dropped since the start"),
    countIfAny(view.capture?.dropped_windows, "windows left out of the rates"),
    ...countsByReason(view.unparsed, "unparsed"),
  ];
  const own = view.capture
    ? pointHealth(name, view.capture, details)
    : groupHealth(name, view.points, details);
  const mayMislead = view.hints.length > 0 && own.level !== "bad";
  return mayMislead ? { ...own, level: "warn", state: "May mislead" } : own;
}

function pointHealth(name, { up, exports }, details) {
  if (!up) return entry(name, "bad", "Down", details);
  if (!exports) return entry(name, "good", "Capturing", details);
  const withErrors = [...countsByReason(exports.errors, "export errors"), ...details];
  if (exports.datagrams > 0) return entry(name, "good", "Receiving", withErrors);
  return entry(name, "warn", "Nothing yet", withErrors);
}

function groupHealth(name, points, details) {
  if (!points) return entry(name, "", "Waiting", details);
  const { reporting, missing, partial } = points;
  const level = missing.length > 0 ? "bad" : "good";
  const state = `${reporting} of ${reporting + missing.length} points`;
  const absent = [namesIfAny(missing, "Missing"), namesIfAny(partial, "Partial")];
  return entry(name, level, state, [...absent, ...details]);
}

function brokerHealth(broker) {
  const details = [
    countIfAny(broker.dropped_summaries, "summaries never sent"),
    ...countsByReason(broker.refusals, "refused"),
    ...countsByReason(broker.rejected, "rejected"),
  ];
  if (broker.connected) return entry("Broker", "good", "Connected", details);
  return entry("Broker", "bad", "Not connected", details);
}

function actionHealth(name, { runs, failures, error }) {
  const details = [error, runs > 0 && `Runs: ${count(runs)}. Failures: ${count(failures)}.`];
  if (error) return entry(`Action ${name}`, "bad", "Failing", details);
  return entry(
    `Action ${name}`,
    runs > 0 ? "good" : "",
    runs > 0 ? "Working" : "Not run yet",
    details,
  );
}
