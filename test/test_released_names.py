"""A program written against a release keeps working."""

import importlib
import importlib.util
from pathlib import Path

import pytest

NEEDS = {"kcov_ros.nodes.launching": "launch_ros", "kcov_ros.rl.training": "sb3_contrib"}
LINES = (Path(__file__).parent / "released_names.txt").read_text().splitlines()[1:]


def test_every_released_name_can_be_imported_from_where_it_was():
    missing = []
    for module_name, *names in map(str.split, LINES):
        if module_name in NEEDS and not importlib.util.find_spec(NEEDS[module_name]):
            continue
        module = importlib.import_module(module_name)
        missing += [f"{module_name}.{name}" for name in names if not hasattr(module, name)]
    assert not missing


def test_an_old_name_gives_the_very_same_module():
    from kcov_ros.planning.plan import Plan
    from kcov_ros.sim import airframe

    assert Plan is importlib.import_module("kcov_ros.types.plan").Plan
    assert airframe is importlib.import_module("kcov_ros.sim_models.airframe")
    with pytest.raises(ImportError):
        importlib.import_module("kcov_ros.sim.nothing")
