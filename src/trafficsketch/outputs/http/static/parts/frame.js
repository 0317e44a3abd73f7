// What is around every page: the title, the tabs, the search and the footer.

import { byId, element, show } from "../core/dom.js";
import { go, toPage } from "../core/place.js";

const LOOKS_LIKE_AN_ADDRESS = /^(\d+\.[\d.]*|[\da-f]*:[\da-f:.]*)(\/\d+)?$/i;

const search = byId("search");

export function showFrame(report, place, heading) {
  document.title = [heading, report.name, "trafficsketch"].filter(Boolean).join(" · ");
  show(byId("name"), report.name);
  show(byId("tabs"), tabs(report, place));
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  show(byId("about"), `trafficsketch ${report.version}. Times are in ${zone}.`);
  search.hidden = !place.view;
  search.onsubmit = () => find(report, place);
}

const hasNetworks = (report) => "source-network" in report.keys;

function tabs(report, place) {
  function tab(page, label) {
    const current = page === place.page && "page";
    return element("a", { href: toPage(place, page), "aria-current": current }, label);
  }

  return [
    tab("overview", "Overview"),
    place.view && tab("traffic", "Traffic"),
    place.view && hasNetworks(report) && tab("networks", "Networks"),
    report.incidents && tab("incidents", "Incidents"),
  ];
}

function find(report, place) {
  const text = search.elements.text.value.trim();
  const page = hasNetworks(report) && !LOOKS_LIKE_AN_ADDRESS.test(text) ? "network" : "address";
  search.reset();
  go(toPage(place, page, { [page]: text }));
}
