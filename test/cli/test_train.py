import json
import sys

import numpy as np
import pytest
import shapely
from helpers.paper import kcov, radio_map, write_instance

from kcov_ros.experiments.stand_ins import invented_campus
from kcov_ros.progress import Monitor
from kcov_ros.rl.policy import read_policy


@pytest.fixture
def instance(tmp_path):
    return write_instance(radio_map(), tmp_path / "instance.json")


@pytest.mark.torch
def test_real_training_learns_the_optimum(capsys, tmp_path, instance):
    """An untrained policy plays it about once in a hundred episodes."""
    pytest.importorskip("sb3_contrib")
    out = tmp_path / "policy.npz"
    code, data = kcov(capsys, "train", "--instance", instance, "--steps", 30_000, "-o", out)
    assert (code, data["steps"], data["slots"]) == (0, 30_720, {"candidates": 6, "targets": 5})
    policy, rng = read_policy(out), np.random.default_rng(0)
    played = [policy.play(radio_map(), rng, Monitor()) for _ in range(100)]
    assert sum(map(radio_map().is_cover, played)) > 80
    _, data = kcov(capsys, "solve", instance, "--solver", "ppo", "--policy", out)
    assert data["solver_details"] == {"training_steps": 30_720}


@pytest.mark.torch
def test_a_policy_trained_on_a_site_plans_it(capsys, tmp_path):
    pytest.importorskip("sb3_contrib")
    site, out = tmp_path / "site.geojson", tmp_path / "policy.npz"
    shapes = shapely.union_all([region.shape_lonlat for region in invented_campus().targets])
    site.write_text(json.dumps(shapely.geometry.mapping(shapes)))
    _, data = kcov(capsys, "train", site, "--include", site, "--steps", 1, "-o", out)
    assert data["instances"] == 24
    words = "--solver", "ppo", "--policy", out, "--coverage", "lattice", "--spacing", 55
    code, data = kcov(capsys, "plan", site, *words, "--no-shorten", "-o", tmp_path / "plan.geojson")
    assert (code, data["solver_details"]["training_steps"]) == (0, 2048)


@pytest.mark.torch
def test_without_a_policy_ppo_trains_on_the_spot_and_says_so(capsys, instance):
    pytest.importorskip("sb3_contrib")
    words = "--solver", "ppo", "--set", "ppo_steps=2048", "--time-limit", 300
    _, data = kcov(capsys, "solve", instance, *words)
    assert data["selected"] == [1, 2, 3]
    assert "trained on this instance for 2,048 steps" in data["solver_details"]["notes"][0]


def test_without_the_extra_the_error_names_it(capsys, monkeypatch, instance):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "kcov_ros.rl.training", raising=False)
    code, data = kcov(capsys, "solve", instance, "--solver", "ppo")
    assert code == 3
    assert "pip install sb3-contrib" in data["error"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to train on"),
        (["--slots", "9"], "two counts"),
        (["--slots", "0,4"], "two counts"),
    ],
)
def test_bad_input_is_explained(capsys, tmp_path, words, message):
    code, data = kcov(capsys, "train", *words, "-o", tmp_path / "policy.npz")
    assert code == 2
    assert message in data["error"]
