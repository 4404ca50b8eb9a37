// Drawing by taps, which works with a glove where dragging does not.

import { app, tell } from "./app.js";
import { atlas } from "./atlas.js";
import { button, h } from "./dom.js";

const SHAPES = {
  target: { noun: "target", colour: "#7a4a00" },
  no_fly: { noun: "no-fly zone", colour: "#c40000" },
  area: { noun: "flight area", colour: "#146c2e" },
};
const TAPS = {
  start: { call: "launch_at", hint: "Tap the launch point." },
  remove: { call: "remove_at", hint: "Tap inside the shape to remove." },
};
const sketch = L.layerGroup().addTo(atlas.map);
const renderer = L.svg({ pane: "markerPane" });
let [tool, corners, name] = [null, [], ""];

export function useTool(chosen) {
  [tool, corners, name] = [chosen, [], ""];
  atlas.map.doubleClickZoom[tool ? "disable" : "enable"]();
  atlas.map.getContainer().classList.toggle("drawing", Boolean(tool));
  redraw();
}

function redraw() {
  const look = { renderer, interactive: false, color: SHAPES[tool]?.colour, weight: 4 };
  sketch.clearLayers();
  if (corners.length) sketch.addLayer(L.polygon(corners, look));
  corners.forEach((corner) => sketch.addLayer(L.circleMarker(corner, { ...look, radius: 7, fillColor: "#fff", fillOpacity: 1 })));
  app.render();
}

async function finish() {
  if (await tell("draw", { role: tool, name, corners })) useTool(null);
}

atlas.map.on("click", async ({ latlng }) => {
  const { lat, lng } = latlng.wrap();
  if (tool in SHAPES) {
    corners.push([latlng.lat, latlng.lng]);
    redraw();
  } else if (tool && (await tell(TAPS[tool].call, { position: `${lat.toFixed(8)},${lng.toFixed(8)}` }))) {
    useTool(null);
  }
});

export function toolBar() {
  if (!tool) return null;
  const cancel = button("Cancel", () => useTool(null));
  if (tool in TAPS) return [h("p", {}, TAPS[tool].hint), cancel];
  const oninput = (event) => (name = event.target.value);
  return [
    h("p", {}, `Tap each corner of the ${SHAPES[tool].noun}.`),
    h("input", { value: name, oninput, placeholder: "Name", "aria-label": "Name", maxlength: 200 }),
    button("Back", () => corners.pop() && redraw(), { disabled: !corners.length }),
    cancel,
    button("Finish", finish, { class: "primary", disabled: corners.length < 3 }),
  ];
}
