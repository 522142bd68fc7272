// The record button: a press starts a strip, and only a long hold stops it.

import { command } from "./api.js";
import { byId, setText, toast } from "./dom.js";
import { duration, lastPart } from "./format.js";
import { describeKey, isTyping } from "./keys.js";
import { isViewing, on, state } from "./state.js";

const HOLD_MS = 1200;

const button = byId("record");
let press = null; // what the press under way began as: "start" or "stop"
let holdTimer;
let pending = null; // the command that awaits its answer

const isRecording = () => state.status?.state === "recording";
const isSpoiled = () => isRecording() && state.status.alarms.some((alarm) => alarm.severity === "critical");

function labels() {
  if (!state.live) return ["No data", "Recording state unknown"];
  if (pending) return [pending === "start" ? "Starting…" : "Closing…", ""];
  if (state.status.state === "starting") return ["Record", "swathd is still starting"];
  if (!isRecording()) return ["Record", "Not recording · press to start"];
  const { strip, seconds } = state.status.recording;
  return [`${isSpoiled() ? "▲" : "●"} REC ${duration(seconds ?? 0)}`, press === "stop" ? "Keep holding to stop" : `${lastPart(strip)} · hold to stop`];
}

function show() {
  labels().forEach((text, index) => setText(button.children[index], text));
  setText(byId("recording-state"), isRecording() || !state.live ? labels()[0] : "Not recording");
  button.disabled = !state.live;
  button.classList.toggle("recording", isRecording());
  button.classList.toggle("spoiled", isSpoiled());
  button.classList.toggle("holding", press === "stop");
  document.title = !state.live ? "No data · swathd" : isRecording() ? "● REC · swathd" : "swathd";
}

async function send(cmd) {
  pending = cmd;
  cancel();
  await command(cmd);
  pending = null;
}

function begin() {
  if (press || pending || !state.live || state.readOnly || isViewing()) return;
  press = isRecording() ? "stop" : "start";
  if (press === "stop") holdTimer = setTimeout(() => send("stop"), HOLD_MS);
  show();
}

function cancel() {
  clearTimeout(holdTimer);
  press = null;
  show();
}

function release() {
  if (press === "start") return send("start");
  if (press === "stop") toast("Still recording. Hold the button to stop.");
  cancel();
}

function isRecordKey(event) {
  return event.key.toLowerCase() === "r" || (event.target === button && [" ", "Enter"].includes(event.key));
}

export function startRecord() {
  button.style.setProperty("--hold", `${HOLD_MS}ms`);
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId); // turbulence moves the finger
    begin();
  };
  button.onpointerup = release;
  button.onpointercancel = cancel;
  button.oncontextmenu = (event) => event.preventDefault();
  addEventListener("blur", cancel);
  addEventListener("keydown", (event) => isRecordKey(event) && !event.repeat && !isTyping(event) && begin());
  addEventListener("keyup", (event) => isRecordKey(event) && release());
  describeKey("R", "Start a strip; hold to stop it", { control: true });
  on("status", show);
  on("live", cancel);
  show();
}
