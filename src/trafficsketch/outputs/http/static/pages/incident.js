// The page of an incident: what it is, the filter that singles it out, and its traffic.

import { timeChart } from "../chart/time-chart.js";
import { ask } from "../core/answers.js";
import { box, element, link, note } from "../core/dom.js";
import { about, bitRate, percent, rate } from "../core/format.js";
import { protocolName } from "../core/keys.js";
import { go, named, toPage } from "../core/place.js";
import { EVERYTHING, fixed } from "../core/stretch.js";
import { between, MINUTE, moment } from "../core/times.js";
import { badge, card, figure, figures, pageHead } from "../parts/cards.js";
import { copyable } from "../parts/copyable.js";
import { incidentTitle, lengthOfIncident, stateOfIncident } from "../parts/incident-list.js";
import { missingPage, withoutData } from "../parts/notices.js";
import { askStack } from "../parts/stack.js";
import { unitChooser } from "../parts/toolbar.js";
import { topList } from "../parts/top-list.js";

const CONTEXT = 15 * MINUTE; // that the chart shows before and after

// The key that best sets each kind apart from the target's other traffic.
const TELLING_KEYS = {
  "syn-flood": "packet-type",
  fragments: "packet-type",
  "udp-flood": "protocol",
  "icmp-flood": "protocol",
};

export function incidentPage(report, linked) {
  const { incident, answer } = find(report, linked.given);
  if (!incident && answer.data) return missingPage("The history has no such incident.");
  if (!incident) return [pageHead({ title: "Incident" }), card({}, withoutData(answer))];

  // An attack is measured in packets, unless the user says otherwise.
  const by = linked.given.has("by") || incident.kind === "volume" ? linked.by : "packets";
  const place = { ...linked, view: incident.view, by, stretch: stretchOf(report, incident, 0) };
  const around = { ...place, stretch: stretchOf(report, incident, CONTEXT) };
  const { level, state } = stateOfIncident(incident);
  const heading = {
    above: badge(level, `${state} incident`),
    title: incidentTitle(incident),
    below: `In ${incident.view}, from ${moment(incident.start)}, by the rule “${incident.rule}”`,
  };
  const target = toPage(around, "address", { address: incident.target });
  return [
    pageHead(
      heading,
      element("a", { class: "button", href: target }, "About the target"),
      unitChooser(place),
    ),
    card({ id: "summary" }, incidentFigures(report, incident), filter(incident)),
    chartCard(report, around, incident),
    element("div", { id: "lists", class: "pairs" }, lists(report, place, incident)),
  ];
}

// An alert knows no id, so its link means the latest incident of that view, target and kind.
function find(report, given) {
  const id = given.get("id");
  const fields = id ? ["id"] : ["view", "target", "kind"].filter((name) => given.has(name));
  const matches = (incident) => fields.every((name) => incident[name] === given.get(name));
  const answer = ask("incidents", id ? { id } : { view: given.get("view"), from: EVERYTHING });
  const incident = report.incidents?.findLast(matches) ?? answer.data?.incidents.findLast(matches);
  return { incident, answer };
}

// A margin beyond a short capture would only make the chart's steps longer.
function stretchOf({ recording }, { start, end }, margin) {
  const first = Math.max(start - margin, recording?.from ?? 0);
  const last = Math.min(
    Math.max(end, start + 1) + margin,
    recording?.to ?? Number.POSITIVE_INFINITY,
  );
  const { from, to } = fixed(first, last);
  return { from, to: end === null ? null : to };
}

function incidentFigures(report, incident) {
  return figures(
    figure("Peak packets", rate(incident.peak_packets_per_second, "packets")),
    figure("Peak bits", bitRate(incident.peak_bits_per_second)),
    figure("Sources", about(incident.sources)),
    figure(incident.end === null ? "So far" : "Lasted", lengthOfIncident(report, incident)),
  );
}

function collateral(incident) {
  if (incident.collateral === null) {
    return "Dropping those also drops any wanted ones among them.";
  }
  return `It would also stop about ${percent(incident.collateral)} of its usual traffic.`;
}

function filter(incident) {
  const covers = `It matches about ${percent(incident.covers)} of the target's packets.`;
  return box(
    "filter",
    element("h2", {}, "The filter that singles it out"),
    copyable("filter", incident.filter),
    note(`It is written as for tcpdump. ${covers} ${collateral(incident)}`),
  );
}

function chartCard(report, place, incident) {
  const question = {
    key: named(TELLING_KEYS, incident.kind) ?? "service",
    where: [`destination=${incident.target}`],
  };
  const { answer, model } = askStack(report, place, question);
  const zoom = (from, to) => go(toPage(place, "traffic", { ...question, ...fixed(from, to) }));
  const marks = model?.marks.filter(({ target }) => target === incident.target);
  const aside = link(toPage(place, "traffic", question), "Explore");
  return card(
    { id: "chart", title: "All traffic to the target", aside },
    model ? timeChart({ ...model, marks, zoom }, "wide") : withoutData(answer, "wide"),
  );
}

// Later fragments have no ports, and a condition cannot say "or a fragment". So they are left out.
function conditionsOf({ match }) {
  const { with_fragments: _, ...fields } = match;
  return Object.entries(fields).map(([field, value]) => {
    const text = field === "protocol" ? protocolName(value) : value;
    return `${field.replaceAll("_", "-")}=${text}`;
  });
}

function lists(report, place, incident) {
  const where = conditionsOf(incident);
  const notesOn = (answer) => [
    note(`Rates are means for ${between(answer.from, answer.to)}.`),
    incident.match.with_fragments && note("Later fragments are left out here."),
  ];
  const list = (title, key) => topList(report, place, { key, where }, { title, notesOn });
  const origin = "source-as" in report.keys ? "source-as" : "source/24";
  const aim = incident.target.includes("/") ? "destination" : "destination-port";
  return [list("Where it comes from", origin), list("What it aims at", aim)];
}
