// Drawing and changing one feature. Taps add corners and handles move them, so a finger is enough.

import { command } from "./api.js";
import { byId, setText, toast } from "./dom.js";
import { bindKey, describeKey } from "./keys.js";
import { isPlaced, map, setFollowing } from "./map.js";
import { chooseTab } from "./panels.js";
import { emit } from "./state.js";

const FEWEST_CORNERS = { Point: 1, LineString: 2, Polygon: 3 };
const MOST_HANDLES = 300; // a longer outline, from another program, can be renamed or deleted only
const PROPERTIES = ["name", "class", "layer"];
const STROKE = { color: "#ff4fd8", weight: 3, dashArray: "8 6", interactive: false };

const form = byId("editor");
const sketch = L.layerGroup();
let draft = null; // {feature, type, corners, history}; corners is null if the shape cannot be changed

export const editedId = () => draft?.feature.id;

function cornersOf({ type, coordinates }) {
  const ring = { Point: () => [coordinates], LineString: () => coordinates, Polygon: () => coordinates[0].slice(0, -1) }[type]?.();
  return ring?.length <= MOST_HANDLES ? ring.map(([east, north]) => L.latLng(north, east)) : null;
}

function geometry() {
  const { type, corners, feature } = draft;
  if (!corners) return feature.geometry;
  const points = corners.map(({ lat, lng }) => [lng, lat]);
  if (type !== "Polygon") return { type, coordinates: type === "Point" ? points[0] : points };
  const holes = feature.geometry.coordinates?.slice(1) ?? [];
  return { type, coordinates: [[...points, points[0]], ...holes] };
}

function splice(index, removed, ...added) {
  draft.history.push([...draft.corners]);
  draft.corners.splice(index, removed, ...added);
  show();
}

/** A handle on a corner moves it (`removed` is 1), and one between corners makes a new one. */
function addHandle(at, index, removed, outline) {
  const icon = L.divIcon({ className: removed ? "handle" : "handle between", iconSize: [44, 44] });
  const handle = L.marker(at, { icon, draggable: true, keyboard: false, zIndexOffset: removed * 1000 }).addTo(sketch);
  handle.on("drag", () => outline.setLatLngs([...draft.corners.slice(0, index), handle.getLatLng(), ...draft.corners.slice(index + removed)]));
  handle.on("dragend", () => splice(index, removed, handle.getLatLng()));
  if (removed) handle.on("dblclick", () => splice(index, 1));
}

function show() {
  sketch.clearLayers();
  byId("map").classList.toggle("drawing", Boolean(draft));
  form.hidden = byId("crosshair").hidden = !draft;
  byId("shapes").hidden = Boolean(draft);
  if (!draft) return;
  const { type, corners, feature, history } = draft;
  const missing = corners ? FEWEST_CORNERS[type] - corners.length : 0;
  byId("save").disabled = missing > 0;
  byId("undo").disabled = !history.length;
  byId("erase").hidden = !feature.id;
  setText(byId("erase"), "Delete");
  setText(byId("editor-hint"), hint(missing));
  if (!corners) return void L.geoJSON(feature, { style: STROKE }).addTo(sketch);
  const outline = (type === "Polygon" && corners.length ? L.polygon : L.polyline)(corners, STROKE).addTo(sketch);
  corners.forEach((corner, index) => {
    addHandle(corner, index, 1, outline);
    const next = corners[index + 1] ?? (type === "Polygon" && corners[0]);
    if (next && feature.id) addHandle(L.latLngBounds(corner, next).getCenter(), index + 1, 0, outline);
  });
}

function hint(missing) {
  if (!draft.corners) return "This outline is too complex to change here.";
  if (draft.type === "Point") return "Tap the map to place the point.";
  return missing > 0 ? `Tap the map to add corners: at least ${missing} more.` : "Drag a corner to move it; tap it twice to remove it.";
}

function addCorner(at) {
  if (!draft?.corners || document.body.dataset.tab !== "draw") return;
  if (draft.type === "Point") splice(0, 1, at);
  else if (!draft.feature.id || draft.corners.length < FEWEST_CORNERS[draft.type]) splice(draft.corners.length, 0, at);
}

function setDraft(next) {
  draft = next;
  map.doubleClickZoom[draft ? "disable" : "enable"]();
  show();
  emit("editing");
}

export function edit(feature) {
  chooseTab("draw");
  setFollowing(false);
  sketch.addTo(map);
  for (const key of PROPERTIES) form.elements[key].value = feature.properties[key] ?? "";
  const corners = feature.id ? cornersOf(feature.geometry) : [];
  setDraft({ feature, type: feature.geometry.type, corners, history: [] });
}

/** A new feature takes the class and layer of the last one. */
function begin(type) {
  if (!isPlaced()) return toast("There is no map to draw on until the first position.");
  const properties = { class: form.elements.class.value, layer: form.elements.layer.value || "Notes" };
  edit({ type: "Feature", geometry: { type }, properties });
}

async function finish(cmd, fields) {
  if (form.inert) return;
  form.inert = true; // a second press must not make a twin
  const { ok } = await command(cmd, fields);
  form.inert = false;
  if (ok) setDraft(null);
}

function save(event) {
  event.preventDefault();
  const properties = Object.fromEntries(PROPERTIES.map((key) => [key, form.elements[key].value.trim()]));
  finish("draw", { feature: { ...draft.feature, geometry: geometry(), properties } });
}

function erase() {
  if (byId("erase").textContent === "Delete") setText(byId("erase"), "Press again to delete");
  else finish("erase", { id: draft.feature.id });
}

export function startEditor() {
  for (const button of byId("shapes").children) button.onclick = () => begin(button.dataset.shape);
  map.on("click", ({ latlng }) => addCorner(latlng));
  form.onsubmit = save;
  byId("erase").onclick = erase;
  byId("cancel").onclick = () => setDraft(null);
  byId("undo").onclick = () => {
    draft.corners = draft.history.pop();
    show();
  };
  addEventListener("keydown", (event) => event.key === "Escape" && draft && setDraft(null));
  bindKey("c", "While drawing: put a corner at the map's centre", () => draft && addCorner(map.getCenter()), { control: true });
  describeKey("Esc", "Give up the drawing", { control: true });
}
