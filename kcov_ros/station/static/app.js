// What the views share. None of it is the search's: a reload loses nothing but a half-drawn shape.

import { Link, post, request } from "./link.js";

export const app = {
  link: new Link(() => app.render()),
  render: () => {},
  fields: null, // how to show each setting
  notice: null, // the outcome of the operator's last action
  sheet: null, // a view that covers the side panel. None is modal, since Return home must stay in reach.
  tab: null,
  get desk() {
    return this.link.state?.desk ?? null;
  },
};

// Run an action of the operator's. Resolves to whether it worked, and shows why not.
export async function attempt(action) {
  app.notice = null;
  try {
    await action();
    return true;
  } catch (error) {
    app.notice = { level: "bad", text: error.message };
    return false;
  } finally {
    app.render();
  }
}

let queue = Promise.resolve();
let failures = 0;

// Edits and plans keep their order, and what waits behind one that failed is dropped:
// a plan must not be made with the value that a mistyped one was to replace.
export function tell(name, body) {
  const failuresBefore = failures;
  const turn = queue.then(async () => {
    if (failures > failuresBefore) return false;
    const worked = await attempt(async () => {
      const text = await post(`desk/${name}`, body);
      if (text) app.notice = { level: "info", text };
    });
    failures += !worked;
    return worked;
  });
  queue = turn;
  return turn;
}

export function order(name, vehicle, body = {}) {
  return post(`vehicle/${name}`, { namespace: vehicle.namespace, seen_s: app.link.state.now_s, ...body });
}

export function save(name, query = {}) {
  return attempt(async () => {
    app.notice = { level: "info", text: `Making ${name}…` };
    const response = await request(`save/${name}?${new URLSearchParams(query)}`);
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    app.notice = { level: "info", text: `${name} is in this device's downloads.` };
  });
}

export function showSheet(view) {
  app.sheet = view;
  app.render();
}

export function showTab(name) {
  app.tab = name;
  app.render();
}

// The nodes' messages name flags of the command line, which are fields here.
export function inPageWords(text) {
  const labels = Object.values(app.fields ?? {}).flat().map(({ flag, label }) => [flag, label]);
  const byFlag = new Map([...labels, ["--start", "Launch point"]]);
  const inWords = text.replaceAll("`kcov send abort`", "“Return home”");
  return inWords.replace(/\B(--[a-z-]+)(=?)/g, (all, flag, equals) =>
    byFlag.has(flag) ? `“${byFlag.get(flag).split(",")[0]}”${equals && " "}` : all,
  );
}

export function hasUnplannedChanges() {
  const { plan, site, form, planning } = app.desk ?? {};
  return Boolean(plan && !planning.is_busy && (site.edits || form.is_changed));
}
