// What the page knows about keys: how a row is named, and which conditions single it out.
//
// The report lists the keys and their fields. A key that is not mentioned here still works, since
// its rows are then named by their fields.

import { capitalised } from "./format.js";
import { named } from "./place.js";

// A test keeps these equal to those of traffic/questions/services.py.
const PROTOCOLS = {
  1: "icmp",
  2: "igmp",
  4: "ipip",
  6: "tcp",
  17: "udp",
  33: "dccp",
  41: "ipv6",
  46: "rsvp",
  47: "gre",
  50: "esp",
  51: "ah",
  58: "icmpv6",
  88: "eigrp",
  89: "ospf",
  103: "pim",
  112: "vrrp",
  115: "l2tp",
  132: "sctp",
  136: "udplite",
};

export const ENDS = ["source", "destination"];

const PLACED_FIELDS = [...ENDS, "protocol", "source_port", "destination_port", "port"];
const COUNTRIES = new Intl.DisplayNames(["en"], { type: "region", fallback: "none" });

export const protocolName = (number) => PROTOCOLS[number] ?? String(number);

export function keyInWords(key) {
  const words = (name) => name.replaceAll("-", " ").replace("/", " /").replace(/ as$/, " AS");
  return key.split(",").map(words).join(" and ");
}

export const keyTitle = (key) => capitalised(keyInWords(key));

// A key may be several, with commas, and a prefix such as source/24 has the field of its address.
export function fieldsOf(key, report) {
  const fields = key.split(",").flatMap((name) => named(report.keys, name.split("/")[0]) ?? []);
  return [...new Set(fields)];
}

export const identityOf = (row, fields) => JSON.stringify(fields.map((field) => row[field]));

// Gives the likes of "tcp 192.0.2.2:40000 → 198.51.100.9:443", "udp/53" and "AS64496".
export function labelOf(row, fields) {
  const own = Object.fromEntries(fields.map((field) => [field, row[field]]));
  const others = fields
    .filter((field) => !PLACED_FIELDS.includes(field) && !isAName(field))
    .map((field) => valueInWords(field, row[field]));
  return [...flowInWords(own), ...others].filter(Boolean).join(" ");
}

const isAName = (field) => field === "service" || field.endsWith("_name");

function valueInWords(field, value) {
  if (value === null) return field.endsWith("_network") ? "no named network" : "unknown";
  return field.endsWith("_as") ? `AS${value}` : String(value);
}

function flowInWords(row) {
  const protocol = "protocol" in row ? (PROTOCOLS[row.protocol] ?? `protocol ${row.protocol}`) : "";
  const ends = ENDS.map((end) => endInWords(row, end)).filter(Boolean);
  const hasAddress = ENDS.some((end) => end in row);
  if (!hasAddress && ends.length === 1 && !row.port) return [`${protocol}/${ends[0]}`];
  if ("port" in row) return [ends.join(" → "), row.port ? `${protocol}/${row.port}` : protocol];
  return [protocol, ends.join(" → ")];
}

function endInWords(row, end) {
  const address = row[end];
  const port = row[`${end}_port`];
  if (!port) return address;
  if (!address) return String(port);
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

// Gives the names that go beside a row's numbers, or "" if it has none.
export function namesOf(row, fields) {
  const ofEnds = ENDS.map((end) => namesAt(row, end, fields).filter(Boolean).join(", "));
  const hasBothEnds = ENDS.every((end) => fields.includes(end));
  const ends =
    hasBothEnds && ofEnds.some(Boolean)
      ? ofEnds.map((names) => names || "…").join(" → ")
      : ofEnds.filter(Boolean).join(", ");
  return [ends, row.service].filter(Boolean).join(", ");
}

function namesAt(row, end, fields) {
  const network = `${end}_network`;
  return [
    row[`${end}_name`],
    !fields.includes(network) && row[network],
    row[`${end}_as_name`],
    countryName(row[`${end}_country`]),
  ];
}

// A database may have anything for a code.
export const countryName = (code) => (/^[A-Z]{2}$/.test(code) ? COUNTRIES.of(code) : undefined);

export function conditionsFor(row, fields) {
  // A service is one condition, so that negating it leaves out just that service.
  const isService = fields.includes("port") && row.port > 0;
  const subjects = fields.filter(
    (field) => !isAName(field) && !(isService && field === "protocol"),
  );
  return subjects.flatMap((field) => {
    const protocol = protocolName(row.protocol);
    if (field === "protocol") return `protocol=${protocol}`;
    if (field !== "port") return condition(field.replaceAll("_", "-"), row[field] ?? "none");
    // Without a port, TCP and UDP are later fragments, and not the whole protocol.
    const hasPorts = ["tcp", "udp", "sctp", "dccp", "udplite"].includes(protocol);
    return isService || hasPorts ? `service=${protocol}/${row.port}` : [];
  });
}

// The daemon reads == as =, so a name that begins with that sign needs one more.
export function condition(subject, value) {
  return `${subject}${String(value).startsWith("=") ? "==" : "="}${value}`;
}
