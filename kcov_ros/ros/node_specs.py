"""Which nodes a launch file or `kcov sim` starts, with which files and parameters."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import kcov_ros
from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.formats.config import read_config
from kcov_ros.ros.processes import NodeSpec
from kcov_ros.settings.base import Value
from kcov_ros.settings.nodes import NODES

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


def simulated_localizer(given: Mapping[str, Value]) -> NodeSpec:
    """The localizer's spec, with emitters_file unset so that a real search's is not replaced."""
    return node("localizer", {"emitters_file": "", **given})
