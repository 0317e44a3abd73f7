// Keeps the answers that the page on show needs, and asks the daemon for those that are missing or
// old.
//
// The daemon answers one question at a time and cannot take one back. So the page sends one at a
// time too, and a question that the user has moved on from is never sent.

import { asQuery, get } from "./api.js";

const TIMEOUT_SECONDS = 60;
const MOST_KEPT = 60; // enough for Back to be instant
const RETRY_SECONDS = 3;
const LONGEST_REFRESH_SECONDS = 300;
const REFRESHES_IN_A_STRETCH = 300; // about one for each step of its chart
// Following the present leaves the daemon idle for so many times as long as it has worked.
const IDLE_FACTOR = 10;
const BAD_REQUEST = 400;
const BUSY = 503;
const UNIX_TIME = /^[\d.]+$/;

// By URL, with the most recently used last. Beside its question and its `answer`, an entry has:
//
//   answeredAt, took         when the answer came and how long it took, by the page's own clock
//   times                    how often it has been asked
//   askedAt                  when it was last asked, in Unix time
//   wasReading, recordingTo  whether a recording was still being read then, and where it ended
const entries = new Map();

let wanted = []; // by the page on show, the most urgent first
let report = null;
let isAsking = false;
let listener = null;

const now = () => performance.now() / 1000;

export function whenAnswered(newListener) {
  listener = newListener;
}

// Runs `render`, which calls `ask`. Says whether any of its answers has yet to come.
export function askingFor(latestReport, render) {
  report = latestReport;
  wanted = [];
  render();
  forgetOldest();
  askNext();
  return wanted.some(isPending);
}

// Gives `data`, or `error`, or neither while the answer is on its way. `isEmpty` marks the error
// that says that the history has nothing for that time.
export function ask(route, parameters) {
  const entry = entryFor(route, parameters);
  wanted.push(entry);
  return entry.answer;
}

// Gives what `ask` would, but sends no question.
export function peek(route, parameters) {
  return entries.get(urlOf(route, parameters))?.answer ?? {};
}

const urlOf = (route, parameters) => `api/${route}?${asQuery(parameters)}`;
const isPending = (entry) => entry.answeredAt === null;
const isReading = () => (report.recording?.progress ?? null) !== null;

function entryFor(route, parameters) {
  const url = urlOf(route, parameters);
  const entry = entries.get(url) ?? { url, parameters, answer: {}, answeredAt: null, times: 0 };
  entries.delete(url);
  entries.set(url, entry);
  return entry;
}

function forgetOldest() {
  for (const [url, entry] of entries) {
    if (entries.size > MOST_KEPT && !wanted.includes(entry)) entries.delete(url);
  }
}

// Reverse DNS names are null in the first answer, and there for the next.
function awaitsNames({ answer: { data }, times }) {
  const rows = data.heavy ?? [data];
  return (
    times === 1 && rows.some((row) => row.source_name === null || row.destination_name === null)
  );
}

// Latecomers may still add to a stretch that has only just ended.
function isSettled({ parameters: { from, to }, askedAt, recordingTo }) {
  // A daemon may still be writing the history that is being explored.
  if (report.recording) return recordingTo === report.recording.to;
  const isFixed = [from, to].every((time) => UNIX_TIME.test(time));
  return isFixed && Number(to) < askedAt - report.horizon_seconds;
}

// Gives how long an answer may be shown before it is asked for again.
function secondsFresh(entry) {
  const { data } = entry.answer;
  const idle = IDLE_FACTOR * entry.took;
  if (entry.wasReading) return isReading() ? idle : 0;
  if (!data) return Math.max(RETRY_SECONDS, Math.min(idle, LONGEST_REFRESH_SECONDS));
  if (entry.answer.wasRefused) return RETRY_SECONDS;
  if (awaitsNames(entry)) return 1;
  if (data.incidents) return report.window_seconds; // an open one may end at any time
  if (isSettled(entry)) return Number.POSITIVE_INFINITY;
  const ofStretch = Math.min(
    (data.to - data.from) / REFRESHES_IN_A_STRETCH,
    LONGEST_REFRESH_SECONDS,
  );
  return Math.max(report.window_seconds, ofStretch, idle);
}

function isOld(entry) {
  const age = now() - entry.answeredAt;
  return age >= Math.max(1, secondsFresh(entry));
}

async function askNext() {
  if (isAsking) return;
  const byAge = wanted.toSorted((one, other) => one.answeredAt - other.answeredAt);
  const entry = wanted.find(isPending) ?? byAge.find(isOld);
  if (!entry) return;
  isAsking = true;
  const began = now();
  entry.askedAt = Date.now() / 1000;
  entry.wasReading = isReading();
  entry.recordingTo = report.recording?.to;
  entry.answer = await answerFrom(entry);
  entry.answeredAt = now();
  entry.took = entry.answeredAt - began;
  entry.times += 1;
  isAsking = false;
  listener();
}

async function answerFrom({ url, answer: before }) {
  try {
    const response = await get(url, TIMEOUT_SECONDS);
    if (response.ok) return { data: await response.json() };
    if (response.status === BUSY && before.data) return { data: before.data, wasRefused: true };
    const error = (await response.text()).trim();
    const isEmpty = response.status === BAD_REQUEST && /^The history has no/.test(error);
    return { error, isEmpty };
  } catch ({ name }) {
    // The page says that the daemon is lost, and since when. Its last figures are worth keeping.
    if (before.data && name !== "TimeoutError") return before;
    return { error: "The daemon does not answer." };
  }
}
