// Fetches the report each second, asks for the token, and says when the daemon is lost.

import { get, hasToken, setToken } from "./api.js";
import { byId, show } from "./dom.js";
import { clock } from "./times.js";

const POLL_MS = 1000;
const TIMEOUT_SECONDS = 8;
const NOT_MODIFIED = 304;
const UNAUTHORIZED = 401;

const page = byId("page");
const signIn = byId("sign-in");

let report = null;
let reportTag = "";
let lastHeard = null; // in Unix time

function showState(level, state, trouble = "") {
  byId("state").className = `badge ${level}`;
  show(byId("state"), state);
  show(byId("trouble"), trouble);
  byId("trouble").hidden = !trouble;
}

function askForToken() {
  show(byId("sign-in-result"), hasToken() && "That is not the token.");
  showState("warn", "Locked");
  page.hidden = true;
  if (signIn.hidden) {
    signIn.hidden = false;
    signIn.elements.token.focus();
  }
}

async function showLiveness() {
  const answer = await get("healthz", TIMEOUT_SECONDS);
  const verdict = await answer.text();
  if (!answer.ok) showState("bad", "Failing", `The daemon is failing: ${verdict}`);
  else if (report.recording) showState("", "Not live");
  else showState("good", "Live");
}

function showLost() {
  const since = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
  showState("bad", "Lost", `The daemon does not answer.${since} Trying again.`);
  page.classList.add("stale");
}

// Says whether the daemon has answered with its report, or has said that it is unchanged.
async function fetchReport() {
  const headers = reportTag ? { "If-None-Match": reportTag } : {};
  const answer = await get("api/report", TIMEOUT_SECONDS, headers);
  if (answer.status === UNAUTHORIZED) {
    askForToken();
    return false;
  }
  if (answer.status !== NOT_MODIFIED) {
    if (!answer.ok) throw new Error(`status ${answer.status}`);
    report = await answer.json();
    reportTag = answer.headers.get("ETag");
  }
  lastHeard = Date.now() / 1000;
  page.hidden = false;
  page.classList.remove("stale");
  signIn.hidden = true;
  return true;
}

async function poll(listener) {
  const hasReport = await fetchReport().catch(showLost);
  if (!hasReport) return;
  try {
    listener(report);
  } catch (error) {
    reportError(error); // a fault of one page is no lost daemon, and must not end the polling
  }
  await showLiveness().catch(showLost);
}

// The listener gets the report each second, changed or not.
export async function watchDaemon(listener) {
  signIn.addEventListener("submit", () => {
    setToken(signIn.elements.token.value);
    signIn.reset();
    poll(listener);
  });
  while (true) {
    const isLocked = !signIn.hidden; // each try would count as a refusal
    const isUnwatched = document.hidden && lastHeard !== null;
    if (!isLocked && !isUnwatched) await poll(listener);
    await new Promise((wake) => setTimeout(wake, POLL_MS));
  }
}
