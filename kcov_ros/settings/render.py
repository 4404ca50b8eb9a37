"""Write config/*.yaml and docs/settings.md from the settings: `make docs`."""

import json
import textwrap
from pathlib import Path

from kcov_ros.settings.base import Settings, Spec
from kcov_ros.settings.nodes import NODES
from kcov_ros.settings.paper import TrainSettings
from kcov_ros.settings.receiver import JoinSettings

_COMMANDS: dict[str, type[Settings]] = {"kcov localize": JoinSettings, "kcov train": TrainSettings}
_USERS = {f"`{name}`": group for name, group in (NODES | _COMMANDS).items()}
_INTRODUCTION = """\
# Settings

<!-- Written by `make docs` from kcov_ros/settings/. -->

A setting has one name everywhere.

| Where | How |
|---|---|
| Command line | its flag, or `--set name=value`, or `--config FILE.yaml`; the first of these wins |
| ROS parameter | `-p name:=value`, or the node's file in `config/` |
| One planning goal | `settings: ["name=value"]` |

`kcov plan` takes the planner's settings, and `kcov sim` those of every node that it starts.
"""


def rendered() -> dict[str, str]:
    """The text of each file, by its path from the project's root."""
    files = {f"config/{node}.yaml": _config(node, group) for node, group in NODES.items()}
    return files | {"docs/settings.md": _manual()}


def _limits(spec: Spec) -> str:
    if spec.choices:
        return ", ".join(filter(None, spec.choices))
    return "" if spec.low is None else f"{spec.low:.10g} to {spec.high:.10g}"


def _literal(spec: Spec) -> str:
    text = json.dumps(spec.default)
    is_bare_exponent = isinstance(spec.default, float) and "." not in text
    return text.replace("e", ".0e") if is_bare_exponent else text  # YAML reads 1e-06 as text


def _config(node: str, group: type[Settings]) -> str:
    lines = [
        f"# The defaults of the {node} node. Written by `make docs`; copy it to change it.",
        f"/**/{node}:",
        "  ros__parameters:",
    ]
    for specs in group.sections().values():
        for spec in specs:
            comment = f"{spec.help} ({_limits(spec)})" if _limits(spec) else spec.help
            lines += textwrap.wrap(
                comment, 100, initial_indent="    # ", subsequent_indent="    # "
            )
            lines.append(f"    {spec.name}: {_literal(spec)}")
        lines.append("")
    return "\n".join(lines)


def _manual() -> str:
    sections: dict[type[Settings], list[Spec]] = {}
    for group in _USERS.values():
        sections |= group.sections()
    lines = [_INTRODUCTION]
    for owner, specs in sections.items():
        users = ", ".join(name for name, group in _USERS.items() if issubclass(group, owner))
        lines += [
            f"## {owner.__name__.removesuffix('Settings')}\n\nUsed by {users}.\n",
            "| Name | Flag | Default | Allowed | Meaning |\n|---|---|---|---|---|",
        ]
        for spec in specs:
            flag = f"`{spec.flag}`" if spec.flag else ""
            cells = [f"`{spec.name}`", flag, f"`{_literal(spec)}`", _limits(spec), spec.help]
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    for name, text in rendered().items():
        (Path(__file__).parents[2] / name).write_text(text, encoding="utf-8")
