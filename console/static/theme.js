// Day and night.

import { byId, setText } from "./dom.js";

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  setText(byId("theme"), theme === "night" ? "Day" : "Night");
}

export function toggleTheme() {
  setTheme(document.documentElement.dataset.theme === "night" ? "day" : "night");
  localStorage.setItem("theme", document.documentElement.dataset.theme);
}

export function startTheme() {
  setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "night" : "day"));
  byId("theme").onclick = toggleTheme;
}
