// The anaglyph of a strip in `swathd view`. Leaflet's "longitude" is metres along the flight, its "latitude" to the left.

import { ask } from "./api.js";
import { byId, element, setText, toast } from "./dom.js";
import { startTheme } from "./theme.js";

const MOST_MAGNIFIED = 3; // doublings past the native pixel
const MAX_LEVEL = 14;
const LEAST_HEIGHT_PX = 200; // a long strip opens on a part, since all of it would be too thin to show depth
const RETRY_MS = 2000;
const SETTLE_MS = 80; // while the slider moves

const map = L.map("map", { crs: L.CRS.Simple, zoomControl: false, attributionControl: false, fadeAnimation: false });
const scale = L.control.scale({ imperial: false, maxWidth: 160 });

let pairs = [];
let pair = null;
let middle_m = 0; // the plane's height with the slider in its middle
let plane_m = 0;
let layers = []; // the newest last; those before it show until it has loaded
let settling;

const pause = () => new Promise((resolve) => setTimeout(resolve, RETRY_MS));
const chosen = () => ({ strip: byId("strip").value, left: pair.left, right: pair.right, height_m: plane_m });
const say = (text) => setText(byId("reason"), text);
const level = () => Math.max(0, -map.getZoom());

function bounds() {
  const [left, bottom, right, top] = pair.bounds_m;
  return L.latLngBounds([bottom, left], [top, right]);
}

function keepLayers(...kept) {
  for (const layer of layers) if (!kept.includes(layer)) layer.remove();
  layers = kept;
}

/** A tile fails if there is no ground in it, and also while the server is busy or gone. */
async function retry(layer, { tile, coords }) {
  const url = layer.getTileUrl(coords);
  const response = await fetch(url).catch(() => null);
  if (response?.status === 204 || !tile.isConnected) return;
  if (!response?.ok) toast((await response?.json().catch(() => null))?.error ?? "The server does not answer.");
  await pause();
  if (tile.isConnected) tile.src = url;
}

function draw() {
  const url = `api/anaglyph?${new URLSearchParams(chosen())}&level={level}&col={x}&row={y}`;
  const zooms = { minZoom: -MAX_LEVEL, maxNativeZoom: 0, maxZoom: MOST_MAGNIFIED };
  const layer = L.tileLayer(url, { ...zooms, level: ({ z }) => -z, className: "anaglyph" });
  layer.on("loading", () => (byId("busy").hidden = false));
  layer.on("load", () => {
    if (layer !== layers.at(-1)) return;
    keepLayers(layer);
    byId("busy").hidden = true;
  });
  layer.on("tileerror", (event) => retry(layer, event));
  keepLayers(...layers.slice(0, 1), layer);
  layer.addTo(map);
}

/** Ground at this height appears in the screen, and higher ground before it. */
function setPlane(height_m) {
  plane_m = Math.min(Math.max(Number(height_m.toFixed(2)), pair.planes_m[0]), pair.planes_m[1]);
  byId("height").value = plane_m;
  clearTimeout(settling);
  settling = setTimeout(draw, SETTLE_MS);
}

function centrePlane(height_m) {
  setPlane(height_m);
  middle_m = plane_m;
  byId("depth").value = 0;
}

async function focus() {
  const [asked, { lat: y_m, lng: x_m }] = [pair, map.getCenter()];
  byId("focus").disabled = true;
  const reply = await ask("focus", { ...chosen(), level: level(), x_m, y_m });
  byId("focus").disabled = false;
  if (pair !== asked) return;
  if (reply.height_m != null) centrePlane(reply.height_m);
  else toast(reply.error ?? "The two views show nothing alike here. Move to ground with more detail.");
}

function fit() {
  map.fitBounds(bounds(), { animate: false, maxZoom: 0 });
}

/** Another pair of the same strip keeps the place and the plane. */
function showPair() {
  const before = pair;
  const place = before && { centre: map.getCenter(), zoom: map.getZoom() };
  pair = pairs[byId("pair").selectedIndex];
  keepLayers();
  map.options.crs = L.extend({}, L.CRS.Simple, { transformation: new L.Transformation(1 / pair.gsd_m, 0, -1 / pair.gsd_m, 0) });
  map.options.minZoom = -MAX_LEVEL;
  map.options.maxZoom = MOST_MAGNIFIED;
  map.invalidateSize();
  const whole = Math.min(map.getBoundsZoom(bounds()), 0);
  const swath_px = (pair.bounds_m[3] - pair.bounds_m[1]) / pair.gsd_m;
  const first = Math.min(Math.max(whole + 1, Math.ceil(Math.log2(LEAST_HEIGHT_PX / swath_px))), 0);
  map.options.minZoom = Math.max(whole - 1, -MAX_LEVEL);
  const kept = place && bounds().contains(place.centre);
  map.setView(kept ? place.centre : bounds().getCenter(), kept ? place.zoom : first, { reset: true });
  scale.addTo(map);
  const course = pair.azimuth_deg == null ? "" : ` ${Math.round(pair.azimuth_deg) % 360}°`;
  setText(byId("legend"), `Red on the left eye · Flown${course} →`);
  centrePlane(before ? plane_m : pair.height_m);
}

async function showStrip() {
  const strip = byId("strip").value;
  history.replaceState(null, "", `#${encodeURIComponent(strip)}`);
  clearTimeout(settling);
  keepLayers();
  scale.remove();
  pair = null;
  document.body.classList.remove("showing");
  say(`Reading ${strip} …`);
  const reply = await ask("stereo", { strip });
  if (strip !== byId("strip").value) return;
  if (!reply.ok) {
    say(`Still reading ${strip}: ${reply.error}`);
    await pause();
    if (strip === byId("strip").value && !pair) showStrip();
    return;
  }
  say(reply.reason && `No stereo: ${reply.reason}.`);
  pairs = reply.pairs;
  if (!pairs.length) return;
  const name = ({ left, right, base_to_height }) => `${left} + ${right} (base ${base_to_height.toFixed(2)})`;
  byId("pair").replaceChildren(...pairs.map((each) => element("option", {}, name(each))));
  document.body.classList.add("showing");
  showPair();
}

async function start() {
  const [status, { strips }] = await Promise.all([ask("status"), ask("strips")]);
  if (status.ok && status.mode !== "view") {
    byId("strip").hidden = true;
    return say("Stereo is for recorded strips. Open them with: swathd view FLIGHT");
  }
  if (!strips) {
    say("The server does not answer.");
    return pause().then(start);
  }
  const hasViews = (strip) => Object.keys(strip.lines).length > 1;
  const first = strips.find(({ name }) => `#${encodeURIComponent(name)}` === location.hash) ?? strips.find(hasViews);
  byId("strip").append(...strips.map((strip) => new Option(strip.name, strip.name, false, strip === first)));
  showStrip();
}

startTheme();
byId("strip").onchange = showStrip;
byId("pair").onchange = showPair;
byId("depth").oninput = ({ target }) => setPlane(middle_m + (target.value * pair.gsd_m * 2 ** level()) / pair.base_to_height);
byId("height").onchange = ({ target }) => centrePlane(Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : pair.height_m);
byId("focus").onclick = focus;
byId("zoom-in").onclick = () => map.zoomIn();
byId("zoom-out").onclick = () => map.zoomOut();
byId("native").onclick = () => map.setZoom(0);
byId("fit").onclick = fit;
map.on("zoomend", () => {
  middle_m = plane_m; // the slider counts pixels of the picture as it is now drawn
  byId("depth").value = 0;
});
start();
