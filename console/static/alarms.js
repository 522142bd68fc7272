// Alarms and their sound. The daemon keeps what is acknowledged, so all consoles agree.

import { command } from "./api.js";
import { byId, element, setPressed, setText, showList } from "./dom.js";
import { duration } from "./format.js";
import { bindKey } from "./keys.js";
import { on, state } from "./state.js";

const LABELS = { critical: "✖ CRITICAL", warning: "▲ WARNING" };

let audio = null;
let sounding = localStorage.getItem("sound") === "on";

function makeAlarm({ id }) {
  const button = element("button", { className: "control", onclick: () => command("acknowledge", { id }) }, "Acknowledge");
  return element("div", {}, element("b"), element("p"), button);
}

function show({ alarms, past_alarms, uptime_s }) {
  const past = past_alarms.map((alarm) => ({ ...alarm, past: true }));
  const all = [...alarms.filter((alarm) => !alarm.acknowledged), ...past, ...alarms.filter((alarm) => alarm.acknowledged)];
  showList(byId("alarms"), all, (alarm) => `${alarm.id} ${alarm.past}`, makeAlarm, (node, alarm) => {
    const [label, text, button] = node.children;
    node.className = `alarm ${alarm.severity} ${alarm.past ? "past" : ""} ${alarm.acknowledged ? "acknowledged" : ""}`;
    setText(label, alarm.past ? `Over · ${duration(uptime_s - alarm.since_s)}` : LABELS[alarm.severity]);
    label.title = alarm.past ? "The cause has gone. It began this long ago." : "";
    setText(text, alarm.text);
    button.hidden = Boolean(alarm.acknowledged);
  });
}

function beep(times, pitch_hz) {
  if (audio?.state !== "running") return;
  for (let index = 0; index < times; index++) {
    const tone = new OscillatorNode(audio, { frequency: pitch_hz, type: "triangle" });
    tone.connect(audio.destination);
    tone.start(audio.currentTime + index * 0.22);
    tone.stop(audio.currentTime + index * 0.22 + 0.14);
  }
}

function sound() {
  if (!sounding || !state.status) return;
  const waiting = [...state.status.alarms, ...state.status.past_alarms].filter((alarm) => !alarm.acknowledged);
  if (!state.live || waiting.some((alarm) => alarm.severity === "critical")) beep(3, 1100);
  else if (waiting.length) beep(1, 660);
}

/** A browser stays mute until the first touch or key, and the button must not promise otherwise. */
function showSound() {
  setPressed(byId("sound"), sounding);
  setText(byId("sound"), !sounding ? "Sound off" : audio ? "Sound on" : "Tap for sound");
}

function unmute() {
  if (sounding) audio ??= new AudioContext();
  showSound();
}

function toggleSound() {
  sounding = !sounding || !audio;
  localStorage.setItem("sound", sounding ? "on" : "off");
  unmute();
  if (sounding) audio.resume().then(() => beep(1, 660));
}

export function startAlarms() {
  on("status", show);
  byId("sound").onclick = toggleSound;
  for (const gesture of ["click", "keyup"]) addEventListener(gesture, unmute);
  bindKey("a", "Acknowledge all alarms", () => command("acknowledge"), { control: true });
  bindKey("m", "Sound on or off", toggleSound);
  showSound();
  setInterval(sound, 2000);
}
