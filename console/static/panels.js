// What the operator has chosen to look at: the view, the side panel and the theme.

import { byId, element, setPressed, showList } from "./dom.js";
import { bindKey } from "./keys.js";
import { emit, isViewing, on, state } from "./state.js";
import { startTheme, toggleTheme } from "./theme.js";

const tabs = [...byId("tabs").children];
const viewNames = () => Object.keys(state.status?.views ?? {});
const after = (items, item) => items[(items.indexOf(item) + 1) % items.length];

export function chooseView(view) {
  if (!view || view === state.view) return;
  state.view = view;
  sessionStorage.setItem("view", view);
  showViews();
  emit("view");
}

export function chooseTab(name) {
  document.body.dataset.tab = name;
  for (const tab of tabs) setPressed(tab, tab.dataset.tab === name);
  emit("tab");
}

function showViews() {
  const make = (view) => element("button", { onclick: () => chooseView(view) }, view);
  showList(byId("views"), viewNames(), String, make, (button, view) => setPressed(button, view === state.view));
}

function nextTab() {
  const offered = tabs.filter((tab) => tab.offsetParent).map((tab) => tab.dataset.tab);
  chooseTab(after(offered, document.body.dataset.tab));
}

/** Neither recorded strips nor a radio link have waterfalls. */
function hideRaw() {
  tabs[0].hidden = true;
  if (document.body.dataset.tab === "raw") chooseTab("strips");
}

export function startPanels() {
  on("status", () => {
    const names = viewNames();
    if (!names.includes(state.view)) chooseView([sessionStorage.getItem("view"), "nadir", ...names].find((name) => names.includes(name)));
    showViews();
    document.body.classList.toggle("viewing", isViewing());
    byId("stereo-link").hidden = !isViewing();
    if (isViewing()) hideRaw();
  });
  on("link", hideRaw);
  for (const tab of tabs) tab.onclick = () => chooseTab(tab.dataset.tab);
  chooseTab("raw");
  startTheme();
  bindKey("v", "Next view", () => chooseView(after(viewNames(), state.view)));
  bindKey("t", "Next panel", nextTab);
  bindKey("n", "Day or night", toggleTheme);
}
