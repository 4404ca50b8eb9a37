"""Small plans to fly, and what a simulated vehicle truly did with them."""

import csv
import functools
import itertools
import json
import math

import numpy as np
import shapely

from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Aloft, Stop, Underway

START = GeoPoint(47.3977, 8.5456)
FRAME = LocalFrame(START)
ALT_M = 12.0
HOVERS_M = ((30, 0), (70, 30), (30, 50))

# A wall between the launch point and the far hovers: a straight way home would cross it.
WALL_M = shapely.box(40, -30, 50, 30)
AREA_M = shapely.box(-20, -45, 130, 60)
BEHIND_WALL_M = ((20, 0), (80, 0), (110, 0))


def stop_at(east_m, north_m, alt_m=ALT_M):
    point = FRAME.point_to_geo((east_m, north_m))
    return Stop(point.lat, point.lon, float(alt_m))


def enu_m(place):
    return np.append(FRAME.to_enu((place.lon, place.lat))[0], place.alt_m)


@functools.cache
def small_plan(hovers_m=HOVERS_M, *, walled=False, measured=None, here=None, **settings):
    """With `measured` it follows on from another plan, and numbers its waypoints from 3."""
    underway = measured and Underway(measured, {0: Aloft(here)} if here else {}, first_waypoint=3)

    def regions(shape_m):
        return (Region(FRAME.shape_to_lonlat(shape_m)),)

    zones = (regions(AREA_M), regions(WALL_M)) if walled else ((), ())
    site = Site(regions(shapely.box(10, -10, 70, 50)), *zones, START)
    settings = PlanSettings(**{"altitude_m": ALT_M, "dwell_s": 3.0} | settings)
    return plan_through(
        site, [stop_at(*at) for at in hovers_m], settings, origin=START, underway=underway
    )


def walled_plan(**settings):
    return small_plan(BEHIND_WALL_M, walled=True, **settings)


class Truth:
    """The simulator's record. `track` has rows of time, east, north and height, on WGS84."""

    def __init__(self, folder, vehicle=0):
        lines = (folder / f"events-{vehicle}.jsonl").read_text().split("\n")[:-1]
        self.events = [json.loads(line) for line in lines]
        lines = (folder / f"track-{vehicle}.csv").read_text().split("\n")[1:-1]
        rows = np.array(list(csv.reader(lines)), dtype=float).reshape(-1, 4)
        self.track = np.column_stack([rows[:, 0], FRAME.to_enu(rows[:, [2, 1]]), rows[:, 3]])

    def of(self, event, after_s=-math.inf, **details):
        return [
            found
            for found in self.events
            if found["event"] == event
            and found["time"] > after_s
            and details.items() <= found.items()
        ]

    def commands(self, after_s=-math.inf):
        return [command["name"] for command in self.of("command", after_s)]

    @property
    def flown_s(self):
        return self.of("disarmed")[-1]["time"] - self.of("armed")[-1]["time"]

    @property
    def is_down(self):
        return len(self.of("disarmed")) == len(self.of("armed")) > 0

    @property
    def from_home_m(self):
        return float(np.linalg.norm(self.track[-1, 1:]))

    @property
    def ground_track(self):
        return shapely.LineString(self.track[:, 1:3])

    def at(self, time_s):
        return np.array([np.interp(time_s, self.track[:, 0], axis) for axis in self.track.T[1:]])

    def hovered_s(self, stop, within_m=1.0):
        """The longest unbroken time near a stop."""
        near = np.linalg.norm(self.track[:, 1:] - enu_m(stop), axis=1) <= within_m
        runs = [len(list(run)) for is_near, run in itertools.groupby(near) if is_near]
        return 0.5 * max(runs, default=0)
