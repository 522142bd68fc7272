// Surveyed points in `swathd view`: their list, their marks on the map, and the sheet of chips on which one is placed.

import { command, loader } from "./api.js";
import { Chip, limitZoom } from "./chip.js";
import { byId, element, setPressed, setText, showList } from "./dom.js";
import { bindKey, describeKey, isTyping } from "./keys.js";
import { isPlaced, map } from "./map.js";
import { chooseTab } from "./panels.js";
import { isViewing, on } from "./state.js";

const SIGNS = { control: "▲", check: "●" };
const MOST_LABELS = 200; // beyond this a name shows only under the pointer
const ZOOM_KEYS = { "+": 2, "-": 0.5 };

const marks = L.layerGroup();
const unsent = new Map(); // by the thing changed
const load = loader("points", show);
let points = [];
let chosen = null; // a name, which outlasts the sheet, so that Next goes on from there
let chips = [];
let zoom = 4;
let sending = Promise.resolve();
let offered = false;

const isOpen = () => !byId("sheet").hidden;
const progressOf = ({ views, placed }) => (views ? `${placed} of ${views} placed` : "not seen");

/** Promises whether it is stored. Held arrow keys give changes faster than a disk takes them, so a newer one replaces one that waits. */
function save(cmd, key, fields) {
  const id = JSON.stringify(key);
  if (!unsent.has(id)) {
    sending = sending.then(async () => {
      const { latest } = unsent.get(id);
      unsent.delete(id);
      const { ok } = await command(cmd, latest);
      if (!unsent.size) load();
      return ok;
    });
    unsent.set(id, { outcome: sending });
  }
  return Object.assign(unsent.get(id), { latest: { ...key, ...fields } }).outcome;
}

function clearChips() {
  for (const chip of chips) chip.close();
  chips = [];
  byId("chips").replaceChildren();
}

async function choose(name) {
  chosen = name;
  chooseTab("points");
  clearChips();
  byId("sheet").hidden = false;
  showChosen();
  byId("point-list").querySelector('[aria-pressed="true"]').scrollIntoView({ block: "nearest" });
  await sending;
  const { views = [] } = await command("point", { point: name });
  if (name !== chosen || !isOpen()) return;
  clearChips();
  chips = views.map((each) => new Chip(name, each, zoom, (key, offset_m) => save("place", key, { offset_m })));
  byId("chips").append(...chips.map((chip) => chip.node));
  chips[0]?.canvas.focus();
}

function closeSheet() {
  clearChips();
  byId("sheet").hidden = true;
}

/** Points that no strip sees are passed over. */
function step(way) {
  const stops = points.filter((point) => point.views || point.name === chosen);
  const at = stops.findIndex((point) => point.name === chosen);
  if (stops.length) choose(stops.at(at < 0 ? Math.min(way, 0) : (at + way) % stops.length).name);
}

function magnify(factor) {
  zoom = limitZoom(zoom * factor);
  for (const chip of chips) chip.magnify(factor);
}

function showChosen() {
  const point = points.find(({ name }) => name === chosen);
  for (const row of byId("point-list").children) setPressed(row, row.dataset.key === chosen);
  if (!point) return closeSheet();
  setText(byId("point-name"), point.name);
  for (const button of byId("roles").children) setPressed(button, button.value === point.role);
  byId("point-unseen").hidden = point.views > 0;
}

function showOnMap() {
  if (!isPlaced()) return;
  marks.clearLayers().addTo(map);
  for (const point of points.filter(({ place }) => place)) {
    const html = element("span", {}, SIGNS[point.role]);
    const icon = L.divIcon({ html, className: `point-mark ${point.placed ? "placed" : ""}`, iconSize: [32, 32] });
    const mark = L.marker(point.place.toReversed(), { icon, keyboard: false }).on("click", () => choose(point.name));
    // Leaflet takes a string for HTML, so the label is a node.
    marks.addLayer(mark.bindTooltip(element("span", { className: "point-label" }, point.name), { permanent: points.length <= MOST_LABELS, direction: "top", offset: [0, -8] }));
  }
}

function makeRow({ name }) {
  return element("button", { className: "point", onclick: () => choose(name) }, element("b"), element("strong", {}, name), element("span"));
}

function updateRow(row, point) {
  setText(row.firstChild, SIGNS[point.role]);
  setText(row.lastChild, `${point.role} · ${progressOf(point)}`);
}

function show(reply) {
  points = reply.points;
  if (points.length && !offered) offer();
  const seen = points.filter((point) => point.views);
  setText(byId("points-total"), `${seen.filter((point) => point.placed).length} of ${seen.length} points placed`);
  Object.assign(byId("points-warning"), { textContent: reply.warning, hidden: !reply.warning });
  showList(byId("point-list"), points, (point) => point.name, makeRow, updateRow);
  showChosen();
  showOnMap();
}

/** The panel and its keys exist only where there are points. */
function offer() {
  offered = true;
  byId("points-tab").hidden = false;
  chooseTab("points");
  bindKey("j", "Next surveyed point", () => step(1));
  bindKey("k", "Previous surveyed point", () => step(-1));
  describeKey("Arrows", "In a chip: nudge by 0.1 px, or with Shift by 1 px");
  describeKey("Enter, Delete", "In a chip: place in the middle; remove");
}

function takeKey(event) {
  if (!isOpen() || isTyping(event) || byId("help").open) return;
  if (event.key === "Escape") closeSheet();
  else if (ZOOM_KEYS[event.key]) magnify(ZOOM_KEYS[event.key]);
  else return;
  event.stopPropagation();
}

export function startPoints() {
  for (const event of ["resync", "frame"]) on(event, () => isViewing() && load());
  on("placed", showOnMap);
  on("tab", () => document.body.dataset.tab === "points" || closeSheet());
  addEventListener("keydown", takeKey, { capture: true });
  const actions = { "point-before": () => step(-1), "point-after": () => step(1), "chips-in": () => magnify(2), "chips-out": () => magnify(0.5), "sheet-close": closeSheet };
  for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
  for (const button of byId("roles").children) button.onclick = () => save("role", { point: chosen }, { role: button.value });
}
