import json
import random
from dataclasses import replace

import pytest
import shapely
from helpers import sites
from helpers.rf import strengths
from helpers.ros import Graph
from visualization_msgs.msg import Marker, MarkerArray

from kcov_ros.cli.main import main
from kcov_ros.experiments.localization_trials import fly, harsh_radio
from kcov_ros.formats.emitters import read_emitters
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.msg import EmitterEstimates, SearchPlaces
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.ros.convert import plan_to_msg
from kcov_ros.ros.rf_convert import measurement_to_msg, places_from_msg
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.sim_models.radio import RadioScene
from kcov_ros.types.plan import Plan, Sortie, Stop


def test_estimates_and_markers_sharpen_as_measurements_come(tmp_path):
    pad = Stop(sites.ORIGIN.lat, sites.ORIGIN.lon, 40.0)
    site = sites.site(shapely.box(-100, -100, 100, 100))
    plan = Plan(sites.ORIGIN, site, (Sortie(0, (pad, pad), 0, 0),), {}, {})
    first, *rest = map(measurement_to_msg, strengths((20, -15)))
    file = tmp_path / "emitters.geojson"
    with Graph(tmp_path) as graph:
        graph.start("localizer", {"update_s": 0.1, "emitters_file": str(file)})
        updates = graph.collect(EmitterEstimates, "emitters", LATCHED)
        ranked = graph.collect(SearchPlaces, "places", LATCHED)
        drawn = graph.collect(MarkerArray, "emitter_markers", LATCHED)
        graph.publish(plan_to_msg(plan), "plan", LATCHED)
        publisher = graph.publish(first, "rf_measurements", 1000)

        def latest():
            graph.wait_until(lambda: updates and updates[-1].emitters, "an estimate")
            return updates[-1].emitters[0]

        while not (updates and updates[-1].emitters):  # until the node has matched the publisher
            publisher.publish(first)
            graph.spin(0.2)
        assert latest().radius95_m > 100
        assert "only one place" in latest().reason
        for message in rest:
            publisher.publish(message)
        graph.wait_until(lambda: latest().radius95_m < 60, "a smaller region")
        assert latest().located
        assert latest().region95[0].rings

        def is_drawn_at_the_truth():
            spheres = [m for each in drawn[-1:] for m in each.markers if m.type == Marker.SPHERE]
            return any(
                abs(m.pose.position.x - 20) + abs(m.pose.position.y + 15) < 12 for m in spheres
            )

        graph.wait_until(is_drawn_at_the_truth, "a marker")

        def leads_with_the_truth():
            best = places_from_msg(ranked[-1])[:1] if ranked else []
            return best and sites.metres(best).contains(shapely.Point(20, -15))

        graph.wait_until(leads_with_the_truth, "the right place")
        assert len(ranked[-1].places) == 4
        graph.wait_until(
            lambda: file.exists() and any(e.radius95_m < 60 for e in read_emitters(file)),
            "the file",
        )


def test_the_node_and_the_command_agree_on_one_run(tmp_path, capsys):
    """The node hears the rows out of order, and finer than measurements.csv keeps them."""
    plan = make_plan(sites.site(shapely.box(-90, -90, 90, 90)), PlanSettings(solver="greedy"))
    rows = fly(plan, RadioScene.for_plan(plan, replace(harsh_radio(3, 1), ranging_m=0)))
    run = tmp_path / "run"
    run.mkdir()
    write_plan(plan, run / "plan.geojson")
    write_measurements(rows, run / "measurements.csv")
    assert main(["localize", str(run), "--json"]) == 0
    emitters = json.loads(capsys.readouterr().out)["emitters"]
    expected = {each["id"]: (each["lat"], each["lon"], each["radius95_m"]) for each in emitters}
    assert len(expected) == 3

    random.Random(0).shuffle(rows)
    first, *rest = map(measurement_to_msg, rows)
    with Graph(tmp_path) as graph:
        graph.start("localizer", {"update_s": 0.1})
        updates = graph.collect(EmitterEstimates, "emitters", LATCHED)
        graph.publish(plan_to_msg(plan), "plan", LATCHED)
        publisher = graph.publish(first, "rf_measurements", 10_000)
        while not (updates and updates[-1].emitters):  # until the node has matched the publisher
            publisher.publish(first)
            graph.spin(0.2)
        for message in rest:
            publisher.publish(message)

        def agree():
            found = {each.id: each for each in updates[-1].emitters}
            return found.keys() == expected.keys() and all(
                (found[name].position.latitude, found[name].position.longitude)
                == pytest.approx((lat, lon), abs=1e-6)
                and found[name].radius95_m == pytest.approx(radius_m, abs=0.1)
                for name, (lat, lon, radius_m) in expected.items()
            )

        graph.wait_until(agree, "the command's estimates")
