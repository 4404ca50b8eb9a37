"""A flight on a real PX4 SITL, for those who have one. docs/flying.md says how to run it."""

import os

import pytest
import shapely
from helpers.ros import Graph

from kcov_ros.action import ExecuteMission
from kcov_ros.flight.journal import read_journal
from kcov_ros.flight.projection import apart_m, moved
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region, Site
from kcov_ros.msg import MissionStatus, RfSamples
from kcov_ros.nodes.convert import plan_to_msg, stop_from_msg
from kcov_ros.nodes.runtime import LATCHED
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.planning.plan import Stop
from kcov_ros.settings.plan import PlanSettings

PORT = os.environ.get("KCOV_TEST_SITL_PORT")


@pytest.mark.skipif(not PORT, reason="KCOV_TEST_SITL_PORT does not name a PX4 SITL's UDP port")
def test_two_waypoints_are_flown_and_measured(tmp_path):
    journal = tmp_path / "journal.jsonl"
    with Graph(tmp_path) as graph:
        url = f"udpin://127.0.0.1:{int(PORT)}"  # loopback, so that it cannot be a real vehicle
        graph.start("executor", {"mavlink_url": url, "journal": str(journal), "battery_s": 600.0})
        silence = graph.node.create_publisher(RfSamples, "rf_samples", 10)
        graph.node.create_timer(0.5, lambda: silence.publish(RfSamples()))
        statuses = graph.collect(MissionStatus, "mission_status", LATCHED)
        graph.wait_until(lambda: statuses and statuses[-1].position, "PX4's position")

        pad = stop_from_msg(statuses[-1].position[0])
        hovers = [moved(Stop(pad.lat, pad.lon, 10.0), (20, east_m, 0)) for east_m in (0, 20)]
        target = Region(shapely.Point(pad.lon, pad.lat).buffer(1e-4))
        site = Site((target,), start=GeoPoint(pad.lat, pad.lon))
        plan = plan_through(site, hovers, PlanSettings(speed_m_s=4.0, dwell_s=2.0))
        graph.publish(plan_to_msg(plan), "plan", LATCHED)
        graph.wait_until(lambda: statuses[-1].ready, "the executor to take the plan")
        result = graph.goal_result(graph.send_goal(ExecuteMission, "execute_mission"), 200)

    assert (result.outcome, result.measured, result.landed) == ("completed", 2, True), result
    for row, stop in zip(read_journal(journal).rows, plan.waypoints, strict=True):
        assert apart_m(Stop(row.lat, row.lon, row.alt_m), stop) < 2
