"""Our tours beside LKH's, on the waypoints of real plans and on random points.

pip install elkai    # LKH is free for academic use only, so it is no dependency of ours
python benchmarks/tours.py [SITE_FILE ...]
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import elkai
import numpy as np
import shapely
from scipy.spatial.distance import cdist
from table_rows import header

from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning.pipeline import make_plan, warm_up
from kcov_ros.progress import Monitor
from kcov_ros.routing.tour import visiting_order
from kcov_ros.settings.plan import PlanSettings

LKH_RUNS = 1
TOUR_SHARE_S = 1.0  # what a tour gets of the default time limit


def point_sets(paths: list[Path]) -> Iterator[tuple[str, Floats]]:
    sites = {path.stem: read_site(path) for path in paths}
    sites["a field of 9.5 km²"] = Site((Region(shapely.box(0, 0, 0.0278, 0.0278)),))
    for name, site in sites.items():
        plan = make_plan(site, PlanSettings(solver="greedy", shorten=False))
        points_m = LocalFrame(plan.origin).points_to_enu(plan.waypoints)
        yield name, np.random.default_rng(0).permutation(points_m)[:1000]
    yield "random points", np.random.default_rng(0).uniform(0, 3000, (1000, 2))


def main() -> None:
    warm_up()
    header("Points", "Count", "Ours, m", "LKH, m", "Longer by", "Ours, s", "LKH, s")
    for name, points_m in point_sets([Path(word) for word in sys.argv[1:]]):
        apart_m = cdist(points_m, points_m)
        began_s = time.monotonic()
        visits = range(1, len(points_m))
        ours = [0, *visiting_order(apart_m, 0, visits, 0, Monitor().within(TOUR_SHARE_S)), 0]
        between_s = time.monotonic()
        lkh = elkai.DistanceMatrix(np.rint(apart_m * 10).astype(int).tolist()).solve_tsp(LKH_RUNS)
        ours_m, lkh_m = (apart_m[tour[:-1], tour[1:]].sum() for tour in (ours, lkh))
        print(
            f"| {name} | {len(points_m):,} | {ours_m:,.0f} | {lkh_m:,.0f} "
            f"| {ours_m / lkh_m - 1:.2%} | {between_s - began_s:.2f} "
            f"| {time.monotonic() - between_s:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
