"use strict";
// Users' text reaches the page only through textContent: Leaflet takes a string for HTML.
const MOST_LABELS = 120;
const data = JSON.parse(document.getElementById("data").textContent);
const map = L.map("map", { maxZoom: 22, zoomSnap: 0.25, renderer: L.canvas({ tolerance: 2 }) });
const backdrop = map.createPane("backdrop");
backdrop.style.zIndex = 300;
backdrop.style.opacity = data.tiles ? 0.55 : 1;
const backdropRenderer = L.canvas({ pane: "backdrop" });
const frame = L.latLngBounds([]);

function textElement(text) {
  const element = document.createElement("span");
  element.textContent = text;
  return element;
}

function buildLayer(layer) {
  const shapes = L.featureGroup();
  const labels = [];
  for (const { style, items } of layer.groups) {
    const look = {
      stroke: Boolean(style.line),
      color: style.line,
      weight: style.width,
      dashArray: style.dashed ? "7 5" : null,
      fill: Boolean(style.fill),
      fillColor: style.fill,
      fillOpacity: style.opacity,
      radius: style.radius,
      smoothFactor: 0, // or a shape smaller than a pixel vanishes
      ...(layer.isBackdrop && { renderer: backdropRenderer }),
    };
    for (const item of items) {
      const options = { ...look, interactive: Boolean(item.note) };
      const pointToLayer = (_, place) => L.circleMarker(place, options);
      const shape = L.GeoJSON.geometryToLayer(item.geometry, { ...options, pointToLayer });
      if (item.note) shape.bindTooltip(() => textElement(item.note), { sticky: true });
      if (item.label) labels.push({ place: shape.getLatLng(), text: item.label, style });
      shapes.addLayer(shape);
    }
  }
  if (layer.framesView) frame.extend(shapes.getBounds());
  return { shapes, labels };
}

const layers = data.layers.map(buildLayer);
const labelMarkers = L.layerGroup().addTo(map);
const tiles = data.tiles && L.tileLayer(data.tiles.url, {
  attribution: data.tiles.attribution,
  maxNativeZoom: 19,
  maxZoom: 22,
});

function drawLabels() {
  labelMarkers.clearLayers();
  const view = map.getBounds();
  for (const layer of layers.filter((each) => map.hasLayer(each.shapes))) {
    const inView = layer.labels.filter((label) => view.contains(label.place));
    if (inView.length > MOST_LABELS) continue;
    for (const { place, text, style } of inView) {
      const html = textElement(text);
      html.style.color = style.fill === "#ffffff" ? style.line : style.fill;
      const icon = L.divIcon({ html, className: "label", iconSize: [0, 0] });
      labelMarkers.addLayer(L.marker(place, { icon, interactive: false, keyboard: false }));
    }
  }
}

// A canvas paints in the order of adding, so all layers are added again, bottom first.
function drawLayers() {
  const isOn = (value) => document.querySelector(`#layers input[value="${value}"]`).checked;
  layers.forEach((layer, index) => {
    layer.shapes.remove();
    if (isOn(index)) layer.shapes.addTo(map);
  });
  if (tiles) isOn("tiles") ? tiles.addTo(map) : tiles.remove();
  drawLabels();
}

function addPositionReadout() {
  const readout = L.DomUtil.create("div", "position");
  Object.assign(L.control({ position: "topright" }), { onAdd: () => readout }).addTo(map);
  map.on("mousemove click", ({ latlng }) => {
    const { lat, lng } = latlng.wrap();
    readout.textContent = `${lat.toFixed(6)}, ${lng.toFixed(6)}`;
  });
}

function showPlace({ lat, lon }) {
  const turns = Math.round((frame.getCenter().lng - Number(lon)) / 360);
  map.setView([Number(lat), Number(lon) + 360 * turns], 19);
  map.getContainer().scrollIntoView({ block: "nearest" });
}

map.fitBounds(frame, { padding: [45, 45], maxZoom: 19 });
map.attributionControl.setPrefix("Leaflet");
L.control.scale({ imperial: false }).addTo(map);
addPositionReadout();
drawLayers();
map.on("moveend", drawLabels);
document.getElementById("layers").addEventListener("change", drawLayers);
for (const button of document.querySelectorAll("button[data-lat]")) {
  button.addEventListener("click", () => showPlace(button.dataset));
}
// Paper has another size than the screen.
matchMedia("print").addEventListener("change", () => {
  const view = map.getBounds();
  map.invalidateSize({ animate: false });
  map.fitBounds(view.contains(frame) ? frame : view, {
    padding: [20, 20],
    animate: false,
  });
});
