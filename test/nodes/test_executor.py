"""The executor node as its operator meets it."""

import math
import signal
import sys

import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from helpers.flight_nodes import Flight
from helpers.flights import enu_m, small_plan, stop_at, walled_plan
from helpers.interfaces import provide
from helpers.ros import Graph

from kcov_ros import msg
from kcov_ros.action import ExecuteMission
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.ros.convert import stop_from_msg
from kcov_ros.ros.rf_convert import measurement_from_msg

Result = ExecuteMission.Result

TF_SPY = """
import rclpy
from tf2_msgs.msg import TFMessage

def show(message):
    (found,) = message.transforms
    place = found.transform.translation
    print(found.header.frame_id, found.child_frame_id, round(place.x), round(place.y), flush=True)

rclpy.init()
node = rclpy.create_node("tf_spy")
node.create_subscription(TFMessage, "/tf", show, 10)
rclpy.spin(node)
"""


@pytest.fixture
def graph(tmp_path):
    with Graph(tmp_path) as graph:
        yield graph


def test_bad_goals_and_orders_are_refused_and_the_node_lives_on(graph, tmp_path):
    flight = Flight(graph, tmp_path, small_plan(((30, 0, 130),)))
    assert "ceiling of 120 m" in flight.fly().error_message
    flight.publish(small_plan())
    refusals = [flight.fly(plan_id="other"), flight.fly(hold_s=math.nan)]
    assert {(result.outcome, result.error_code) for result in refusals} == {
        ("refused", Result.BAD_INPUT)
    }
    assert not flight.call("pause").success and not flight.call("resume").success
    assert not flight.truth.events, "nothing reaches the vehicle without a good goal"

    rows = graph.collect(msg.RfMeasurement, "rf_measurements")
    graph.wait_until(lambda: graph.node.count_publishers("rf_measurements"))
    result = flight.fly(plan_id=flight.plan.id)
    assert (result.outcome, result.error_code, result.landed) == ("completed", Result.NONE, True)
    kept = flight.journal.rows
    graph.wait_until(lambda: len(rows) >= len(kept), "every row")
    assert len(rows) == len(kept) and set(map(measurement_from_msg, rows)) == set(kept)
    assert len(read_measurements(tmp_path / "journal.jsonl.csv")) == len(kept)

    flight.publish(small_plan(((20, 20),)))
    assert "of another plan" in flight.fly().error_message
    assert flight.fly(restart=True).outcome == "completed"


def test_pause_resume_a_second_goal_a_new_plan_and_cancel(graph, tmp_path):
    plan = walled_plan(dwell_s=300.0)
    flight = Flight(graph, tmp_path, plan)
    goal = flight.start()
    flight.until(lambda status: status.state == "measuring")
    assert flight.call("pause").success
    flight.until(lambda status: status.state == "paused")
    assert graph.goal_result(flight.send()).error_code == Result.BUSY
    flight.publish(small_plan())
    assert flight.call("resume").success
    assert flight.until(lambda status: status.state == "measuring").plan_id == plan.id
    goal.cancel_goal_async()
    answer = graph.result(goal.get_result_async())
    assert (answer.status, answer.result.error_code) == (
        GoalStatus.STATUS_CANCELED,
        Result.CANCELLED,
    )
    assert answer.result.outcome == "returned" and flight.truth.from_home_m < 1


def test_a_closer_look_is_flown_once_the_executor_is_told_to(graph, tmp_path):
    flight = Flight(graph, tmp_path, small_plan(((30, 0),)), sim={"sim_battery_s": 86_400.0})
    goal = flight.start(hold_s=10_000.0)
    status = flight.until(lambda status: status.state == "waiting")
    assert not flight.call("change_plan").success
    measured, here = tuple(map(stop_from_msg, status.measured)), stop_from_msg(status.position[0])
    flight.publish(small_plan(((40, 10, 8),), measured=measured, here=here))
    graph.wait_until(lambda: flight.call("change_plan").success, "the new plan to arrive")
    assert graph.goal_result(goal).outcome == "completed"
    assert [stop.waypoint for stop in flight.journal.measured] == [0, 3]
    assert flight.truth.hovered_s(stop_at(40, 10, 8)) > 3 and len(flight.truth.of("armed")) == 1


def test_a_flight_outlives_its_ground_station_and_a_hiccup(tmp_path):
    with Graph(tmp_path) as graph:
        flight = Flight(graph, tmp_path, small_plan(dwell_s=20.0), sim={"lockstep_s": 30.0})
        flight.start()
        flight.until(lambda status: status.armed)
        graph.node.destroy_node()
        flight.executor.popen.send_signal(signal.SIGSTOP)
        graph.spin(0.5)  # 25 simulated seconds, if the clock did not wait
        flight.executor.popen.send_signal(signal.SIGCONT)
        truth = flight.wait_until_down()
        assert len(flight.journal.measured) == 3 and not truth.of("mode", by="failsafe")


def test_in_real_time_it_publishes_its_pose_tf_and_diagnostics(graph, tmp_path):
    provide("tf2_msgs", graph.env)
    plan = small_plan(((3, 2, 2),), dwell_s=1.0, settle_s=0.2)
    executor = {"use_sim_time": False, "link_timeout_s": 10.0, "receiver_timeout_s": 10.0}
    flight = Flight(graph, tmp_path, plan, sim={"speedup": 1.0}, executor=executor)
    spy = graph.run(sys.executable, "-c", TF_SPY)
    poses = graph.collect(PoseStamped, "pose")
    reports = graph.collect(DiagnosticArray, "/diagnostics")
    graph.wait_until(spy.output, "/tf")
    flight.start()
    flight.until(lambda status: status.waypoints_measured == 1)

    places = [pose.pose.position for pose in poses]
    assert min(math.dist((at.x, at.y, at.z), enu_m(plan.waypoints[0])) for at in places) < 1
    turn = poses[-1].pose.orientation
    assert 2 * math.atan2(turn.z, turn.w) == pytest.approx(math.pi / 2 - 1.0)  # as it stood
    assert "map base_link 3 2" in spy.output()
    levels = {item.name.split(": ")[1]: item.level for item in reports[-1].status}
    assert set(levels) == {"link", "position", "battery", "receiver", "journal"}
    assert DiagnosticStatus.ERROR not in levels.values()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"mavlink_url": "nonsense"}, "Cannot open mavlink_url"),
        ({"sim_fault": "executor-kill"}, "for simulations"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_a_sentence(graph, parameters, cause):
    url = f"udpin://127.0.0.1:{graph.domain.port(0)}"
    executor = graph.start("executor", {"mavlink_url": url} | parameters)
    graph.wait_until(lambda: not executor.alive, "the node to end")
    assert executor.popen.returncode == 2
    assert cause in executor.output() and "Traceback" not in executor.output()
