"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const atlas = new LayerMap(document.getElementById("map"));
const { map } = atlas;
const switches = document.getElementById("layers");

data.layers.forEach((layer, index) => atlas.setLayer(index, layer, false));
const frame = atlas.bounds();
map.fitBounds(frame, { padding: [45, 45], maxZoom: 19 });
data.layers.forEach((layer, index) => {
  atlas.showLayer(index, layer.shown);
  switches.prepend(atlas.switchFor(layer, layer.shown, (isOn) => atlas.showLayer(index, isOn)));
});
if (data.tiles) switches.append(atlas.addTiles(data.tiles));

for (const button of document.querySelectorAll("button[data-lat]")) {
  button.addEventListener("click", () => {
    atlas.showPlace(button.dataset, 19);
    map.getContainer().scrollIntoView({ block: "nearest" });
  });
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
