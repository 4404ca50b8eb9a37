import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import sites
from helpers.sites import assert_sound, metres, places, quick, region, samples, site, times_heard
from shapely import box

from kcov_ros.assessment.layers import depth_layers, hdop_samples
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError, KcovError
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning import selection
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.progress import Monitor

BLOCKS = site(box(20, 20, 200, 90), box(250, 150, 330, 300), box(-150, 200, -149.5, 200.5))


@pytest.mark.parametrize("k", [1, 3, 5])
def test_every_point_is_heard_k_times_however_small_its_region(k):
    plan = make_plan(BLOCKS, quick(k=k, shorten=True))
    assert_sound(plan, k)
    assert plan.summary["covered_fraction"] == 1
    assert k <= plan.summary["lower_bound"] <= plan.summary["waypoints"]
    assert not plan.uncovered


def test_the_default_solver_is_qaoa_and_is_bounded_like_the_exact_one():
    exact = make_plan(BLOCKS, quick(solver="ilp", spacing_m=55)).summary
    plan = make_plan(BLOCKS, sites.PlanSettings(spacing_m=55, slide=False))
    assert_sound(plan)
    assert (plan.summary["solver"], plan.summary["backend"]) == ("qaoa", "builtin")
    assert plan.summary["lower_bound"] <= exact["waypoints"] <= plan.summary["waypoints"]


def test_the_lattice_rule_reports_the_share_that_it_really_covers():
    plan = make_plan(BLOCKS, quick(coverage="lattice", spacing_m=55, solver="ilp"))
    points_m = np.random.default_rng(0).uniform((-150, 0), (330, 300), (200_000, 2))
    points_m = points_m[shapely.contains_xy(metres(BLOCKS.targets), *points_m.T)]
    share = np.mean(times_heard(plan, points_m) >= 3)
    assert share < 0.98
    assert plan.summary["covered_fraction"] == pytest.approx(share, abs=0.01)
    assert_sound(plan)


def test_no_time_at_all_still_gives_a_valid_plan():
    assert_sound(make_plan(BLOCKS, sites.PlanSettings(time_limit_s=0.01, endurance_s=400)))


def test_a_cancel_raises():
    with pytest.raises(CancelledError):
        make_plan(BLOCKS, quick(), Monitor(is_cancelled=lambda: True))


def test_a_wrong_answer_is_never_returned(monkeypatch):
    solve = selection.registry.solve

    def one_short(*arguments):
        solution = solve(*arguments)
        return replace(solution, selected=solution.selected[1:])

    monkeypatch.setattr(selection.registry, "solve", one_short)
    with pytest.raises(KcovError, match="failed its own check"):
        make_plan(BLOCKS, quick())


def test_exchanging_keeps_the_count_and_reports_its_gain():
    plain, short = (
        make_plan(BLOCKS, quick(shorten=on, slide=False)).summary for on in (False, True)
    )
    assert short["waypoints"] == plain["waypoints"]
    assert short["length_m"] < 0.95 * plain["length_m"]
    assert short["shortened_by_m"] == pytest.approx(plain["length_m"] - short["length_m"], abs=0.1)


@pytest.mark.parametrize("layout", ["square-grid", "triangle-grid"])
def test_a_fixed_layout_is_verified_too(layout):
    assert_sound(make_plan(BLOCKS, quick(solver=layout)))
    with pytest.raises(CannotBeMetError, match="cannot be heard from 9"):
        make_plan(BLOCKS, quick(solver=layout, k=9))


def test_a_site_across_the_antimeridian_is_one_site():
    halves = (Region(box(179.999, -17, 180, -16.999)), Region(box(-180, -17, -179.999, -16.999)))
    plan = make_plan(Site(halves), quick())
    assert plan.summary["covered_fraction"] == 1
    assert plan.summary["length_m"] < 1000
    assert all(179.99 < abs(stop.lon) <= 180 for stop in plan.waypoints)


def test_the_proposed_start_is_off_the_targets_and_is_named():
    plan = make_plan(site(box(-80, -60, 80, 60), start=None), quick())
    assert (
        9 < metres(plan.site.targets).distance(shapely.Point(places(plan.sorties[0].stops)[0])) < 11
    )
    assert f"{plan.site.start.lat:.6f}" in " ".join(plan.summary["notes"])


def true_hdop(plan, points_m):
    offsets_m = places(plan.waypoints)[None] - np.c_[points_m, np.zeros(len(points_m))][:, None]
    ranges_m = np.linalg.norm(offsets_m, axis=2, keepdims=True)
    design = np.dstack([offsets_m[..., :2] / ranges_m, np.ones_like(ranges_m)])
    design *= np.linalg.norm(offsets_m[..., :2], axis=2, keepdims=True) <= sites.RADIUS_M - 2
    covariance = np.linalg.inv(design.transpose(0, 2, 1) @ design + 1e-12 * np.eye(3))
    return np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1])


@pytest.mark.parametrize("solver", ["greedy", "qaoa"])
def test_an_hdop_limit_is_met_on_99_percent_of_the_area(solver):
    points_m = np.random.default_rng(0).uniform((-150, 0), (330, 300), (50_000, 2))
    points_m = points_m[shapely.contains_xy(metres(BLOCKS.targets), *points_m.T)]
    free = make_plan(BLOCKS, quick(shorten=True))
    plan = make_plan(BLOCKS, quick(solver=solver, max_hdop=4, shorten=True, time_limit_s=4))
    assert_sound(plan)
    assert np.mean(true_hdop(free, points_m) <= 4) < 0.9
    assert np.mean(true_hdop(plan, points_m) <= 4) >= 0.99
    median = np.median(true_hdop(plan, points_m))
    assert plan.summary["hdop_median"] == pytest.approx(median, rel=0.05)
    assert np.median(hdop_samples(plan)[:, 2]) == pytest.approx(median, rel=0.05)


@pytest.mark.parametrize("name", ["songdo_core", "songdo", "leeds", "sinchon"])
def test_real_campuses_are_covered_within_an_hdop_of_5(shared_data, name):
    campus = read_site(shared_data / "sites" / f"{name}.geojson")
    plan = make_plan(campus, quick(solver="qaoa", max_hdop=5, time_limit_s=2))
    assert_sound(plan)
    assert plan.summary["hdop_met_fraction"] >= 0.99


def test_an_hdop_that_no_waypoints_give_is_refused():
    with pytest.raises(CannotBeMetError, match=r"HDOP over 0\.1"):
        make_plan(BLOCKS, quick(max_hdop=0.1))


def test_the_depth_layers_part_the_targets():
    plan = make_plan(BLOCKS, quick())
    layers = {depth: metres([Region(shape)]) for depth, shape in depth_layers(plan)}
    assert min(layers) == 3
    total_m2 = sum(shape.area for shape in layers.values())
    assert total_m2 == pytest.approx(metres(BLOCKS.targets).area, rel=1e-3)
    for depth, shape in layers.items():
        assert set(times_heard(plan, samples(shape.buffer(-0.1))).clip(max=5)) == {depth}


def test_a_budget_goes_to_the_likelier_region():
    small, large = box(600, 0, 660, 60), box(-700, 0, -580, 120)
    for priority, chosen in ((1.0, large), (10.0, small)):
        plan = make_plan(site(region(small, priority=priority), large), quick(max_waypoints=3))
        assert plan.summary["waypoints"] == 3
        assert times_heard(plan, samples(chosen)).min() == 3
        share = chosen.area / (small.area + large.area)
        assert plan.summary["covered_fraction"] == pytest.approx(share, abs=0.001)
        assert_sound(plan)


def test_a_budget_that_suffices_changes_nothing():
    assert make_plan(BLOCKS, quick(max_waypoints=99)).id == make_plan(BLOCKS, quick()).id


@pytest.mark.parametrize("limits", [{}, {"endurance_s": 650}])
def test_likelier_regions_are_flown_first(limits):
    by_priority = {9: (800, 0), 3: (-700, 300), 1: (200, 0)}
    regions = [region(box(x, y, x + 40, y + 40), priority=p) for p, (x, y) in by_priority.items()]
    plan = make_plan(site(*regions), quick(**limits))
    corners_m = np.repeat(list(by_priority.values()), 3, axis=0)
    assert (np.hypot(*(places(plan.waypoints)[:, :2] - corners_m).T) < 130).all()


def polygon(*corners):
    with np.errstate(invalid="ignore"):
        return Site((Region(shapely.Polygon(corners), "Barn"),))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (Site(()), "no target regions"),
        (polygon(), "'Barn' is empty"),
        (polygon((8, 47), (8.001, math.nan), (8, 47.001)), "'Barn' .* NaN"),
        (polygon((8, 47), (8.001, 47.001), (8.002, 47.002)), "'Barn' is degenerate"),
        (polygon((37, 126), (37.001, 126), (37, 126.001)), "swapped"),
        (polygon((8, 47), (11, 47), (8, 49)), "at most 100 km"),
        (replace(BLOCKS, start=GeoPoint(24.9, 60.2)), "start is .* km from the targets"),
        (site(region(box(0, 0, 9, 9), priority=-1)), "priority"),
        (site(box(0, 0, 9, 9), area=box(5, 5, 300, 300)), r"7\.1 m outside the area"),
        (site(box(0, 0, 9, 9), no_fly=[box(-5, -5, 5, 5)]), "inside a no-fly zone"),
        (site(box(0, 0, 9, 9), no_fly=[box(3, -5, 9, 5)]), r"3\.0 m from a no-fly zone"),
    ],
)
def test_a_bad_site_is_refused_with_its_cause(given, cause):
    with pytest.raises(BadInputError, match=cause):
        make_plan(given, quick())


def test_a_lattice_rule_too_fine_for_memory_is_refused_with_a_spacing_that_fits():
    with pytest.raises(BadInputError, match=r"--spacing \d+ or more"):
        make_plan(BLOCKS, quick(spacing_m=1, coverage="lattice"))
