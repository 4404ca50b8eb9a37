"""`kcov export`: a plan in the formats that other tools open."""

import argparse
import glob
from pathlib import Path
from typing import TYPE_CHECKING

from kcov_ros.cli.output import Output, warn
from kcov_ros.errors import BadInputError

if TYPE_CHECKING:
    from kcov_ros.types.plan import Plan, Sortie

EXAMPLES = """
kcov export plan.geojson -o mission.plan       # QGroundControl; one file per sortie
kcov export plan.geojson -o mission.waypoints  # QGC WPL 110, for Mission Planner
kcov export plan.geojson -o plan.kml           # Google Earth, CalTopo
kcov export plan.geojson --format gpx --sortie 0
"""
_SUFFIXES = {"qgc": ".plan", "wpl": ".waypoints", "kml": ".kml", "gpx": ".gpx", "csv": ".csv"}
_OTHER_NAMES = {"plan": "qgc", "waypoints": "wpl", "txt": "wpl"}
_MISSIONS = ("qgc", "wpl")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", type=Path, metavar="PLAN", help="a plan file, or a run's folder")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a file or a folder; default: beside PLAN"
    )
    parser.add_argument(
        "--format", type=_format_named, choices=_SUFFIXES, help="default: by the ending of FILE"
    )
    parser.add_argument("--sortie", type=int, metavar="N", help="only this sortie, counted from 0")
    parser.add_argument("--no-fence", action="store_true", help="write a .plan without a geofence")


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.atomic import refuse_overwriting, write_atomically
    from kcov_ros.formats.plan_file import read_plan

    source = args.plan / "plan.geojson" if args.plan.is_dir() else args.plan
    kind, out = _destination(source, args.output, args.format)
    plan = read_plan(source)
    texts = _texts(plan, kind, out, args)  # all are made before any is written
    for path in texts:
        refuse_overwriting(source, path)
    for path, text in texts.items():
        write_atomically(path, text)
    earlier = set(out.parent.glob(f"{glob.escape(out.stem)}-sortie*{glob.escape(out.suffix)}"))
    if stale := sorted(path.name for path in earlier - texts.keys()):
        warn(f"{', '.join(stale)} came from an earlier export, and may be out of date.")
    lines = [f"Wrote {path}" for path in texts]
    if kind in _MISSIONS:
        lines.append("Heights are above the launch point: take off from the planned start.")
    return Output({"format": kind, "files": [str(path) for path in texts]}, "\n".join(lines))


def _format_named(name: str) -> str:
    name = name.lower().removeprefix(".")
    return _OTHER_NAMES.get(name, name)


def _destination(source: Path, out: Path | None, kind: str | None) -> tuple[str, Path]:
    if out is None or out.is_dir():
        kind = kind or "qgc"
        return kind, (out or source.parent) / (source.stem + _SUFFIXES[kind])
    kind = kind or _format_named(out.suffix)
    if kind not in _SUFFIXES:
        raise BadInputError(
            f"Cannot tell the format of {out}. End its name in one of "
            f"{', '.join(_SUFFIXES.values())}, or give --format."
        )
    return kind, out


def _texts(plan: "Plan", kind: str, out: Path, args: argparse.Namespace) -> dict[Path, str]:
    from kcov_ros.formats.exports import maps, missions
    from kcov_ros.formats.exports.fence import fence_for

    sorties = {n: sortie for n, sortie in enumerate(plan.sorties) if args.sortie in (None, n)}
    if not sorties:
        raise BadInputError(
            f"The plan has {len(plan.sorties)} sorties, counted from 0, so there is nothing to "
            "export. Check --sortie."
        )
    if kind not in _MISSIONS:
        write = {"kml": maps.kml_text, "gpx": maps.gpx_text, "csv": maps.csv_text}[kind]
        return {out: write(plan, sorties)}
    _warn_of_flight(plan, tuple(sorties.values()))
    has_fence = kind == "qgc" and not args.no_fence
    several_vehicles = len({sortie.vehicle for sortie in plan.sorties}) > 1
    texts = {}
    for index, sortie in sorties.items():
        tag = f"-sortie{index}" + (f"-vehicle{sortie.vehicle}" if several_vehicles else "")
        path = out.with_stem(out.stem + tag) if len(sorties) > 1 else out
        if too_many := missions.too_many_items(sortie, with_home_row=kind == "wpl"):
            warn(f"{path.name}: {too_many}")
        if kind == "wpl":
            texts[path] = missions.waypoint_list(plan, sortie)
        else:
            fence = fence_for(plan, sortie, warn) if has_fence else None
            texts[path] = missions.qgc_plan(plan, sortie, fence)
    if plan.site.no_fly:
        warn(
            "The route avoids the no-fly zones, but a failsafe return flies straight home and may "
            "not." + ("" if has_fence else " This mission has no fence.")
        )
    return texts


def _warn_of_flight(plan: "Plan", sorties: tuple["Sortie", ...]) -> None:
    """Repeat the plan's gravest notes, since an exported mission skips the executor's checks."""
    from kcov_ros.assessment.edits import EDITED
    from kcov_ros.geo.local import LocalSite
    from kcov_ros.planning.summary import beyond_a_vehicle

    edits = [note for note in plan.summary.get("notes", []) if note.startswith(EDITED)]
    site = LocalSite.of(plan.site, plan.origin)
    for note in edits + beyond_a_vehicle(site, sorties, plan.mission_settings):
        warn(note)
