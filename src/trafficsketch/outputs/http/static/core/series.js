// Asks for a view's traffic step by step.

import { ask, peek } from "./answers.js";
import { named } from "./place.js";
import { charted, EVERYTHING, follows, latestTime, lengthOf } from "./stretch.js";
import { HOUR, MINUTE } from "./times.js";

// Such a stretch is added up from hundreds of minutes, which takes a second or two on a busy link.
const SLOW_FROM = 12 * HOUR;
const SLOW_UP_TO = 34 * HOUR;

const MOST_UNSTORED = 4 * MINUTE; // that a view can have before its first minute is stored

// A slow stretch first comes by the hour, which takes a tenth of the time. The fine steps are asked
// for by `refine`, so that a page can have all its coarse charts first.
export function askSeries(report, question, stretch) {
  const { length, ...times } = fitted(report, question.view, charted(stretch));
  const parameters = { ...question, threshold: 0, ...times };
  const isSlow = length >= SLOW_FROM && length <= SLOW_UP_TO;
  const fine = peek("series", parameters);
  if (!isSlow || fine.data || fine.error) return { ...ask("series", parameters), refine() {} };
  return {
    ...ask("series", { ...parameters, step: "1h" }),
    refine: () => ask("series", parameters),
  };
}

// The daemon chooses steps for the stretch that it is asked for. A history that is younger than that
// would fit into a few of them, so the question is then about all that there is.
function fitted(report, view, stretch) {
  const length = lengthOf(stretch);
  // While the history cannot be written, minutes wait in memory, and its age is unknown.
  if (!follows(stretch) || length === null || report.history.error) return { ...stretch, length };
  const oldest = oldestTime(report, view);
  const isNew = oldest === undefined;
  const age = isNew
    ? Math.ceil(MOST_UNSTORED + report.window_seconds)
    : latestTime(report) - oldest;
  if (age >= length) return { ...stretch, length };
  return { from: isNew ? `-${age}s` : EVERYTHING, to: null, length: age };
}

// Gives undefined until the view's first minute has been stored.
export const oldestTime = (report, view) => named(report.history.oldest, view);

export const isCovered = (step) => step.seconds > 0;
