"""The crew, with the test in the places of the executor and the simulator."""

from helpers.ros import PATIENCE_S, Graph
from std_srvs.srv import Trigger

from kcov_ros.client.ground_station import GroundStation
from kcov_ros.msg import MissionStatus
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.sim_harness.crew import Aircraft


def test_a_change_of_battery_is_done_only_once_the_executor_shows_it(tmp_path):
    with Graph(tmp_path), GroundStation(timeout_s=PATIENCE_S) as station:
        node, levels = station.node, [0.4]
        statuses = node.create_publisher(MissionStatus, "mission_status", LATCHED)

        def report():
            level = levels.pop(0) if levels[1:] else levels[0]
            statuses.publish(MissionStatus(battery_fraction=level))

        def swap(*_):
            levels.extend([0.4] * 5 + [1.0])
            return Trigger.Response(success=True)

        node.create_timer(0.05, report)
        node.create_service(Trigger, "swap_battery", swap)
        craft = Aircraft(station, "", executor=None)
        station.expect(lambda: craft.vehicle.latest, "No status")
        craft.swap_battery()
        assert craft.vehicle.latest.battery_fraction == 1
