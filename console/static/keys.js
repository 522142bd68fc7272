// Keyboard shortcuts, and the help that lists them.

import { byId, element } from "./dom.js";
import { state } from "./state.js";

const actions = new Map();

/** Whether a key is meant for a field or for the browser. */
export function isTyping(event) {
  return event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input:not([type=range]), select");
}

export function describeKey(label, text, { control = false } = {}) {
  const className = control ? "control" : "";
  byId("keys").append(element("dt", { className }, label), element("dd", { className }, text));
}

export function bindKey(key, text, action, { control = false } = {}) {
  actions.set(key, () => (control && state.readOnly) || action());
  describeKey(key.toUpperCase(), text, { control });
}

export function startKeys() {
  const help = byId("help");
  byId("help-open").onclick = () => help.showModal();
  bindKey("?", "This help", () => (help.open ? help.close() : help.showModal()));
  addEventListener("keydown", (event) => {
    const action = actions.get(event.key.toLowerCase());
    if (!action || event.repeat || isTyping(event)) return;
    event.preventDefault();
    action();
  });
}
