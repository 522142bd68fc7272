// One view's picture of a surveyed point, north up.
// An offset is [east, north] of the predicted place, in metres. The server turns it into a raw line and pixel.

import { get } from "./api.js";
import { element, setText } from "./dom.js";
import { fixed } from "./format.js";

const ZOOMS = { least: 0.5, most: 48 }; // screen pixels to a raw one
const MOST_CELLS = 1024; // along a picture's side, as the server allows
const CELLS_PER_PIXEL = 3; // a finer picture would show nothing more
const SETTLE_MS = 150;
const DRAG_PX = 4; // a press that moves less is a click
const NUDGE = { fine: 0.1, coarse: 1 }; // raw pixels
const PAN_PX = 40;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const limitZoom = (zoom) => Math.min(ZOOMS.most, Math.max(ZOOMS.least, zoom));

function outline(pen, colour, path) {
  pen.beginPath();
  path();
  Object.assign(pen, { strokeStyle: "#000b", lineWidth: 4 }).stroke();
  Object.assign(pen, { strokeStyle: colour, lineWidth: 2 }).stroke();
}

export class Chip {
  /** `save` is given each new offset, or null once there is none, and promises whether it was stored. */
  constructor(point, { strip, view, pixel_m, inside, likely_m, offset_m }, zoom, save) {
    Object.assign(this, { key: { point, strip, view }, pixel_m, inside, zoom, save });
    this.offset = this.stored = offset_m?.every(Number.isFinite) ? offset_m : null;
    this.centre = this.offset ?? likely_m;
    this.canvas = element("canvas", { tabIndex: 0, ariaLabel: `${point} in ${strip}, ${view}` });
    this.verdict = element("p");
    this.remove = element("button", { onclick: () => this.put(null) }, "Remove");
    const back = element("button", { onclick: () => this.look([0, 0]), title: "Go to the predicted place" }, "Predicted");
    const foot = element("div", { className: "foot" }, this.verdict, back, this.remove);
    this.node = element("div", { className: "chip" }, element("h2", {}, `${strip} · ${view}`), this.canvas, foot);
    this.listen();
    this.watcher = new ResizeObserver(() => this.look(this.centre));
    this.watcher.observe(this.canvas);
  }

  close() {
    this.watcher.disconnect();
    clearTimeout(this.timer);
    this.request?.abort();
  }

  get screen_m() {
    return this.pixel_m / this.zoom;
  }

  /** The offset that is shown so many screen pixels from another. */
  beside([east, north], [right, down], times = 1) {
    return [east + right * times * this.screen_m, north - down * times * this.screen_m];
  }

  /** Screen pixels from the middle of the canvas, as all places on it are given here. */
  toScreen([east, north]) {
    return [(east - this.centre[0]) / this.screen_m, (this.centre[1] - north) / this.screen_m];
  }

  pointerOf({ clientX, clientY }) {
    const { x, y, width, height } = this.canvas.getBoundingClientRect();
    return [clientX - x - width / 2, clientY - y - height / 2];
  }

  /** It shows at once, and goes back if it could not be stored. */
  async put(offset) {
    if (offset === this.offset) return;
    this.offset = offset;
    this.draw();
    if (await this.save(this.key, offset)) this.stored = offset;
    else if (this.offset === offset) this.offset = this.stored;
    this.draw();
  }

  look(centre) {
    this.centre = centre;
    this.draw();
    clearTimeout(this.timer);
    this.node.ariaBusy = true;
    this.request?.abort();
    this.timer = setTimeout(() => this.fetch(), this.request ? SETTLE_MS : 0);
  }

  /** What is shown at `about` stays there. Without it, the placement comes to the middle. */
  magnify(factor, about) {
    const held = about ? this.beside(this.centre, about) : (this.offset ?? this.centre);
    this.zoom = limitZoom(this.zoom * factor);
    this.look(about ? this.beside(held, about, -1) : held);
  }

  /** Only what is in sight, so that the contrast suits it. */
  async fetch() {
    const { width, height } = this.canvas.getBoundingClientRect();
    if (!width || !height) return;
    const cell_px = Math.max(1, this.zoom / CELLS_PER_PIXEL, Math.max(width, height) / (MOST_CELLS - 1));
    const [columns, rows] = [width, height].map((side) => Math.ceil(side / cell_px));
    const [centre, cell_m] = [this.centre, cell_px * this.screen_m];
    const query = new URLSearchParams({ ...this.key, east_m: centre[0], north_m: centre[1], cell_m, columns, rows });
    const { signal } = (this.request = new AbortController());
    const picture = await get(`chip?${query}`, { signal })
      .then(async (reply) => ({ image: await createImageBitmap(await reply.blob()), centre, cell_m }))
      .catch((error) => ({ failure: `▲ No picture: ${error.message}` }));
    if (signal.aborted) return;
    this.picture = picture;
    this.node.ariaBusy = false;
    this.draw();
  }

  draw() {
    const { width, height } = this.canvas.getBoundingClientRect();
    if (!width || !height) return;
    const sharp = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
    const pen = Object.assign(this.canvas, sharp).getContext("2d");
    pen.setTransform(sharp.width / width, 0, 0, sharp.height / height, sharp.width / 2, sharp.height / 2);
    if (this.picture?.image) {
      const { image, centre, cell_m } = this.picture;
      const [[x, y], [wide, high]] = [this.toScreen(centre), [image.width, image.height].map((cells) => (cells * cell_m) / this.screen_m)];
      Object.assign(pen, { imageSmoothingQuality: "high" }).drawImage(image, x - wide / 2, y - high / 2, wide, high);
    }
    this.drawMarks(pen);
    this.remove.disabled = !this.offset;
    this.node.classList.toggle("placed", Boolean(this.offset));
    setText(this.verdict, this.picture?.failure ?? this.describe());
  }

  /** Both marks are open in the middle, to leave the target in sight. */
  drawMarks(pen) {
    outline(pen, "#19d3f3", () => pen.arc(...this.toScreen([0, 0]), 16, 0, 2 * Math.PI));
    if (!this.offset) return;
    const [x, y] = this.toScreen(this.offset);
    outline(pen, "#ff4fd8", () => {
      for (const [right, down] of Object.values(ARROWS)) {
        pen.moveTo(x + 5 * right, y + 5 * down);
        pen.lineTo(x + 26 * right, y + 26 * down);
      }
    });
  }

  describe() {
    if (!this.offset) return this.inside ? "Not placed" : "Predicted outside";
    const digits = this.pixel_m < 0.05 ? 3 : 2;
    const [east, north] = this.offset.map((m, axis) => `${fixed(Math.abs(m), digits)} m ${["EW", "NS"][axis][Number(m < 0)]}`);
    return `${fixed(Math.hypot(...this.offset) / this.pixel_m, 1)} px off\n${east}, ${north}`;
  }

  listen() {
    const { canvas } = this;
    let press = null;
    canvas.onpointerdown = (event) => {
      press = event.isPrimary && event.button === 0 ? { at: this.pointerOf(event), centre: this.centre, dragged: false } : null;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!press) return;
      const moved = this.pointerOf(event).map((value, axis) => value - press.at[axis]);
      press.dragged ||= Math.hypot(...moved) > DRAG_PX;
      if (press.dragged) this.look(this.beside(press.centre, moved, -1));
    };
    canvas.onpointerup = () => {
      if (press && !press.dragged && this.picture?.image) this.put(this.beside(this.centre, press.at));
      press = null;
    };
    canvas.onpointercancel = () => (press = null);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.magnify(2 ** -Math.max(-0.5, Math.min(0.5, event.deltaY / (event.deltaMode ? 6 : 200))), this.pointerOf(event));
    };
    canvas.onkeydown = (event) => {
      const arrow = ARROWS[event.key];
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (arrow && this.offset) this.put(this.beside(this.offset, arrow, this.zoom * NUDGE[event.shiftKey ? "coarse" : "fine"]));
      else if (arrow) this.look(this.beside(this.centre, arrow, PAN_PX));
      else if (event.key === "Enter") this.put(this.offset ?? this.centre);
      else if (["Delete", "Backspace"].includes(event.key)) this.put(null);
      else return;
      event.preventDefault();
    };
  }
}
