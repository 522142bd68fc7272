// The imagery on the map: the chosen view's mosaic over the backdrop, and what the server is asked to send.

import { get, unpack } from "./api.js";
import { byId, isPressed, setPressed } from "./dom.js";
import { bindKey } from "./keys.js";
import { sendInterest } from "./live.js";
import { isPlaced, map } from "./map.js";
import { imagingOfView, isViewing, on, onChange, state } from "./state.js";
import { CanvasTiles, TILE_PX } from "./tiles.js";

const mosaic = new CanvasTiles({ className: "mosaic", zIndex: 2, maxNativeZoom: 0, load: loadMosaic });
const backdrop = new CanvasTiles({ className: "backdrop", zIndex: 1, opacity: 0.7, load: loadBackdrop });

async function fetchTile(level, col, row) {
  const response = await get(`tile/${encodeURIComponent(state.view)}/${level}/${col}/${row}`);
  return response.status === 204 ? null : unpack(await response.arrayBuffer());
}

/** On the ground, a piece of the overview stands in until the fine tile has come over the radio. */
async function loadMosaic(level, col, row) {
  const tile = await fetchTile(level, col, row);
  const { overview_level } = imagingOfView();
  if (tile || !state.readOnly || !(level < overview_level)) return tile;
  const parts = 2 ** (overview_level - level);
  const coarse = await fetchTile(overview_level, Math.floor(col / parts), Math.floor(row / parts));
  const offset = (index) => (index / parts - Math.floor(index / parts)) * TILE_PX;
  return coarse && { ...coarse, version: -1, crop: [offset(col), offset(row), TILE_PX / parts] };
}

async function loadBackdrop(level, col, row) {
  const response = await get(`backdrop/${level}/${col}/${row}`);
  return response.status === 204 ? null : { image: await response.blob() };
}

/** Bounds are whole tiles, so that they change seldom while the map follows the aircraft. */
function tellInterest() {
  if (!state.view) return;
  const waterfalls = ["raw", "tone"].includes(document.body.dataset.tab) && !isViewing();
  if (!isPlaced()) return sendInterest({ view: state.view, level: imagingOfView().top_level ?? 8, bounds: null, waterfalls });
  const level = -Math.min(Math.round(map.getZoom()), mosaic.options.maxNativeZoom) || 0;
  const span = (TILE_PX * 2 ** level * state.frame.gsd_m) / state.frame.unit_m;
  const seen = map.getBounds();
  const low = [seen.getWest(), seen.getSouth()].map((edge) => (Math.floor(edge / span) - 0.5) * span);
  const high = [seen.getEast(), seen.getNorth()].map((edge) => (Math.ceil(edge / span) + 0.5) * span);
  sendInterest({ view: state.view, level, bounds: [...low, ...high], waterfalls });
}

function showLayers() {
  const show = (layer, shown) => (shown && isPlaced() ? layer.addTo(map) : layer.remove());
  show(mosaic, state.view && state.frame && !state.frame.provisional);
  show(backdrop, !byId("backdrop").hidden && isPressed(byId("backdrop")));
  tellInterest();
}

/** An overloaded daemon draws no fine tiles, and magnified ones are better than none. */
function setFinestLevel(status) {
  const finest = status.state === "recording" ? (status.imaging.finest_level ?? 0) : 0;
  if (-finest === mosaic.options.maxNativeZoom) return;
  mosaic.remove().options.maxNativeZoom = -finest;
  showLayers();
}

function toggleBackdrop() {
  setPressed(byId("backdrop"), !isPressed(byId("backdrop")));
  showLayers();
}

export function startMosaic() {
  on("hello", (hello) => (byId("backdrop").hidden = !hello.backdrop));
  for (const event of ["hello", "frame", "placed", "tab"]) on(event, showLayers);
  on("view", () => {
    mosaic.remove();
    showLayers();
  });
  on("tile", (tile) => tile.view === state.view && mosaic.receive(tile));
  on("status", setFinestLevel);
  on("resync", () => mosaic.refresh());
  onChange((status) => [imagingOfView().since, status.imaging.restarts, status.state], () => mosaic.refresh());
  map.on("moveend", tellInterest);
  byId("backdrop").onclick = toggleBackdrop;
  bindKey("b", "Backdrop on or off", toggleBackdrop);
}
