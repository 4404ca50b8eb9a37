"""A program written against a release keeps working."""

import importlib
from pathlib import Path

import pytest

NOT_ALWAYS_THERE = {"launch", "torch", "gymnasium", "sb3_contrib"}
LINES = (Path(__file__).parent / "released_names.txt").read_text().splitlines()[1:]


@pytest.mark.slow
def test_every_released_name_can_be_imported_from_where_it_was():
    missing = []
    for module_name, *names in map(str.split, LINES):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            assert error.name.partition(".")[0] in NOT_ALWAYS_THERE, module_name
            continue
        missing += [f"{module_name}.{name}" for name in names if not hasattr(module, name)]
    assert not missing


def test_an_old_name_gives_the_very_same_module():
    from kcov_ros.planning.plan import Plan
    from kcov_ros.sim import airframe

    assert Plan is importlib.import_module("kcov_ros.types.plan").Plan
    assert airframe is importlib.import_module("kcov_ros.sim_models.airframe")
    with pytest.raises(ImportError):
        importlib.import_module("kcov_ros.sim.nothing")
