// Builds elements from values. A string always becomes text, never markup.
//
// Children may come in nested lists. Those that are false, null or empty are left out, so
// `condition && child` adds a child only if the condition holds. The same goes for attributes.

// These are set as properties. An element with a `model` draws its own children.
const PROPERTIES = ["onclick", "onchange", "onsubmit", "model"];

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value === null || value === undefined) continue;
    if (PROPERTIES.includes(name)) made[name] = value;
    else setAttribute(made, name, value);
  }
  made.append(...asNodes(children));
  return made;
}

export const link = (href, ...children) => element("a", { href }, children);
export const note = (...children) => element("p", { class: "note" }, children);
export const span = (className, ...children) => element("span", { class: className }, children);
export const box = (className, ...children) => element("div", { class: className }, children);

export function button(onclick, label, attributes = {}) {
  return element("button", { type: "button", onclick, ...attributes }, label);
}

// Gives the target these children. It changes only what differs, so that focus and selected text
// outlive an update.
export function show(target, ...children) {
  const wanted = asNodes(children);
  // A notice that comes or goes must not turn each of its later siblings into another one.
  const wantedIds = new Set(wanted.map((node) => node.id));
  for (const old of [...target.children]) {
    if (old.id && !wantedIds.has(old.id)) old.remove();
  }
  const oldIds = new Set([...target.children].map((node) => node.id));
  wanted.forEach((node, at) => {
    const old = target.childNodes[at];
    if (!old) target.append(node);
    else if (node.id && !oldIds.has(node.id)) old.before(node);
    else update(old, node);
  });
  while (target.childNodes.length > wanted.length) target.lastChild.remove();
}

function update(old, wanted) {
  if (old.nodeName !== wanted.nodeName) {
    old.replaceWith(wanted);
  } else if (wanted instanceof Text) {
    if (old.data !== wanted.data) old.data = wanted.data;
  } else {
    const chosen = wanted.value;
    copyAttributes(wanted, old);
    if (!wanted.model) show(old, ...wanted.childNodes);
    if (old instanceof HTMLSelectElement && old.value !== chosen) old.value = chosen;
  }
}

function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) {
    const isTheUsers = name === "open";
    if (!from.hasAttribute(name) && !isTheUsers) to.removeAttribute(name);
  }
  for (const { name, value } of from.attributes) {
    if (to.getAttribute(name) !== value) setAttribute(to, name, value);
  }
  for (const name of PROPERTIES) {
    if (from[name] || to[name]) to[name] = from[name];
  }
}

function setAttribute(target, name, value) {
  // The Content-Security-Policy forbids the attribute, but not the object.
  if (name === "style") target.style.cssText = value;
  else target.setAttribute(name, value);
}

function asNodes(children) {
  const present = children.flat(Number.POSITIVE_INFINITY).filter(Boolean);
  return present.map((child) => (child instanceof Node ? child : new Text(child)));
}
