// The aircraft and its track.

import { loader } from "./api.js";
import { byId, element, setText } from "./dom.js";
import { fixed } from "./format.js";
import { follow, isPlaced, map } from "./map.js";
import { on, state } from "./state.js";

const LOST_MS = 2000;
const DRAW_EVERY_MS = 90;
const TRACK_EVERY_S = 1;
const MOST_POINTS = 10_000;

const symbol = element("img", { src: "static/aircraft.svg", alt: "Aircraft" });
const icon = L.divIcon({ className: "aircraft", html: symbol, iconSize: [48, 48] });
const marker = L.marker([0, 0], { icon, interactive: false, keyboard: false });
const strokes = [{ color: "#000", weight: 4, opacity: 0.35 }, { color: "#ffd23c", weight: 2 }];
const lines = strokes.map((stroke) => L.polyline([], { ...stroke, interactive: false }));

let track = []; // of [gps_s, east, north]
let drawnAt = 0;
let lostTimer;

function drawTrack() {
  if (!isPlaced()) return;
  if (track.length > MOST_POINTS) track = track.filter((_, index) => index % 2 === 0);
  const points = track.map(([, east, north]) => [north, east]);
  for (const line of lines) line.setLatLngs(points).addTo(map);
}

function markLost(lost) {
  marker.getElement()?.classList.toggle("lost", lost);
  if (lost) setText(byId("attitude"), "");
}

function show({ gps_s, east, north, grid_heading_deg, heading_deg, roll_deg, pitch_deg, height_m }) {
  if (east == null || !state.frame || performance.now() - drawnAt < DRAW_EVERY_MS) return;
  drawnAt = performance.now();
  follow([north, east], grid_heading_deg);
  marker.setLatLng([north, east]).addTo(map);
  symbol.style.rotate = `${grid_heading_deg ?? 0}deg`;
  const heading = heading_deg == null ? null : (heading_deg + 360) % 360;
  const angles = `Hdg ${fixed(heading, 0)}°  Roll ${fixed(roll_deg, 1)}°  Pitch ${fixed(pitch_deg, 1)}°`;
  setText(byId("attitude"), `${angles}  Height ${fixed(height_m, 0)} m`);
  markLost(false);
  clearTimeout(lostTimer);
  lostTimer = setTimeout(() => markLost(true), LOST_MS);
  if (Math.abs(gps_s - (track.at(-1)?.[0] ?? 0)) < TRACK_EVERY_S) {
    for (const line of lines) line.addLatLng([north, east]);
    return;
  }
  track.push([gps_s, east, north]);
  drawTrack();
}

export function startAircraft() {
  const replaceTrack = ({ points }) => {
    track = points;
    drawTrack();
  };
  const load = loader("track", replaceTrack, { since_gps_s: 0 });
  on("nav", show);
  on("placed", drawTrack);
  on("resync", load);
  on("frame", load);
}
