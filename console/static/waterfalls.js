// The raw lines of each view, with histograms, saturation and sharpness.

import { byId, element, isPressed, setPressed, setText, showList } from "./dom.js";
import { fixed } from "./format.js";
import { bindKey } from "./keys.js";
import { chooseView } from "./panels.js";
import { on, state } from "./state.js";

const SILENT_MS = 2000;
const SATURATED = 0.01;
const SHARPEST = 0.6; // the end of the bar: perfect edges give 0.5
const CHANNELS = [["#e5484d", []], ["#30a46c", [6, 2]], ["#3e8bff", [2, 2]]]; // told apart by their dashes too

const cards = new Map();

class Card {
  shownAt = -Infinity;
  peak = 0;
  decoding = false;

  constructor(view) {
    this.picture = element("canvas", { className: "picture" });
    this.histogram = element("canvas", { className: "histogram", width: 192, height: 56, title: "Histogram, zero to full scale" });
    [this.saturation, this.sharpness] = [0, 1].map(() => element("b", { className: "figure" }, "–"));
    this.peakLabel = element("small", {}, "Sharpness");
    this.bar = element("div", { className: "bar" });
    const meters = [
      element("div", { className: "meter" }, element("small", {}, "Saturated"), this.saturation),
      element("div", { className: "meter sharpness" }, this.peakLabel, this.sharpness, this.bar),
    ];
    const footer = element("div", { className: "meters" }, this.histogram, ...meters);
    const properties = { className: "waterfall", onclick: () => chooseView(view) };
    this.node = element("div", properties, this.picture, element("h2", {}, view), footer);
    cards.set(view, this);
  }

  async show({ image, histograms, saturation, sharpness }) {
    if (this.decoding) return;
    this.decoding = true;
    const bitmap = await createImageBitmap(image).finally(() => (this.decoding = false));
    Object.assign(this.picture, { width: bitmap.width, height: bitmap.height }).getContext("2d").drawImage(bitmap, 0, 0);
    bitmap.close();
    this.shownAt = performance.now();
    this.drawHistograms(histograms);
    const saturated = saturation >= SATURATED;
    setText(this.saturation, saturation == null ? "–" : `${saturated ? "▲" : ""}${fixed(saturation * 100, saturated ? 0 : 1)}%`);
    this.saturation.parentNode.classList.toggle("warning", saturated);
    this.showSharpness(sharpness);
  }

  showSharpness(sharpness) {
    this.peak = Math.max(this.peak, sharpness ?? 0);
    setText(this.sharpness, fixed(sharpness, 3));
    setText(this.peakLabel, `Sharp · peak ${fixed(this.peak, 3)}`);
    this.bar.style.setProperty("--now", `${Math.min(sharpness / SHARPEST, 1) * 100}%`);
    this.bar.style.setProperty("--peak", `${Math.min(this.peak / SHARPEST, 1) * 100}%`);
  }

  /** Heights are square roots, so that a few clipped pixels still show. */
  drawHistograms(histograms) {
    const { width, height } = this.histogram;
    const pen = this.histogram.getContext("2d");
    const most = Math.max(1, ...histograms.flat());
    pen.clearRect(0, 0, width, height);
    histograms.forEach((counts, band) => {
      const [colour, dashes] = histograms.length === 3 ? CHANNELS[band] : ["#7d8b98", []];
      pen.beginPath();
      pen.moveTo(0, height);
      counts.forEach((count, bin) => pen.lineTo(((bin + 0.5) / counts.length) * width, height - Math.sqrt(count / most) * (height - 4)));
      pen.lineTo(width, height);
      Object.assign(pen, { strokeStyle: colour, fillStyle: `${colour}30`, lineWidth: 2 }).setLineDash(dashes);
      pen.fill();
      pen.stroke();
    });
  }
}

function showCards() {
  showList(byId("waterfalls"), Object.keys(state.status.views), String, (view) => new Card(view).node, (node, view) => {
    node.classList.toggle("chosen", view === state.view);
    node.classList.toggle("silent", !state.live || performance.now() - cards.get(view).shownAt > SILENT_MS);
  });
}

function enlarge() {
  setPressed(byId("enlarge"), !isPressed(byId("enlarge")));
  document.body.classList.toggle("enlarged", isPressed(byId("enlarge")));
}

const resetPeaks = () => cards.forEach((card) => (card.peak = 0));

export function startWaterfalls() {
  for (const event of ["status", "view", "live"]) on(event, showCards);
  on("waterfall", (message) => cards.get(message.topic.slice("waterfall/".length))?.show(message));
  byId("enlarge").onclick = enlarge;
  byId("reset-peaks").onclick = resetPeaks;
  bindKey("w", "Enlarge the waterfalls", enlarge);
  bindKey("p", "Reset the sharpness peaks", resetPeaks);
}
