// The map itself: its frame, its buttons and the coordinates under the pointer.
// Leaflet's "latitude" is the north, and its "longitude" the east, of the map's CRS.

import { get } from "./api.js";
import { byId, isPressed, setPressed, setText, toast } from "./dom.js";
import { metres } from "./format.js";
import { bindKey, describeKey } from "./keys.js";
import { emit, imagingOfView, isViewing, on, state } from "./state.js";
import { TILE_PX } from "./tiles.js";

const MOST_MAGNIFIED = 4; // doublings past the native pixel
const LEAD = 0.22; // of the map's size
const LEAD_EASING = 0.03; // for each position, so that yaw does not swing the map
const TOP_TILE_M = 20_000;
const FIRST_PIXEL_M = 2; // of the screen, until the swath's width is known

export const map = L.map("map", { crs: L.CRS.Simple, zoomControl: false, attributionControl: false, fadeAnimation: false });

let frame = null;
let lead = null;
let placed = false;
let zoomChosen = false;
let zooming = false;

export const isPlaced = () => placed;
export const setFollowing = (following) => setPressed(byId("follow"), following);

function place(centre, zoom) {
  map.setView(centre, zoom, { reset: true });
  if (placed) return;
  placed = true;
  byId("map-empty").hidden = true;
  L.control.scale({ imperial: false, maxWidth: 160 }).addTo(map);
  emit("placed");
}

/** The aircraft is kept ahead of the centre, because what there is to see lies behind it. */
export function follow(position, heading_deg) {
  const heading = (heading_deg * Math.PI) / 180;
  const wanted = heading_deg == null ? L.point(0, 0) : L.point(Math.sin(heading), -Math.cos(heading)).multiplyBy(LEAD);
  lead = lead ? lead.add(wanted.subtract(lead).multiplyBy(LEAD_EASING)) : wanted;
  if (!placed) place(position, Math.round(Math.log2(frame.gsd_m / FIRST_PIXEL_M)));
  else if (isPressed(byId("follow")) && !zooming) {
    map.panTo(map.unproject(map.project(position).subtract(map.getSize().scaleBy(lead))), { animate: false });
  }
}

function setFrame(next) {
  const before = frame;
  const centre = placed && map.getCenter();
  const zoom = placed && Math.round(map.getZoom() + Math.log2(next.gsd_m / before.gsd_m));
  const scale = next.unit_m / next.gsd_m;
  frame = next;
  map.options.crs = L.extend({}, L.CRS.Simple, {
    transformation: new L.Transformation(scale, 0, -scale, 0),
    distance: (from, to) => L.CRS.Simple.distance(from, to) * next.unit_m,
  });
  map.options.minZoom = -Math.ceil(Math.log2(TOP_TILE_M / TILE_PX / next.gsd_m));
  map.options.maxZoom = MOST_MAGNIFIED;
  if (placed) place(centre, zoom);
}

/** Show all that is mapped of the chosen view. False if nothing is. */
async function fit() {
  const extent = await get(`extent/${encodeURIComponent(state.view)}`).then((reply) => reply.json(), () => null);
  if (!extent?.bounds || !frame) return false;
  const [west, south, east, north] = extent.bounds;
  const bounds = L.latLngBounds([south, west], [north, east]);
  if (placed) setFollowing(false);
  else place(bounds.getCenter(), map.getMinZoom());
  map.fitBounds(bounds, { animate: false, maxZoom: 0 });
  return true;
}

/** Show a place of the operator's choice, even before there is a position. */
export function showBounds(bounds) {
  if (!frame) return;
  zoomChosen = true;
  setFollowing(false);
  if (!placed) place(bounds.getCenter(), map.getMinZoom());
  map.fitBounds(bounds, { animate: false, padding: [40, 40] });
}

/** Until the operator takes over: recorded strips fill the screen, and a live swath is a few hundred pixels wide. */
async function chooseFirstView() {
  const { overview_level } = imagingOfView();
  if (zoomChosen || !frame || overview_level == null) return;
  if (isViewing()) {
    const complete = state.status.imaging.map?.drawn === 1;
    if ((await fit()) && complete) zoomChosen = true;
  } else if (placed) {
    zoomChosen = true;
    map.setZoom(-overview_level, { animate: false });
  } else if (!state.live || !["good", "height_unknown"].includes(state.status.nav.state)) await fit();
}

function showPointer() {
  let pointer = null; // on the screen, where it stays when the map's corner moves
  let shown = null;
  for (const event of ["mousemove", "click"]) map.on(event, ({ originalEvent }) => (pointer = originalEvent));
  map.on("mouseout", () => (pointer = null));
  async function update() {
    const { lat: north, lng: east } = pointer ? map.mouseEventToLatLng(pointer) : map.getCenter();
    const grid = `${pointer ? "" : "Centre  "}E ${east.toFixed(1)}  N ${north.toFixed(1)}`;
    const pixel = `1 px = ${metres(frame.gsd_m / 2 ** map.getZoom())}`;
    if (grid + pixel === shown) return;
    const { lat_deg, lon_deg } = await (await get(`degrees?east=${east}&north=${north}`)).json();
    const angle = (deg, sides) => `${Math.abs(deg).toFixed(6)}° ${sides[Number(deg < 0)]}`;
    setText(byId("pointer"), `${grid}  ${frame.crs}\n${angle(lat_deg, "NS")}  ${angle(lon_deg, "EW")}  ${pixel}`);
    shown = grid + pixel;
  }
  const repeat = () => update().catch(() => setText(byId("pointer"), "")).finally(() => setTimeout(repeat, 200));
  repeat();
}

/** An alarm takes its row from the top of the map. The ground must not slide away under a finger that is drawing. */
function keepStill() {
  let before = byId("map").getBoundingClientRect();
  new ResizeObserver(() => {
    const now = byId("map").getBoundingClientRect();
    const onlyTop = placed && now.width === before.width && Math.abs(now.bottom - before.bottom) < 1;
    map.invalidateSize({ pan: !onlyTop });
    if (onlyTop) map.panBy([0, Math.round(now.top) - Math.round(before.top)], { animate: false });
    before = now;
  }).observe(byId("map"));
}

function offer(id, key, text, action) {
  byId(id).onclick = () => {
    if (!placed) return;
    zoomChosen = true;
    action();
  };
  bindKey(key, text, byId(id).onclick);
}

export function startMap() {
  on("frame", setFrame);
  on("placed", showPointer);
  const choose = () => chooseFirstView().finally(() => zoomChosen || setTimeout(choose, 500));
  choose();
  map.on("zoomanim", () => (zooming = true)).on("zoomend", () => (zooming = false));
  map.on("dragstart", () => setFollowing(false));
  map.on("keydown", ({ originalEvent }) => originalEvent.key.startsWith("Arrow") && setFollowing(false));
  for (const event of ["wheel", "pointerdown"]) byId("map").addEventListener(event, () => (zoomChosen ||= placed), { passive: true });
  keepStill();
  offer("zoom-in", "+", "Zoom in", () => map.zoomIn());
  offer("zoom-out", "-", "Zoom out", () => map.zoomOut());
  offer("native", "1", "Zoom to the native pixel", () => map.setZoom(0));
  offer("fit", "0", "Fit all that is mapped", async () => (await fit()) || toast("Nothing is mapped yet."));
  offer("follow", "f", "Follow the aircraft", () => setFollowing(!isPressed(byId("follow"))));
  describeKey("Arrows", "Move the map, when it has the focus");
}
