from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import sites
from helpers.idle_phones import block_plan, flown
from helpers.rf import distance_m, error_m, row, strength_db

from kcov_ros.errors import CannotBeMetError
from kcov_ros.planning.closer_look import closer_look
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import localize
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.refine import RefineSettings
from kcov_ros.types.plan import Aloft, Underway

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


def test_beacons_get_the_same_look_with_the_times_of_their_packets_as_without(sweep):
    rows = [replace(each, emitter="anon-a") for each in heard(sweep)]
    rows.append(replace(rows[0], emitter="anon-faint"))
    look = closer_look(sweep, rows, LOW)
    assert look.id == closer_look(sweep, Evidence.of(rows), LOW).id
    assert not look.summary["look_again"]


def test_an_idle_phone_is_waited_for_until_its_building_is_settled():
    plan, phone_m = block_plan(), (215, 115)
    rows, looks = flown(plan, [phone_m], gap_s=100), [plan]
    with pytest.raises(CannotBeMetError, match="located to one place"):
        for _ in range(LOW.refine_looks):
            looks.append(closer_look(looks[-1], rows, LOW, log=SearchLog.of(rows, looks)))
            rows += flown(looks[-1], [phone_m], gap_s=100, start_s=rows[-1].time_s + 100)
    dwells_s = [looks[1].dwell_s(stop) for stop in looks[1].waypoints]
    assert min(dwells_s) > 80 and sum(dwells_s) <= LOW.refine_listen_s
    assert np.hypot(*(sites.places(looks[1].waypoints)[:, :2] - phone_m).T).min() < 50
    assert (looks[1].summary["look"], looks[1].summary["look_again"]) == (1, True)
    best = likely_places(rows, LocalizeSettings(), plan, looks[1:])[0]
    assert best.name == "c2" and best.probability > 0.85


def test_a_short_battery_keeps_the_long_dwells_and_drops_hovers():
    plan = block_plan()
    plan = replace(plan, settings=plan.settings | {"endurance_s": 1500.0})
    look = closer_look(plan, flown(plan, [(215, 115)], gap_s=100), LOW, aloft(plan, 500))
    assert look.sorties[0].duration_s <= 500
    assert min(map(look.dwell_s, look.waypoints)) > 80
