"""A block of buildings, a sweep drawn by hand, and phones that take a new name for each burst."""

import itertools
import math

import numpy as np
import shapely
from helpers import sites
from helpers.rf import row

from kcov_ros.types.plan import Plan, Sortie, Stop

DWELL_S, LEG_S, ALT_M = 80.0, 20.0, 80.0
# Named as on a chessboard: "a1" is in the south-west.
BUILDINGS = {
    f"{column}{line + 1}": (100.0 * east, 100.0 * line)
    for (east, column), line in itertools.product(enumerate("abcdef"), range(3))
}
HOVERS_M = [
    (x, y) for x in range(-50, 600, 100) for y in (-30, 100, 230)[:: 1 if x % 200 == 150 else -1]
]


def block_plan(*targets, signal="wifi"):
    targets = targets or [
        sites.region(shapely.box(x - 20, y - 20, x + 20, y + 20), name)
        for name, (x, y) in BUILDINGS.items()
    ]
    site = sites.site(*targets, start=(-50, -100))
    pad = Stop(site.start.lat, site.start.lon, ALT_M)
    points = (sites.point(*at) for at in HOVERS_M)
    hovers = (Stop(point.lat, point.lon, ALT_M, n) for n, point in enumerate(points))
    settings = {"signal": signal, "range_m": 150.0, "dwell_s": DWELL_S, "altitude_m": ALT_M}
    return Plan(sites.ORIGIN, site, (Sortie(0, (pad, *hovers, pad), 0, 0),), settings, {})


def flown(plan, phones_m=(), gap_s=40.0, start_s=0.0, hovers=None, seed=0):
    """The rows of the first `hovers`. A phone is heard to about 150 m, with 3 dB of noise."""
    rng, rows, now_s = np.random.default_rng(seed), [], start_s
    for stop, (*at, alt_m) in zip(
        plan.waypoints[:hovers], sites.places(plan.waypoints), strict=False
    ):
        heard, dwell_s = [], plan.dwell_s(stop)
        for phone_m in phones_m:
            mean_db = 28 * math.log10(150 / math.hypot(math.dist(at, phone_m), alt_m))
            for time_s in now_s + np.arange(rng.uniform(0, gap_s), dwell_s, gap_s):
                if (margin_db := mean_db + rng.normal(0, 3)) > 0:
                    name = f"anon-{rng.integers(2**48):012x}"
                    heard.append(row(at, name, margin_db - 90, None, stop.waypoint, alt_m, time_s))
        rows += heard or [row(at, "", None, None, stop.waypoint, alt_m, now_s + dwell_s / 2)]
        now_s += dwell_s + LEG_S
    return rows
