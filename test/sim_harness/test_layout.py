"""All that launch/ and `kcov sim` name exists. Launch files are only read: CI has no launch."""

import ast
import importlib
import os
import re
from pathlib import Path

import pytest
import yaml

import kcov_ros
from kcov_ros.ros import node_specs
from kcov_ros.ros.isolation import Domain
from kcov_ros.settings.nodes import NODES
from kcov_ros.sim_harness import layout

ROOT = Path(__file__).parents[2]
USING_ROS = ("ros", "nodes", "client", "station", "sim_harness")
HELPER = ROOT / "kcov_ros/ros/launching.py"
LAUNCH_FILES = sorted(ROOT.glob("launch/*.launch.py"))


def parameters_of(executable):
    return {spec.name for spec in NODES[executable].specs()}


def texts_given_to(path, *functions, first_only=False):
    found = []
    for call in ast.walk(ast.parse(path.read_text())):
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] in functions:
            arguments = call.args[:1] if first_only else call.args
            found += [each.value for each in arguments if isinstance(each, ast.Constant)]
    return found


def simulation():
    with Domain() as domain:
        vehicles = layout.simulated_vehicles({"fault": "executor-kill"}, 2, domain)
    return [layout.simulated_planner({}, 2), node_specs.simulated_localizer({}), *vehicles]


@pytest.mark.parametrize("executable", NODES)
def test_each_executable_exists_with_a_config_file_of_its_own_parameters(executable):
    script = ROOT / "scripts" / executable
    assert os.access(script, os.X_OK)
    assert f"from kcov_ros.nodes.{executable} import main" in script.read_text()
    assert callable(importlib.import_module(f"kcov_ros.nodes.{executable}").main)
    ((selector, section),) = yaml.safe_load(node_specs.config_file(executable).read_text()).items()
    assert selector == f"/**/{executable}"
    assert section["ros__parameters"].keys() == parameters_of(executable)


def test_a_simulation_sets_only_parameters_that_its_nodes_have():
    for spec in simulation():
        assert spec.parameters.keys() <= parameters_of(spec.executable) | {"use_sim_time"}
    faults = [spec.parameters["sim_fault"] for spec in simulation()[-2:]]
    assert faults == ["executor-kill", ""]


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_a_launch_file_names_only_what_exists(path):
    executables = set(texts_given_to(path, "node", "in_force", first_only=True))
    if "simulated_vehicles" in path.read_text():
        executables |= {spec.executable for spec in simulation()}
    if "node_specs.aboard" in path.read_text():
        for given in ({"phones": 1}, {"interface": "wlan1mon"}):
            executables |= {spec.executable for spec in node_specs.aboard(given, "", {})}
    if "node_specs.localizer" in path.read_text():
        executables.add(node_specs.localizer({}).executable)
    assert executables and executables <= NODES.keys()
    settings = set().union(*map(parameters_of, executables))
    declared = set(texts_given_to(path, "declare"))
    assert declared and declared <= settings
    own = set(texts_given_to(path, "DeclareLaunchArgument"))
    assert own.isdisjoint(settings) and own >= set(texts_given_to(path, "is_true"))
    looked_up = re.findall(r'\w\["(\w+)"\]', path.read_text())
    in_examples = re.findall(r"(\w+):=", path.read_text())
    assert {*looked_up, *in_examples} <= settings | own
    for name in texts_given_to(path, "shared") + texts_given_to(HELPER, "shared"):
        assert (ROOT / name).is_file()


@pytest.mark.parametrize("path", [*LAUNCH_FILES, HELPER], ids=lambda path: path.name)
def test_a_launch_file_imports_only_what_exists(path):
    used = {"layout": layout, "node_specs": node_specs}
    helpers = {getattr(each, "name", "") for each in ast.parse(HELPER.read_text()).body}
    for each in ast.walk(ast.parse(path.read_text())):
        if isinstance(each, ast.ImportFrom) and each.module == "kcov_ros.ros.launching":
            assert {alias.name for alias in each.names} <= helpers
        elif isinstance(each, ast.ImportFrom) and each.module.startswith("kcov_ros"):
            module = importlib.import_module(each.module)
            assert all(hasattr(module, alias.name) for alias in each.names)
        elif isinstance(each, ast.Attribute) and (name := ast.unparse(each.value)) in used:
            assert hasattr(used[name], each.attr)


def test_package_xml_declares_every_ros_package_that_is_imported_or_launched():
    files = [
        *LAUNCH_FILES,
        *(path for folder in USING_ROS for path in ROOT.glob(f"kcov_ros/{folder}/**/*.py")),
    ]
    code = "".join(path.read_text() for path in files)
    used = re.findall(r"from (\w+_(?:msgs|srvs|interfaces)|rclpy|launch\w*)\b", code)
    used += re.findall(r'package="(\w+)"', code)
    declared = re.findall(r"<(?:exec_)?depend>(\w+)<", (ROOT / "package.xml").read_text())
    assert {"rviz2", "launch_ros"} <= set(used) <= {*declared, "kcov_ros"}


def test_the_systemd_unit_starts_a_launch_file_with_arguments_that_it_declares():
    unit, settings = (ROOT / f"systemd/kcov-vehicle.{end}" for end in ("service", "env"))
    (name,) = re.findall(r"ros2 launch .*kcov_ros (\S+)", unit.read_text())
    arguments = set(re.findall(r"(\w+):=", settings.read_text()))
    assert arguments and arguments <= set(texts_given_to(ROOT / "launch" / name, "declare"))
    assert set(re.findall(r"KCOV_\w+", unit.read_text())) == set(
        re.findall(r"^KCOV_\w+", settings.read_text(), re.MULTILINE)
    )


def test_rviz_shows_only_topics_that_a_node_publishes():
    manager = yaml.safe_load((ROOT / "config/kcov.rviz").read_text())["Visualization Manager"]
    topics = {display["Topic"]["Value"] for display in manager["Displays"] if "Topic" in display}
    sources = ["planner/node.py", "localizer/node.py", "executor/reports.py"]
    code = "".join((ROOT / "kcov_ros/nodes" / name).read_text() for name in sources)
    assert topics and all(f'"{topic}"' in code for topic in topics)


@pytest.mark.parametrize(
    "packages", ["lib/python3.11/site-packages", "local/lib/python3.12/dist-packages"]
)
def test_config_is_found_in_an_install_with_nothing_sourced(tmp_path, monkeypatch, packages):
    config = tmp_path / "share/kcov_ros/config/planner.yaml"
    config.parent.mkdir(parents=True)
    config.write_text("/**/planner: {ros__parameters: {k: 5, vehicles: 2}}")
    monkeypatch.setattr(kcov_ros, "__file__", str(tmp_path / packages / "kcov_ros/__init__.py"))
    settings = node_specs.in_force("planner", {"vehicles": 3})
    assert (settings["k"], settings["vehicles"], settings["range_m"]) == (5, 3, 150)
