// The vehicles as the page knows them, and the bar and the cards that steer them.

import { app, attempt, hasUnplannedChanges, inPageWords, order } from "./app.js";
import { age, button, figures, h } from "./dom.js";
import { LOST_S, STALE_S } from "./link.js";
import { openStart } from "./start.js";

const LOW_BATTERY = 0.3;
const STATES = {
  checking: "Checking",
  arming: "Arming",
  takeoff: "Taking off",
  transit: "Flying",
  settling: "Flying",
  measuring: "Listening",
  paused: "Paused",
  waiting: "Waiting in the air",
  returning: "Returning home",
  landing: "Landing",
  released: "PX4's failsafe",
};
const OUTCOMES = {
  completed: "The plan is flown.",
  returned: "It came home with waypoints left.",
  taken_over: "The pilot took over.",
  refused: "It did not start.",
  failed: "The flight failed.",
};

// Ages include that of the page's own state.
export function vehicles() {
  return (app.link.state?.vehicles ?? []).map((vehicle) => {
    const ageS = vehicle.age_s + app.link.ageS;
    return {
      ...vehicle,
      ageS,
      name: `Vehicle ${vehicle.vehicle}`,
      positionAgeS: (vehicle.position_age_s ?? Infinity) + app.link.ageS,
      isStale: ageS > STALE_S,
      isLost: ageS > LOST_S,
      isBusy: vehicle.state !== "idle",
      isHeld: ["paused", "waiting"].includes(vehicle.state),
    };
  });
}

export function orderAll(name, chosen, body) {
  return attempt(async () => {
    const outcomes = await Promise.allSettled(chosen.map((vehicle) => order(name, vehicle, body)));
    const say = ({ reason, value }, index) => `${chosen[index].name}: ${reason?.message ?? value}`;
    if (outcomes.some(({ reason }) => reason)) throw new Error(outcomes.map(say).join(" "));
    if (name === "change_plan") app.notice = { level: "info", text: outcomes.map(say).join(" ") };
  });
}

function steering(chosen, namespace, homeLabel) {
  const reached = chosen.filter((vehicle) => vehicle.isBusy && !vehicle.isStale);
  const moving = reached.filter((vehicle) => vehicle.state !== "paused");
  const held = reached.filter((vehicle) => vehicle.isHeld);
  const returnHome = () => {
    app.link.returnHome(namespace);
    app.notice = chosen.length ? null : { level: "bad", text: "No vehicle is heard. Use the remote control." };
    app.render();
  };
  return [
    button("Pause", () => orderAll("pause", moving), { disabled: !moving.length }),
    button("Resume", () => orderAll("resume", held), { disabled: !held.length }),
    button(homeLabel, returnHome, { class: "home", key: "home" }),
  ];
}

export function bar() {
  const { link, desk } = app;
  const all = vehicles();
  const ageS = Math.max(link.ageS, ...all.filter((each) => each.armed || each.isBusy).map((each) => each.ageS));
  let chip = h("span.chip.good", {}, "Live");
  if (!link.state) chip = h("span.chip.warn", {}, "Connecting");
  else if (ageS > LOST_S) chip = h("span.chip.bad", {}, `No link, ${age(ageS)}`);
  else if (ageS > STALE_S) chip = h("span.chip.warn", {}, `Stale, ${age(ageS)}`);
  else if (all.every((each) => each.isStale)) chip = h("span.chip.warn", {}, "No vehicle");
  const practice = link.state?.is_simulation ? "Simulation" : desk?.is_rehearsal && "Rehearsal";
  return [
    h("div.status", {}, h("h1", {}, "kcov station"), chip, practice && h("span.chip.practice", {}, practice)),
    h("div.steering", {}, steering(all, null, all.length > 1 ? "Return home, all" : "Return home")),
  ];
}

function stateText(vehicle) {
  if (!vehicle.isBusy && !vehicle.armed && !vehicle.position) return "No position yet";
  if (vehicle.isBusy) return STATES[vehicle.state] ?? vehicle.state;
  return vehicle.armed ? "Not under control" : "On the ground";
}

function card(vehicle, _, all) {
  const { battery_fraction: battery, position, isStale, isBusy } = vehicle;
  const isOld = isStale || vehicle.positionAgeS > STALE_S;
  const faults = Object.entries(vehicle.faults).map(([part, text]) => `${part}: ${text}`);
  const outcome = isBusy ? "" : (OUTCOMES[vehicle.outcome] ?? "");
  const message = inPageWords(`${outcome} ${vehicle.message}`.trim());
  const isTrouble = ["taken_over", "refused", "failed"].includes(vehicle.outcome) || isBusy;
  const [minutes, seconds] = [vehicle.flown_s / 60, vehicle.flown_s % 60].map(Math.floor);
  const level = vehicle.isLost ? "bad" : isStale ? "warn" : vehicle.armed ? "aloft" : "";
  const heading = isStale ? `${vehicle.isLost ? "No link" : "Stale"}, ${age(vehicle.ageS)}` : stateText(vehicle);
  const hasWork = vehicle.measured < vehicle.waypoints && !hasUnplannedChanges();
  const charge = battery === null ? "?" : `${Math.floor(battery * 100)} %`;
  return h(
    "article.vehicle",
    { key: vehicle.namespace, class: isOld && position ? "stale" : "", "aria-label": vehicle.name },
    h("header", {}, h("h2", {}, vehicle.name), h("span.chip.state", { key: "state", class: level }, heading)),
    figures([
      [h("span", { class: battery !== null && battery < LOW_BATTERY ? "low" : "" }, charge), "battery"],
      [position ? `${Math.round(position.alt_m) || 0} m` : "?", "height"],
      [`${vehicle.measured}/${vehicle.waypoints}`, "waypoints"],
      [`${minutes}:${String(seconds).padStart(2, "0")}`, "flown"],
    ]),
    isOld && position &&
      h("p.last", {}, `${isStale ? `${stateText(vehicle)}. ` : ""}Last at ${position.lat.toFixed(6)}, ${position.lon.toFixed(6)}, ${age(vehicle.positionAgeS)} ago.`),
    message && h("p", { class: isTrouble ? "note warn" : "" }, message),
    !isStale && !vehicle.faults.link && faults.map((text) => h("p.note.warn.fault", {}, text)),
    isBusy
      ? all.length > 1 && h("div.row", {}, steering([vehicle], vehicle.namespace, "Home"))
      : app.desk?.plan &&
          button("Check and start…", () => openStart(vehicle.namespace), { class: hasWork ? "wide primary" : "wide", disabled: isStale }),
  );
}

export function cards() {
  if (vehicles().length) return vehicles().map(card);
  const advice = app.link.state?.is_simulation ? "A plan sets the simulated one up." : "Switch it on, and check its link.";
  return h("p.note", {}, `No vehicle is heard yet. ${advice}`);
}
