"""`kcov send` against running nodes."""

import json
import re
import signal
import sys

import numpy as np
import pytest
import rclpy
from helpers.flights import small_plan
from helpers.missions import KCOV, QUICK, ROOT, east_north_m, features, rows, write_site
from helpers.ros import PATIENCE_S, Graph
from helpers.station import StationProcess
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from kcov_ros.cli.main import main
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.errors import KcovError
from kcov_ros.flight.journal import read_journal
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.formats.site import read_site
from kcov_ros.msg import CoveragePlan, MissionArea, MissionStatus, TargetRegions
from kcov_ros.ros import node_specs
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.sim_harness import layout

NEAR, FAR, NEW = (30, 20, 70, 50), (170, 20, 210, 50), (30, 220, 70, 250)
CRANE = (-20, 110, 110, 140)


@pytest.fixture
def graph(tmp_path):
    with Graph(tmp_path) as graph:
        yield graph


@pytest.fixture
def send(capsys):
    def run(*words, expect=0, timeout=90):
        code = main(["send", "--timeout", str(timeout), *map(str, words), "--json"])
        answer = json.loads(capsys.readouterr().out)
        assert code == expect, answer
        return answer

    return run


def press_ctrl_c(_):
    raise KeyboardInterrupt


def start_nodes(graph, folder, namespace="", **given):
    given = {"speedup": 40.0, "truth_folder": str(folder), **given}
    vehicles = layout.simulated_vehicles(given, 1, graph.domain, [folder / "journal.jsonl"])
    for spec in (
        layout.simulated_planner(given, 1),
        node_specs.simulated_localizer(given),
        *vehicles,
    ):
        config = node_specs.config_file(spec.executable)
        graph.start(spec.executable, spec.parameters, namespace=namespace, config=config)


def speed_control(graph, namespace=""):
    """A new `kcov send` may take seconds to discover the executor: minutes of a fast flight."""
    client = graph.node.create_client(SetParameters, f"{namespace}/sim_vehicle/set_parameters")
    graph.wait_until(client.service_is_ready, "the simulator")

    def set_speedup(speedup):
        request = SetParameters.Request()
        request.parameters = [Parameter("speedup", value=speedup).to_parameter_msg()]
        assert graph.result(client.call_async(request)).results[0].successful

    return set_speedup


def test_a_flight_outlives_its_ground_station_and_is_replanned_in_the_air(graph, send, tmp_path):
    start_nodes(graph, tmp_path, sim_battery_s=86_400.0)
    statuses = graph.collect(MissionStatus, "mission_status")
    site = write_site(tmp_path / "first.geojson", [NEAR, FAR], [(-90, -90, -70, -70)])
    first = send("plan", site, *QUICK, "--dwell", 30)
    assert send("status")["armed"] is False

    set_speedup = speed_control(graph)
    watcher = graph.run(*KCOV, "send", "start", "--plan-id", first["id"], "--timeout", 90)
    graph.wait_until(lambda: statuses and statuses[-1].waypoints_measured, "a measured waypoint")
    set_speedup(2.0)
    send("pause")
    set_speedup(40.0)
    watcher.popen.send_signal(signal.SIGINT)
    assert watcher.popen.wait() == 130
    assert "The flight goes on" in watcher.output()
    assert "running" in send("start", "--detach", expect=1)["message"]

    wider = write_site(tmp_path / "wider.geojson", [NEAR, FAR, NEW], [CRANE])
    second = send("replan", wider, "-o", tmp_path / "second.geojson")
    assert "may cross no-fly zones of the last one" in second["notes"][0]
    paused = send("status")
    assert (paused["state"], paused["armed"], paused["plan_id"]) == ("paused", True, first["id"])
    assert 0 < paused["measured"] < first["waypoints"]
    (route,) = features(tmp_path / "second.geojson", "route")
    here_m = east_north_m(paused["position"]["lon"], paused["position"]["lat"])
    assert np.linalg.norm(east_north_m(*route["geometry"]["coordinates"][0][:2]) - here_m) < 3

    assert second["id"] in send("change-plan")["message"]
    send("resume")
    ended = send("status", "--watch")
    assert (ended["outcome"], ended["landed"]) == ("completed", True)

    measured = read_journal(tmp_path / "journal.jsonl").measured
    assert len(measured) == paused["measured"] + second["waypoints"]
    hovers_m = east_north_m([stop.lon for stop in measured], [stop.lat for stop in measured])
    for west, south, east, north in (NEAR, FAR, NEW):
        places_m = np.mgrid[west:east:21j, south:north:21j].reshape(2, -1).T
        heard = np.linalg.norm(places_m[:, None] - hovers_m, axis=2) <= np.sqrt(80**2 - 40**2)
        assert heard.sum(axis=1).min() >= 3
    track = rows(tmp_path / "track-0.csv")
    x, y = east_north_m([row["lon"] for row in track], [row["lat"] for row in track]).T
    assert y.max() > CRANE[3]
    assert not np.any((x > CRANE[0]) & (y > CRANE[1]) & (x < CRANE[2]) & (y < CRANE[3]))
    graph.wait_until(lambda: send("emitters")["emitters"], "an emitter")


def test_a_namespaced_flight_is_aborted_and_then_finished_from_python(graph, send, tmp_path):
    start_nodes(graph, tmp_path, "team_a", solver="greedy", altitude_m=40.0, range_m=80.0)
    site, there = write_site(tmp_path / "site.geojson", [NEAR, FAR]), ["--namespace", "team_a"]
    town = read_site(write_site(tmp_path / "town.geojson", [(0, 0, 1500, 1500)]))
    with GroundStation("team_a", timeout_s=90) as station, pytest.raises(KeyboardInterrupt):
        station.plan(town, {"solver": "qaoa", "time_limit_s": 600}, on_progress=press_ctrl_c)
    graph.wait_until(lambda: "Cancelled" in graph.processes[0].output(), "the planner to give up")
    assert "no target regions" in send("plan", *there, expect=2)["error"]
    assert "No flight" in send("abort", *there, expect=3)["error"]
    assert "No mission" in send("pause", *there, expect=3)["error"]
    with GroundStation(timeout_s=0.1) as lost:
        assert lost.wait_until(lambda: "executor" in lost.node.get_node_names(), PATIENCE_S)
        with pytest.raises(KcovError, match=r"No node offers /pause .*/team_a/executor"):
            lost.vehicle().pause()

    assert send("areas", site, *there)["targets"] == 2
    plan = send("plan", *there, "-o", tmp_path / "plan.geojson")
    assert send("load", tmp_path / "plan.geojson", *there)["id"] == plan["id"]
    set_speedup = speed_control(graph, "/team_a")
    set_speedup(2.0)
    assert send("start", "--detach", *there)["armed"] is True
    send("abort", *there)
    set_speedup(40.0)
    ended = send("status", "--watch", *there)
    assert ended["outcome"] in ("returned", "refused") and ended["landed"]
    assert ended["measured"] < plan["waypoints"]

    example = graph.run(sys.executable, ROOT / "examples/ground_station.py", site, "team_a")
    assert example.popen.wait(200) == 0
    assert f"completed: {plan['waypoints']} of {plan['waypoints']}" in example.output()


@pytest.mark.parametrize(
    ("action", "missing"),
    [
        ("plan", "No planner offers /plan_coverage"),
        ("start", "No executor offers /execute_mission"),
        ("status", "/mission_status"),
        ("change-plan", "/change_plan"),
        ("emitters", "No localizer"),
    ],
)
def test_a_time_out_names_what_is_missing_and_where(graph, send, action, missing):
    error = send(action, expect=1, timeout=0.2)["error"]
    assert missing in error and f"ROS domain {graph.domain.id}" in error


def test_a_plan_that_only_other_nodes_would_hear_is_not_reported_as_loaded(graph):
    localizer = rclpy.create_node("localizer", context=graph.context)
    localizer.create_subscription(CoveragePlan, "plan", lambda _: None, LATCHED)
    with GroundStation(timeout_s=0.5) as station:
        assert station.wait_until(lambda: station.node.count_subscribers("/plan"), PATIENCE_S)
        with pytest.raises(KcovError, match="No executor listens to /plan"):
            station.publish_plan(small_plan())
    localizer.destroy_node()


def test_a_plan_that_only_a_station_hears_is_not_taken(graph):
    watcher = rclpy.create_node("kcov_station_1", context=graph.context)
    watcher.create_subscription(CoveragePlan, "plan", lambda _: None, LATCHED)
    with GroundStation(timeout_s=PATIENCE_S) as station:
        station.publish_plan(small_plan())
        station.timeout_s = 0.1
        assert not station.linger()
    watcher.destroy_node()


def test_ctrl_c_is_raised_only_once_ros_has_finished_its_turn(graph):
    finished = []

    def interrupt():
        signal.raise_signal(signal.SIGINT)
        finished.append(True)

    with GroundStation() as station, pytest.raises(KeyboardInterrupt):
        station.node.create_timer(0.01, interrupt)
        station.wait_until(lambda: False, PATIENCE_S)
    assert finished == [True]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_areas_from_any_readable_file_reach_a_listener(graph, tmp_path):
    graph.collect(MissionArea, "mission_area")
    heard = graph.collect(TargetRegions, "target_regions")
    site = tmp_path / "yard.csv"
    site.write_text(
        "lon;lat\n8,5451234;47,3981234\n8,546;47,398\n8,546;47,399\n", encoding="utf-16"
    )
    assert main(["send", "areas", str(site), "--timeout", "90"]) == 0
    (region,) = graph.wait_until(lambda: heard)[0].regions
    assert (47.3981234, 8.5451234) in [(p.latitude, p.longitude) for p in region.rings[0].points]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["status", "--namespace", "two words"], "not a ROS namespace"),
        (["status", "--timeout", "nan"], "--timeout"),
        (["replan", "--no-fly", "crane.kml"], "go with TARGETS"),
        (["plan", "site.kml", "-o", "site.kml"], "also an input"),
    ],
)
def test_bad_input_names_its_cause(graph, send, words, cause):
    assert cause in send(*words, expect=2)["error"]


def test_a_loaded_plan_reaches_the_vehicle_that_a_practice_starts_for_it(
    tmp_path, send, monkeypatch
):
    write_plan(plan := small_plan(), tmp_path / "saved.geojson")
    with StationProcess(tmp_path, "sim", "--station") as station, station.join() as ground:
        monkeypatch.setenv("ROS_DOMAIN_ID", re.search(r"domain (\d+)", station.log.read_text())[1])
        send("load", tmp_path / "saved.geojson")
        vehicle = ground.vehicle()
        ground.expect(lambda: vehicle.latest and vehicle.latest.position, "No fix")
        assert ground.wait_until(lambda: vehicle.latest.plan_id == plan.id, PATIENCE_S)
