// Asks for incidents, names them, and lists them.

import { ask } from "../core/answers.js";
import { link } from "../core/dom.js";
import { bitRate, rate } from "../core/format.js";
import { href, named } from "../core/place.js";
import { charted, latestTime } from "../core/stretch.js";
import { duration, moment } from "../core/times.js";

const KINDS = {
  "syn-flood": "SYN flood",
  reflection: "Reflection attack",
  "udp-flood": "UDP flood",
  "icmp-flood": "ICMP flood",
  fragments: "Fragment flood",
  volume: "Too much traffic",
};

export const kindInWords = (kind) => named(KINDS, kind) ?? kind;
export const incidentHref = ({ id }) => href({ page: "incident", id });

export function incidentTitle({ kind, target }) {
  return `${kindInWords(kind)} ${kind === "volume" ? "to" : "on"} ${target}`;
}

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

export function lengthOfIncident(report, { start, end }) {
  return duration(Math.max(0, (end ?? latestTime(report)) - start));
}

export function stateOfIncident({ end }) {
  return end === null ? { level: "bad", state: "Open" } : { level: "", state: "Ended" };
}

export function incidentEntry(incident) {
  const packets = rate(incident.peak_packets_per_second, "packets");
  const peak = `${packets}, ${bitRate(incident.peak_bits_per_second)}`;
  return {
    name: link(incidentHref(incident), incidentTitle(incident)),
    ...stateOfIncident(incident),
    details: [`${incident.view} · ${moment(incident.start)} · ${peak}`],
  };
}
