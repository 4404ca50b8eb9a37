import { alerts } from "./alerts.js";
import { app, showSheet, showTab } from "./app.js";
import { atlas } from "./atlas.js";
import { button, h, patch } from "./dom.js";
import { bar, cards, vehicles } from "./fleet.js";
import { LOST_S, post, STALE_S } from "./link.js";
import { planTab } from "./plan.js";
import { searchTab } from "./search.js";
import { openFiles, siteTab } from "./site.js";
import { toolBar } from "./tools.js";

const TABS = { Site: siteTab, Plan: planTab, Search: searchTab };
const AGEING_MS = 500;

function tabs() {
  const tab = (name) => button(name, () => showTab(name), { role: "tab", "aria-selected": String(name === app.tab) });
  return Object.keys(TABS).map(tab);
}

function panel() {
  if (!app.desk) return h("p", {}, "Starting…");
  return h("div.stack", { key: app.tab }, TABS[app.tab]());
}

function sheet() {
  if (!app.sheet) return null;
  const { title, body, foot } = app.sheet();
  return h("section", { key: title, role: "dialog", "aria-label": title },
    h("header", {}, h("h2", {}, title), button("Close", () => showSheet(null))),
    h("div.stack.body", {}, body),
    foot && h("footer.stack", {}, foot));
}

function firstTab({ plan, has_measured, planning }) {
  if (has_measured || vehicles().some((each) => each.armed)) return "Search";
  return plan || planning.is_busy ? "Plan" : "Site";
}

const VIEWS = { bar, alerts, vehicles: cards, tabs, panel, sheet, tool: toolBar, "map-buttons": () => atlas.buttons(), hint: () => atlas.hint() };
let fetchingFields = null;

app.render = () => {
  const { link, desk } = app;
  if (desk) {
    app.tab ??= firstTab(desk);
    fetchingFields ??= post("desk/fields").then((fields) => (app.fields = fields), () => (fetchingFields = null));
  }
  // The bar comes first, so that a fault in any other view leaves Return home working.
  for (const [id, view] of Object.entries(VIEWS)) patch(document.getElementById(id), view());
  const isOld = link.state && (link.ageS > STALE_S || (desk && link.state.desk_age_s > LOST_S));
  const isLost = link.state && (link.ageS > LOST_S || vehicles().some((each) => each.isLost && each.armed));
  document.body.classList.toggle("old", Boolean(isOld));
  document.body.classList.toggle("lost", Boolean(isLost));
  atlas.update(vehicles());
};

function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

const chooser = document.getElementById("file");
chooser.addEventListener("change", () => {
  openFiles([...chooser.files]);
  chooser.value = "";
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  openFiles([...event.dataTransfer.files]);
});
document.addEventListener("visibilitychange", keepAwake);
keepAwake();
setInterval(app.render, AGEING_MS); // ages must grow when nothing arrives
app.render();
