// Finds the incidents and the loss to point out on a chart.

import { ask } from "../core/answers.js";
import { toPage } from "../core/place.js";
import { charted, fixed, latestTime } from "../core/stretch.js";
import { askIncidents, incidentHref, incidentTitle } from "../parts/incident-list.js";

const MOST_PATHS = 8; // each takes a question
const MOST_INCIDENTS = 200;

const within = (model) => (mark) => mark.from < model.to && model.from < mark.to;

export function incidentMark(report, incident) {
  return {
    from: incident.start,
    to: incident.end ?? latestTime(report),
    level: "bad",
    kind: "Incident",
    target: incident.target,
    label: incidentTitle(incident),
    href: incidentHref(incident),
  };
}

export function incidentMarks(report, place, model) {
  const incidents = askIncidents(report, place.stretch).data?.incidents ?? [];
  return incidents
    .filter((incident) => incident.view === place.view)
    .slice(-MOST_INCIDENTS)
    .map((incident) => incidentMark(report, incident))
    .filter(within(model));
}

export const askPath = (path, stretch) => ask("series", { path, ...charted(stretch) });

export function lossMarks(report, place, model) {
  const paths = Object.keys(report.paths).slice(0, MOST_PATHS);
  const marks = paths.flatMap((path) =>
    timesOfLoss(askPath(path, place.stretch).data).map(({ from, to }) => ({
      from,
      to,
      level: "warn",
      kind: "Loss on a path",
      label: `Loss on the path ${path}`,
      href: toPage(place, "path", { path, ...fixed(model.from, model.to) }),
    })),
  );
  return marks.filter(within(model));
}

// Steps that follow each other become one.
function timesOfLoss(series) {
  const times = [];
  for (const { from, to, loss } of series?.steps ?? []) {
    if (!loss?.lost_packets) continue;
    if (times.at(-1)?.to === from) times.at(-1).to = to;
    else times.push({ from, to });
  }
  return times;
}
