"""kcov plan: from area files to a plan file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, add_option, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import refuse_overwriting
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.reading import ReadSettings

if TYPE_CHECKING:
    from kcov_ros.geo.site import Site
    from kcov_ros.types.plan import Underway

EXAMPLES = """
kcov plan buildings.kml -o plan.geojson --plot plan.png
kcov plan buildings.kml -o plan.geojson --no-fly masts.kml --start 47.3977,8.5456
kcov plan buildings.kml -o plan.geojson --signal wifi --endurance 1500
kcov plan town.gpkg -o plan.geojson --solver auto --vehicles 2 --endurance 1500 --max-hdop 5
kcov plan wider.kml -o next.geojson --measured run/measurements.csv
"""
_OVERHEAD_S = 0.4  # the limit is for the whole command, with Python's start and the writing


def add_site_arguments(parser: argparse.ArgumentParser, needs_targets: bool = True) -> None:
    how: dict[str, Any] = {} if needs_targets else {"nargs": "?"}
    parser.add_argument("targets", type=Path, metavar="TARGETS", help="where people may be", **how)
    parser.usage = f"%(prog)s {'TARGETS' if needs_targets else '[TARGETS]'} [options]"
    add_option(
        parser,
        "--area",
        type=Path,
        metavar="FILE",
        help="where to fly; default: all round the targets",
    )
    add_option(parser, "--no-fly", type=Path, metavar="FILE", help="where not to fly")
    add_option(
        parser,
        "--start",
        metavar="LAT,LON",
        help="the launch point; default: open ground by the targets",
    )


def site_from_args(args: argparse.Namespace, given: Mapping[str, Any]) -> "Site":
    from kcov_ros.formats.site import read_site
    from kcov_ros.geo.frame import GeoPoint

    start = GeoPoint.parse(args.start) if args.start else None
    return read_site(args.targets, args.area, args.no_fly, start, ReadSettings.pick(given), warn)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    add_option(parser, "-o", "--output", type=Path, metavar="PLAN.geojson", help="the plan file")
    add_option(parser, "--plot", type=Path, metavar="PNG", help="also draw the plan")
    add_option(
        parser,
        "--measured",
        type=Path,
        action="append",
        metavar="FILE",
        help="count the hovers in these measurements or this journal; may be repeated",
    )
    add_option(
        parser,
        "--from",
        dest="now",
        metavar="LAT,LON",
        help="begin in the air here, and end at the start",
    )
    add_flags(parser, PlanSettings, ReadSettings, headings=True)


def run(args: argparse.Namespace) -> Output:
    given = given_settings(args)
    settings = PlanSettings.pick(given)
    monitor = Monitor(ProgressPrinter()).within(settings.time_limit_s - _OVERHEAD_S)
    _check_outputs(args)
    site = site_from_args(args, given)

    from kcov_ros.formats.plan_file import write_plan
    from kcov_ros.planning.pipeline import make_plan
    from kcov_ros.planning.summary import describe

    plan = make_plan(site, settings, monitor, underway=_underway(args, settings))
    text = describe(plan)
    if args.output:
        write_plan(plan, args.output)
        text += f"\nWrote {args.output}"
    else:
        warn("The plan is not saved. Give -o PLAN.geojson to keep it.")
    if args.plot:
        from kcov_ros.report.picture import write_picture

        write_picture(plan, args.plot)
        text += f"\nWrote {args.plot}"
    return Output({"id": plan.id, **plan.summary}, text)


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse a bad output path before planning, so that no work is lost."""
    inputs = list(filter(None, [args.targets, args.area, args.no_fly, *(args.measured or ())]))
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise BadInputError(f"Cannot draw {args.plot}. End its name in .png, .svg or .pdf.")
    for output in filter(None, (args.output, args.plot)):
        for source in inputs:
            refuse_overwriting(source, output)
        if output.is_dir() or not output.parent.is_dir():
            raise BadInputError(f"Cannot write {output}. Name a file in a folder that exists.")


def _underway(args: argparse.Namespace, settings: PlanSettings) -> "Underway":
    from kcov_ros.geo.frame import GeoPoint
    from kcov_ros.types.plan import Aloft, Stop, Underway

    listened_s = {}
    if args.measured:
        from kcov_ros.planning.flown_hovers import read_flown_hovers

        listened_s = read_flown_hovers(args.measured, settings, warn)
    aloft = {}
    if args.now:
        now = GeoPoint.parse(args.now)
        aloft[0] = Aloft(Stop(now.lat, now.lon, settings.altitude_m))
    first = max((stop.waypoint for stop in listened_s), default=-1) + 1
    return Underway(tuple(listened_s), aloft, first, listened_s=listened_s)
