// Shows a question's conditions, each of which can be negated or removed, and takes new ones.

import { negated, parsed } from "../core/conditions.js";
import { element, span } from "../core/dom.js";
import { keyInWords } from "../core/keys.js";
import { changed, go } from "../core/place.js";

export function chips(place) {
  function chip(condition, at) {
    const { subject, isNegated, values } = parsed(condition);
    const negate = {
      class: "negate",
      href: changed(place, { where: place.where.with(at, negated(condition)) }),
      title: isNegated ? "Keep only this" : "Leave this out instead",
    };
    const remove = {
      class: "remove",
      href: changed(place, { where: place.where.toSpliced(at, 1) }),
      title: "Remove",
      "aria-label": `Remove ${condition}`,
    };
    return span(
      isNegated ? "chip negated" : "chip",
      subject && [keyInWords(subject), element("a", negate, isNegated ? "is not" : "is")],
      element("strong", {}, values),
      element("a", remove, "×"),
    );
  }

  const attributes = { id: "conditions", role: "group", "aria-label": "Conditions" };
  return element("div", attributes, place.where.map(chip), conditionForm(place));
}

function conditionForm(place) {
  function onsubmit({ target }) {
    const condition = target.elements.condition.value.trim();
    target.reset();
    if (condition) go(changed(place, { where: [...place.where, condition] }));
  }

  const input = element("input", {
    name: "condition",
    "aria-label": "Add a condition",
    placeholder: "Add a condition, such as port=443",
    autocapitalize: "off",
    autocomplete: "off",
    spellcheck: "false",
  });
  return element("form", { id: "new-condition", onsubmit }, input);
}
