"""The planner node, as a process on real DDS."""

import math
import re
import time
from dataclasses import replace

import psutil
import pytest
import shapely
from geometry_msgs.msg import Point, Point32, Polygon
from helpers import sites
from helpers.ros import Graph
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from shapely import box
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from kcov_ros import msg
from kcov_ros.action import PlanCoverage
from kcov_ros.nodes.planner.plan_request import PlanRequest
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.progress import Monitor
from kcov_ros.ros.convert import plan_from_msg, point_to_msg, site_to_msgs, stop_to_msg
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.settings.planner import PlannerSettings

Result = PlanCoverage.Result
AREA, TARGETS = site_to_msgs(sites.site(box(150, 0, 400, 120), no_fly=[box(50, -40, 90, 90)]))
SLOW = ["solver=qaoa", "time_limit_s=600"]
TOWN = site_to_msgs(sites.site(box(0, 0, 1500, 1500)))[1]


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    with Graph(tmp_path_factory.mktemp("planner")) as graph:
        graph.planner = graph.start("planner", {"solver": "greedy", "shorten": False})
        yield graph


def send(graph, feedback=None, name="plan_coverage", **goal):
    return graph.send_goal(PlanCoverage, name, PlanCoverage.Goal(**goal), feedback)


def ask(graph, **goal):
    return graph.goal_result(send(graph, **goal))


def good_plan(graph, **goal):
    result = ask(graph, **goal)
    assert (result.error_code, result.error_message) == (Result.NONE, "")
    return plan_from_msg(result.plan)


def latched(graph, kind, topic):
    heard = graph.collect(kind, topic, LATCHED)
    return graph.wait_until(lambda: heard, topic)[0]


def ring(*corners, frame="map"):
    points = [msg.GeoPoint(latitude=float(lat), longitude=float(lon)) for lat, lon in corners]
    regions = [msg.Region(name="Barn", rings=[msg.GeoRing(points=points)])]
    return msg.TargetRegions(header=Header(frame_id=frame), regions=regions)


def test_a_goal_gives_a_plan_that_late_subscribers_get_too(graph):
    plan = good_plan(graph, area=AREA, targets=TARGETS, settings=["k=4"])
    sites.assert_sound(plan, k=4)
    assert plan.site.no_fly
    assert latched(graph, msg.CoveragePlan, "plan").id == plan.id
    path = latched(graph, Path, "waypoint_path")
    assert (path.header.frame_id, len(path.poses)) == ("map", len(plan.sorties[0].stops))
    markers = {each.ns: each for each in latched(graph, MarkerArray, "markers").markers}
    assert len(markers["waypoints"].points) == len(plan.waypoints)


def test_polygons_in_the_map_frame_are_placed_by_its_origin(graph):
    corners = [Point32(x=x, y=y) for x, y in ((150.0, 0.0), (400.0, 0.0), (150.0, 120.0))]
    targets = msg.TargetRegions(regions=[msg.Region(map_rings=[Polygon(points=corners)])])
    area = msg.MissionArea(origin=[point_to_msg(sites.ORIGIN)], map_start=[Point(x=10.0, y=20.0)])
    plan = good_plan(graph, area=area, targets=targets)
    assert sites.metres(plan.site.targets).bounds == pytest.approx((150, 0, 400, 120), abs=0.001)
    first = latched(graph, Path, "waypoint_path").poses[0].pose.position
    assert (first.x, first.y, first.z) == pytest.approx((10, 20, 80), abs=0.001)
    assert "origin" in ask(graph, targets=targets).error_message


@pytest.mark.parametrize(
    ("goal", "code", "cause"),
    [
        ({"settings": ["altitude_m=150"]}, Result.BAD_INPUT, "at or above the radio range"),
        ({"settings": ["solver=magic"]}, Result.BAD_INPUT, "Unknown solver"),
        ({"settings": ["solvr=ilp"]}, Result.BAD_INPUT, "Did you mean solver"),
        ({"targets": msg.TargetRegions()}, Result.BAD_INPUT, "no target regions"),
        ({"targets": ring()}, Result.BAD_INPUT, "'Barn' is empty"),
        ({"targets": ring((1, 1), (1, 1.001), (1, 1.002))}, Result.BAD_INPUT, "degenerate"),
        ({"targets": ring((1, 1), (math.nan, 1), (1, 2))}, Result.BAD_INPUT, "NaN"),
        ({"targets": ring(frame="odom")}, Result.BAD_INPUT, "Unknown frame 'odom'"),
        ({"settings": ["k=200"]}, Result.CANNOT_BE_MET, "m² (100.00%) of the targets"),
        ({"replan": True}, Result.CANNOT_BE_MET, "no mission_status"),
    ],
)
def test_bad_input_gets_a_code_and_a_cause_and_the_last_plan_stands(graph, goal, code, cause):
    kept = good_plan(graph, targets=TARGETS)
    result = ask(graph, **{"targets": TARGETS} | goal)
    assert result.error_code == code
    assert cause in result.error_message
    assert latched(graph, msg.CoveragePlan, "plan").id == kept.id


def test_while_solving_it_gives_feedback_answers_refuses_a_second_goal_and_can_be_cancelled(graph):
    feedback = []
    slow = send(graph, feedback, targets=TOWN, settings=SLOW)
    graph.wait_until(lambda: len({each.evaluations for each in feedback}) > 2, "evaluations")
    latest = feedback[-1]
    assert latest.stage == "solving"
    assert 0 < latest.lower_bound <= latest.best_count
    assert math.isfinite(latest.energy)

    request = GetParameters.Request(names=["k"])
    assert graph.call(GetParameters, "planner/get_parameters", request).values[0].integer_value == 3
    assert ask(graph, targets=TARGETS).error_code == Result.BUSY

    graph.result(slow.cancel_goal_async())
    assert graph.goal_result(slow).error_code == Result.CANCELLED
    sites.assert_sound(good_plan(graph, targets=TARGETS))


def test_a_quantum_jobs_id_shows_in_the_feedback(graph):
    feedback = []
    device = ["backend=ibm:fez", "ibm_local=true", "ibm_circuits_per_job=1", "window_qubits=6"]
    slow = send(graph, feedback, targets=TOWN, settings=[*SLOW, *device, "ibm_max_jobs=100"])
    job_id = re.compile(r"job \S{8,}.*: [a-z]+")
    graph.wait_until(lambda: any(job_id.search(each.detail) for each in feedback), "a job's id")
    graph.result(slow.cancel_goal_async())
    assert graph.goal_result(slow).error_code == Result.CANCELLED


def test_it_outlives_a_solver_that_crashes(graph):
    feedback = []
    slow = send(graph, feedback, targets=TOWN, settings=SLOW)
    graph.wait_until(lambda: any(each.stage == "solving" for each in feedback), "the solver")
    (worker,) = psutil.Process(graph.planner.popen.pid).children()
    worker.kill()
    result = graph.goal_result(slow)
    assert (result.error_code, "status -9" in result.error_message) == (Result.FAILED, True)
    sites.assert_sound(good_plan(graph, targets=TARGETS))


def test_parameters_are_described_and_guarded(graph):
    request = DescribeParameters.Request(names=["range_m"])
    (descriptor,) = graph.call(
        DescribeParameters, "planner/describe_parameters", request
    ).descriptors
    assert "Slant range" in descriptor.description
    assert descriptor.floating_point_range[0].from_value == 1

    values = [("solver", "magic"), ("range_m", math.nan), ("range_m", -1), ("k", 0), ("dwell_s", 5)]
    request = SetParameters.Request(
        parameters=[Parameter(name, value=value).to_parameter_msg() for name, value in values]
    )
    results = graph.call(SetParameters, "planner/set_parameters", request).results
    assert [each.successful for each in results] == [False] * 4 + [True]


def test_messages_of_any_qos_trigger_plans_and_a_replan_follows_the_vehicle(tmp_path):
    with Graph(tmp_path) as graph:
        graph.node.create_publisher(msg.MissionArea, "/a/mission_area", LATCHED).publish(AREA)
        parameters = {"solver": "greedy", "shorten": False, "auto_plan": True}
        planner = graph.start("planner", parameters, namespace="/a")
        plans = graph.collect(msg.CoveragePlan, "/a/plan", LATCHED)
        wider = site_to_msgs(sites.site(box(150, 0, 500, 120)))[1]
        for targets, qos, east_m in ((wider, qos_profile_sensor_data, 500), (TARGETS, 10, 400)):
            publisher = graph.publish(targets, "/a/target_regions", qos)
            again_s = time.monotonic() + 5
            while (
                not plans
                or round(sites.metres(plan_from_msg(plans[-1]).site.targets).bounds[2]) != east_m
            ):
                graph.spin(0.1)
                if time.monotonic() > again_s:  # an ordinary publisher's first message can be lost
                    publisher.publish(targets)
                    again_s += 5
        name = "/a/plan_coverage"
        first = good_plan(graph, name=name, settings=["dwell_s=9"])
        assert first.site.no_fly
        only_start = msg.MissionArea(start=[point_to_msg(sites.point(0, 50))])
        assert good_plan(graph, name=name, area=only_start).site.no_fly

        done = [stop_to_msg(stop) for stop in first.waypoints[:3]]
        status = msg.MissionStatus(plan_id=first.id, armed=True, position=done[-1:], measured=done)
        statuses = graph.publish(status, "/a/mission_status")
        graph.node.create_timer(0.1, lambda: statuses.publish(status))

        def replanned():  # refused until the planner has heard the status
            result = ask(graph, name=name, replan=True)
            return "no mission_status" not in result.error_message and result

        rest = plan_from_msg(graph.wait_until(replanned, "a new plan").plan)
        assert not any("no-fly" in note for note in rest.summary["notes"])
        assert rest.measured == tuple(first.waypoints[:3])
        assert rest.sorties[0].stops[0].point == first.waypoints[2].point
        assert rest.sorties[0].stops[-1] == first.sorties[0].stops[-1]
        assert rest.waypoints[0].waypoint >= len(first.waypoints)
        assert (rest.settings["dwell_s"], rest.summary["covered_fraction"]) == (9, 1)

        (worker,) = psutil.Process(planner.popen.pid).children()
        planner.popen.kill()
        graph.wait_until(
            lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE,
            "the worker to end with its node",
        )


def test_a_replan_names_the_zones_that_it_was_not_given():
    crossed, shed = shapely.Polygon([(0, 40), (60, 90), (60, 40), (0, 90)]), box(20, 50, 40, 80)
    both = sites.site(box(150, 0, 400, 120), no_fly=[crossed, shed])
    both = replace(both, no_fly=(replace(both.no_fly[0], name="Crane"), both.no_fly[1]))
    before = make_plan(both, sites.quick())

    def first_note(*zones):
        goal = PlanCoverage.Goal(replan=True, area=site_to_msgs(replace(both, no_fly=zones))[0])
        request = PlanRequest(goal, PlannerSettings().as_dict(), area=goal.area, before=before)
        return request.answer(Monitor()).summary["notes"][0]

    assert "no-fly" not in first_note(*both.no_fly)
    assert first_note(both.no_fly[1]).endswith("not given: 'Crane'.")
    assert first_note().endswith("not given: 'Crane', 'unnamed'.")


def test_files_by_parameter_are_planned_at_start_up(tmp_path):
    with Graph(tmp_path) as graph:
        parameters = {"solver": "greedy", "targets_file": str(sites.EXAMPLE), "auto_plan": True}
        graph.start("planner", parameters)
        plan = plan_from_msg(latched(graph, msg.CoveragePlan, "plan"))
        assert [zone.name for zone in plan.site.no_fly] == ["Radio mast"]
        sites.assert_sound(plan)
