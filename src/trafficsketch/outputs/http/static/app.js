// Shows the page that the address bar names, and shows it again whenever something changes.
//
// A page is a function from the report and the place to elements. It asks for the answers that it
// needs as it goes, and is called again as each arrives. So no page has state of its own.

import { askingFor, whenAnswered } from "./core/answers.js";
import { watchDaemon } from "./core/connection.js";
import { byId, show } from "./core/dom.js";
import { currentPlace } from "./core/place.js";
import { addressPage, networkPage } from "./pages/host.js";
import { incidentPage } from "./pages/incident.js";
import { incidentsPage } from "./pages/incidents.js";
import { networksPage } from "./pages/networks.js";
import { overviewPage } from "./pages/overview.js";
import { pathPage } from "./pages/path.js";
import { trafficPage } from "./pages/traffic.js";
import { showFrame } from "./parts/frame.js";
import { missingPage, progress } from "./parts/notices.js";

const PAGES = new Map([
  ["overview", overviewPage],
  ["traffic", trafficPage],
  ["address", addressPage],
  ["network", networkPage],
  ["networks", networksPage],
  ["incident", incidentPage],
  ["incidents", incidentsPage],
  ["path", pathPage],
]);

const container = byId("page");

let report = null;

function render() {
  if (!report) return;
  const place = currentPlace(report);
  const page = PAGES.get(place.page) ?? (() => missingPage(`There is no page “${place.page}”.`));
  const focused = document.activeElement.matches(".row-link") && document.activeElement.href;
  const isWaiting = askingFor(report, () => show(container, progress(report), page(report, place)));
  if (focused && document.activeElement.href !== focused) focusRowTo(focused);
  container.setAttribute("aria-busy", isWaiting);
  showFrame(report, place, container.querySelector("h1")?.textContent);
}

// When rows change places, Enter must still lead to the one that was chosen.
function focusRowTo(target) {
  const links = [...container.querySelectorAll(".row-link")];
  links.find(({ href }) => href === target)?.focus({ preventScroll: true });
}

function move({ oldURL, newURL }) {
  const pageOf = (url) => currentPlace(report, new URL(url).hash).page;
  const isNewPage = report && pageOf(oldURL) !== pageOf(newURL);
  if (isNewPage) container.replaceChildren();
  render();
  if (isNewPage) scrollTo(0, 0);
  // The link that was followed may be gone, and the keyboard would then start again at the top.
  if (document.activeElement === document.body) container.focus({ preventScroll: true });
}

addEventListener("hashchange", move);
addEventListener("submit", (event) => event.preventDefault());
whenAnswered(render);
watchDaemon((latest) => {
  report = latest;
  render();
});
