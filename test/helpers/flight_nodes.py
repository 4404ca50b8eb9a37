"""The executor and the simulated vehicle as processes, on either link."""

from helpers.flights import Truth
from helpers.interfaces import provide
from std_srvs.srv import Trigger

from kcov_ros.action import ExecuteMission
from kcov_ros.flight.journal import read_journal
from kcov_ros.msg import CoveragePlan, MissionStatus
from kcov_ros.ros.convert import plan_to_msg
from kcov_ros.ros.runtime import LATCHED


class Flight:
    """Starts both nodes in `graph` and publishes the plan. PX4's origin is far from the pad."""

    def __init__(self, graph, folder, plan, link="mavsdk", *, sim=None, executor=None, remap=None):
        self.graph, self.folder = graph, folder
        self._remap = remap
        self.journal_path = folder / "journal.jsonl"
        if link == "dds":
            provide("px4_msgs", graph.env)
        port = graph.domain.port(0)
        self._executor = {
            "link": link,
            "use_sim_time": True,
            "mavlink_url": f"udpin://127.0.0.1:{port}",
            "journal": str(self.journal_path),
        } | (executor or {})
        vehicle = {
            "link": link,
            "speedup": 50.0,
            "mavlink_ports": str(port),
            "truth_folder": str(folder),
            "origin_distance_m": 2000.0,
            "origin_below_m": 30.0,
        }
        self.sim = graph.start("sim_vehicle", vehicle | (sim or {}))
        self.start_executor()
        self._statuses = graph.collect(MissionStatus, "mission_status", LATCHED)
        self._plans = graph.node.create_publisher(CoveragePlan, "plan", LATCHED)
        self.publish(plan)

    def start_executor(self, **changes):
        self.executor = self.graph.start(
            "executor", self._executor | changes, remappings=self._remap
        )

    def publish(self, plan):
        self.plan = plan
        self._plans.publish(plan_to_msg(plan))

    def until(self, condition, what="a status"):
        """The next status that meets `condition`."""
        self._statuses.clear()
        return self.graph.wait_until(lambda: next(filter(condition, self._statuses), None), what)

    def start(self, **goal):
        self.until(lambda status: status.ready and status.plan_id == self.plan.id, "readiness")
        return self.send(**goal)

    def send(self, **goal):
        return self.graph.send_goal(ExecuteMission, "execute_mission", ExecuteMission.Goal(**goal))

    def fly(self, **goal):
        return self.graph.goal_result(self.start(**goal))

    def call(self, service):
        return self.graph.call(Trigger, service)

    def wait_until_down(self):
        self.graph.wait_until(lambda: self.truth.is_down, "the vehicle to land and disarm")
        return self.truth

    @property
    def truth(self):
        return Truth(self.folder)

    @property
    def journal(self):
        return read_journal(self.journal_path)
