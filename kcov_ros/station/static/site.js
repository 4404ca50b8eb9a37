// The Site tab: files, drawing, and the launch point.

import { app, attempt, hasUnplannedChanges, inPageWords, showSheet, showTab, tell } from "./app.js";
import { atlas } from "./atlas.js";
import { button, field, figures, h } from "./dom.js";
import { vehicles } from "./fleet.js";
import { post, request, STALE_S } from "./link.js";
import { useTool } from "./tools.js";

const USES = { add: "Add to the site", replace: "Replace the site", no_fly: "As no-fly zones", area: "As flight area" };
let position = "";

// With an empty site there is nothing to ask, unless the files cannot be read as they are.
export function openFiles(files) {
  if (!files.length || !app.desk) return;
  const reading = {};
  let [error, isReading] = ["", false];

  async function read(use) {
    [error, isReading] = ["", true];
    app.render();
    try {
      const most = app.link.state.most_file_bytes;
      const large = files.find((file) => file.size > most);
      if (large) throw new Error(`${large.name} is over ${most / 1e6} MB, which is the limit. Export only the search area.`);
      const body = new FormData();
      files.forEach((file) => body.append("file", file));
      await request(`files?${new URLSearchParams({ use, ...reading })}`, { method: "POST", body });
      await app.link.fresh();
      atlas.frameSoon();
      showSheet(null);
      showTab("Site");
    } catch (refusal) {
      error = refusal.message;
    }
    isReading = false;
    app.render();
  }

  const option = (each) => field(each, reading[each.name] ?? "", (text) => (reading[each.name] = text));
  showSheet(() => ({
    title: "Open files",
    body: [
      h("p.name", {}, files.map((file) => file.name).join(", ")),
      isReading && h("p.note", {}, "Reading…"),
      error && h("p.note.warn", {}, inPageWords(error)),
      h("details", { open: Boolean(error) }, h("summary", {}, "How to read them"), h("div.grid", {}, app.fields?.reading.map(option))),
    ],
    foot: h("div.grid", {}, Object.entries(USES).map(([use, label]) =>
      button(label, () => read(use), { disabled: isReading, class: use === "add" ? "primary" : "" }))),
  }));
  const { targets, no_fly, area } = app.desk.site;
  if (!(targets + no_fly + area)) read("add");
}

function goTo() {
  return attempt(async () => atlas.showPlace(await post("desk/locate", { position }), 17));
}

export function siteTab() {
  const { site } = app.desk;
  const [first] = vehicles().filter((each) => !each.armed && each.positionAgeS <= STALE_S);
  const launchAt = (text) => tell("launch_at", { position: text });
  const tool = (label, name) => button(label, () => useTool(name));
  const oninput = (event) => (position = event.target.value);
  const onkeydown = (event) => event.key === "Enter" && goTo();
  return [
    figures([[site.targets.toLocaleString("en"), "targets"], [site.no_fly, "no-fly zones"], [site.area ? "Yes" : "No", "flight area"], [site.start ? "Set" : "None", "launch point"]]),
    site.notes.map((note) => h("p.note.warn", {}, inPageWords(note))),
    button("Open files…", () => document.getElementById("file").click(), { class: site.targets ? "wide" : "wide primary" }),
    h("h3", {}, "Draw on the map"),
    h("div.grid.three", {},
      tool("Target", "target"), tool("No-fly zone", "no_fly"), tool("Flight area", "area"),
      tool("Launch point", "start"), tool("Remove", "remove"),
      button("Undo", () => tell("undo"), { disabled: !site.edits })),
    site.targets > 0 && (!app.desk.plan || hasUnplannedChanges()) &&
      button("Next: plan", () => showTab("Plan"), { class: "wide primary" }),
    h("label.field", {}, h("span", {}, "Position: degrees, MGRS or UTM"), h("input", { value: position, oninput, onkeydown, autocomplete: "off" })),
    h("div.grid", {},
      button("Go there", goTo),
      button("Launch there", () => launchAt(position)),
      button("Launch at the vehicle", () => launchAt(`${first.position.lat.toFixed(8)},${first.position.lon.toFixed(8)}`), { disabled: !first }),
      button("Clear the site", () => tell("clear"))),
  ];
}
