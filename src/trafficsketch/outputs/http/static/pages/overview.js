// The overview: whether anything is wrong, and then each view's traffic.

import { askPath } from "../chart/marks.js";
import { box, element, link, note } from "../core/dom.js";
import { counted, meanRate, percent } from "../core/format.js";
import { ENDS } from "../core/keys.js";
import { toPage } from "../core/place.js";
import { between } from "../core/times.js";
import { card, entries, isTrouble, pageHead, shortList, worstFirst } from "../parts/cards.js";
import { health } from "../parts/health.js";
import {
  askIncidents,
  incidentEntry,
  incidentsToList,
  oneForEachAttack,
} from "../parts/incident-list.js";
import { hints, withoutData } from "../parts/notices.js";
import { pathState } from "../parts/path-state.js";
import { stretchChooser, unitChooser } from "../parts/toolbar.js";
import { topList } from "../parts/top-list.js";
import { askDirections, fullness, viewCard } from "../parts/view-card.js";

// A collector may have hundreds of views and paths, and each chart takes a question.
const MOST_CHARTS = 9;
const MOST_LISTED = 3;

export function overviewPage(report, place) {
  const names = groupsFirst(report.views);
  const places = names.slice(0, MOST_CHARTS).map((view) => ({ ...place, view }));
  const answers = places.map((own) => askDirections(report, own));
  const incidents = askIncidents(report, place.stretch);
  const paths = pathEntries(report, place);
  const busiest = answers[0]?.data && busiestOf(report, places[0]);
  for (const answer of answers) answer.refine();

  const checks = worstFirst([...fullLinks(report), ...health(report)]);
  const heading = report.recording ? aboutRecording(report) : verdict(report, paths, checks);
  const cards = places.map((own, at) =>
    viewCard(report, own, answers[at], at === 0 ? "wide" : "small"),
  );
  return [
    pageHead(heading, unitChooser(place), stretchChooser(report, place, answers[0]?.data)),
    report.recording && hints(...Object.values(report.views).map((view) => view.hints)),
    element(
      "div",
      { id: "status" },
      report.incidents && incidentsCard(report, place, incidents),
      paths.length > 0 && card({ id: "paths", title: "Paths" }, shortList(paths, MOST_LISTED)),
      !report.recording && checks.length > 0 && healthCard(checks),
    ),
    element("div", { id: "views" }, cards),
    busiest,
    names.length > MOST_CHARTS && otherViews(report, place, names.slice(MOST_CHARTS)),
  ];
}

function groupsFirst(views) {
  const names = Object.keys(views);
  const isGroup = (name) => views[name].kind === "group";
  return [...names.filter(isGroup), ...names.filter((name) => !isGroup(name))];
}

function busiestOf(report, place) {
  const lists = ENDS.map((key) =>
    topList(report, place, { key, where: [] }, { title: `Top ${key}s in ${place.view}` }),
  );
  return element("div", { id: "busiest", class: "pairs" }, lists);
}

function aboutRecording({ recording: { name, from, to } }) {
  return { above: "Recorded traffic", title: name, below: from !== null && between(from, to) };
}

function verdict(report, paths, checks) {
  const views = Object.values(report.views);
  const heading = (level, text, below) => ({
    title: element("span", { class: `verdict ${level}` }, text),
    below,
  });
  const open = oneForEachAttack(report.incidents ?? []).length;
  const losing = paths.filter(({ level }) => level === "bad").length;
  const others = [...paths, ...checks].filter(isTrouble).length - losing;
  const troubles = [
    open > 0 && counted(open, "open incident"),
    losing > 0 && `${counted(losing, "path")} losing packets`,
    others > 0 && `${counted(others, "thing")} to check`,
  ].filter(Boolean);
  if (troubles.length > 0) {
    const isBad = open + losing > 0 || checks.some(({ level }) => level === "bad");
    return heading(isBad ? "bad" : "warn", troubles.join(", "));
  }
  if (views.length === 0) {
    return heading("", "Nothing to watch", "This daemon has no points and no groups.");
  }
  if (!views.some((view) => view.horizon)) return heading("", "Waiting for the first window");
  return heading("good", "Nothing is wrong now");
}

function fullLinks(report) {
  return Object.entries(report.views)
    .filter(([, view]) => fullness(view))
    .map(([name, view]) => ({ name, level: "warn", state: `${percent(fullness(view))} full` }));
}

function incidentsCard(report, place, answer) {
  const incidents = incidentsToList(report, answer);
  const listed = oneForEachAttack(incidents).slice(0, MOST_LISTED);
  const all = link(toPage(place, "incidents"), `All ${incidents.length}`);
  const aside = incidents.length > listed.length && all;
  const none = answer.data ? note("None in this time.") : withoutData(answer, "slim");
  return card(
    { id: "incidents", title: "Incidents", aside },
    listed.length > 0 ? entries(listed.map(incidentEntry)) : none,
  );
}

function pathEntries(report, place) {
  const states = Object.entries(report.paths).map(([path, own]) => ({
    path,
    ...pathState(own, report),
  }));
  return worstFirst(states).map(({ path, details, ...state }, at) => {
    const loss = at < MOST_CHARTS && askPath(path, place.stretch).data?.loss;
    const past =
      loss?.lost_packets > 0 && `Lost ${counted(loss.lost_packets, "packet")} in this time.`;
    return {
      ...state,
      name: link(toPage(place, "path", { path }), path),
      details: [past, ...details],
    };
  });
}

function healthCard(checks) {
  const troubles = checks.filter(isTrouble).length;
  const most = Math.min(troubles, MOST_LISTED);
  const allWell = checks.every(({ level }) => level === "good");
  return card(
    { id: "health", title: "Health" },
    troubles === 0 &&
      note(allWell ? "All is working, and no figure has a hint." : "No faults so far."),
    shortList(checks, most, troubles === 0 ? "Show each part" : undefined),
  );
}

function otherViews(report, place, names) {
  function line(view) {
    const { horizon } = report.views[view];
    const now = horizon
      ? meanRate(horizon[`ip_${place.by}`], horizon.seconds, place.by)
      : "No data";
    const name = link(toPage({ ...place, view }, "traffic"), view);
    return { name, level: "plain", state: report.recording ? "" : now };
  }

  return card(
    { id: "other-views", title: "Other views" },
    box("columns", entries(names.map(line))),
  );
}
