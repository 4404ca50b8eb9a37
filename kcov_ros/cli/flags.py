"""Makes command-line flags from settings, and reads the settings that the user gave."""

import argparse
import functools
from pathlib import Path
from typing import Any

from kcov_ros.settings.base import Settings, Spec, parse_assignments

# The headings of --help, each with its flags. Any other flag goes under the last.
_HEADINGS = {
    "what a search needs first": (
        "-o --plot --start --no-fly --area --signal --altitude --range --endurance --vehicles "
        "--terrain --time-limit"
    ),
    "the simulation": (
        "--speedup --fault --px4 --link --phones --bystanders --team --phone-seed --ranging"
    ),
    "coverage and listening": (
        "--k --listen --dwell --max-hdop --margin --spacing --coverage --allow-partial "
        "--max-waypoints"
    ),
    "flying": (
        "--speed --reserve --clearance --ground-clearance --separation --shorten --slide "
        "--terrain-unit"
    ),
    "carrying on from earlier flights": "--measured --from",
    "reading files": (
        "--select --select-area --select-no-fly --where --priority-from --buffer "
        "--obstacle-radius --crs --axis-order --encoding"
    ),
    "solvers and quantum back ends": (
        "--solver --seed --penalty --policy --backend --exposure --fallback --max-jobs "
        "--max-shots --pick-up"
    ),
    "other settings": "",
}


@functools.cache
def _sections(parser: argparse.ArgumentParser) -> dict[str, Any]:
    return {heading: parser.add_argument_group(heading) for heading in _HEADINGS}


def add_option(parser: argparse.ArgumentParser, *flags: str, **how: Any) -> None:
    """Add an option under its heading in --help."""
    headings = (heading for heading, listed in _HEADINGS.items() if flags[0] in listed.split())
    _sections(parser)[next(headings, "other settings")].add_argument(*flags, **how)


def add_flags(
    parser: argparse.ArgumentParser, *groups: type[Settings], headings: bool = False
) -> None:
    """Offer the groups' flags, with --config and --set for every setting. Call it once.

    With `headings`, --help sorts them by subject.
    """
    specs = [spec for group in groups for own in group.sections().values() for spec in own]
    section = (
        _sections(parser)["other settings"] if headings else parser.add_argument_group("settings")
    )
    add = functools.partial(add_option, parser) if headings else section.add_argument
    for spec in {spec.name: spec for spec in specs}.values():
        if spec.flag:
            add(spec.flag, **_argument(spec))
    section.add_argument("--config", type=Path, metavar="YAML", help="read settings from a file")
    section.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any setting in docs/settings.md; may be repeated",
    )
    parser.set_defaults(settings_groups=groups)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave. Flags win over --set, and that over --config."""
    specs = {spec.name: spec for group in args.settings_groups for spec in group.specs()}
    values: dict[str, Any] = {}
    if args.config:
        from kcov_ros.formats.config import read_config

        values |= read_config(args.config, specs)
    values |= parse_assignments(args.set)
    values |= {name: getattr(args, name) for name in specs if hasattr(args, name)}
    Settings.refuse_unknown(values, specs)
    return {name: specs[name].checked(value) for name, value in values.items()}


def _argument(spec: Spec) -> dict[str, Any]:
    text = spec.help
    if spec.choices:
        text += f" One of: {', '.join(filter(None, spec.choices))}."
    if spec.default:
        text += f" Default: {spec.default}."
    argument = {"dest": spec.name, "default": argparse.SUPPRESS, "help": text.replace("%", "%%")}
    if isinstance(spec.default, bool):
        action = argparse.BooleanOptionalAction if spec.default else "store_true"
        return argument | {"action": action}
    return argument | {"metavar": spec.name.upper()}


def add_basemap_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--basemap",
        nargs="?",
        const="osm",
        default="",
        metavar="TILES",
        help="map tiles: a relative path with {z}, {x} and {y}, which works offline, or osm or an "
        "address, whose server learns where the search is",
    )


def add_grid_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--grid",
        type=str.lower,
        choices=("mgrs", "utm", ""),
        default="",
        metavar="{mgrs,utm}",
        help="give positions as grid references",
    )
