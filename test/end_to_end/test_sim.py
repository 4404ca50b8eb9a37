"""`kcov sim` as a user runs it: real processes, real DDS and real MAVLink."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from helpers.missions import (
    CAMPUS,
    KCOV,
    QUICK,
    descendants,
    distances_m,
    east_north_m,
    features,
    rows,
    simulate,
    survivors,
    write_site,
)
from rosbags.highlevel import AnyReader

FILES = {"plan.geojson", "track.csv", "measurements.csv", "emitters.geojson", "emitters.kml"}
FILES |= {"truth.geojson", "report.html", "run.json"}


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site.geojson", [(30, 20, 70, 50), (150, 20, 190, 50)])


def written(folder):
    return {file.name for file in folder.iterdir() if file.stat().st_size}


def hovers(folder):
    """The rows of each waypoint."""
    by_number = {}
    for row in rows(folder / "measurements.csv"):
        if row["waypoint"]:
            by_number.setdefault(int(row["waypoint"]), []).append(row)
    return by_number


def seconds(row):
    return datetime.fromisoformat(row["time"].replace("Z", "+00:00")).timestamp()


def test_the_example_is_planned_flown_and_recorded(tmp_path):
    out = tmp_path / "run #1: 탐색 'a'"
    code, result, log = simulate(CAMPUS, "-o", out, "--bag", "--plot", out / "map.png")
    waypoints = features(out / "plan.geojson", "waypoint")
    assert (code, result["outcome"], result["landed"]) == (0, "completed", True)
    assert result["measured"] == result["waypoints"] == len(waypoints) == len(hovers(out))
    assert result["plan"]["solver"] == "qaoa"
    assert written(out) >= FILES | {"map.png"}
    assert json.loads((out / "run.json").read_text()) == result
    assert "takeoff" in log and "landing" in log

    track = rows(out / "track.csv")
    for waypoint in waypoints:
        lon, lat = waypoint["geometry"]["coordinates"][:2]
        assert np.count_nonzero(distances_m(track, lon, lat) < 2) >= 2 * 5  # 2 Hz for the dwell
    assert max(float(row["alt_m"]) for row in track) == pytest.approx(80, abs=2)
    assert float(track[-1]["alt_m"]) == pytest.approx(0, abs=0.2)
    assert distances_m(track[-1:], 8.545594, 47.397742) < 2
    phones = {phone["properties"]["id"] for phone in features(out / "truth.geojson", "phone")}
    assert {emitter["id"] for emitter in result["emitters"]} == phones
    check_errors(result)
    check_bag(out, len(waypoints))


def check_errors(result):
    """The samples differ from run to run, and one phone in twenty lies outside its region."""
    assert all(each["error_m"] < 1.5 * each["radius95_m"] for each in result["emitters"])


def check_bag(out, waypoints):
    """The reader knows our types only from the definitions in the bag."""
    topics = {}
    with AnyReader([out / "bag"]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            topics.setdefault(connection.topic, []).append(message)
        digests = {each.msgtype: each.digest for each in reader.connections}
        duration_s = reader.duration / 1e9
    assert (out / "bag" / "bag.mcap").read_bytes().startswith(b"\x89MCAP")
    assert topics["/plan"][0].waypoints == waypoints
    assert topics["/mission_status"][-1].outcome == "completed"
    assert len(topics["/target_regions"][0].regions) == len(features(CAMPUS, "target"))
    assert len(topics["/emitters"][-1].emitters) == 3
    assert max(pose.pose.position.z for pose in topics["/pose"]) == pytest.approx(80, abs=2)
    recorded = Counter((row.emitter, f"{row.latitude:.8f}") for row in topics["/rf_measurements"])
    assert recorded == Counter(
        (row["emitter"], row["lat"]) for row in rows(out / "measurements.csv")
    )
    assert duration_s > topics["/plan"][0].duration_s  # simulated time, not real
    description = Path(sys.prefix, "share/kcov_ros/msg/CoveragePlan.json")
    generated = json.loads(description.read_text())["type_hashes"][0]
    assert digests["kcov_ros/msg/CoveragePlan"] == generated["hash_string"]


def test_two_vehicles_keep_apart_and_fly_their_sorties_in_the_time_predicted(tmp_path):
    boxes = [(30, 20, 70, 50), (170, 20, 210, 50), (-190, 20, -150, 50), (0, -190, 40, -160)]
    site, out = write_site(tmp_path / "site.geojson", boxes), tmp_path / "run"
    fleet = ["--vehicles", 2, "--endurance", 190, "--ground-clearance", 20]
    idle = ["--signal", "wifi", "--listen", 30, "--max-hdop", 0, "--phones", 16, "--team", 4]
    code, result, _ = simulate(site, "-o", out, *QUICK, *fleet, *idle)
    assert (code, result["outcome"], result["landed"]) == (0, "completed", True)
    assert result["measured"] == result["waypoints"] == len(hovers(out))

    routes = [route["properties"] for route in features(out / "plan.geojson", "route")]
    assert len(routes) > 2, "no battery had to be changed"
    track, paths = rows(out / "track.csv"), []
    every_s = [seconds(row) for row in track]
    for vehicle in (0, 1):
        own = [row for row in track if row["vehicle"] == str(vehicle)]
        times_s = np.array([seconds(row) for row in own])
        flights = np.split(times_s, np.flatnonzero(np.diff(times_s) > 0.75) + 1)
        predicted_s = [route["duration_s"] for route in routes if route["vehicle"] == vehicle]
        assert predicted_s == pytest.approx([np.ptp(flight) for flight in flights], rel=0.1)
        assert max(map(np.ptp, flights)) < 190
        ground_m = east_north_m([row["lon"] for row in own], [row["lat"] for row in own])
        axes_m = [*ground_m.T, [float(row["alt_m"]) for row in own]]
        paths.append(np.array([np.interp(every_s, times_s, axis) for axis in axes_m]))
    assert np.any((paths[0][2] > 20) & (paths[1][2] > 20)), "they never flew at the same time"
    least_m = np.linalg.norm(paths[0] - paths[1], axis=0).min()
    assert least_m > 9  # the separation, less the error of tracking
    assert result["least_distance_m"] == pytest.approx(least_m, abs=0.2)
    check_listening(out, result)


def check_listening(out, result):
    """Each waypoint is held for its own dwell, and each hashed name is traced to its phone."""
    track, waypoints = rows(out / "track.csv"), features(out / "plan.geojson", "waypoint")
    assert max(each["properties"]["dwell_s"] for each in waypoints) > 6
    for each in waypoints:
        there = distances_m(track, *each["geometry"]["coordinates"]) < 2
        assert np.count_nonzero(there) >= 2 * each["properties"]["dwell_s"]  # at 2 Hz
    assert all(each["id"].startswith("anon-") for each in result["emitters"])
    behind = {each["truth"] for each in result["emitters"]}
    assert None not in behind and len(behind) == result["phones_heard"] + result["others_heard"] > 0
    assert result["pod_mean"] == pytest.approx(result["plan"]["pod_mean"], abs=0.1)


def test_a_run_cut_short_by_the_battery_resumes_and_takes_a_closer_look(site, tmp_path):
    out = tmp_path / "run"
    code, first, _ = simulate(site, "-o", out, *QUICK, "--fault", "low-battery", "--phones", 2)
    assert (code, first["outcome"], first["landed"]) == (1, "returned", True)
    assert 0 < first["measured"] < first["waypoints"]
    assert written(out) >= FILES
    before = {name: rows(out / name) for name in ("measurements.csv", "track.csv")}

    def hidden():  # a phone's id becomes its hashed name once it is heard
        phones = features(out / "truth.geojson", "phone")
        return {phone["properties"]["device"]: phone["geometry"] for phone in phones}

    measured, truth = hovers(out), hidden()

    other = write_site(tmp_path / "other.geojson", [(30, 20, 70, 50)])
    for words, cause in [([other], "other targets"), ([site, "--k", 4], "k (--k) 3")]:
        code, refusal, _ = simulate(*words, "-o", out, "--resume")
        assert code == 2 and cause in refusal["error"]

    code, second, log = simulate(site, "-o", out, "--resume", "--refine", "--refine-floor", 20)
    assert (code, second["outcome"], second["landed"]) == (0, "completed", True)
    closer = features(out / "plan_refine.geojson", "waypoint")
    assert second["refine_waypoints"] == len(closer) > 0
    assert second["measured"] == first["waypoints"] + len(closer) == len(hovers(out))
    assert log.count("takeoff") == 1, "it landed before the closer look"
    assert min(float(own[0]["alt_m"]) for own in hovers(out).values()) == pytest.approx(20, abs=2)
    assert {number: hovers(out)[number] for number in measured} == measured
    for name, earlier in before.items():
        assert rows(out / name)[: len(earlier)] == earlier
    assert hidden() == truth


def test_a_power_cycle_between_two_sorties_leaves_each_phone_one_name(site, tmp_path):
    out = tmp_path / "run"
    code, result, log = simulate(site, "-o", out, *QUICK, "--fault", "power-cycle", "--phones", 2)
    assert (code, result["outcome"], result["landed"]) == (0, "completed", True)
    assert "power cycle" in log and result["measured"] == result["waypoints"]
    assert "Reloaded the search" in next(out.glob("logs/*/executor.log")).read_text()
    names = {row["emitter"] for row in rows(out / "measurements.csv")} - {""}
    assert {emitter["id"] for emitter in result["emitters"]} == names and len(names) == 2
    check_errors(result)
    salt = (out / "state/search/salt").read_bytes().strip()
    holders = [file for file in out.rglob("*") if file.is_file() and salt in file.read_bytes()]
    assert {file.name for file in holders} == {"salt"}


def test_a_killed_executor_fails_the_run_and_an_earlier_run_is_kept(site, tmp_path):
    out = tmp_path / "run"
    out.mkdir()
    for name in ("measurements.csv", "plan_refine.geojson", "notes.txt"):
        (out / name).write_text("earlier")
    code, result, log = simulate(site, "-o", out, *QUICK, "--fault", "executor-kill")
    assert (code, result["outcome"], result["landed"]) == (1, "failed", True)
    assert result["measured"] == len(hovers(out)) == 1
    assert float(rows(out / "track.csv")[-1]["alt_m"]) == pytest.approx(0, abs=0.2)
    assert written(out) >= FILES | {"notes.txt"}
    assert written(out / "earlier" / "run") == {"measurements.csv", "plan_refine.geojson"}
    assert str(out / "earlier" / "run") in log


def test_a_request_that_cannot_be_met_leaves_the_earlier_run_in_place(tmp_path):
    site = write_site(tmp_path / "site.geojson", [(300, 0, 320, 20)], [(100, -200, 520, 220)])
    (tmp_path / "plan.geojson").write_text("earlier")
    code, result, _ = simulate(site, "-o", tmp_path, *QUICK)
    assert code == result["error_code"] == 3
    assert "-33." in result["error"], "it does not say where"
    assert (tmp_path / "plan.geojson").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--altitude", "150"], "at or above"),
        (["--fault", "gremlins"], "Unknown fault"),
        (["--resume"], "no run to resume"),
        (["--plot", "map.geojson"], ".png"),
    ],
)
def test_bad_input_is_refused_before_any_node_starts(site, tmp_path, words, cause):
    code, result, log = simulate(site, "-o", tmp_path / "run", *words)
    assert code == 2 and cause in result["error"]
    assert "starting the nodes" not in log


@contextlib.contextmanager
def in_flight(site, out, *words, until=", 1 of "):
    """A simulation that has measured a waypoint, and has long to go."""
    command = [*KCOV, "sim", site, "-o", out, *QUICK, "--dwell", "120", "--speedup", "50", *words]
    environment = os.environ | {"ROS_DOMAIN_ID": "215", "ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=environment, start_new_session=True
    ) as kcov:
        try:
            assert any(until in line for line in kcov.stderr)
            yield kcov
        finally:
            kcov.kill()


def test_ctrl_c_ends_every_process_and_keeps_what_was_measured(site, tmp_path):
    out = tmp_path / "run"
    with in_flight(site, out) as kcov:
        nodes = descendants(kcov.pid)
        code, refusal, _ = simulate(site, "-o", out)
        assert code == 2 and "Another simulation" in refusal["error"]
        os.killpg(kcov.pid, signal.SIGINT)
        assert "Traceback" not in kcov.stderr.read()
        assert kcov.wait() == 130
    assert len(nodes) >= 4 and not survivors(nodes, patience_s=0)
    assert written(out) >= FILES and 0 in hovers(out)


def test_the_nodes_are_confined_and_do_not_survive_kill_9(site, tmp_path):
    elsewhere = "mavlink_url=udpout://127.0.0.1:9"
    with in_flight(site, tmp_path / "run", "--set", elsewhere, until=" m up") as kcov:
        nodes = descendants(kcov.pid)
        for pid in nodes:
            variables = Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
            assert b"ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in variables
            assert b"ROS_DOMAIN_ID=215" not in variables
        kcov.kill()
    assert len(nodes) >= 4 and not survivors(nodes)
