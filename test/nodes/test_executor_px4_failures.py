"""Ten failures that users of PX4's offboard mode keep meeting. docs/faults.md lists them."""

import json
import math
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.flight_nodes import Flight
from helpers.flight_rig import Rig
from helpers.flights import ALT_M, Truth, small_plan
from helpers.ros import Graph
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import String

from kcov_ros.errors import BadInputError
from kcov_ros.ros.dds_topics import Px4Topics

SPY = Path(__file__).parents[1] / "helpers/px4_spy.py"


def fly_the_second_vehicle(folder, link):
    with Graph(folder) as graph:
        port = graph.domain.port(1)
        flight = Flight(
            graph,
            folder,
            small_plan(speed_m_s=6.0),
            link,
            sim={"vehicle_namespaces": "px4_0,px4_1"},
            executor={"px4_namespace": "/px4_1", "mavlink_url": f"udpin://127.0.0.1:{port}"},
            remap={"rf_samples": "/px4_1/rf_samples"},
        )
        seen = SimpleNamespace(plan=flight.plan)
        if link == "dds":
            spy = graph.run(sys.executable, SPY, "/px4_1")
            graph.wait_until(lambda: "listening" in spy.output(), "the spy")
        seen.result = flight.fly()
        if link == "dds":
            graph.wait_until(lambda: not spy.alive, "the spy's report")
            seen.sent = json.loads(spy.output().split("listening\n")[1].splitlines()[0])
            seen.subscriptions = [
                info.qos_profile
                for topic, _ in graph.node.get_topic_names_and_types()
                for info in graph.node.get_subscriptions_info_by_topic(topic)
                if "/fmu/out/" in topic
            ]
        seen.first, seen.truth = Truth(folder, 0), Truth(folder, 1)
        return seen


@pytest.fixture(scope="module")
def dds(tmp_path_factory):
    return fly_the_second_vehicle(tmp_path_factory.mktemp("dds"), "dds")


@pytest.fixture(scope="module")
def mavsdk(tmp_path_factory):
    return fly_the_second_vehicle(tmp_path_factory.mktemp("mavsdk"), "mavsdk")


@pytest.fixture(params=["mavsdk", "dds"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    ("constants", "name"),
    [
        ({}, "/px4_1/fmu/out/vehicle_status"),
        ({"MESSAGE_VERSION": 0}, "/px4_1/fmu/out/vehicle_status"),
        ({"MESSAGE_VERSION": 4}, "/px4_1/fmu/out/vehicle_status_v4"),
    ],
)
def test_1_the_topic_suffix_follows_the_message_version(monkeypatch, constants, name):
    messages = SimpleNamespace(VehicleStatus=type("VehicleStatus", (), constants))
    monkeypatch.setitem(sys.modules, "px4_msgs.msg", messages)
    assert Px4Topics("/px4_1/").name("vehicle_status") == name


def test_1_a_renamed_topic_times_out_and_both_names_are_given(tmp_path):
    with Graph(tmp_path) as graph:
        executor = {"px4_topics": "vehicle_status=vehicle_status_v9"}
        flight = Flight(graph, tmp_path, small_plan(), "dds", executor=executor)
        flight.until(lambda status: status.plan_id and "PX4 publishes" in status.message)
        result = graph.goal_result(flight.send())
        assert result.outcome == "refused" and not flight.truth.events
        assert (
            "/vehicle_status_v9, but PX4 publishes /fmu/out/vehicle_status" in result.error_message
        )


def test_2_messages_of_another_layout_do_not_arm_and_the_branch_is_suggested(tmp_path):
    with Graph(tmp_path) as graph:
        executor = {"px4_topics": "vehicle_local_position=vehicle_local_position_other"}
        flight = Flight(graph, tmp_path, small_plan(), "dds", executor=executor)
        graph.node.create_publisher(String, "/fmu/out/vehicle_local_position_other", 1)
        flight.until(lambda status: status.plan_id and "can be read" in status.message)
        result = graph.goal_result(flight.send())
        assert result.outcome == "refused" and not flight.truth.events
        assert "branch of px4_msgs that matches the firmware" in result.error_message


def test_2_the_absence_of_px4_msgs_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "px4_msgs.msg", None)
    with pytest.raises(BadInputError, match="needs the ROS package px4_msgs"):
        Px4Topics()


def test_3_px4s_best_effort_topics_are_heard(dds):
    assert dds.result.outcome == "completed"
    policies = [(qos.reliability, qos.durability) for qos in dds.subscriptions]
    assert policies == [(ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)] * 6


def test_4_setpoints_are_published_only_in_offboard_mode(dds):
    (started,), (landing,) = dds.truth.of("stream-start"), dds.truth.of("mode", mode="land")
    assert dds.truth.of("mode", mode="offboard")[0]["time"] >= started["time"] + 1
    for stray in dds.truth.of("stray-setpoint"):  # those that were on their way
        assert 0 <= stray["time"] - landing["time"] < 0.6


def test_5_a_refusal_to_arm_is_bounded_and_names_the_parameter(tmp_path):
    rig = Rig(tmp_path, small_plan(), sim={"fault": "arm-denied"})
    ending = rig.fly()
    rig.close()
    assert ending.outcome == "refused" and "COM_RCL_EXCEPT" in ending.message
    assert 1 < rig.truth.commands().count("arm") <= 6


def test_6_nothing_depends_on_px4s_clock(dds):
    """The simulated PX4 stamps from its boot, decades before the executor's time."""
    assert dds.result.outcome == "completed"
    assert [fields["timestamp"] for fields in dds.sent.values()] == [0, 0, 0]


def test_7_unused_fields_are_nan(dds):
    setpoint = dds.sent["trajectory_setpoint"]
    assert np.isnan([*setpoint["jerk"], setpoint["yaw"], setpoint["yawspeed"]]).all()
    assert np.isfinite([setpoint["position"], setpoint["velocity"]]).all()
    assert math.isnan(dds.sent["vehicle_command"]["param7"])
    control = dds.sent["offboard_control_mode"]
    assert [name for name, value in control.items() if value] == ["position"]


def test_8_the_second_vehicle_obeys_and_the_first_is_left_alone(either):
    assert set(either.truth.commands()) == {"offboard", "arm", "land"} and not either.first.events


def test_9_the_vehicle_keeps_to_the_plans_speed_and_time(either):
    track = either.truth.track
    speeds_m_s = np.hypot(*np.diff(track[:, 1:3], axis=0).T) / np.diff(track[:, 0])
    assert np.median(speeds_m_s[speeds_m_s > 4]) < 6.3
    # On a busy machine a setpoint can be 0.35 s late, and the vehicle then makes up 2 m.
    assert 5.5 < speeds_m_s.max() < 8.5
    assert either.plan.sorties[0].duration_s == pytest.approx(either.truth.flown_s, rel=0.1)


def test_10_an_origin_2_km_away_and_30_m_below_moves_no_waypoint(either):
    assert all(either.truth.hovered_s(stop, 0.7) >= 3 for stop in either.plan.waypoints)
    assert either.truth.track[:, 3].max() == pytest.approx(ALT_M, abs=1)
