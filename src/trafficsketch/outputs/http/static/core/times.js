// Writes moments and durations, in the browser's time zone. Moments are in Unix time.

export const MINUTE = 60;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

const dateOf = (time) => new Date(1000 * time);
const twoDigits = (number) => String(number).padStart(2, "0");

export function clock(time, withSeconds = true) {
  const date = dateOf(time);
  const minutes = `${twoDigits(date.getHours())}:${twoDigits(date.getMinutes())}`;
  return withSeconds ? `${minutes}:${twoDigits(date.getSeconds())}` : minutes;
}

export function day(time, withYear = dateOf(time).getFullYear() !== new Date().getFullYear()) {
  const date = dateOf(time);
  const year = withYear ? ` ${date.getFullYear()}` : "";
  return `${date.getDate()} ${MONTHS[date.getMonth()]}${year}`;
}

export const moment = (time) => `${day(time)} ${clock(time)}`;

// Gives the likes of "1 Mar 03:10 to 03:15".
export function between(from, to) {
  const withSeconds = to - from < 10 * MINUTE && (from % MINUTE !== 0 || to % MINUTE !== 0);
  const lastDay = day(to) === day(from) ? "" : `${day(to)} `;
  return `${day(from)} ${clock(from, withSeconds)} to ${lastDay}${clock(to, withSeconds)}`;
}

export function duration(seconds) {
  if (seconds >= 2 * DAY) return `${Math.round(seconds / DAY)} days`;
  if (seconds >= 2 * HOUR) return `${Math.round(seconds / HOUR)} h`;
  if (seconds >= 2 * MINUTE) return `${Math.round(seconds / MINUTE)} min`;
  return `${Number(seconds.toPrecision(seconds < 10 ? 2 : 3))} s`;
}

// Gives the value of an input of the type datetime-local.
export function asInputValue(time) {
  const date = dateOf(time);
  const month = twoDigits(date.getMonth() + 1);
  return `${date.getFullYear()}-${month}-${twoDigits(date.getDate())}T${clock(time, false)}`;
}
