from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import sites
from helpers.rf import GRID, distance_m, error_m, holds, row, strength_db, strengths

from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.rf.localize import localize
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.types.plan import Plan, Sortie, Stop

TRUTH = (20, -15)


def one(rows, plan=None, **settings):
    (estimate,) = localize(rows, LocalizeSettings(**settings), plan)
    return estimate


def ranges(places, truth=TRUTH, offset_m=500.0, alt_m=40.0):
    noise = np.random.default_rng(1).normal(0, 1.5, len(places))
    return [
        row(place, "a", None, distance_m(place, truth, alt_m) + offset_m + noise[i], i, alt_m)
        for i, place in enumerate(places)
    ]


def plan_of(*targets):
    return Plan(sites.ORIGIN, sites.site(*targets), (), {"range_m": 150.0}, {})


@pytest.mark.parametrize("exponent", [2, 3.5, 7])
def test_strengths_locate_it_whatever_the_exponent(exponent):
    estimate = one(strengths(TRUTH, exponent=exponent, noise_db=0.5))
    assert error_m(estimate, TRUTH) < 10
    assert holds(estimate, TRUTH)
    assert estimate.reason == ""


def test_the_loudest_place_is_that_of_the_strongest_packet():
    assert one(strengths(TRUTH)).loudest == sites.point(30, -30)
    assert one(ranges(GRID)).loudest is None


def test_transmit_power_does_not_matter():
    rows = strengths(TRUTH)
    quiet, loud = one(rows), one([replace(r, rss_db=r.rss_db + 90) for r in rows])
    assert error_m(loud, TRUTH) == pytest.approx(error_m(quiet, TRUTH), abs=0.05)


def test_the_radius_holds_the_region_and_the_region_the_position():
    estimate = one(strengths(TRUTH, noise_db=6))
    region_m = LocalFrame(estimate.position).shape_to_enu(estimate.region_lonlat)
    assert region_m.is_valid
    assert region_m.intersects(shapely.Point(0, 0))
    farthest_m = np.hypot(*shapely.get_coordinates(region_m).T).max()
    assert estimate.radius95_m == pytest.approx(farthest_m, rel=1e-3)


@pytest.mark.parametrize("same_waypoint", [True, False])
def test_shadowing_does_not_average_out_over_packets_or_visits(same_waypoint):
    rows = strengths(TRUTH, GRID[::2], noise_db=6)
    many = [
        replace(r, waypoint=r.waypoint + (0 if same_waypoint else 100 * visit))
        for r in rows
        for visit in range(5)
        for _ in range(20)
    ]
    assert one(many).radius95_m > 0.7 * one(rows).radius95_m


@pytest.mark.parametrize("wrong_db", [35, -35])
def test_a_wild_hover_does_not_drag_the_position(wrong_db):
    rows = strengths(TRUTH)
    rows[0] = replace(rows[0], rss_db=rows[0].rss_db + wrong_db)
    assert error_m(one(rows), TRUTH) < 12


def test_one_wrong_position_fix_is_survived():
    rows = [*strengths(TRUTH), row((3e6, 2e6), "a", -55.0, waypoint=99)]
    estimate = one(rows)
    assert error_m(estimate, TRUTH) < 12
    assert "left out: 1" in estimate.reason


@pytest.mark.parametrize("offset_m", [-300, 0, 4e5])
def test_ranges_locate_it_whatever_their_offset(offset_m):
    estimate = one(ranges(GRID, offset_m=offset_m))
    assert error_m(estimate, TRUTH) < 2.5
    assert holds(estimate, TRUTH)
    assert estimate.radius95_m < 10


def test_blocked_and_wild_ranges_are_set_aside():
    rows = ranges(GRID)
    for index, extra_m in {0: 40, 1: 25, 2: 60, 3: 35, 9: -400}.items():
        rows[index] = replace(rows[index], range_m=rows[index].range_m + extra_m)
    assert error_m(one(rows), TRUTH) < 4


def test_a_straight_flight_gives_both_mirror_images():
    estimate = one(ranges([(x, 0) for x in range(-120, 121, 30)], truth=(10, 70)))
    assert holds(estimate, (10, 70))
    assert holds(estimate, (10, -70))
    assert not holds(estimate, (10, 0))
    assert len(shapely.get_parts(estimate.region_lonlat)) >= 2
    assert estimate.radius95_m > 130


@pytest.mark.parametrize("count", [1, 2, 3])
def test_few_places_give_a_wide_region_and_a_reason(count):
    estimate = one(strengths(TRUTH, GRID[5 : 5 + count]) * 50)
    assert estimate.radius95_m > 100
    assert holds(estimate, TRUTH)
    assert "only" in estimate.reason


def test_places_continents_apart_give_a_reason_and_no_position():
    estimate = one(strengths(TRUTH, [(0, 0), (2e6, 0), (0, 2e6)]))
    assert estimate.position is None
    assert "too far apart" in estimate.reason


def test_silent_hovers_push_the_region_away():
    heard = strengths((0, 0), [(0, -40), (0, 40), (10, 0)])
    west = [(x, y) for x in (-100, -160) for y in (-80, 0, 80)]
    silent = [row(place, "", waypoint=10 + index) for index, place in enumerate(west)]
    east_m = [
        sites.PROJECTION(e.position.lon, e.position.lat)[0]
        for e in (one(heard), one(heard + silent))
    ]
    assert east_m[1] > east_m[0] + 20


def test_a_hover_that_heard_only_another_phone_is_silence_too():
    heard, west = strengths((0, 0), [(0, -40), (0, 40)]), [(-100, -50), (-100, 50)]
    empty, busy = (
        heard + [row(place, name, -70.0, waypoint=10 + i) for i, place in enumerate(west)]
        for name in ("", "b")
    )
    assert one(empty) in localize(busy, LocalizeSettings())


def test_silence_overhead_does_not_rule_out_a_phone_that_is_seldom_on_the_air():
    rows = strengths(TRUTH)
    rows = [r if r.waypoint in (2, 7, 12) else replace(r, emitter="", rss_db=None) for r in rows]
    assert holds(one(rows), TRUTH)


def test_a_plan_draws_the_region_into_its_targets():
    rows, house = strengths(TRUTH, GRID[::3], noise_db=5), shapely.box(5, -30, 35, 0)
    estimate = one(rows, plan_of(house))
    assert house.contains(
        shapely.Point(sites.PROJECTION(estimate.position.lon, estimate.position.lat))
    )
    assert estimate.radius95_m < one(rows).radius95_m / 3


def test_with_no_plan_the_area_flown_is_the_likeliest():
    """Under a prior that is flat for kilometres, noise draws the position out of the search."""
    rng, errors_m = np.random.default_rng(0), []
    for seed in range(30):
        truth = rng.uniform(-60, 60, 2)
        rows = strengths(truth, GRID[::3], noise_db=7, seed=seed)
        errors_m.append(error_m(one(rows), truth))
    assert np.mean(errors_m) < 50


def test_with_no_plan_an_emitter_outside_the_area_flown_is_still_in_its_region():
    truth = (280, 40)
    assert (
        sum(holds(one(strengths(truth, noise_db=6, seed=seed)), truth) for seed in range(30)) > 26
    )


def test_clear_evidence_overrules_the_targets():
    assert error_m(one(ranges(GRID), plan_of(shapely.box(-80, 40, -40, 80))), TRUTH) < 3


def test_ranges_follow_the_ground_of_a_terrain_plan():
    """The phone is on a plateau 70 m above the launch point."""
    rows = [replace(r, alt_m=110.0) for r in ranges(GRID, truth=(110, 60))]
    pad = Stop(sites.ORIGIN.lat, sites.ORIGIN.lon, 40.0)
    stops = (pad, *(Stop(r.lat, r.lon, r.alt_m, r.waypoint) for r in rows), pad)
    flat = replace(plan_of(shapely.box(-150, -150, 150, 150)), sorties=(Sortie(0, stops, 0, 0),))
    hilly = replace(flat, summary={"ground": "terrain"})
    assert error_m(one(rows, hilly), (110, 60)) < 5 < error_m(one(rows, flat), (110, 60))


def test_across_the_antimeridian():
    frame = LocalFrame(GeoPoint(-17.0, 180.0))
    rows = []
    for index, place in enumerate(GRID):
        at = frame.point_to_geo(place)
        rows.append(
            replace(
                row(place, "a", strength_db(place, (0, 0)), waypoint=index), lat=at.lat, lon=at.lon
            )
        )
    estimate = one(rows)
    assert np.hypot(*frame.point_to_enu(estimate.position)) < 5
    assert estimate.region_lonlat.bounds[2] - estimate.region_lonlat.bounds[0] < 0.01


def test_regions_hold_the_truth_as_often_as_they_claim():
    plan = plan_of(shapely.box(-100, -100, 100, 100))
    rng, hits = np.random.default_rng(3), []
    for seed in range(100):
        truth = rng.uniform(-100, 100, 2)
        rows = strengths(truth, exponent=rng.uniform(2, 4), noise_db=rng.uniform(4, 8), seed=seed)
        hits.append(holds(one(rows, plan), truth))
    assert 90 <= sum(hits) <= 99


def test_a_plan_of_another_place_is_set_aside_and_named():
    elsewhere = replace(plan_of(shapely.box(0, 0, 50, 50)), origin=GeoPoint(58.0, 24.9))
    estimate = one(strengths(TRUTH), elsewhere)
    assert estimate.position == one(strengths(TRUTH)).position
    assert "another place" in estimate.reason


def walk(noise_m, scale=1.0, seed=0):
    """Ranges from a receiver carried to and fro over 40 m, 5 m beside the emitter at (-5, 0)."""
    rng = np.random.default_rng(seed)
    places = [(x, y) for x in range(0, 41, 4) for y in range(-12, 13, 3)]
    return [
        row(
            place,
            "a",
            strength_db(place, (-5, 0), 2, 1.0) + rng.normal(0, 3),
            scale * distance_m(place, (-5, 0), 1.0) + 20 + rng.normal(0, noise_m),
            None,
            1.0,
            time_s=float(index),
        )
        for index, place in enumerate(places)
    ]


@pytest.mark.parametrize(("noise_m", "scale", "within_m"), [(0.1, 1, 0.4), (0.5, 1.07, 2)])
def test_a_receiver_that_is_better_than_stated_or_runs_long_is_learnt(noise_m, scale, within_m):
    estimate = one(walk(noise_m, scale))
    assert error_m(estimate, (-5, 0)) < within_m
    assert holds(estimate, (-5, 0))
    assert estimate.radius95_m < 5


def test_a_receiver_that_is_worse_than_stated_widens_the_region():
    estimate = one(walk(2.0), range_error_m=0.1)
    assert holds(estimate, (-5, 0))
    assert estimate.radius95_m > 3


def test_the_null_over_a_whip_is_not_taken_for_distance():
    """Both ends have an upright dipole, so the signal is loudest in a ring round the emitter."""
    places = [(x, y) for x in range(-20, 141, 20) for y in range(-80, 81, 20)]
    rows = [
        replace(r, rss_db=r.rss_db + 20 * np.log10(1.01 - (38.5 / distance_m(at, TRUTH)) ** 2))
        for r, at in zip(strengths(TRUTH, places, exponent=2), places, strict=True)
    ]
    estimate = one(rows)
    assert error_m(replace(estimate, position=estimate.loudest), TRUTH) > 35
    assert error_m(estimate, TRUTH) < 15
    assert holds(estimate, TRUTH)


def test_one_burst_gives_the_ground_within_reach_of_where_it_was_heard():
    plan = plan_of(shapely.box(-900, -900, 900, 900))
    silence = [row((x, 0), "", waypoint=x) for x in (360, 420)]
    estimate = one([row((300, 0), "a", -70.0), *silence], plan)
    assert error_m(estimate, (300, 0)) < 25
    assert holds(estimate, (400, 0))
    assert not holds(estimate, (-600, 0))
