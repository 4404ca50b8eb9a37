"""Random searches over hills: replans, new zones, restarts, and resumes in the air.

Clearance, ceiling and zones are checked on the true track, whenever the executor is flying.
"""

import collections
import contextlib
import os
import random

import numpy as np
import shapely
from helpers.flight_rig import Rig
from helpers.sites import ORIGIN, places, point, quick, site
from helpers.terrain import write_dem

from kcov_ros.errors import CannotBeMetError
from kcov_ros.flight.course import Course
from kcov_ros.flight.mission import Mission
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.types.plan import Aloft, Stop, Underway

RUNS = int(os.environ.get("KCOV_TEST_SEARCH_RUNS", 10))
ALT_M, CLEARANCE_M, CEILING_M = 25.0, 15.0, 40.0
TRACKING_M = 1.5  # how far the airframe strays from its setpoints
BRAKING_M = 25.0
QUICK = {"dwell_s": 1.0, "settle_s": 0.5, "speed_m_s": 10.0, "acceleration_m_s2": 4.0}


def hills_m(east_m, north_m):
    """Higher than the vehicle flies, and nowhere below the pad."""
    tops = ((110, 10, 55), (-70, 100, 45), (20, -110, 60))
    return sum(
        top * np.exp(-((east_m - e) ** 2 + (north_m - n) ** 2) / 45**2) for e, n, top in tops
    )


class Team:
    """An operator and a pilot who do things at random times. `done` counts what took effect."""

    def __init__(self, folder, dem, rng, done):
        self.rng, self.done = rng, done
        self.settings = quick(
            terrain=dem,
            altitude_m=ALT_M,
            ground_clearance_m=CLEARANCE_M,
            ceiling_m=CEILING_M,
            **QUICK,
        )
        self.zones, self.binding, self.waypoints = [], [], 0
        self.plan = self.planned([], None)
        sim = {"truth_folder": "", "sim_battery_s": 3000.0}
        self.rig = Rig(folder, self.plan, sim=sim, step_s=0.25, named_journal=False)
        self.start()

    @property
    def true_m(self):
        return places([self.rig.px4.true_place])[0]

    def somewhere_m(self, least_m, most_m):
        angle, radius_m = self.rng.uniform(0, 2 * np.pi), self.rng.uniform(least_m, most_m)
        return radius_m * np.cos(angle), radius_m * np.sin(angle)

    def planned(self, zones, here):
        spots = [shapely.Point(self.somewhere_m(110, 200)) for _ in range(8)]
        spots = [spot for spot in spots if all(zone.distance(spot) > 12 for zone in zones)][:2]
        hovers = [Stop(at.lat, at.lon, ALT_M) for at in (point(spot.x, spot.y) for spot in spots)]
        underway = Underway((), {0: Aloft(here)} if here else {}, self.waypoints)
        self.waypoints += len(hovers)
        drawn = site(*(spot.buffer(10) for spot in spots), no_fly=zones)
        return plan_through(drawn, hovers, self.settings, origin=ORIGIN, underway=underway)

    def start(self):
        rig = self.rig
        course = rig.logbook.open(Course(self.plan, 0, CEILING_M))
        rig.mission = rig.loop.mission = Mission(course, rig.settings, rig.defer)

    def run(self, seconds, until=lambda: False):
        px4, end_s = self.rig.px4, self.rig.px4.now_s + seconds
        while px4.now_s < end_s and not until():
            self.rig.step()
            if px4.mode == "offboard" and not px4.landed:
                self.check_the_true_place()

    def check_the_true_place(self):
        east_m, north_m, up_m = self.true_m
        above_m = up_m + hills_m(0, 0) - hills_m(east_m, north_m)
        assert above_m <= CEILING_M + TRACKING_M, "over the ceiling"
        if np.hypot(east_m, north_m) > 3:
            assert above_m >= CLEARANCE_M - TRACKING_M, "too near the ground"
        assert not any(shapely.contains_xy(self.binding, east_m, north_m)), "in a zone"

    def change(self, zones):
        """The vehicle flies on while the plan is made and sent, as on the executor node."""
        rig = self.rig
        plan = self.planned(zones, None if rig.px4.landed else rig.loop.locator.here)
        self.run(self.rng.choice([0, 5, 20]))
        course = Course(plan, 0, CEILING_M)
        if not rig.mission.ending:
            rig.mission.check_change(course)
            course = course.over(rig.mission.course.grounds)
            course.home(rig.loop.locator.here)
            rig.mission.change(course)
        rig.logbook.open(course, carry_on=True)
        self.plan, self.zones = plan, zones
        here = shapely.Point(self.true_m[:2])
        if any(zone.distance(here) < BRAKING_M for zone in zones):
            self.run(15)  # to brake, and to leave a zone that was drawn round it
        self.binding = zones

    def do_replan(self):
        self.change(self.zones)

    def do_new_zone(self):
        self.change([*self.zones, shapely.Point(self.somewhere_m(45, 110)).buffer(18, 2)])

    def do_abort(self):
        self.rig.mission.cancel()

    def do_resume_in_the_air(self, meanwhile=lambda: None):
        rig = self.rig
        if rig.mission.state not in ("transit", "settling", "measuring"):
            raise CannotBeMetError("There is nothing to resume.")
        self.run(20, until=lambda: np.linalg.norm(rig.px4.airframe.velocity_m_s) < 1)
        rig.px4.switch("position", by="pilot")
        self.run(5)
        meanwhile()
        self.start()

    def do_restart_in_the_air(self):
        self.do_resume_in_the_air(self.restart)

    def do_restart_on_the_ground(self):
        self.rig.mission.cancel()
        self.run(600, until=lambda: self.rig.mission.ending)
        self.restart()
        self.start()

    def restart(self):
        self.rig.restart_executor()
        reloaded = self.rig.logbook.reload(0, rehearsal=False)
        assert reloaded.id == self.plan.id
        self.plan = reloaded

    def search(self):
        acts = [name for name in dir(self) if name.startswith("do_")]
        for name in self.rng.choices(acts, k=self.rng.randint(2, 5)):
            self.run(self.rng.uniform(8, 45))
            with contextlib.suppress(CannotBeMetError):  # an order that is refused is fine
                getattr(self, name)()
                self.done[name] += 1
        for _ in range(2):  # the second goal finishes what an abort left
            self.run(900, until=lambda: self.rig.mission.ending)
            ending = self.rig.mission.ending
            self.start()
        assert ending.outcome == "completed", ending
        assert set(self.rig.mission.course.hovers) <= set(self.rig.journal.measured)


def test_clearance_ceiling_and_zones_hold_through_random_searches(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    dem, done = write_dem(tmp_path / "dem.tif", hills_m), collections.Counter()
    for seed in range(RUNS):
        print(f"seed {seed}")
        team = Team(tmp_path / str(seed), dem, random.Random(seed), done)
        with contextlib.closing(team.rig):
            team.search()
    assert len(done) == 6, done
