from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import sites
from helpers.rf import distance_m, error_m, row, strength_db

from kcov_ros.errors import CannotBeMetError
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.planning.plan import Aloft, Underway
from kcov_ros.rf.localize import localize
from kcov_ros.rf.refine import closer_look
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.refine import RefineSettings

TRUTH = (130, 60)
ZONE = shapely.box(140, 20, 190, 100)
LOW = RefineSettings(refine_floor_m=25)


@pytest.fixture(scope="module")
def sweep():
    site = sites.site(shapely.box(20, 0, 220, 150), no_fly=[ZONE])
    return make_plan(site, sites.quick(endurance_s=1500))


def heard(plan):
    return [
        row((x, y), "a", strength_db((x, y), TRUTH, alt_m=z), None, stop.waypoint, z)
        for (x, y, z), stop in zip(sites.places(plan.waypoints), plan.waypoints, strict=True)
    ]


def aloft(sweep, left_s):
    here = Aloft(sweep.sorties[0].stops[-1], 1200 - left_s)
    return Underway(aloft={0: here}, first_waypoint=100)


def test_it_shrinks_the_region_from_the_floor_and_outside_the_zones(sweep):
    look = closer_look(sweep, heard(sweep), LOW)
    assert 1 <= len(look.waypoints) <= LOW.refine_hovers
    assert {stop.alt_m for stop in look.waypoints} == {25}
    assert min(stop.alt_m for stop in look.sorties[0].stops) >= 25
    assert look.waypoints[0].waypoint == len(sweep.waypoints)
    assert sites.route(look.sorties[0].stops).distance(ZONE) > 4.9
    (before,), (after,) = (
        localize(rows, LocalizeSettings(), sweep)
        for rows in (heard(sweep), heard(sweep) + heard(look))
    )
    assert after.radius95_m < 0.6 * before.radius95_m
    assert error_m(after, TRUTH) < 10


def test_without_a_floor_it_keeps_the_height_of_the_sweep(sweep):
    look = closer_look(sweep, heard(sweep)[:3], RefineSettings())
    assert {stop.alt_m for stop in look.sorties[0].stops} == {80}


def test_a_short_battery_gets_fewer_hovers_and_an_empty_one_none(sweep):
    full, short = (closer_look(sweep, heard(sweep), LOW, aloft(sweep, s)) for s in (900, 130))
    assert len(short.waypoints) < len(full.waypoints)
    assert [sortie.duration_s <= 130 for sortie in short.sorties] == [True]
    with pytest.raises(CannotBeMetError, match="battery"):
        closer_look(sweep, heard(sweep), LOW, aloft(sweep, 65))


def test_nothing_heard_needs_no_look(sweep):
    with pytest.raises(CannotBeMetError, match="No emitter"):
        closer_look(sweep, [replace(r, emitter="", rss_db=None) for r in heard(sweep)], LOW)


def test_a_phone_already_located_needs_no_look(sweep):
    ring = [TRUTH + 70 * np.array([np.cos(turn), np.sin(turn)]) for turn in range(12)]
    rows = [row(at, "a", None, distance_m(at, TRUTH), i) for i, at in enumerate([*ring, TRUTH])]
    with pytest.raises(CannotBeMetError, match="located to within 10 m"):
        closer_look(sweep, rows, LOW)
