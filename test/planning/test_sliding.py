from dataclasses import replace

import numpy as np
import pytest
from helpers.sites import ORIGIN, assert_sound, metres, places, quick, samples, site, times_heard
from scipy.spatial.distance import pdist
from shapely import box

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.planning.spacing import solver_spacing_m
from kcov_ros.planning.summary import describe
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Underway

FIELD = site(box(20, 20, 420, 260))


def sliding(**changes):
    return quick(shorten=True, **changes)


@pytest.fixture(scope="module")
def slid():
    return make_plan(FIELD, sliding())


def off_lattice_m(plan, spacing_m):
    lattice_m = lattice_near(box(-200, -200, 700, 500), spacing_m)
    return np.linalg.norm(places(plan.waypoints)[:, None, :2] - lattice_m, axis=2).min(axis=1)


def test_sliding_saves_waypoints_and_time_and_says_so(slid):
    after, before = slid.summary, make_plan(FIELD, sliding(slide=False)).summary
    assert_sound(slid)
    assert after["waypoints"] < before["waypoints"] == after["lattice"]["waypoints"]
    assert after["duration_s"] < before["duration_s"]
    assert after["history"][-1][1] == before["waypoints"]  # the solver gets no credit
    assert after["gains"][:-1] == before["gains"]
    assert after["gains"][-1] == {
        "step": "sliding",
        "waypoints": before["waypoints"] - after["waypoints"],
        "length_m": pytest.approx(before["length_m"] - after["length_m"], abs=0.1),
    }
    assert after["lower_bound"] <= after["waypoints"]
    text = describe(slid)
    assert f"bound {before['lower_bound']} on the 31.2 m lattice, which they have left" in text
    assert f"sliding saved {after['gains'][-1]['waypoints']} waypoints" in text


def test_slid_waypoints_keep_apart_so_that_they_still_locate(slid):
    assert pdist(places(slid.waypoints)).min() > 29


def test_a_plan_can_beat_the_bound_of_its_lattice():
    """One hover hears the whole square, but only from within 2 m of its middle."""
    square = site(box(-71.4, -78, 102.6, 96))
    plan = make_plan(square, sliding(k=1, solver="ilp"), origin=ORIGIN)
    assert_sound(plan, 1)
    assert (plan.summary["waypoints"], plan.summary["lower_bound"]) == (1, 1)
    assert plan.summary["lattice"]["lower_bound"] == 2


@pytest.mark.parametrize("changes", [{"slide": False}, {"shorten": False}, {"coverage": "lattice"}])
def test_waypoints_can_be_kept_on_the_lattice(changes):
    plan = make_plan(FIELD, replace(sliding(spacing_m=50), **changes), origin=ORIGIN)
    assert off_lattice_m(plan, 50).max() < 0.01
    assert "have left" not in describe(plan)


def test_a_budget_that_only_sliding_meets_still_covers_everything(slid):
    plan = make_plan(FIELD, sliding(max_waypoints=slid.summary["lattice"]["waypoints"] - 1))
    assert plan.summary["covered_fraction"] == 1
    assert len(plan.waypoints) <= plan.settings["max_waypoints"]


def test_a_replan_slides_round_the_hovers_already_measured(slid):
    underway = Underway(tuple(slid.waypoints[:6]), first_waypoint=6)
    plan = make_plan(FIELD, sliding(), underway=underway)
    assert times_heard(plan, samples(metres(FIELD.targets))).min() >= 3
    assert plan.summary["gains"][-1]["step"] == "sliding"
    assert len(plan.waypoints) <= len(slid.waypoints) - 4


@pytest.mark.parametrize("spacing_m", [2, 12])
def test_a_finer_lattice_saves_waypoints(spacing_m):
    coarse = make_plan(FIELD, quick(), origin=ORIGIN)
    fine = make_plan(FIELD, quick(spacing_m=spacing_m), origin=ORIGIN)
    assert_sound(fine)
    saved = len(coarse.waypoints) - len(fine.waypoints)
    assert saved > 0
    assert [(gain["step"], gain["waypoints"]) for gain in fine.summary["gains"]] == [
        ("finer lattice", saved)
    ]
    kept = [stop.point in {each.point for each in coarse.waypoints} for stop in fine.waypoints]
    assert (kept | (off_lattice_m(fine, spacing_m) < 0.01)).all()


def test_a_finer_lattice_costs_no_waypoint_after_sliding(slid):
    assert len(make_plan(FIELD, sliding(spacing_m=20)).waypoints) <= len(slid.waypoints)


def test_a_finer_lattice_serves_what_the_default_cannot():
    shed = site(box(0, 0, 9, 9))
    with pytest.raises(CannotBeMetError, match="smaller --spacing"):
        make_plan(shed, quick(k=70))
    assert_sound(make_plan(shed, quick(k=70, spacing_m=24, time_limit_s=0.01)), 70)


def test_the_lattice_is_coarser_only_where_time_is_short():
    def steps(side_m, **changes):
        settings = PlanSettings(**changes)
        return round(settings.radius_m / solver_spacing_m(box(0, 0, side_m, side_m), settings), 2)

    assert steps(500, time_limit_s=0.01) == steps(5000, time_limit_s=60) == 4
    assert steps(5000, time_limit_s=5) == 2
    assert steps(5000, time_limit_s=5, coverage="lattice") == 4
    with pytest.raises(BadInputError, match=r"--spacing \d+ or more"):
        steps(12_000)
