import re

import numpy as np
import pytest
import shapely
from helpers import sites
from helpers.sites import assert_sound, metres, places, point, quick, route, samples, site, star
from shapely import box

from kcov_ros.errors import CannotBeMetError
from kcov_ros.planning.pipeline import make_plan, plan_through
from kcov_ros.routing.homeward import Homeward
from kcov_ros.types.plan import Aloft, Stop, Underway


def stop(east_m, north_m, alt_m=80.0):
    place = point(east_m, north_m)
    return Stop(place.lat, place.lon, alt_m)


@pytest.mark.parametrize("seed", range(20))
def test_random_concave_areas_with_holes_and_zones(seed):
    rng = np.random.default_rng(seed)

    def blobs(count, most_m):
        centres_m = rng.uniform(-330, 330, (count, 2))
        return [star(rng, at, 10, most_m) for at in centres_m if np.hypot(*at) > most_m + 45]

    area = star(rng, (0, 0), 150, 520, 13) - shapely.union_all(blobs(4, 70))
    given = site(star(rng, (0, 0), 20, 90), *blobs(4, 80), area=area, no_fly=blobs(7, 80))
    settings = quick(
        allow_partial=True,
        clearance_m=rng.choice([0, 5, 15]),
        margin_m=rng.choice([0, 2]),
        spacing_m=45,
        vehicles=1 + (seed % 4 == 1),
        endurance_s=600 * (seed % 3 == 2),
        shorten=seed % 5 == 0,
        time_limit_s=2,
    )
    plan = make_plan(given, settings)
    assert_sound(plan)

    homeward = Homeward(plan)
    for hover in plan.sorties[0].stops[1:-1:3]:
        way = route([hover, *homeward.path(hover)])
        assert area.buffer(0.001).covers(way)
        assert not metres(given.no_fly).buffer(settings.clearance_m - 0.001).intersects(way)
        assert way.coords[-1] == pytest.approx((0, 0), abs=0.001)


def test_a_target_under_a_zone_is_covered_from_outside_it():
    plan = make_plan(site(box(280, -20, 320, 20), no_fly=[box(220, -80, 380, 80)]), quick())
    assert_sound(plan)
    assert plan.summary["covered_fraction"] == 1


def test_a_corridor_between_lattice_rows_is_flown():
    given = site(box(100, 60, 200, 100), area=box(-10, 5, 400, 15), start=(0, 10))
    plan = make_plan(given, quick(), origin=sites.ORIGIN)
    assert_sound(plan)
    assert plan.summary["covered_fraction"] == 1


def test_a_start_on_the_very_edge_of_the_area_is_flown_from():
    assert_sound(make_plan(site(box(50, 50, 99, 99), area=box(0, 0, 300, 300)), quick()))


def test_candidates_that_cannot_be_reached_are_dropped():
    moat = box(200, -100, 400, 100) - box(230, -70, 370, 70)
    plan = make_plan(site(box(280, -20, 320, 20), no_fly=[moat]), quick())
    assert_sound(plan)
    assert not shapely.contains_xy(moat.envelope, *places(plan.waypoints)[:, :2].T).any()


DEEP = site(box(100, -50, 600, 50), no_fly=[box(300, -400, 900, 400)])


def test_what_cannot_be_covered_is_an_error_that_says_where_and_how_much():
    with pytest.raises(CannotBeMetError, match="--allow-partial") as raised:
        make_plan(DEEP, quick())
    area, lat, lon = re.search(
        r"([\d,.]+) m².* around ([\d.]+),([\d.]+\d)", str(raised.value)
    ).groups()
    assert float(area.replace(",", "")) == pytest.approx((600 - 418) * 100, rel=0.02)
    assert box(420, -50, 600, 50).contains(shapely.Point(sites.PROJECTION(lon, lat)))


def test_a_partial_plan_marks_the_gap_and_hears_its_rim_as_often_as_can_be():
    plan = make_plan(DEEP, quick(allow_partial=True))
    assert_sound(plan)
    gap = metres(plan.uncovered)
    assert gap.area == pytest.approx((600 - 418) * 100, rel=0.02)
    assert plan.summary["covered_fraction"] == pytest.approx(1 - gap.area / 50_000, abs=1e-4)
    rim_m = samples(gap & box(0, -50, 419.5, 50), 0.5)
    assert sites.times_heard(plan, rim_m).min() >= 1


FIELD = site(box(100, 0, 700, 250))


def test_a_replan_starts_at_the_vehicle_and_counts_what_was_measured():
    first = make_plan(FIELD, quick())
    done = tuple(first.waypoints[:10])
    wider = site(box(100, 0, 700, 330), no_fly=[box(20, -60, 60, 60)])
    underway = Underway(done, {0: Aloft(stop(400, 100), 200)}, 50, first.pads)

    plan = make_plan(wider, quick(), origin=first.origin, underway=underway)

    assert len(plan.waypoints) < len(make_plan(wider, quick()).waypoints) - 4
    assert sites.times_heard(plan, samples(box(100, 0, 700, 330))).min() >= 3
    assert shapely.distance(*(shapely.multipoints(places(s)) for s in (done, plan.waypoints))) > 1
    assert plan.waypoints[0].waypoint == 50
    ends_m = places(plan.sorties[0].stops)[[0, -1]]
    assert ends_m == pytest.approx(np.array([(400, 100, 80), (0, 0, 80)]), abs=0.001)
    assert route(plan.sorties[0].stops).distance(box(20, -60, 60, 60)) >= 5


def test_a_vehicle_inside_a_new_zone_leaves_it_by_the_nearest_way():
    zoned = site(box(100, 0, 300, 100), no_fly=[box(150, 20, 260, 90)])
    plan = make_plan(zoned, quick(), underway=Underway(aloft={0: Aloft(stop(200, 30))}))
    assert places(plan.sorties[0].stops)[1] == pytest.approx((200, 15, 80), abs=0.1)


def test_a_spent_battery_in_flight_sends_the_vehicle_home_first():
    underway = Underway(aloft={0: Aloft(stop(400, 100), flown_s=790)})
    plan = make_plan(FIELD, quick(endurance_s=1000), underway=underway)
    assert not any(each.is_hover for each in plan.sorties[0].stops)
    assert plan.summary["covered_fraction"] == 1


def test_a_finished_search_has_nothing_to_fly():
    underway = Underway(tuple(make_plan(FIELD, quick()).waypoints))
    with pytest.raises(CannotBeMetError, match="nothing to fly"):
        make_plan(FIELD, quick(), underway=underway)


def test_given_hovers_are_flown_at_their_own_heights_round_the_zones():
    zoned = site(box(200, 0, 240, 40), no_fly=[box(80, -40, 120, 60)])
    plan = plan_through(zoned, [stop(200, 0, 30), stop(240, 40, 45)], quick())
    assert sorted(each.alt_m for each in plan.waypoints) == [30, 45]
    assert route(plan.sorties[0].stops).distance(box(80, -40, 120, 60)) >= 5
    assert plan.summary["covered_fraction"] == 0
    with pytest.raises(CannotBeMetError, match="no way"):
        plan_through(zoned, [stop(100, 0)], quick())


def test_the_way_home_from_low_down_climbs_first():
    way = Homeward(make_plan(FIELD, quick())).path(stop(300, 0, 20))
    assert places(way) == pytest.approx(np.array([(300, 0, 80), (0, 0, 80)]), abs=0.001)
