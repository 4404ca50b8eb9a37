// The Plan tab: the settings, the planner's feedback, and the plan.

import { app, attempt, hasUnplannedChanges, inPageWords, showTab, tell } from "./app.js";
import { button, count, field, figures, h } from "./dom.js";
import { vehicles } from "./fleet.js";
import { post } from "./link.js";

const sending = new Map(); // what was typed, until the state has it

export function beginPlan(kind) {
  showTab("Plan");
  return tell("plan", { kind });
}

export function setting(each) {
  return field(each, sending.get(each.name) ?? app.desk.form.values[each.name], async (value) => {
    sending.set(each.name, value);
    await tell("set", { name: each.name, value });
    await app.link.fresh();
    if (sending.get(each.name) === value) sending.delete(each.name);
  });
}

function feedback({ stage, fraction, best_count, lower_bound, evaluations, detail }) {
  const facts = [
    best_count && `best so far ${best_count} waypoints`,
    lower_bound && `at least ${lower_bound}`,
    evaluations && `${evaluations.toLocaleString("en")} evaluations`,
    detail,
  ];
  return h("div.feedback", {},
    h("h3", {}, `Planning: ${stage}`),
    h("progress", { value: fraction ?? 0, max: 1 }),
    h("p", {}, facts.filter(Boolean).join(", ") || "…"),
    button("Cancel planning", () => attempt(() => post("desk/cancel")), { class: "wide" }));
}

function planButtons() {
  const { planning, has_measured, plan } = app.desk;
  const isAloft = vehicles().some((each) => each.armed);
  const goal = (label, kind, look) => button(label, () => beginPlan(kind), { class: look, disabled: !planning.has_planner });
  const look = !plan || hasUnplannedChanges() ? "primary" : "";
  if (!plan || !(isAloft || has_measured)) return goal("Make a plan", "plan", `wide ${look}`);
  return h("div.row", {}, goal("Replan the rest", "replan", look), !isAloft && goal("Plan all anew", "plan", ""));
}

export function planNotes(plan) {
  return plan.notes.map((note) => h("p.note", {}, inPageWords(note)));
}

function summary(plan) {
  return h("section.plan", {},
    h("h3", {}, `${plan.is_look ? "Closer look" : "Plan"} ${plan.id}`),
    figures(plan.figures),
    plan.notes.length > 0 && h("details", {}, h("summary", {}, count(plan.notes.length, "note")), planNotes(plan)));
}

export function planTab() {
  const { planning, form, plan } = app.desk;
  const problem = (key, text) => text && h("p.note.warn", { key }, inPageWords(text));
  if (planning.is_busy) return feedback(planning.progress);
  return [
    planButtons(),
    problem("planner", !planning.has_planner && "No planner is running."),
    problem("error", form.error || planning.error),
    hasUnplannedChanges() && h("div.note.warn.row", {}, "The plan does not hold your changes.", button("Discard them", () => tell("discard"))),
    plan && summary(plan),
    h("div.grid", {}, app.fields?.main.map(setting)),
    h("details", {}, h("summary", {}, "More settings"), h("div.grid", {}, app.fields?.more.map(setting))),
    plan?.backend && h("p.small", {}, plan.backend),
  ];
}
