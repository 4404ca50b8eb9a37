// What the operator must see whichever tab is open, gravest first.

import { app, hasUnplannedChanges, inPageWords } from "./app.js";
import { age, button, h } from "./dom.js";
import { orderAll, vehicles } from "./fleet.js";
import { LOST_S, STALE_S } from "./link.js";
import { beginPlan } from "./plan.js";

const ANSWER_SHOWN_S = 8;
const PATIENCE_S = 1;
const REMOTE = "Use the remote control.";

function alert(key, level, title, text, ...buttons) {
  const words = h("p", {}, title && h("strong", {}, `${title} `), text);
  return h("div.alert", { key, class: level }, words, buttons);
}

function ofTheLink() {
  const { link } = app;
  const waitedS = link.presses.length ? (performance.now() - link.presses[0].atMs) / 1000 : 0;
  const old = `What you see is ${age(link.ageS)} old.`;
  return [
    waitedS > PATIENCE_S && alert("press", "bad", "Return home has NOT reached the station.", `Still trying. ${REMOTE}`),
    link.isRefused && alert("token", "bad", "The station was started again.", "Open the new address that it printed."),
    link.state && link.ageS > STALE_S &&
      (link.ageS > LOST_S
        ? alert("link", "bad", "No link to the station.", `${old} A flight goes on without it.`)
        : alert("link", "warn", "Stale.", old)),
  ];
}

function ofVehicle(vehicle) {
  const { name, home, namespace } = vehicle;
  const isAway = vehicle.armed || vehicle.isBusy;
  const isSilent = vehicle.faults.link && vehicle.positionAgeS > STALE_S;
  const alerts = [];
  const add = (key, ...rest) => alerts.push(alert(`${key} ${namespace}`, ...rest));
  if (home.is_sending && home.age_s > PATIENCE_S) {
    add("home", "bad", `${name} has NOT confirmed Return home.`, `Still trying. ${REMOTE}`);
  } else if (!home.is_sending && home.answer && home.age_s < ANSWER_SHOWN_S) {
    add("home", home.answer.endsWith(REMOTE) ? "bad" : "info", `${name}:`, home.answer);
  }
  if (isAway && vehicle.isLost) {
    add("link", "bad", `No link to ${name.toLowerCase()} for ${age(vehicle.ageS)}.`, "It may still be flying. Watch it, and have the remote control ready.");
  } else if (isAway && isSilent) {
    add("link", "bad", `${name}: PX4 is not heard.`, `Its failsafe is in charge. ${REMOTE}`);
  }
  return alerts;
}

function ofThePlan() {
  const { plan, planning } = app.desk;
  const aloft = vehicles().filter((each) => each.isBusy && each.armed && !each.isStale);
  const behind = aloft.filter((each) => each.plan_id !== plan.id && !["landing", "released"].includes(each.state));
  const absent = plan.vehicles.filter((number) => !vehicles().some((each) => each.vehicle === number));
  if (planning.is_busy) return [];
  if (aloft.length && hasUnplannedChanges()) {
    const replan = button("Replan", () => beginPlan("replan"), { class: "primary" });
    return alert("changes", "warn", "The flight does not know your changes.", "Replan, then fly the new plan.", replan);
  }
  if (behind.length) {
    const names = behind.map((each) => each.name).join(", ");
    const change = button("Fly the new plan", () => orderAll("change_plan", behind, { plan_id: plan.id }), { class: "primary" });
    const text = inPageWords([`Plan ${plan.id} is ready.`, ...plan.news].join(" "));
    return alert("behind", "warn", `${names}: still on the old plan.`, text, change);
  }
  if (aloft.some((each) => each.state === "waiting")) {
    const look = button("Plan a closer look", () => beginPlan("refine"), { class: "primary" });
    return alert("waiting", "info", "The plan is flown.", "The vehicle waits in the air.", look);
  }
  const isShort = absent.length > 0 && vehicles().length > 0;
  return isShort && alert("absent", "warn", `Not heard: vehicle ${absent.join(", ")}.`, "Part of the plan will not be flown.");
}

export function alerts() {
  const { link, desk, notice } = app;
  const dismiss = () => {
    app.notice = null;
    app.render();
  };
  const isLive = link.ageS <= STALE_S;
  return [
    ofTheLink(),
    isLive && vehicles().map(ofVehicle),
    isLive && desk && link.state.desk_age_s > LOST_S &&
      alert("desk", "warn", `The map and the lists are ${age(link.state.desk_age_s)} old.`, "The vehicles are live, and take orders."),
    isLive && desk?.plan && ofThePlan(),
    notice && alert("notice", notice.level === "bad" ? "warn" : "info", "", inPageWords(notice.text), button("OK", dismiss)),
  ];
}
