// The Search tab: where to look, what was heard, and what is handed on.

import { app, attempt, save, showSheet } from "./app.js";
import { atlas } from "./atlas.js";
import { age, button, count, figures, h } from "./dom.js";
import { post } from "./link.js";
import { beginPlan, setting } from "./plan.js";

const BEHIND_S = 20; // the localizer rests for up to 15 s between rankings

// A page on another computer is no secure context, and so has no clipboard object.
async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  const area = Object.assign(document.createElement("textarea"), { value: text });
  document.body.append(area);
  area.select();
  const worked = document.execCommand("copy");
  area.remove();
  if (!worked) throw new Error("This browser does not copy. Select the text instead.");
}

// It stays as it was when opened, so that nothing changes while it is read out over the radio.
function handOver(place, title, remark, hasFiles) {
  return attempt(async () => {
    const position = `${place.lat.toFixed(8)},${place.lon.toFixed(8)}`;
    atlas.showPlace(place, 18);
    const { texts } = await post("desk/locate", { position });
    const copied = (text) => attempt(async () => {
      await copy(text);
      app.notice = { level: "info", text: `Copied ${text}` };
    });
    const line = ([kind, text]) => h("div.coordinate", {},
      h("p", {}, h("small", {}, kind), h("strong", {}, text)),
      button("Copy", () => copied(text), { "aria-label": `Copy ${kind}` }));
    const file = (kind) => button(`Save ${kind}`, () => save(`place.${kind.toLowerCase()}`, { place: place.name, position }));
    showSheet(() => ({
      title: "For the ground team",
      body: [h("h3.name", {}, title), h("p", {}, remark), Object.entries(texts).map(line)],
      foot: hasFiles && h("div.grid", {}, file("KML"), file("GPX")),
    }));
  });
}

function placeRow(place, index) {
  const remark = `Chance of a phone: ${place.chance}. POD: ${place.pod}.`;
  const onclick = () => handOver(place, `${index + 1}. ${place.name}`, remark, true);
  return h("button.item.place", { key: `${place.name} ${place.lat} ${place.lon}`, type: "button", onclick },
    h("span.rank", {}, index + 1),
    h("span.name", {}, place.name, h("small", {}, `POD ${place.pod}`)),
    h("strong", {}, place.chance));
}

function emitterRow(emitter) {
  const where = emitter.lat === null ? "not located" : `95 % within ${Math.round(emitter.radius_m)} m`;
  const when = emitter.age_s === null ? "" : `, ${age(emitter.age_s)} ago`;
  const onclick = () => handOver(emitter, emitter.name, `${where}. ${emitter.reason}`, false);
  return h("button.item.emitter", { key: emitter.name, type: "button", onclick, disabled: emitter.lat === null },
    h("span.name", {}, emitter.name, h("small", {}, `${count(emitter.packets, "packet")}${when}; ${where}`)));
}

export function searchTab() {
  const { search, plan, planning, has_localizer } = app.desk;
  const file = (label, name, isThere) => button(label, () => save(name), { disabled: !isThere });
  const hasPlaces = search.places.length > 0;
  const isBehind = has_localizer && search.unranked_s > BEHIND_S;
  const lastHeard = search.last_heard_s === null ? "–" : age(search.last_heard_s);
  return [
    figures([[search.pod || "–", "POD so far"], [search.packets.toLocaleString("en"), "packets"], [lastHeard, "since the last"]]),
    !has_localizer && h("p.note.warn", {}, "No localizer is running, so the places are not brought up to date."),
    isBehind && h("p.note.warn", {}, `Stale: the places leave out the last ${age(search.unranked_s)}.`),
    h("h3.columns", {}, "Where to look", h("small", {}, "chance of a phone")),
    hasPlaces
      ? [h("div.places", {}, search.places.map(placeRow)), h("p.small", {}, "POD is the chance that an idle phone there would have been heard by now. A phone that is off is never heard, so a low chance does not clear a place.")]
      : h("p", {}, "The places are ranked once something is measured."),
    h("details.heard", {},
      h("summary", {}, `Heard: ${count(search.lasting, "emitter")}, ${count(search.bursts, "single burst")}`),
      search.emitters.map(emitterRow)),
    h("h3", {}, "Closer look"),
    h("div.grid", {},
      app.fields?.look.map(setting),
      button("Plan a closer look", () => beginPlan("refine"), { disabled: !search.packets || planning.is_busy })),
    h("h3", {}, "Save"),
    h("div.grid.three", {},
      file("Report", "report.html", plan),
      file("Places, KML", "places.kml", hasPlaces),
      file("Places, GPX", "places.gpx", hasPlaces),
      file("Plan", "plan.geojson", plan),
      file("Measurements", "measurements.csv", search.packets || hasPlaces)),
  ];
}
