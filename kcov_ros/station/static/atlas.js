// The map: the report's layers, fetched as they change, and a marker for each vehicle.

import { app } from "./app.js";
import { age, button, h, patch } from "./dom.js";
import { request, STALE_S } from "./link.js";

const LEAST_REST_MS = 700;
const RESTS = 3; // after a layer, as many times as long as it took: a slow tablet must stay free
const LEAST_ZOOM_TO_DRAW = 8;
const PINS = 10;
const SITE_LAYERS = ["Targets", "No-fly zones", "Flight area"];

class Atlas extends LayerMap {
  #entries = []; // for each layer: its switch, whether it is on, and the version that is drawn
  #markers = new Map();
  #wantsFrame = true;
  #hasTiles = false;
  #planId;

  constructor() {
    super(document.getElementById("map"), { boldness: 1.4, tolerance: 8, readout: "bottomright" });
    this.map.zoomControl.setPosition("bottomleft");
    this.map.setView([20, 0], 2);
    this.switches = document.getElementById("layers");
    new ResizeObserver(() => this.map.invalidateSize()).observe(this.map.getContainer());
  }

  showPlace(place, zoom) {
    this.#wantsFrame = false;
    super.showPlace(place, zoom);
  }

  frameSoon() {
    this.#wantsFrame = true;
  }

  buttons() {
    const toggle = () => (this.switches.hidden = !this.switches.hidden);
    return [button("Show all", () => this.#frame()), button("Layers", toggle)];
  }

  hint() {
    const isEmpty = app.desk && !this.bounds().isValid() && this.map.getZoom() < LEAST_ZOOM_TO_DRAW;
    return isEmpty && [
      h("h2", {}, "Drop a file of the search area here"),
      h("p", {}, "KML, GeoJSON, Shapefile, GPX, CSV and others. Or type a position, press Go there, and draw."),
    ];
  }

  update(vehicles) {
    const tiles = app.link.state?.tiles;
    if (tiles && !this.#hasTiles) this.switches.append(this.addTiles(tiles));
    this.#hasTiles = Boolean(tiles);
    const layers = app.desk?.layers ?? [];
    layers.forEach((layer, index) => this.#follow(layer, index));
    const pinsShown = this.#entries[layers.findIndex(({ title }) => title === "Where to look")]?.isOn;
    this.#place(vehicles, app.desk?.site.start, pinsShown ? app.desk.search.places.slice(0, PINS) : []);
    const isDrawn = (layer, index) => {
      const { isOn, version } = this.#entries[index];
      return !isOn || version === layer.version || ![...SITE_LAYERS, "Routes"].includes(layer.title);
    };
    const planId = app.desk?.plan?.id;
    if (planId !== this.#planId && !vehicles.some((each) => each.armed)) this.#wantsFrame = true;
    this.#planId = planId;
    if (this.#wantsFrame && layers.length && layers.every(isDrawn)) this.#wantsFrame = !this.#frame();
  }

  #frame() {
    const bounds = this.bounds();
    if (!bounds.isValid() && !this.#markers.size) return false;
    this.#markers.forEach((marker) => bounds.extend(marker.getLatLng()));
    this.map.fitBounds(bounds, { padding: [60, 60], maxZoom: 18, animate: false });
    return true;
  }

  async #follow({ title, version, shown }, index) {
    const entry = (this.#entries[index] ??= this.#newEntry(title, shown, index));
    if (!entry.isOn || entry.isBusy || entry.version === version || app.link.ageS > STALE_S) return;
    entry.isBusy = true;
    const beganMs = performance.now();
    try {
      const layer = await (await request(`layer?${new URLSearchParams({ title })}`)).json();
      this.setLayer(index, layer, entry.isOn);
      this.#showSwitch(entry, layer);
      entry.version = version;
    } catch (error) {
      console.warn(`${title}: ${error.message}`); // it is asked for again
    }
    const isEdited = SITE_LAYERS.includes(title) && entry.version === version;
    const restMs = isEdited ? 0 : Math.max(LEAST_REST_MS, RESTS * (performance.now() - beganMs));
    setTimeout(() => (entry.isBusy = false), Math.min(restMs, 5000));
  }

  #newEntry(title, isOn, index) {
    const entry = { isOn, index, element: document.createElement("div") };
    this.switches.prepend(entry.element);
    this.#showSwitch(entry, { title, legend: [] });
    return entry;
  }

  #showSwitch(entry, layer) {
    const legend = JSON.stringify(layer.legend);
    if (legend === entry.legend) return;
    const element = this.switchFor(layer, entry.isOn, (isOn) => this.showLayer(entry.index, (entry.isOn = isOn)));
    entry.element.replaceWith(element);
    Object.assign(entry, { element, legend });
  }

  // Markers are elements of their own, so that a moving vehicle never repaints the town.
  #place(vehicles, start, places) {
    const wanted = new Map(places.map((place, index) => [index, [place, 500 - index, h("div.rank.pin", {}, index + 1)]]));
    if (start) wanted.set("start", [start, 0, h("div.pad", { title: "Launch point" }, "H")]);
    for (const { namespace, vehicle, position, positionAgeS } of vehicles.filter((each) => each.position)) {
      const isStale = positionAgeS > STALE_S;
      const look = h("div.craft", { class: isStale ? "stale" : "" }, vehicle, isStale && h("span", {}, `${age(positionAgeS)} ago`));
      wanted.set(`vehicle ${namespace}`, [position, 1000, look]);
    }
    for (const [key, marker] of this.#markers) {
      if (!wanted.has(key)) this.#markers.delete(key) && marker.remove();
    }
    for (const [key, [position, zIndexOffset, look]] of wanted) {
      if (!this.#markers.has(key)) {
        const icon = L.divIcon({ className: "", iconSize: [0, 0] });
        this.#markers.set(key, L.marker(this.near(position), { icon, zIndexOffset, interactive: false, keyboard: false }).addTo(this.map));
      }
      const marker = this.#markers.get(key);
      if (!marker.getLatLng().equals(this.near(position))) marker.setLatLng(this.near(position));
      patch(marker.getElement(), look);
    }
  }
}

export const atlas = new Atlas();
