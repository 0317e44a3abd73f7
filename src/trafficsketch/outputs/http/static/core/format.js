// Writes numbers as people read them.

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];
const ROUNDS_TO_A_THOUSAND = 999.5;
const LEAST_SECONDS_FOR_A_RATE = 0.001;

export const BITS_IN_A_BYTE = 8;

// Gives three digits and a prefix, as in "20.0 k". Rounded with Math.floor, a lower bound stays one.
function scaled(number, round) {
  let value = number;
  let power = 0;
  while (value >= ROUNDS_TO_A_THOUSAND && power < PREFIXES.length - 1) {
    value /= 1000;
    power += 1;
  }
  const decimals = decimalsFor(value);
  const scale = 10 ** decimals;
  return `${(round(value * scale) / scale).toFixed(decimals)} ${PREFIXES[power]}`;
}

function decimalsFor(value) {
  if (value >= 99.95 || value === 0) return 0;
  if (value < 0.01) return Math.ceil(-Math.log10(value)) + 1; // a little is not nothing
  return value >= 9.995 ? 1 : 2;
}

// Takes bytes or packets a second. Bytes are shown as bits.
export function rate(perSecond, unit, round = Math.round) {
  if (unit === "packets") return `${scaled(perSecond, round)}pkt/s`;
  return `${scaled(BITS_IN_A_BYTE * perSecond, round)}bit/s`;
}

export const bitRate = (bitsPerSecond) => rate(bitsPerSecond / BITS_IN_A_BYTE, "bytes");

// A capture of one packet covers no time, and nor does less than a minute of flow records.
export const hasRate = (seconds) => seconds >= LEAST_SECONDS_FOR_A_RATE;

export function meanRate(total, seconds, unit) {
  return hasRate(seconds) ? rate(total / seconds, unit) : "–";
}

export function amount(total, unit, round = Math.round) {
  if (unit === "packets") return total < 1e6 ? `${count(total)} pkt` : `${scaled(total, round)}pkt`;
  return total < 1000 ? `${count(total)} B` : `${scaled(total, round)}B`;
}

export const count = (value) => Math.round(value).toLocaleString("en");

// An estimate has no more than three digits to give.
export const about = (value) => `≈ ${count(Number(value.toPrecision(3)))}`;

export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

// Gives one decimal, or two digits of a share that is too small for that.
export function percent(share) {
  const value = 100 * share;
  if (value === 0 || value === 100) return `${value}%`;
  if (value < 0.0001) return "<0.0001%";
  if (value > 99.9 && value < 100) return ">99.9%";
  return `${value < 1 ? Number(value.toPrecision(2)) : value.toFixed(1)}%`;
}

export function milliseconds(seconds) {
  return `${Number((1000 * seconds).toPrecision(3))} ms`;
}

// An axis has round numbers, which need no trailing zeros.
export const withoutZeros = (text) => text.replace(/\.0+(?!\d)|(\.\d*[1-9])0+(?!\d)/, "$1");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
