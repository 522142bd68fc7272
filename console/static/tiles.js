// A Leaflet layer of canvases that are painted in place, so that a growing tile never flickers.
// Leaflet's zoom is minus the level; its x and y are the column and row.

export const TILE_PX = 256;

const RETRY_MS = 2000;
const MOST_FETCHES = 4; // of a browser's six connections: a slow map must leave one free to stop the recording

const waiting = [];
let fetching = 0;

function fetchMore() {
  while (fetching < MOST_FETCHES && waiting.length) {
    fetching++;
    waiting.shift()().finally(() => {
      fetching--;
      fetchMore();
    });
  }
}

/** An equal version replaces: a draft is followed by its exact copy. A tile without an image clears the canvas. */
async function paint(canvas, { version, image, mask }) {
  if (version < canvas.version) return;
  canvas.version = version;
  const mine = ++canvas.paints;
  const bitmaps = await Promise.all([image, mask].filter(Boolean).map((blob) => createImageBitmap(blob)));
  if (mine === canvas.paints) {
    const pen = canvas.getContext("2d");
    pen.clearRect(0, 0, TILE_PX, TILE_PX);
    bitmaps.forEach((bitmap, index) => {
      pen.globalCompositeOperation = index ? "destination-in" : "source-over";
      pen.drawImage(bitmap, 0, 0, TILE_PX, TILE_PX);
    });
  }
  for (const bitmap of bitmaps) bitmap.close();
}

/** The option `load("LEVEL/COL/ROW", signal)` gives a tile, or null where there is none. */
export const CanvasTiles = L.GridLayer.extend({
  options: { minZoom: -30, maxZoom: 30, updateWhenIdle: false, updateWhenZooming: false, keepBuffer: 1 },

  initialize(options) {
    L.setOptions(this, options);
    this.canvases = new Map();
    this.on("tileunload", ({ tile }) => {
      this.canvases.delete(tile.dataset.tile);
      tile.request?.abort();
    });
  },

  createTile({ x, y, z }, done) {
    const canvas = Object.assign(document.createElement("canvas"), { width: TILE_PX, height: TILE_PX, paints: 0 });
    canvas.dataset.tile = `${-z}/${x}/${y}`;
    this.canvases.set(canvas.dataset.tile, canvas);
    canvas.reveal = () => {
      canvas.reveal = null;
      done(null, canvas);
    };
    this.fetch(canvas);
    return canvas;
  },

  fetch(canvas) {
    canvas.version = -1;
    if (canvas.queued) return;
    canvas.queued = true;
    canvas.request?.abort();
    waiting.push(async () => {
      canvas.queued = false;
      if (this.canvases.get(canvas.dataset.tile) !== canvas) return;
      const { signal } = (canvas.request = new AbortController());
      try {
        const tile = await this.options.load(canvas.dataset.tile, signal);
        if (!signal.aborted) await this.show(canvas, { version: -1, ...tile });
      } catch {
        if (!signal.aborted) setTimeout(() => this.fetch(canvas), RETRY_MS);
      }
    });
    fetchMore();
  },

  async show(canvas, tile) {
    await paint(canvas, tile);
    if (canvas.isConnected) canvas.reveal?.();
  },

  receive(tile) {
    const canvas = this.canvases.get(`${tile.level}/${tile.col}/${tile.row}`);
    if (canvas) this.show(canvas, tile);
  },

  /** Fetch everything again. The old picture stays until the new one is there. */
  refresh() {
    for (const canvas of this.canvases.values()) this.fetch(canvas);
  },
});
