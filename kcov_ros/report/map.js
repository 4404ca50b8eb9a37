// The map of the report and of the station. It draws the layers of scene.py.
// Users' text reaches the page only through textContent: Leaflet takes a string for HTML.
class LayerMap {
  #slots = []; // from the bottom up
  #look;
  #backdrop;
  #labels;

  // `boldness` thickens lines and points. `tolerance` is how far off a tap may be, in pixels.
  constructor(element, { boldness = 1, tolerance = 2, readout = "topright" } = {}) {
    this.map = L.map(element, { maxZoom: 22, zoomSnap: 0.25, renderer: L.canvas({ tolerance }) });
    this.map.createPane("backdrop").style.zIndex = 300;
    this.#backdrop = L.canvas({ pane: "backdrop" });
    this.#labels = L.layerGroup().addTo(this.map);
    this.#look = (style) => ({
      stroke: Boolean(style.line),
      color: style.line,
      weight: style.width * boldness,
      dashArray: style.dashed ? "7 5" : null,
      fill: Boolean(style.fill),
      fillColor: style.fill,
      fillOpacity: style.opacity,
      radius: style.radius * boldness,
      smoothFactor: 0, // or a shape smaller than a pixel vanishes
    });
    this.map.attributionControl.setPrefix("Leaflet");
    L.control.scale({ imperial: false }).addTo(this.map);
    this.#addReadout(readout);
    this.map.on("moveend", () => this.#slots.forEach((slot) => this.#drawLabels(slot)));
  }

  // A hidden layer still counts for `bounds`, so the view can be set before anything is shown.
  setLayer(index, layer, isShown) {
    this.#slots[index]?.shapes.remove();
    if (this.#slots[index]) this.#labels.removeLayer(this.#slots[index].labelMarkers);
    this.#slots[index] = this.#build(layer);
    if (isShown) this.showLayer(index, true);
  }

  // A canvas paints in the order of adding, so the layers above are brought forward again.
  showLayer(index, isShown) {
    const slot = this.#slots[index];
    if (!slot) return;
    if (isShown) {
      slot.shapes.addTo(this.map);
      const above = this.#slots.filter((each, at) => at > index && this.map.hasLayer(each.shapes));
      above.forEach((each) => each.shapes.bringToFront());
    } else {
      slot.shapes.remove();
    }
    this.#drawLabels(slot);
  }

  // Returns its switch.
  addTiles({ url, attribution }) {
    const tiles = L.tileLayer(url, { attribution, maxNativeZoom: 19, maxZoom: 22 }).addTo(this.map);
    this.map.getPane("backdrop").style.opacity = 0.55;
    const toggle = (isOn) => (isOn ? tiles.addTo(this.map) : tiles.remove());
    return this.switchFor({ title: "Base map", legend: [] }, true, toggle);
  }

  // A check box with the layer's legend.
  switchFor({ title, legend }, isOn, onChange) {
    const [element, label, box, list] = ["div", "label", "input", "ul"].map((tag) => document.createElement(tag));
    Object.assign(box, { type: "checkbox", checked: isOn, onchange: () => onChange(box.checked) });
    const isPlain = legend.length === 1 && title.startsWith(legend[0][0]);
    label.append(box, ...(isPlain ? [LayerMap.#swatch(legend[0][1])] : []), title);
    for (const [key, style] of isPlain ? [] : legend) {
      list.appendChild(document.createElement("li")).append(LayerMap.#swatch(style), key);
    }
    element.append(label, list);
    return element;
  }

  bounds() {
    return this.#slots.reduce((all, slot) => (slot.frame ? all.extend(slot.frame) : all), L.latLngBounds([]));
  }

  // Across the antimeridian the layers' longitudes pass 180.
  near({ lat, lon }) {
    const bounds = this.bounds();
    const turns = bounds.isValid() ? Math.round((bounds.getCenter().lng - Number(lon)) / 360) : 0;
    return [Number(lat), Number(lon) + 360 * turns];
  }

  showPlace(place, zoom) {
    this.map.setView(this.near(place), zoom);
  }

  #build(layer) {
    const shapes = L.featureGroup();
    const labels = [];
    for (const { style, items } of layer.groups) {
      const look = { ...this.#look(style), ...(layer.isBackdrop && { renderer: this.#backdrop }) };
      for (const item of items) {
        const options = { ...look, interactive: Boolean(item.note) };
        const pointToLayer = (_, place) => L.circleMarker(place, options);
        const shape = L.GeoJSON.geometryToLayer(item.geometry, { ...options, pointToLayer });
        if (item.note) shape.bindTooltip(() => LayerMap.#text(item.note), { sticky: true });
        if (item.label) labels.push({ place: shape.getLatLng(), text: item.label, style });
        shapes.addLayer(shape);
      }
    }
    const frame = layer.framesView && layer.groups.length && shapes.getBounds();
    return { shapes, labels, frame, labelMarkers: L.layerGroup().addTo(this.#labels) };
  }

  #drawLabels({ shapes, labels, labelMarkers }) {
    const MOST_LABELS = 120;
    labelMarkers.clearLayers();
    if (!this.map.hasLayer(shapes)) return;
    const view = this.map.getBounds();
    const inView = labels.filter((label) => view.contains(label.place));
    for (const { place, text, style } of inView.length > MOST_LABELS ? [] : inView) {
      const html = LayerMap.#text(text);
      html.style.color = style.fill === "#ffffff" ? style.line : style.fill;
      const icon = L.divIcon({ html, className: "label", iconSize: [0, 0] });
      labelMarkers.addLayer(L.marker(place, { icon, interactive: false, keyboard: false }));
    }
  }

  #addReadout(position) {
    const readout = L.DomUtil.create("div", "position");
    Object.assign(L.control({ position }), { onAdd: () => readout }).addTo(this.map);
    this.map.on("mousemove click", ({ latlng }) => {
      const { lat, lng } = latlng.wrap();
      readout.textContent = `${lat.toFixed(6)}, ${lng.toFixed(6)}`;
    });
  }

  static #text(text) {
    return Object.assign(document.createElement("span"), { textContent: text });
  }

  static #swatch(style) {
    const svg = (tag, attributes) => {
      const element = L.SVG.create(tag);
      Object.entries(attributes).forEach((pair) => element.setAttribute(...pair));
      return element;
    };
    const swatch = svg("svg", {
      class: "swatch",
      viewBox: "0 0 22 16",
      "aria-hidden": true,
      fill: style.fill || "none",
      "fill-opacity": style.opacity,
      stroke: style.line || "none",
      "stroke-width": style.width,
      "stroke-dasharray": style.dashed ? "4 3" : "none",
    });
    if (style.radius) swatch.append(svg("circle", { cx: 11, cy: 8, r: Math.min(style.radius + 1, 7) }));
    else if (style.fill) swatch.append(svg("rect", { x: 2, y: 2, width: 18, height: 12 }));
    else swatch.append(svg("path", { d: "M1,8H21" }));
    return swatch;
  }
}
