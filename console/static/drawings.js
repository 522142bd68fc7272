// The flight's drawings, on the map and listed by layer.

import { loader } from "./api.js";
import { byId, element, setPressed, setText, showList } from "./dom.js";
import { edit, editedId } from "./editor.js";
import { isPlaced, map, setFollowing } from "./map.js";
import { on, onChange, state } from "./state.js";

const COLOURS = ["#ff4fd8", "#19d3f3", "#ff8c2b", "#b6f23a", "#b69cff"];
const SIGNS = { Point: "●", LineString: "╱", Polygon: "⬠" };
const MOST_LABELS = 200; // beyond this a name shows only under the pointer

const drawn = L.layerGroup();
const hiddenLayers = new Set();
let features = [];

const layerOf = (feature) => feature.properties.layer ?? "";
const distinct = (key) => [...new Set(features.map((feature) => feature.properties[key] ?? ""))].sort();
const title = ({ properties }) => [properties.name, properties.class].filter(Boolean).join(" · ") || "Unnamed";

function showOnMap() {
  if (!isPlaced()) return;
  const layers = distinct("layer");
  drawn.clearLayers().addTo(map);
  for (const feature of features.filter((each) => !hiddenLayers.has(layerOf(each)) && each.id !== editedId())) {
    const style = { color: COLOURS[layers.indexOf(layerOf(feature)) % COLOURS.length], weight: 4, fillOpacity: 0.15 };
    const shape = L.geoJSON(feature, { style, pointToLayer: (_, at) => L.circleMarker(at, { radius: 10 }) });
    // Leaflet takes a string for HTML, so the label is a node.
    const label = element("span", {}, title(feature));
    shape.bindTooltip(label, { permanent: features.length <= MOST_LABELS, direction: "top", offset: [0, -6] });
    shape.on("click", (event) => {
      if (state.readOnly || document.body.dataset.tab !== "draw") return;
      L.DomEvent.stopPropagation(event);
      edit(feature);
    });
    drawn.addLayer(shape);
  }
}

function open(id) {
  const feature = features.find((each) => each.id === id);
  if (!isPlaced()) return;
  setFollowing(false);
  map.fitBounds(L.geoJSON(feature).getBounds(), { maxZoom: map.getZoom(), padding: [40, 40] });
  if (!state.readOnly) edit(feature);
}

function makeLayer(name) {
  const toggle = () => {
    if (!hiddenLayers.delete(name)) hiddenLayers.add(name);
    show();
  };
  const heading = element("div", { className: "row" }, element("h2", {}, name || "No layer"), element("button", { onclick: toggle }));
  return element("div", { className: "layer" }, heading, element("div", { className: "features" }));
}

function updateLayer(node, name) {
  const [toggle, shown] = [node.querySelector("button"), !hiddenLayers.has(name)];
  setPressed(toggle, shown);
  setText(toggle, shown ? "Shown" : "Hidden");
  showList(
    node.lastChild,
    features.filter((feature) => shown && layerOf(feature) === name),
    (feature) => feature.id,
    ({ id }) => element("button", { className: "feature", onclick: () => open(id) }),
    (button, feature) => setText(button, `${SIGNS[feature.geometry.type] ?? "◆"} ${title(feature)}`),
  );
}

function show() {
  showOnMap();
  showList(byId("layers"), distinct("layer"), String, makeLayer, updateLayer);
  showList(byId("classes"), distinct("class"), String, (name) => new Option(name));
  showList(byId("layer-names"), distinct("layer"), String, (name) => new Option(name));
}

export function startDrawings() {
  const load = loader("drawings", (reply) => {
    features = reply.features;
    show();
  });
  for (const event of ["resync", "frame"]) on(event, load);
  onChange((status) => status.revisions.drawings, load);
  for (const event of ["placed", "editing"]) on(event, showOnMap);
}
