"""One search on several computers, each with a folder of its own, through restarts."""

import pytest
from diagnostic_msgs.srv import SelfTest
from helpers.flight_nodes import Flight
from helpers.flights import small_plan, walled_plan
from helpers.ros import Graph
from helpers.sites import quick, site
from shapely import box
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.action import PlanCoverage
from kcov_ros.flight.journal import read_journal
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.ros.convert import plan_to_msg
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.sim_harness import layout

OK, WARNING, FAILED = b"\x00", b"\x01", b"\x02"


@pytest.fixture
def graph(tmp_path):
    with Graph(tmp_path) as graph:
        yield graph


def test_the_ground_catches_up_on_a_flight_and_keeps_it_when_the_vehicle_is_off(graph, tmp_path):
    flight = Flight(graph, tmp_path, small_plan(), sim={"phones": 3})
    assert flight.fly().outcome == "completed"
    phones = {row.emitter for row in flight.journal.rows} - {""}
    assert len(phones) == 3
    flight.executor.kill()
    flight.start_executor()
    estimates = graph.collect(msg.EmitterEstimates, "emitters", LATCHED)

    def start_localizer():
        estimates.clear()
        node = graph.start(
            "localizer", {"update_s": 0.1, "search_folder": str(tmp_path / "ground")}
        )
        graph.wait_until(
            lambda: estimates and {each.id for each in estimates[-1].emitters} == phones, "phones"
        )
        return node

    def replanned():
        goal = PlanCoverage.Goal(replan=True, settings=["k=4", "solver=greedy"])
        result = graph.goal_result(graph.send_goal(PlanCoverage, "plan_coverage", goal))
        return "no mission to follow on from" not in result.error_message and result

    graph.start("planner", {"search_folder": str(tmp_path / "ground")})
    localizer = start_localizer()
    assert flight.until(lambda status: status.ready and status.waypoints).waypoints_measured == 3
    result = graph.wait_until(replanned, "the planner to hear the executor")
    assert (result.error_message, len(result.plan.measured)) == ("", 3)
    for node in (localizer, flight.executor):
        node.kill()
    graph.spin(0.2)
    start_localizer()


def test_a_go_ahead_with_no_simulated_clock_is_not_dated_to_1970(graph, tmp_path):
    journal = tmp_path / "journal.jsonl"
    url = f"udpin://127.0.0.1:{graph.domain.port(0)}"
    graph.start("executor", {"use_sim_time": True, "mavlink_url": url, "journal": str(journal)})
    graph.publish(plan_to_msg(small_plan()), "plan", LATCHED)
    graph.wait_until(lambda: graph.call(Trigger, "change_plan").success, "the plan to arrive")
    assert read_journal(journal).plans and read_journal(journal).at_s is None


def test_two_vehicles_on_two_computers_settle_on_one_search_and_salt(graph, tmp_path):
    plan = make_plan(site(box(50, 0, 400, 80)), quick(vehicles=2))
    simulator, *executors = layout.simulated_vehicles({}, 2, graph.domain)
    graph.start(simulator.executable, simulator.parameters)
    for spec in executors:
        own = {**spec.parameters, "search_folder": str(tmp_path / spec.namespace)}
        graph.start("executor", own, namespace=spec.namespace, remappings=spec.remappings)
    graph.node.create_publisher(msg.CoveragePlan, "plan", LATCHED).publish(plan_to_msg(plan))
    announced = graph.collect(msg.SearchStatus, "search")
    for spec in executors:
        statuses = graph.collect(msg.MissionStatus, f"{spec.namespace}/mission_status", LATCHED)
        graph.wait_until(lambda seen=statuses: seen and seen[-1].plan_id == plan.id, "the plan")
        assert graph.call(Trigger, f"{spec.namespace}/change_plan").success

    def searches():
        latest = {status.vehicle: status.id for status in announced}
        return len(latest) == 2 and set(latest.values())

    graph.wait_until(lambda: searches() and len(searches()) == 1, "one search")
    salts = {(tmp_path / spec.namespace / "salt").read_text().strip() for spec in executors}
    assert len(salts) == 1
    said = repr(announced) + "".join(process.output() for process in graph.processes)
    assert salts.pop() not in said


def test_check_lists_every_fault_and_unsafe_parameter_and_sends_nothing(graph, tmp_path):
    sim = {"pad": "47.3987,8.5456", "sim_battery_s": 60.0}
    flight = Flight(graph, tmp_path, walled_plan(), sim=sim)
    flight.until(lambda status: status.position and status.plan_id)

    def checked():
        answer = graph.call(SelfTest, "check")
        return (OK, "receiver") in {(each.level, each.name) for each in answer.status} and answer

    found = graph.wait_until(checked, "the receiver").status
    assert {each.name for each in found if each.level == FAILED} == {"place", "route"}
    warnings = " ".join(each.message for each in found if each.level == WARNING)
    assert "COM_OBL_RC_ACT" in warnings and "COM_RC_OVERRIDE" in warnings
    assert not flight.truth.commands() and not flight.truth.of("stream-start")
