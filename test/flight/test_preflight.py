"""Each refusal before arming names its cause, and the vehicle is sent nothing."""

import dataclasses
import math

import pytest
from helpers.flights import small_plan, stop_at, walled_plan

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.course import Course
from kcov_ros.sim_models.px4 import Demand, KeepAlive


def assert_refused(rig, cause):
    rig.run(12)
    ending = rig.fly()
    assert (ending.outcome, ending.code) == ("refused", CannotBeMetError.code)
    assert cause in ending.message
    assert not rig.wire.sent


@pytest.mark.parametrize(
    ("owner", "name", "value", "cause"),
    [
        (lambda rig: rig, "link_works", lambda: False, "not heard"),
        (lambda rig: rig.px4, "has_gps", False, "no valid global position"),
        (lambda rig: rig.px4, "battery_fraction", 0.2, "battery holds 20%"),
        (lambda rig: rig.px4, "battery_fraction", 0.05, "critical battery"),
        (lambda rig: rig.wire, "has_battery", False, "no battery level"),
        (lambda rig: rig.vehicle.faults, "receiver_works", False, "rf_samples"),
    ],
)
def test_a_vehicle_that_is_not_ready_is_refused(make_rig, owner, name, value, cause):
    rig = make_rig()
    setattr(owner(rig), name, value)
    assert_refused(rig, cause)


def test_a_vehicle_far_from_the_start_is_refused(make_rig):
    far = stop_at(0, -16)
    assert_refused(make_rig(sim={"pad": f"{far.lat},{far.lon}"}), "16 m from its launch point")


def test_a_vehicle_that_stands_outside_the_area_is_refused(make_rig):
    outside = stop_at(-30, 0)
    sim = {"pad": f"{outside.lat},{outside.lon}"}
    assert_refused(make_rig(walled_plan(), sim=sim, start_tolerance_m=50), "leaves the area")


def test_a_vehicle_that_another_program_flies_is_refused(make_rig):
    rig = make_rig()
    rig.px4.armed, rig.px4.mode, rig.px4.airframe.position_m = True, "offboard", (0, 0, -10)
    rig.wire.receive = lambda: [KeepAlive()]
    rig.px4.keep_alive()
    rig.px4.demand = Demand(rig.px4.local_m)
    assert_refused(rig, "Another program")


def test_a_sortie_longer_than_any_battery_is_refused(make_rig):
    assert_refused(make_rig(battery_s=60), "--endurance")


def test_a_check_that_comes_right_in_time_lets_it_fly(make_rig):
    rig = make_rig()
    rig.px4.has_gps = False
    rig.run(2)
    rig.start()
    rig.run(15)
    rig.px4.has_gps = True
    assert rig.finish().outcome == "completed"


def test_the_ceiling_holds_to_the_metre():
    Course(small_plan(((30, 0, 120),)), 0, 120.0)
    with pytest.raises(CannotBeMetError, match="121 m, over the ceiling of 120 m"):
        Course(small_plan(((30, 0, 121),)), 0, 120.0)


def with_stops(plan, stops):
    sortie = plan.sorties[0]
    stops = (sortie.stops[0], *stops, sortie.stops[-1])
    return dataclasses.replace(plan, sorties=(dataclasses.replace(sortie, stops=stops),))


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        (stop_at(80, 0), "enters a no-fly zone near 47.3977"),
        (stop_at(0, 70), "leaves the area near"),
        (stop_at(20, 0, math.nan), "no place on Earth"),
    ],
)
def test_a_route_that_breaks_its_own_zones_is_refused(stop, cause):
    plan = with_stops(walled_plan(), [dataclasses.replace(stop, waypoint=0)])
    with pytest.raises((BadInputError, CannotBeMetError), match=cause):
        Course(plan, 0, 120.0)


def test_a_vehicle_that_the_plan_does_not_have_is_refused():
    with pytest.raises(BadInputError, match="vehicle 1, but the plan has 1"):
        Course(small_plan(), 1, 120.0)
