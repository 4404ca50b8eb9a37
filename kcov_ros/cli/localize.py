"""`kcov localize`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.receiver import JoinSettings

if TYPE_CHECKING:
    from kcov_ros.rf.measurement import Measurement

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
    add("--track", type=Path, help="the GPX or CSV track of a pcap or pcapng capture")
    add("--joined", type=Path, metavar="CSV", help="write the measurements that were used")
    add("--encoding", default="", help="of text files that are not UTF-8 or UTF-16")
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
    rows = _read(args, JoinSettings.pick(given))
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


def _read(args: argparse.Namespace, settings: JoinSettings) -> "list[Measurement]":
    from kcov_ros.formats.address_lists import read_addresses
    from kcov_ros.formats.capture import is_capture
    from kcov_ros.formats.measurements import read_measurements
    from kcov_ros.formats.recording import read_recording
    from kcov_ros.rf.addresses import parse_address

    if args.track:
        if len(args.sources) > 1:
            raise BadInputError("--track goes with one capture. Merge several with mergecap.")
        return read_recording(args.sources[0], args.track, settings, args.encoding, warn)
    if capture := next(filter(is_capture, args.sources), None):
        raise BadInputError(f"{capture} is a capture, with no positions. Give --track too.")
    ignored = read_addresses(settings).ignore
    rows = [row for path in args.sources for row in read_measurements(path, args.encoding, warn)]
    if not ignored:
        return rows
    # An ignored device still shows that the receiver was listening at that hover.
    return [
        replace(row, emitter="", rss_db=None, range_m=None) if theirs else row
        for row in rows
        if not (theirs := parse_address(row.emitter) in ignored) or row.waypoint is not None
    ]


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
