// The pilot's sketch: the plan's lines around the aircraft, track up.

import { distance } from "./format.js";
import { lookOf, plan } from "./plan.js";
import { on, state } from "./state.js";

const SIDE = 300; // of the canvas's shorter side, in the units drawn below
const RING = 110;
const RINGS_M = [100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000];
const AIRCRAFT = new Path2D("M0-18 13 14 0 7-13 14z");
const ARROW = new Path2D("M14 0-10 12-10-12z");

const canvas = document.querySelector("#sketch canvas");
const pen = canvas.getContext("2d");
let nav = null;

function stroke([from, to], strokeStyle, lineWidth, dashes) {
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.setLineDash(dashes);
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

/** The line to fly, with its run-in and an arrow at its start. */
function drawActive([start, end], colour) {
  const angle = Math.atan2(end[1] - start[1], end[0] - start[0]);
  stroke([start, [start[0] - 3 * SIDE * Math.cos(angle), start[1] - 3 * SIDE * Math.sin(angle)]], colour, 2, [4, 6]);
  stroke([start, end], colour, 7, []);
  pen.save();
  pen.translate(...start);
  pen.rotate(angle);
  Object.assign(pen, { fillStyle: colour }).fill(ARROW);
  pen.restore();
}

/** Without guidance it is blank. */
export function drawSketch(guidance) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((px) => Math.round(px * devicePixelRatio));
  Object.assign(canvas, { width, height });
  if (!guidance || nav?.east == null || !state.frame) return;
  const style = getComputedStyle(canvas);
  const [text, dim, faint, needle] = ["--text", "--dim", "--line", "--needle"].map((name) => style.getPropertyValue(name));
  const { reverse, track_deg, course_deg, cross_track_m, to_start_m } = guidance;
  const reach_m = Math.max(Math.hypot(cross_track_m, to_start_m), 5 * guidance.speed_m_s);
  const ring_m = RINGS_M.find((each) => each >= reach_m) ?? RINGS_M.at(-1);
  const convergence_deg = nav.heading_deg == null ? 0 : nav.grid_heading_deg - nav.heading_deg;
  const up = (((track_deg ?? course_deg) + convergence_deg) * Math.PI) / 180;
  const scale = (RING / ring_m) * state.frame.unit_m;
  const toSketch = ([east, north]) => {
    const [x, y] = [(east - nav.east) * scale, (north - nav.north) * scale];
    return [x * Math.cos(up) - y * Math.sin(up), -x * Math.sin(up) - y * Math.cos(up)];
  };
  const zoom = Math.min(width, height) / SIDE;
  pen.setTransform(zoom, 0, 0, zoom, width / 2, height * 0.58);
  pen.arc(0, 0, RING, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: faint, lineWidth: 1.5 }).stroke();
  for (const line of plan.lines) {
    const { kind } = lookOf(line);
    if (kind === "next") stroke(line.ends.map(toSketch), needle, 3, [12, 7]);
    else stroke(line.ends.map(toSketch), kind === "todo" ? dim : faint, 2, []);
  }
  const ends = plan.lines.find((line) => line.name === guidance.line)?.ends.map(toSketch);
  if (ends) drawActive(reverse ? ends.reverse() : ends, needle);
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: style.getPropertyValue("--panel"), fillStyle: text, lineWidth: 5, font: "600 18px system-ui, sans-serif" }).stroke(AIRCRAFT);
  pen.fill(AIRCRAFT);
  const caption = [`Ring ${distance(ring_m)}`, 8 - width / 2 / zoom, 22 - (height * 0.58) / zoom];
  pen.strokeText(...caption);
  pen.fillText(...caption);
}

export function startSketch() {
  on("nav", (message) => (nav = message));
}
