"""`kcov localize`."""

import argparse
from pathlib import Path
from typing import Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.localize_input import add_input_arguments, read_rows
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.receiver import JoinSettings

EXAMPLES = """\
kcov localize measurements.csv
kcov localize measurements.csv --plan plan.geojson -o emitters.geojson -o emitters.kml
kcov localize run
kcov localize flight.pcapng --track flight.gpx --ignore team.txt --joined measurements.csv"""
_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources",
        nargs="+",
        type=Path,
        metavar="MEASUREMENTS",
        help="CSV files of one receiver, a run's folder, or a capture",
    )
    add(
        "-o",
        "--output",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="write a .geojson or .kml; may be repeated",
    )
    add("--plan", type=Path, help="take this plan's targets as the likely places")
    add("--joined", type=Path, metavar="CSV", help="write the measurements that were used")
    add_input_arguments(parser)
    add_flags(parser, LocalizeSettings, JoinSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.emitters import describe, write_emitters
    from kcov_ros.formats.measurements import write_measurements
    from kcov_ros.formats.plan_file import read_plan
    from kcov_ros.rf.evidence import Evidence
    from kcov_ros.rf.localize import localize

    given = given_settings(args)
    settings = LocalizeSettings.pick(given)
    _resolve_paths(args)
    plan = read_plan(args.plan) if args.plan else None
    rows = read_rows(args, JoinSettings.pick(given))
    evidence = Evidence.of(rows, settings.max_emitters)
    if evidence.forgotten:
        warn(
            f"There are more than {settings.max_emitters} emitters, so the least heard are left "
            "out. To keep them, raise max_emitters with --set."
        )
    if args.joined:
        write_measurements(rows, args.joined)
    estimates = localize(evidence, settings, plan, Monitor(ProgressPrinter()))
    for path in args.output:
        write_emitters(estimates, path)
    emitters = [describe(estimate) for estimate in estimates]
    return Output(
        {"emitters": emitters, "measurements": len(rows)}, _text(emitters, len(rows), args)
    )


def _resolve_paths(args: argparse.Namespace) -> None:
    """Open up runs' folders, and refuse a bad output before any work is done."""
    from kcov_ros.formats.emitters import check_suffix

    for index, source in enumerate(args.sources):
        if source.is_dir():
            args.sources[index] = source / "measurements.csv"
            if not args.plan and (source / "plan.geojson").is_file():
                args.plan = source / "plan.geojson"
    inputs = {path.resolve() for path in (*args.sources, args.plan, args.track) if path}
    for path in (*args.output, args.joined):
        if path and path.resolve() in inputs:
            raise BadInputError(f"{path} is also an input. Write to another file.")
    for path in args.output:
        check_suffix(path)


def _text(emitters: list[dict[str, Any]], rows: int, args: argparse.Namespace) -> str:
    lines = [f"Emitters heard in {rows} measurements: {len(emitters) or 'none'}."]
    for each in emitters[:_LISTED]:
        name = each["id"] if each["id"].isprintable() else repr(each["id"])
        place = "not located"
        if each["lat"] is not None:
            place = f"{each['lat']:.6f},{each['lon']:.6f}  95 % within {each['radius95_m']:.0f} m"
        lines.append(f"  {name}  {place}.  {each['reason']}".rstrip())
    if len(emitters) > _LISTED:
        lines.append(f"  and {len(emitters) - _LISTED} more, which --json and -o give.")
    lines += [f"Wrote {path}." for path in (*args.output, args.joined) if path]
    return "\n".join(lines)
