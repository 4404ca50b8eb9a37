// The checks before arming, and the confirmation that arms.

import { app, attempt, hasUnplannedChanges, inPageWords, order, showSheet, showTab } from "./app.js";
import { button, checkbox, h } from "./dom.js";
import { vehicles } from "./fleet.js";
import { planNotes } from "./plan.js";

const HOLD_S = 300; // the executor's battery reserve still applies
const VERDICTS = { failed: "✕ Failed:", warning: "Warning:", skipped: "Not checked:", ok: "✓" };
const NAMES = { link: "Link to PX4", place: "Launch point", journal: "Recording", px4_parameters: "PX4's settings" };

function isFirstOfItsKind({ name, verdict }, index, all) {
  return index === all.findIndex((each) => each.name === name && each.verdict === verdict);
}

export function openStart(namespace) {
  const find = () => vehicles().find((each) => each.namespace === namespace);
  const choice = { hold: false, restart: false };
  let plan, checks, isWorking;

  async function work(action) {
    isWorking = true;
    app.render();
    await attempt(action);
    isWorking = false;
    app.render();
  }

  async function check() {
    [plan, checks] = [app.desk.plan, null];
    const hadPlan = find().plan_id === plan.id;
    const found = await order("check", find());
    const other = { name: "plan", verdict: "failed", message: "The vehicle has not received this plan yet." };
    checks = hadPlan ? found : [other];
  }

  async function carryOn() {
    await order("change_plan", find(), { plan_id: plan.id });
    await check();
  }

  async function arm() {
    await order("start", find(), { plan_id: plan.id, hold_s: choice.hold ? HOLD_S : 0, restart: choice.restart });
    showSheet(null);
    showTab("Search");
  }

  // Starting again settles any doubt about what was measured before.
  const blocks = ({ name, verdict }) => verdict === "failed" && !(choice.restart && name === "search");

  function obstacle(vehicle) {
    if (vehicle.isStale) return "There is no link to the vehicle.";
    if (vehicle.isBusy) return "A flight is under way.";
    if (app.desk.planning.is_busy) return "A plan is being made.";
    if (hasUnplannedChanges()) return "This plan does not hold your last changes. Plan again, or discard them.";
    if (app.desk.plan?.id !== plan.id) return "There is a newer plan. Check again.";
    if (!checks) return isWorking ? "Checking…" : "The checks did not run. Check again.";
    return checks.some(blocks) ? "A check failed, so it cannot start." : "";
  }

  function row({ name, verdict, message }) {
    const title = NAMES[name] ?? name[0].toUpperCase() + name.slice(1);
    const alike = checks.filter((each) => each.name === name && each.verdict === verdict && each.message);
    const texts = verdict === "ok" ? [] : alike.map((each) => h("p", {}, inPageWords(each.message)));
    return h("li", { class: verdict, title: message }, h("strong", {}, `${VERDICTS[verdict]} ${title}`), texts);
  }

  function view() {
    const vehicle = find();
    const name = vehicle.name.toLowerCase();
    const reason = obstacle(vehicle);
    const ranked = Object.keys(VERDICTS).flatMap((verdict) => (checks ?? []).filter((each) => each.verdict === verdict));
    const isInDoubt = ranked.some((each) => each.name === "search" && each.verdict === "failed");
    const left = vehicle.waypoints - (choice.restart ? 0 : vehicle.measured);
    const option = (key, label) => checkbox(label, choice[key], (is) => (choice[key] = is));
    return {
      title: `Start ${name}`,
      body: [
        option("hold", "Then wait in the air for a closer look"),
        (vehicle.measured > 0 || isInDoubt) && option("restart", "Set aside what is measured, and start again"),
        isInDoubt && button("Carry on the search with this plan", () => work(carryOn), { class: "wide" }),
        h("ul.checks", {}, ranked.filter(isFirstOfItsKind).map(row)),
        planNotes(plan),
      ],
      foot: [
        reason
          ? h("p.note.warn", {}, reason)
          : h("p.confirm", {}, h("strong", {}, vehicle.name), " will arm and fly plan ", h("strong", {}, plan.id),
              `: ${left} waypoints left, up to ${Math.round(plan.highest_m)} m. Keep everyone clear.`),
        h("div.row", {},
          button("Check again", () => work(check), { disabled: isWorking }),
          button(`Arm ${name} and fly`, () => work(arm), { class: "arm", disabled: Boolean(reason) || isWorking })),
      ],
    };
  }

  work(check);
  showSheet(view);
}
