// Shows a command or a filter, with a button that copies it.

import { box, button, element } from "../core/dom.js";

const CONFIRMED_MS = 2000;

async function copy({ currentTarget }) {
  const code = currentTarget.previousElementSibling;
  getSelection().selectAllChildren(code);
  try {
    await navigator.clipboard.writeText(code.textContent);
  } catch {
    // Over plain HTTP from another host, there is no such clipboard.
    if (!document.execCommand("copy")) return;
  }
  // An animation outlives the page's updates, as a change of the text would not.
  const confirmation = { visibility: ["visible", "visible"] };
  currentTarget.animate(confirmation, { duration: CONFIRMED_MS, pseudoElement: "::after" });
}

export function copyable(id, text) {
  return box("copyable", element("code", { id }, text), button(copy, "Copy"));
}
