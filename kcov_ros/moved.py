"""Keeps modules importable under the names that release 0.1 gave them."""

import importlib
import sys
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "kcov_ros."
_PACKAGES = {
    "bench": "experiments",
    "nodes.simulation": "sim_harness",
    "sim": "sim_models",
}
_MODULES = {
    "formats.limits": "parsing.limits",
    "formats.numbers": "parsing.numbers",
    "formats.text": "parsing.text",
    "nodes.caller": "client.caller",
    "nodes.client": "client.ground_station",
    "nodes.convert": "ros.convert",
    "nodes.dds_face": "nodes.sim_vehicle.dds_face",
    "nodes.dds_link": "nodes.executor.dds_link",
    "nodes.dds_topics": "ros.dds_topics",
    "nodes.executor_reports": "nodes.executor.reports",
    "nodes.launching": "ros.launching",
    "nodes.markers": "ros.markers",
    "nodes.parameters": "ros.parameters",
    "nodes.plan_request": "nodes.planner.plan_request",
    "nodes.rf_convert": "ros.rf_convert",
    "nodes.rf_markers": "nodes.localizer.markers",
    "nodes.runtime": "ros.runtime",
    "nodes.simulation.isolation": "ros.isolation",
    "nodes.simulation.processes": "ros.processes",
    "nodes.vehicle_client": "client.vehicle",
    "nodes.worker": "nodes.planner.worker",
    "planning.fleet": "routing.fleet",
    "planning.homeward": "routing.homeward",
    "planning.layers": "assessment.layers",
    "planning.plan": "types.plan",
    "rf.estimate": "types.estimate",
    "rf.measurement": "types.measurement",
    "rf.refine": "planning.closer_look",
}


class OldNames:
    """An import hook that gives the very same module under its old name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        old = name.removeprefix(_PREFIX)
        if old in _PACKAGES:  # empty, so that its modules are asked for by their old names too
            return ModuleSpec(name, None, is_package=True)
        package, _dot, module = old.rpartition(".")
        new = _MODULES.get(old) or (package in _PACKAGES and f"{_PACKAGES[package]}.{module}")
        return ModuleSpec(name, _Alias(_PREFIX + new)) if new else None


class _Alias(Loader):
    def __init__(self, target: str) -> None:
        self._target = target

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._target)
