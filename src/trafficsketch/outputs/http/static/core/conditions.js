// Conditions as the routes take them, such as "protocol!=tcp", and where a click on a row leads.

import { conditionsFor, ENDS, condition as withValue } from "./keys.js";

const FORM = /^(?<subject>[^=!]*)(?<sign>!=|==?)(?<values>.*)$/s;

// What the daemon cannot read is left for it to explain.
export function parsed(condition) {
  const { subject = "", sign, values = condition } = condition.match(FORM)?.groups ?? {};
  return { subject: subject.trim(), isNegated: sign === "!=", values };
}

export function negated(condition) {
  const { subject, isNegated, values } = parsed(condition);
  return isNegated ? withValue(subject, values) : `${subject}!=${values}`;
}

// Says whether the conditions leave the subject only one value, so that its table would be one row.
function hasOneValue(subject, conditions) {
  const severalValues = ENDS.includes(subject) ? /[,/]/ : /,/;
  return conditions
    .map(parsed)
    .some(
      (each) => each.subject === subject && !each.isNegated && !severalValues.test(each.values),
    );
}

// After a set of hosts comes which of them, after a host what it did, and after that with whom.
function nextKey(key, conditions) {
  const end = ENDS.find((each) => key.startsWith(each) && !key.endsWith("-port"));
  const candidates = [...(end ? [end, "service"] : []), ...ENDS, "service"];
  return candidates.find((each) => !hasOneValue(each, conditions)) ?? "flow";
}

// Gives the parameters of the question about one row.
export function drilledInto(row, fields, { key, where }) {
  const conditions = [...new Set([...where, ...conditionsFor(row, fields)])];
  return { key: nextKey(key, conditions), where: conditions, limit: null };
}
