// Says how a path is doing now.

import { milliseconds, percent } from "../core/format.js";
import { withCode } from "./notices.js";

const WHY_INVALID = {
  clock: "A clock is too far off, or packets take over half a window.",
  exports: "A point receives flow records, which do not tell one packet from another.",
  missing: "A point has not reported.",
  partial: "A point has started or stopped, or its interface was down.",
  drops: "A point's capture has dropped packets.",
  unrelated: "Its sides have almost no packet in common, as behind NAT.",
  direction: "Packets may be lost on the way back.",
};

export function pathState(path, { recording }) {
  const hints = path.hints.map(({ text }) => withCode(text));
  const whyInvalid = WHY_INVALID[path.reason];
  if (path.state === "invalid") {
    return { level: "warn", state: "Invalid", details: [whyInvalid, ...hints] };
  }
  if (path.state === "nothing_compared") {
    const level = hints.length > 0 ? "warn" : "";
    return { level, state: path.loss ? "Nothing compared" : "Waiting", details: hints };
  }
  const details = [figuresOf(path), whyInvalid && `In the latest window: ${whyInvalid}`, ...hints];
  if (path.state === "losing") {
    return {
      level: "bad",
      state: `${recording ? "Lost" : "Losing"} ${percent(path.loss.loss_ratio)}`,
      details,
    };
  }
  return {
    level: hints.length > 0 ? "warn" : "good",
    state: recording ? "No loss" : "No loss now",
    details,
  };
}

function figuresOf({ loss, delay_seconds: delays }) {
  const delay = "0.5" in delays ? `, and the delay ${milliseconds(delays["0.5"])}` : "";
  return `The floor is ${percent(loss.floor_ratio)}${delay}.`;
}
