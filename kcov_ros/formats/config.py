"""Settings from YAML: a flat file of `name: value`, or a ROS parameter file."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits
from kcov_ros.parsing.numbers import decimal_mark_of, plain_text
from kcov_ros.parsing.text import decode, read_bytes
from kcov_ros.settings.base import Settings

_ROS_SECTION = "ros__parameters"


def read_config(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The file's values as text, which each setting converts to its own type.

    An unknown name in a flat file is refused. A ROS parameter file also holds what only nodes
    take, so there a name is refused only if no part of kcov_ros knows it.
    """
    text = decode(read_bytes(path, limits.MAX_CONFIG_BYTES), path)
    root = _compose(text.replace("\t", "  ").replace("\xa0", " "), path)
    sections = list(_ros_sections(root)) if root else []
    values: dict[str, Any] = {}
    for section in sections or ([root] if root else []):
        for name, node in _entries(section, path):
            name = next((k for k in known if k.lower() == name), name)
            if sections and name not in known:
                Settings.refuse_unknown([name], _every_setting() | set(known))
                continue
            Settings.refuse_unknown([name], known)
            value = _value(name, node, path)
            if values.setdefault(name, value) != value:
                raise BadInputError(
                    f"{path} gives {name} as both {values[name]!r} and {value!r}. Keep one."
                )
    return values


def _compose(text: str, path: Path) -> yaml.Node | None:
    """Parse YAML to untyped nodes, since its own typing would read 010 as 8 and 1:30 as 90."""
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            limits.refuse_nesting(depth, path)
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}," if mark else ""
        raise BadInputError(
            f"{path}{where} is not valid YAML. Write one `name: value` on each line."
        ) from None


def _ros_sections(root: yaml.Node) -> Iterator[yaml.Node]:
    waiting, seen = [root], set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode) and id(node) not in seen:  # aliases may loop
            seen.add(id(node))
            for key, child in node.value:
                if isinstance(key.value, str) and key.value.lower() == _ROS_SECTION:
                    yield child
                else:
                    waiting.append(child)


def _entries(section: yaml.Node, path: Path) -> Iterator[tuple[str, yaml.Node]]:
    if not isinstance(section, yaml.MappingNode) or not all(
        isinstance(key, yaml.ScalarNode) for key, _ in section.value
    ):
        raise BadInputError(f"{path} holds no settings. Write one `name: value` on each line.")
    for key, node in section.value:
        yield re.sub(r"[- ]", "_", plain_text(key.value).lower()), node


def _value(name: str, node: yaml.Node, path: Path) -> str:
    where = f"{path}, line {node.start_mark.line + 1}: {name}"
    if not isinstance(node, yaml.ScalarNode):
        raise BadInputError(f"{where} holds several values. Give it one.")
    number = plain_text(node.value)
    if re.fullmatch(r"[+-]?\d+,\d+", number):
        if not decimal_mark_of(number):
            raise BadInputError(
                f"{where} is {number}, which may mean {number.replace(',', '.')} or "
                f"{number.replace(',', '')}. Write one of these."
            )
        return number.replace(",", ".")
    return number if re.fullmatch(r"[+-]?[\d.]+", number) else str(node.value).strip()


def _every_setting() -> set[str]:
    """The names in all groups, with the parameter that ROS gives to every node."""
    import importlib
    import pkgutil

    from kcov_ros import settings

    names = {"use_sim_time"}
    for found in pkgutil.iter_modules(settings.__path__):
        module = importlib.import_module(f"{settings.__name__}.{found.name}")
        for group in vars(module).values():
            if isinstance(group, type) and issubclass(group, Settings):
                names |= {spec.name for spec in group.specs()}
    return names
