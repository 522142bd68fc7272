// Small DOM helpers. Strings only ever become text nodes, so names and notes cannot turn into markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that a screen reader does not say it again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const setPressed = (button, pressed) => button.setAttribute("aria-pressed", pressed);
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

/** Make `parent` show `items`. Nodes are reused by key, so an update steals no focus and breaks no touch. */
export function showList(parent, items, keyOf, make, update = () => {}) {
  const keys = items.map((item) => String(keyOf(item)));
  const wanted = new Set(keys);
  for (const node of [...parent.children]) if (!wanted.has(node.dataset.key)) node.remove();
  const nodes = new Map([...parent.children].map((node) => [node.dataset.key, node]));
  items.forEach((item, index) => {
    const node = nodes.get(keys[index]) ?? make(item);
    node.dataset.key = keys[index];
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
    update(node, item);
  });
}

let toastTimer;

export function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 2000 + 60 * text.length);
}
