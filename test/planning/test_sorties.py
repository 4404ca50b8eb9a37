from itertools import combinations, pairwise

import numpy as np
import pytest
from helpers.sites import assert_sound, places, quick, route, site
from scipy.spatial import KDTree
from shapely import Point, box

from kcov_ros.errors import CannotBeMetError
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.routing.homeward import Homeward

FIELD = site(box(-300, -200, 400, 300), no_fly=[box(100, 50, 180, 120)])


def least_seconds(sortie):
    """A floor under the time, from the default speeds alone."""
    hovers = sum(stop.is_hover for stop in sortie.stops)
    height_m = sortie.stops[0].alt_m
    return route(sortie.stops).length / 8 + hovers * (5 + 1) + height_m / 2.5 + height_m / 1.5


def flown_m(sortie):
    """Points a metre apart from the ground up, round the route, and down again."""
    corners_m = places(sortie.stops)
    corners_m = np.r_[corners_m[:1] * (1, 1, 0), corners_m]
    return np.concatenate(
        [np.linspace(a, b, 2 + int(np.linalg.norm(b - a))) for a, b in pairwise(corners_m)]
    )


@pytest.mark.parametrize(("endurance_s", "vehicles"), [(500, 1), (900, 1), (600, 3)])
def test_each_sortie_fits_the_battery_less_its_reserve(endurance_s, vehicles):
    plan = make_plan(FIELD, quick(endurance_s=endurance_s, vehicles=vehicles, time_limit_s=3))
    assert_sound(plan)
    assert len(plan.sorties) > 1
    for sortie in plan.sorties:
        assert least_seconds(sortie) < sortie.duration_s <= 0.8 * endurance_s
    fewest = sum(sortie.duration_s for sortie in plan.sorties) / (0.8 * endurance_s)
    assert len(plan.sorties) < 1.25 * fewest + vehicles


@pytest.mark.parametrize("vehicles", [2, 4])
def test_vehicles_share_the_work_evenly_and_never_come_near_each_other(vehicles):
    alone_s = make_plan(FIELD, quick()).summary["duration_s"]
    plan = make_plan(FIELD, quick(vehicles=vehicles, time_limit_s=3))
    assert_sound(plan)
    assert sorted(sortie.vehicle for sortie in plan.sorties) == list(range(vehicles))
    assert plan.summary["duration_s"] == max(sortie.duration_s for sortie in plan.sorties)
    assert plan.summary["duration_s"] < 1.15 * alone_s / vehicles + 130
    assert max(stop.alt_m for stop in plan.waypoints) == 80  # lower only hears farther
    for one, other in combinations(map(flown_m, plan.sorties), 2):
        assert KDTree(one).query(other)[0].min() >= 10

    last = next(sortie for sortie in plan.sorties if sortie.vehicle == vehicles - 1)
    homeward = Homeward(plan, last.vehicle)
    for here in plan.waypoints:
        assert route([here, *homeward.path(here)]).distance(Point(0, 0)) >= 10


def test_targets_beyond_one_battery_name_the_endurance():
    with pytest.raises(CannotBeMetError, match="--endurance"):
        make_plan(site(box(2000, 0, 2050, 50)), quick(endurance_s=500))
    with pytest.raises(CannotBeMetError, match="Take-off, one hover and landing need"):
        make_plan(FIELD, quick(endurance_s=100))


def test_too_many_levels_for_the_altitude_are_refused():
    with pytest.raises(CannotBeMetError, match="lowest vehicle would fly 20 m"):
        make_plan(FIELD, quick(vehicles=6))
