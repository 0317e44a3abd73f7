// The incidents of a stretch of time, with the open ones first.

import { box, note } from "../core/dom.js";
import { bitRate, count, rate } from "../core/format.js";
import { moment } from "../core/times.js";
import { badge, card, pageHead } from "../parts/cards.js";
import {
  askIncidents,
  incidentHref,
  incidentsToList,
  incidentTitle,
  lengthOfIncident,
  stateOfIncident,
} from "../parts/incident-list.js";
import { missingPage, placeholder, withoutData } from "../parts/notices.js";
import { rowLink, table } from "../parts/rows.js";
import { stretchChooser } from "../parts/toolbar.js";

const MOST_LISTED = 200;

export function incidentsPage(report, place) {
  if (!report.incidents) return missingPage("There are no incidents here.");
  const answer = askIncidents(report, place.stretch);
  const incidents = incidentsToList(report, answer);
  const none = answer.data
    ? placeholder("", note("No incident in this time."))
    : withoutData(answer);
  const older = incidents.length - MOST_LISTED;
  return [
    pageHead({ title: "Incidents" }, stretchChooser(report, place)),
    card(
      { id: "rows" },
      incidents.length > 0
        ? box("rows", table(columns(report), incidents.slice(0, MOST_LISTED)))
        : none,
      older > 0 &&
        note(`${count(older)} older ones are left out. Choose a shorter stretch for those.`),
    ),
  ];
}

function columns(report) {
  function state(incident) {
    const { level, state: text } = stateOfIncident(incident);
    return badge(level, text);
  }

  const label = (each) => rowLink(incidentHref(each), incidentTitle(each), each.view);
  return [
    { title: "Incident", className: "label wide", cell: label },
    { title: "State", className: "rate", cell: state },
    { title: "Start", cell: (each) => moment(each.start) },
    { title: "Length", cell: (each) => lengthOfIncident(report, each) },
    { title: "Peak packets", cell: (each) => rate(each.peak_packets_per_second, "packets") },
    { title: "Peak bits", cell: (each) => bitRate(each.peak_bits_per_second) },
  ];
}
