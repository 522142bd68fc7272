// The socket, and the watch on its silence.

import { unpack } from "./api.js";
import { byId, setText } from "./dom.js";
import { duration } from "./format.js";
import { emit, on, state } from "./state.js";

const SILENT_MS = 1500;
const REDIAL_MS = 500;
const HUNG_MS = 6000; // a pulled cable closes no socket

let socket;
let interest = null;
let heardAt = 0;
let statusAt = performance.now();

export function sendInterest(wanted) {
  const text = JSON.stringify(wanted);
  if (text === interest) return;
  interest = text;
  if (socket.readyState === WebSocket.OPEN) socket.send(text);
}

function dial() {
  const address = new URL("api/live", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  heardAt = performance.now();
  socket = Object.assign(new WebSocket(address), {
    binaryType: "arraybuffer",
    onopen: () => interest && socket.send(interest),
    onclose: () => setTimeout(dial, REDIAL_MS),
    onmessage: ({ data }) => receive(typeof data === "string" ? JSON.parse(data) : unpack(data)),
  });
}

function receive(message) {
  heardAt = performance.now();
  const topic = message.topic.split("/")[0];
  if (topic === "status") return receiveStatus(message);
  if (topic === "frame") state.frame = message;
  emit(topic, message);
}

/** A ground station without a link offers the last status that it saved, marked `remembered`. */
function receiveStatus(status) {
  const before = state.status;
  if (status.remembered && before) return;
  const resync = !state.live || status.uptime_s < before.uptime_s || status.recording.flight !== before.recording.flight;
  state.status = status;
  if (!status.remembered) {
    statusAt = performance.now();
    setLive(true);
  }
  emit("status", status);
  if (resync) emit("resync");
}

function setLive(live) {
  if (live) byId("banner").hidden = true;
  if (live === state.live) return;
  state.live = live;
  document.body.classList.toggle("stale", !live);
  emit("live", live);
}

function advice() {
  if (socket.readyState !== WebSocket.OPEN) return "The console's server does not answer. Check swathd and the network.";
  return state.readOnly ? "Nothing from the aircraft. Check the link." : "The daemon is silent. Check that swathd runs.";
}

function watch() {
  const now = performance.now();
  if (now - heardAt > HUNG_MS && socket.readyState !== WebSocket.CLOSED) {
    Object.assign(socket, { onclose: null, onmessage: null }).close();
    dial();
  }
  if (now - statusAt < SILENT_MS) return;
  setLive(false);
  const stale = state.status ? " All figures are stale." : "";
  setText(byId("banner"), `✖ NO DATA for ${duration((now - statusAt) / 1000)}. ${advice()}${stale}`);
  byId("banner").hidden = false;
}

export function startLive() {
  on("hello", (hello) => {
    state.readOnly = hello.read_only;
    document.body.classList.toggle("read-only", hello.read_only);
  });
  dial();
  setInterval(watch, 100);
}
