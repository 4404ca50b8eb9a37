"""Random sequences of faults and orders, and what must hold through every one of them."""

import collections
import contextlib
import os
import random

import numpy as np
import pytest
import shapely
from helpers.flight_rig import Rig
from helpers.flights import FRAME, WALL_M, small_plan

from kcov_ros.errors import KcovError
from kcov_ros.flight.link import Command, Setpoint

RUNS = int(os.environ.get("KCOV_TEST_FAULT_RUNS", 600))
BATCHES = 2
QUICK = {"dwell_s": 1.0, "settle_s": 0.5, "speed_m_s": 12.0, "acceleration_m_s2": 4.0}
LONGEST_RUN_S = 1500.0


def quick_plan(hovers_m):
    return small_plan(hovers_m, walled=True, **QUICK)


class Chaos:
    """Does things to a rig at random times, and checks everything that the executor sends."""

    def __init__(self, rig, rng):
        self.rig, self.rng = rig, rng
        self.forbidden = ""  # why the executor may send no command now
        self.cancelled = self.seen_takeover = self.has_flown = False
        self.setpoints, self.times = [], collections.deque()
        self.acts = [getattr(self, name) for name in dir(self) if name.startswith("do_")]
        for _ in range(rng.randint(1, 5)):
            self.later(rng.choice([6, 25, 40, 60]) * rng.random(), rng.choice(self.acts))

    def later(self, delay_s, act):
        timed = [*self.times, (self.rig.px4.now_s + delay_s, act)]
        self.times = collections.deque(sorted(timed, key=lambda entry: entry[0]))

    def for_a_while(self, owner, name, value, good):
        setattr(owner, name, value)
        self.later(self.rng.choice([0.6, 3, 25]), lambda: setattr(owner, name, good))

    def do_takeover(self):
        px4 = self.rig.px4
        ours = px4.mode in ("offboard", "land") and not px4.failsafe
        if ours and px4.armed and not self.rig.mission.ending:
            px4.switch(self.rng.choice(["position", "altitude", "stabilized"]), by="pilot")
            self.forbidden = self.forbidden or "the pilot has it"

    def do_cancel(self):
        self.rig.mission.cancel()
        self.cancelled = True

    def do_pause(self):
        self.rig.mission.pause()
        self.later(self.rng.choice([0.3, 2, 12]), self.rig.mission.resume)

    def do_change_plan(self):
        self.rig.change(quick_plan(((25, -20, 6),)))

    def do_outage(self):
        self.for_a_while(self.rig, "link_works", lambda: False, lambda: True)

    def do_packet_loss(self):
        self.rig.link_works = lambda: self.rng.random() > 0.2

    def do_stall(self):
        self.for_a_while(self.rig, "executor_runs", False, True)

    def do_gps_loss(self):
        self.for_a_while(self.rig.px4, "has_gps", False, True)

    def do_arm_denied(self):
        self.for_a_while(self.rig.px4, "may_arm", False, True)

    def do_receiver_loss(self):
        self.for_a_while(self.rig.vehicle.faults, "receiver_works", False, True)

    def do_battery_drop(self):
        self.rig.px4.battery_fraction = min(self.rig.px4.battery_fraction, self.rng.random() / 3)

    def do_wind(self):
        self.rig.px4.airframe.wind_m_s = (self.rng.gauss(0, 8), self.rng.gauss(0, 8), 0.0)

    def do_reset(self):
        error_m, origin_m = (tuple(self.rng.gauss(0, size) for _ in "ned") for size in (3, 500))
        self.rig.px4.reset_estimate(error_m, (*origin_m[:2], 0.0))

    def step(self):
        rig = self.rig
        while self.times and self.times[0][0] <= rig.px4.now_s:
            with contextlib.suppress(KcovError):  # an order that is refused is fine
                self.times.popleft()[1]()
        rig.step()
        status = rig.wire.telemetry.status
        self.seen_takeover |= bool(self.forbidden) and status.mode == rig.px4.mode != "offboard"
        for _, message in rig.wire.sent:
            if isinstance(message, Setpoint):
                assert not self.seen_takeover, "a setpoint after a takeover"
                self.setpoints.append((message.lon, message.lat, message.amsl_m))
            else:
                assert not self.forbidden, f"{message} although {self.forbidden}"
                if message is Command.ARM:
                    assert not (self.cancelled or self.has_flown or rig.mission.paused)
        rig.wire.sent.clear()
        self.has_flown |= rig.px4.airframe.position_m[2] < -2


def run(folder, seed):
    rng = random.Random(seed)
    plan = quick_plan(rng.choice([((15, 0, 6),), ((30, 20, 6), (60, 20, 6))]))
    rig = Rig(folder, plan, sim={"truth_folder": "", "sim_battery_s": 400.0}, step_s=0.25)
    assert not rig.wire.sent, "something was sent before the goal"
    rig.start(hold_s=rng.choice([0, 0, 5]))
    chaos = Chaos(rig, rng)
    while not rig.mission.ending:
        assert rig.px4.now_s < LONGEST_RUN_S, f"it never ended, after {rig.states}"
        chaos.step()
    rig.run(2)
    assert not rig.wire.sent, "something was sent after the end"
    rig.close()

    setpoints = np.array(chaos.setpoints).reshape(-1, 3)
    assert np.isfinite(setpoints).all()
    free_m = FRAME.shape_to_enu(plan.site.area[0].shape_lonlat).difference(WALL_M)
    assert shapely.intersects_xy(free_m, FRAME.to_enu(setpoints[:, :2])).all(), "left the area"

    ending, journal = rig.mission.ending, rig.journal
    assert len(set(journal.measured)) == len(journal.measured), "a hover was measured twice"
    if ending.outcome == "completed":
        assert set(rig.mission.course.hovers) <= {*journal.measured, *journal.missed}
    if ending.outcome in ("completed", "returned"):
        assert rig.px4.landed and not rig.px4.armed
    assert not (ending.outcome == "refused" and chaos.has_flown), "refused, but it flew"
    assert ending.message or ending.outcome == "completed"
    return ending.outcome


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_invariants_hold_through_random_faults(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    outcomes = collections.Counter()
    for seed in range(batch, RUNS, BATCHES):
        try:
            outcomes[run(tmp_path, seed)] += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
        (tmp_path / "journal.jsonl").unlink()
    assert set(outcomes) == {"completed", "returned", "taken_over", "refused", "failed"}
