// Asks for incidents, names them, and lists them.

import { ask } from "../core/answers.js";
import { link } from "../core/dom.js";
import { bitRate, rate } from "../core/format.js";
import { href } from "../core/place.js";
import { charted, latestTime } from "../core/stretch.js";
import { duration, moment } from "../core/times.js";

export const incidentHref = ({ id }) => href({ page: "incident", id });

// Its text begins with the likes of "NTP reflection to 192.0.2.1", which says more than its kind.
export const incidentTitle = ({ text, target }) => `${text.split(target)[0]}${target}`;

export function askIncidents(report, stretch) {
  return report.incidents ? ask("incidents", charted(stretch)) : {};
}

// The open ones come first, whatever the stretch, and then the latest.
export function incidentsToList(report, answer) {
  const open = report.incidents ?? [];
  const isOpen = ({ id }) => open.some((each) => each.id === id);
  const others = (answer.data?.incidents ?? []).filter((incident) => !isOpen(incident));
  return [...open.toReversed(), ...others.toReversed()];
}

// A group and its routers each have their own incident for one attack. This gives the first of
// those, with all their `views`.
export function oneForEachAttack(incidents) {
  const byFilter = new Map();
  const attacks = [];
  for (const incident of incidents) {
    const key = JSON.stringify([incident.rule, incident.filter, incident.end === null]);
    const known = byFilter.get(key);
    if (known && overlap(known, incident) && !known.views.includes(incident.view)) {
      known.views.push(incident.view);
    } else {
      attacks.push({ ...incident, views: [incident.view] });
      byFilter.set(key, attacks.at(-1));
    }
  }
  return attacks;
}

const startsBeforeTheEnd = (one, other) => other.end === null || one.start < other.end;
const overlap = (one, other) => startsBeforeTheEnd(one, other) && startsBeforeTheEnd(other, one);

export function lengthOfIncident(report, { start, end }) {
  return duration(Math.max(0, (end ?? latestTime(report)) - start));
}

export function stateOfIncident({ end }) {
  return end === null ? { level: "bad", state: "Open" } : { level: "", state: "Ended" };
}

// Takes what `oneForEachAttack` gives.
export function incidentEntry(incident) {
  const packets = rate(incident.peak_packets_per_second, "packets");
  const peak = `${packets} and ${bitRate(incident.peak_bits_per_second)}`;
  const [view, ...others] = incident.views;
  const where = others.length > 0 ? `${view} and ${others.length} more` : view;
  return {
    name: link(incidentHref(incident), incidentTitle(incident)),
    ...stateOfIncident(incident),
    details: [`In ${where}, from ${moment(incident.start)}`, `Up to ${peak}`],
  };
}
