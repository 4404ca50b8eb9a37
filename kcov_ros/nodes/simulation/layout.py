"""Which nodes run, with which files and parameters. `kcov sim` and launch/ both start from here."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import kcov_ros
from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.formats.config import read_config
from kcov_ros.nodes.simulation.isolation import LOOPBACK, Domain
from kcov_ros.nodes.simulation.processes import NodeSpec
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
# The vehicles of one search follow one plan, and feed one localizer.
SHARED_TOPICS = {"plan": "/plan", "rf_measurements": "/rf_measurements"}


def shared(name: str) -> Path:
    """The path of a data file or folder, in the checkout or in the installed share/kcov_ros."""
    package = Path(kcov_ros.__file__).absolute().parent
    checkout = [package.parent] if (package.parent / "package.xml").is_file() else []
    for root in (*checkout, *(prefix / "share" / "kcov_ros" for prefix in package.parents)):
        if (root / name).exists():
            return root / name
    raise KcovError(f"No share/kcov_ros/{name} was found above {package}. Install kcov_ros again.")


def config_file(executable: str) -> Path:
    return shared(f"config/{executable}.yaml")


def in_force(executable: str, given: Mapping[str, Value]) -> dict[str, Value]:
    """Every setting of a node: `given` over its config file over the defaults."""
    group, file = NODES[executable], config_file(executable)
    specs = {spec.name: spec for spec in group.specs()}
    texts = read_config(file, specs)
    try:
        configured = {name: specs[name].checked(text) for name, text in texts.items()}
    except BadInputError as error:
        raise BadInputError(f"{file}: {error}") from None
    return group.pick({**configured, **given}).as_dict()


def node(executable: str, given: Mapping[str, Value], namespace: str = "") -> NodeSpec:
    """The spec of a node, with those of `given` that are its parameters."""
    own = {spec.name for spec in NODES[executable].specs()}
    return NodeSpec(executable, {name: given[name] for name in given if name in own}, namespace)


def aboard(given: Mapping[str, Value], namespace: str, topics: Mapping[str, str]) -> list[NodeSpec]:
    """A real vehicle's executor, and its receiver or simulated phones. `topics` remaps them."""
    receiver = in_force("receiver", given)
    has_receiver = any(receiver[name] for name in ("interface", "bluetooth", "capture"))
    if "phones" in given:
        given = {"rehearsal": True, **given}
        if has_receiver or not given["rehearsal"]:
            raise BadInputError(
                "Simulated phones are for a rehearsal with no receiver. Leave out phones, or else "
                "interface, bluetooth, capture and rehearsal."
            )
    specs = [replace(node("executor", given, namespace), remappings=topics)]
    if "phones" in given:
        specs.append(replace(node("sim_phones", given, namespace), remappings=topics))
    elif has_receiver:  # if not, another driver publishes rf_samples
        specs.append(node("receiver", given, namespace))
    return specs


def localizer(given: Mapping[str, Value]) -> NodeSpec:
    return simulated_localizer(given) if "phones" in given else node("localizer", given)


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


def simulated_localizer(given: Mapping[str, Value]) -> NodeSpec:
    """The localizer's spec, with emitters_file unset so that a real search's is not replaced."""
    return node("localizer", {"emitters_file": "", **given})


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
