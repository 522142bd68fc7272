// Exposure, gain and line rate of the chosen view's camera.

import { command } from "./api.js";
import { byId, setPressed, setText } from "./dom.js";
import { on, state } from "./state.js";

const inputs = [...byId("camera").querySelectorAll("input")];
const isEdited = (input) => input.classList.contains("unsaved");
const chosen = () => state.status?.cameras?.find(({ views }) => views.includes(state.view));

function stateText(camera) {
  if (!camera.adjustable) return "This camera takes no commands.";
  if (!camera.connected) return "Not connected.";
  return camera.level === null ? "" : `Highlights at ${Math.round(100 * camera.level)}%`;
}

function show() {
  byId("tabs").querySelector('[data-tab="camera"]').hidden = !state.status?.cameras?.some((each) => each.adjustable);
  const camera = chosen();
  if (!camera) return;
  const usable = camera.adjustable && camera.connected;
  setText(byId("camera-title"), camera.views.join(", "));
  setText(byId("camera-state"), stateText(camera));
  setPressed(byId("auto-exposure"), camera.auto_exposure);
  byId("auto-exposure").disabled = !usable || camera.exposure_us === null;
  byId("camera-apply").disabled = !usable || !inputs.some(isEdited);
  for (const input of inputs) {
    const value = camera[input.name];
    const text = value === null ? "" : String(Number(value.toPrecision(6)));
    input.disabled = !usable || value === null;
    if (!isEdited(input) && input.value !== text) input.value = text;
  }
}

function forgetEdits() {
  for (const input of inputs) input.classList.remove("unsaved");
}

// Nothing is sent while typing: on the way to 800, an exposure of 8 would spoil lines.
async function apply(event) {
  event.preventDefault();
  const edited = inputs.filter((input) => isEdited(input) && input.value !== "");
  await command("camera", { view: state.view, ...Object.fromEntries(edited.map((input) => [input.name, input.valueAsNumber])) });
  forgetEdits();
}

export function startCamera() {
  for (const input of inputs) {
    input.oninput = () => {
      input.classList.add("unsaved");
      show();
    };
  }
  byId("camera").onsubmit = apply;
  byId("auto-exposure").onclick = () => command("camera", { view: state.view, auto_exposure: !chosen().auto_exposure });
  on("status", show);
  on("view", () => {
    forgetEdits();
    show();
  });
}
