// Asks for a view's traffic step by step.

import { ask, peek } from "./answers.js";
import { named } from "./place.js";
import { charted, EVERYTHING, follows, latestTime, lengthOf } from "./stretch.js";
import { HOUR } from "./times.js";

// Such a stretch is added up from hundreds of minutes, which takes a second or two on a busy link.
const SLOW_FROM = 12 * HOUR;
const SLOW_UP_TO = 34 * HOUR;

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
  const age = ageOfHistory(report, view);
  const isYounger = follows(stretch) && length !== null && age < length;
  return isYounger ? { from: EVERYTHING, to: null, length: age } : { ...stretch, length };
}

function ageOfHistory(report, view) {
  if (report.history.error) return Number.POSITIVE_INFINITY; // unknown, while minutes wait in memory
  const oldest = oldestTime(report, view);
  return oldest === undefined ? 0 : latestTime(report) - oldest;
}

// Gives undefined until the view's first minute has been stored.
export const oldestTime = (report, view) => named(report.history.oldest, view);

export const isCovered = (step) => step.seconds > 0;
