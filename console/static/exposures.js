// Frame cameras: their counts and fire buttons, and their exposures on the map.
// Exposures are painted once into tiles, so that following the aircraft costs nothing however many there are.

import { ask, command } from "./api.js";
import { byId, element, setText, showList } from "./dom.js";
import { count } from "./format.js";
import { isPlaced, map } from "./map.js";
import { on, onChange } from "./state.js";
import { TILE_PX } from "./tiles.js";

const MOST_EXPOSURES = 100_000; // beyond this the oldest half leaves the map
const LATE_S = 15; // a verdict may follow those of later exposures
const RETRY_MS = 3000;
const MARK_PX = 12;
const SMALLEST_FOOTPRINT_PX = 12;
const MARKS = { missed: ["✖", "#ff3b47"], false: ["▲", "#ffc933"] };

let exposures = new Map();
let newest_s = 0;
let epoch = 0; // counts fresh starts, to tell an answer that is out of date
let fetching = false;
let due = false;

function paintFrame(pen, { state }, [x, y], corners) {
  if (corners.length && Math.hypot(corners[0][0] - x, corners[0][1] - y) > SMALLEST_FOOTPRINT_PX / 2) {
    pen.beginPath();
    for (const corner of corners) pen.lineTo(...corner);
    pen.closePath();
    Object.assign(pen, { strokeStyle: "#19b5f399", lineWidth: 1 }).stroke();
  }
  pen.beginPath();
  pen.arc(x, y, 4.5, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: state === "ok" ? "#19b5f3" : "#fff", strokeStyle: "#000", lineWidth: 1 }).fill();
  pen.stroke();
}

function paintMark(pen, { state }, at) {
  const [sign, fillStyle] = MARKS[state];
  Object.assign(pen, { fillStyle, strokeStyle: "#000", lineWidth: 3, font: "bold 20px sans-serif", textAlign: "center", textBaseline: "middle" });
  pen.strokeText(sign, ...at);
  pen.fillText(sign, ...at);
}

/** A layer of those exposures that `wanted` picks. */
function layerOf(pane, wanted, paintOne) {
  const tiles = new Map(); // canvas to its coordinates
  function paint(canvas, items) {
    const { x, y, z } = tiles.get(canvas);
    const scale = map.project([0, 1], z).x;
    const toTile = ([east, north]) => [east * scale - x * TILE_PX, -north * scale - y * TILE_PX];
    for (const exposure of items) {
      const at = toTile(exposure.place);
      const reach = TILE_PX / 2 + exposure.reach * scale + MARK_PX;
      if (!wanted(exposure) || at.some((px) => Math.abs(px - TILE_PX / 2) > reach)) continue;
      paintOne(canvas.getContext("2d"), exposure, at, exposure.footprint?.map(toTile) ?? []);
    }
  }
  const layer = L.gridLayer({ pane, tileSize: TILE_PX, minZoom: -Infinity }).on("tileunload", ({ tile }) => tiles.delete(tile));
  layer.createTile = (coordinates) => {
    const canvas = element("canvas", { width: TILE_PX, height: TILE_PX });
    tiles.set(canvas, coordinates);
    paint(canvas, exposures.values());
    return canvas;
  };
  return Object.assign(layer, { paintMore: (items) => tiles.forEach((_, canvas) => paint(canvas, items)) });
}

const layers = [layerOf("exposures", ({ state }) => !MARKS[state], paintFrame), layerOf("exposure-faults", ({ state }) => MARKS[state], paintMark)];

function repaint() {
  for (const layer of layers) {
    layer.remove();
    if (isPlaced() && exposures.size) layer.addTo(map);
  }
}

function add(triggers) {
  const fresh = [];
  let changed = !exposures.size;
  for (const { camera, gps_s, state, place, footprint } of triggers) {
    newest_s = Math.max(newest_s, gps_s);
    const key = `${gps_s} ${camera}`;
    if (!place || exposures.get(key)?.state === state) continue;
    changed ||= exposures.has(key);
    const reach = Math.max(0, ...(footprint ?? []).map(([east, north]) => Math.hypot(east - place[0], north - place[1])));
    fresh.push({ state, place, footprint, reach });
    exposures.set(key, fresh.at(-1));
  }
  if (exposures.size > MOST_EXPOSURES) [exposures, changed] = [new Map([...exposures].slice(-MOST_EXPOSURES / 2)), true];
  if (changed) repaint();
  else for (const layer of layers) layer.paintMore(fresh);
}

async function fetchPages() {
  const mine = epoch;
  for (let since_gps_s = Math.max(0, newest_s - LATE_S); ; ) {
    const { ok, triggers, more } = await ask("triggers", { since_gps_s });
    if (mine !== epoch) return;
    if (!ok) return setTimeout(load, RETRY_MS);
    add(triggers);
    const last_s = triggers.at(-1)?.gps_s - 1e-3; // two cameras may share an instant
    if (!more || !(last_s > since_gps_s)) return;
    since_gps_s = last_s;
  }
}

async function load() {
  due = true;
  if (fetching) return;
  fetching = true;
  while (due) {
    due = false;
    await fetchPages();
  }
  fetching = false;
}

function reload() {
  [exposures, newest_s, epoch] = [new Map(), 0, epoch + 1];
  repaint();
  load();
}

function makeCamera([camera]) {
  const fire = element("button", { className: "control live-only", onclick: () => command("fire", { camera }) }, "Fire");
  return element("div", { className: "line" }, element("b", {}, "▣"), element("div", {}, element("h2", {}, camera), element("p", { className: "figure" })), fire);
}

function updateCamera(node, [, counts]) {
  const faults = Object.entries(MARKS).filter(([state]) => counts[state]).map(([state, [sign]]) => `${sign} ${count(counts[state])} ${state}`);
  const totals = `${count(counts.fired)} fired · ${count(counts.exposed)} exposed`;
  setText(node.querySelector("p"), `${totals}\n${faults.join(" · ")}`);
}

export function startExposures() {
  for (const [pane, zIndex] of Object.entries({ exposures: 320, "exposure-faults": 560 })) map.createPane(pane).style.zIndex = zIndex;
  for (const event of ["resync", "frame"]) on(event, reload);
  on("placed", repaint);
  onChange((status) => status.revisions.triggers, load);
  on("status", (status) => showList(byId("frame-cameras"), Object.entries(status.triggers ?? {}), ([camera]) => camera, makeCamera, updateCamera));
}
