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

async function loadMosaic(tile, signal) {
  const response = await get(`tile/${encodeURIComponent(state.view)}/${tile}`, { signal });
  return response.status === 204 ? null : unpack(await response.arrayBuffer());
}

async function loadBackdrop(tile, signal) {
  const response = await get(`backdrop/${tile}`, { signal });
  return response.status === 204 ? null : { image: await response.blob() };
}

/** Bounds are whole tiles, so that they change seldom while the map follows the aircraft. */
function tellInterest() {
  if (!state.view) return;
  const waterfalls = ["raw", "tone", "camera"].includes(document.body.dataset.tab) && !isViewing();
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
  for (const event of ["resync", "dropped"]) on(event, () => mosaic.refresh());
  onChange((status) => [imagingOfView().since, status.imaging.restarts, status.state], () => mosaic.refresh());
  map.on("moveend", tellInterest);
  byId("backdrop").onclick = toggleBackdrop;
  bindKey("b", "Backdrop on or off", toggleBackdrop);
}
