"""The nodes of a simulation, wired to each other. `kcov sim` and its launch file share this."""

from collections.abc import Callable, Mapping
from pathlib import Path

from kcov_ros.ros.isolation import LOOPBACK, Domain
from kcov_ros.ros.node_specs import SHARED_TOPICS, in_force, node
from kcov_ros.ros.node_specs import config_file as config_file  # release 0.1 had these three here
from kcov_ros.ros.node_specs import shared as shared
from kcov_ros.ros.node_specs import simulated_localizer as simulated_localizer
from kcov_ros.ros.processes import NodeSpec
from kcov_ros.settings.base import Value
from kcov_ros.settings.executor import EXECUTOR_FAULTS
from kcov_ros.settings.nodes import NODES
from kcov_ros.settings.sim import AMPLE_S, ENDURANCE_MARGIN

# What joins the simulated nodes to each other. No user's value may lead them elsewhere.
_WIRING = frozenset(
    {"mavlink_url", "mavlink_ports", "px4_namespace", "px4_topics", "system_id", "vehicle"}
    | {"vehicle_namespaces", "journal", "truth_folder", "sim_fault", "clock_start_s"}
    | {"executor_namespaces", "search_folder"}
)


def without_wiring(given: Mapping[str, Value], warn: Callable[[str], None]) -> dict[str, Value]:
    defaults = {spec.name: spec.default for group in NODES.values() for spec in group.specs()}
    for name in sorted(_WIRING & given.keys()):
        if given[name] != defaults[name]:
            warn(f"{name} is ignored: a simulation connects its own nodes, and no others.")
    return {name: value for name, value in given.items() if name not in _WIRING}


def vehicle_namespaces(count: int) -> list[str]:
    return [""] if count == 1 else [f"vehicle_{index}" for index in range(count)]


def simulated_planner(given: Mapping[str, Value], count: int) -> NodeSpec:
    return node("planner", {**given, "executor_namespaces": ",".join(vehicle_namespaces(count))})


def simulated_vehicles(
    given: Mapping[str, Value],
    count: int,
    domain: Domain,
    journals: list[Path] | None = None,
) -> list[NodeSpec]:
    """The specs of the simulator, and then of an executor for each vehicle."""
    searches = journals[0].with_name("search") if journals else domain.folder
    given = {**given, "search_folder": str(searches)}
    simulator = in_force("sim_vehicle", given)
    namespaces = vehicle_namespaces(count)
    ports = [domain.port(index) for index in range(count)]
    joined = {
        "vehicle_namespaces": ",".join(namespaces),
        "mavlink_ports": ",".join(map(str, ports)),
    }
    specs = [node("sim_vehicle", {**given, **joined})]
    fault = simulator["fault"] if simulator["fault"] in EXECUTOR_FAULTS else ""
    if simulator["px4_build"] and simulator["link"] == "dds":  # 1.14 bridges no battery level
        planned_s = ENDURANCE_MARGIN * float(in_force("planner", given)["endurance_s"])
        full_s = simulator["sim_battery_s"] or planned_s or AMPLE_S
        given = {**given, "battery_s": in_force("executor", given)["battery_s"] or full_s}
    for index, (namespace, port) in enumerate(zip(namespaces, ports, strict=True)):
        wiring: dict[str, Value] = {
            "use_sim_time": True,
            "link": simulator["link"],
            "mavlink_url": f"udpin://{LOOPBACK}:{port}",
            "px4_namespace": "",
            "px4_topics": "",
            "system_id": 0,
            "vehicle": index,
            "journal": str(journals[index]) if journals else "",
            "sim_fault": fault if index == 0 else "",
        }
        parameters = {**node("executor", given).parameters, **wiring}
        specs.append(NodeSpec("executor", parameters, namespace, dict(SHARED_TOPICS)))
    return specs
