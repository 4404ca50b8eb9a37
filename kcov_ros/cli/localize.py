"""`kcov localize`: locate emitters, and rank the places to look, from measurements."""

import argparse
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kcov_ros.cli.flags import add_flags, add_grid_flag, given_settings
from kcov_ros.cli.localize_input import add_input_arguments, read_rows
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.receiver import JoinSettings

if TYPE_CHECKING:
    from kcov_ros.types.estimate import Estimate

EXAMPLES = """\
kcov localize measurements.csv
kcov localize measurements.csv --plan plan.geojson -o emitters.geojson -o emitters.kml
kcov localize run --grid mgrs --places handheld.gpx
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
    add(
        "--plan",
        action="append",
        default=[],
        type=Path,
        help="rank this plan's targets as places to look; repeat it for each later plan flown",
    )
    add(
        "--places",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="write the places to look as a .geojson, .kml or .gpx; may be repeated",
    )
    add_grid_flag(parser)
    add("--joined", type=Path, metavar="CSV", help="write the measurements that were used")
    add_input_arguments(parser)
    add_flags(parser, LocalizeSettings, JoinSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.assessment.pod import SEARCHED_POD, percent
    from kcov_ros.formats.areas.roles import some
    from kcov_ros.formats.emitters import describe, write_emitters
    from kcov_ros.formats.measurements import write_measurements
    from kcov_ros.formats.places import describe_place, place_lines, write_places
    from kcov_ros.formats.plan_file import read_plan
    from kcov_ros.rf.evidence import Evidence
    from kcov_ros.rf.localize import localize
    from kcov_ros.rf.search_log import SearchLog
    from kcov_ros.rf.where_to_look import likely_places

    given, monitor, warnings = given_settings(args), Monitor(ProgressPrinter()), list[str]()
    settings = LocalizeSettings.pick(given)
    _resolve_paths(args)
    plans = [*map(read_plan, args.plan)]

    def warn_of_input(message: str) -> None:
        warnings.append(message)
        warn(message)

    rows = read_rows(args, JoinSettings.pick(given), warn_of_input)
    evidence, log = Evidence.of(rows, settings.max_emitters), SearchLog.of(rows, plans)
    if log.dropped:
        warn_of_input(f"{log.dropped} of {len(rows)} measurements could not be used.")
    if evidence.forgotten:
        warn(
            f"There are more than {settings.max_emitters} emitters, so the least heard get no "
            "estimate of their own. To keep them, raise max_emitters with --set."
        )
    if args.joined:
        write_measurements(rows, args.joined)
    places = likely_places(log, settings, plans[0], monitor=monitor) if plans else []
    estimates = localize(evidence, settings, plans[0] if plans else None, monitor)
    fleeting = log.fleeting()
    for path in args.output:
        write_emitters(estimates, path, places=places, fleeting=fleeting, grid=args.grid)
    for path in args.places:
        write_places(places, path, args.grid)

    left = sorted((each for each in places if each.pod < SEARCHED_POD), key=lambda each: each.pod)
    lines = place_lines(places, args.grid)
    if left:
        lines.append(
            f"Still to search: {len(left)} of {len(places)} places have a POD under "
            f"{percent(SEARCHED_POD)}: {some([repr(each.name) for each in left])}."
        )
    if estimates or not warnings:
        lines.append(f"Emitters heard in {len(rows)} measurements: {len(estimates) or 'none'}.")
    else:
        lines.append(
            f"No emitter is in the {len(rows)} measurements that could be used. That may not be "
            "silence: read the warnings."
        )
    lines += _emitter_lines(estimates, fleeting if places else (), args.grid)
    if fleeting and not plans:
        lines.append("Give --plan to pool all bursts into a list of places to look.")
    lines += [f"Wrote {path}." for path in (*args.output, *args.places, args.joined) if path]
    data = {
        "places": [describe_place(place, args.grid) for place in places],
        "still_to_search": [describe_place(place, args.grid) for place in left],
        "emitters": [describe(estimate, args.grid) for estimate in estimates],
        "measurements": len(rows),
    }
    return Output(data, "\n".join(lines))


def _resolve_paths(args: argparse.Namespace) -> None:
    """Replace each run's folder by its files, and refuse a bad output before any work is done."""
    from kcov_ros.formats.emitters import check_suffix
    from kcov_ros.formats.places import check_places_suffix
    from kcov_ros.formats.plan_file import closer_look_paths

    has_plan = bool(args.plan)
    for index, source in enumerate(args.sources):
        if source.is_dir():
            args.sources[index] = source / "measurements.csv"
            if not has_plan and (source / "plan.geojson").is_file():
                args.plan = [*args.plan, source / "plan.geojson", *closer_look_paths(source)]
    inputs = {path.resolve() for path in (*args.sources, *args.plan, args.track) if path}
    outputs = [path for path in (*args.output, *args.places, args.joined) if path]
    for path in outputs:
        if path.resolve() in inputs:
            raise BadInputError(f"{path} is also an input. Write to another file.")
    for path in args.output:
        check_suffix(path)
    for path in args.places:
        check_places_suffix(path)
        if sum(path.resolve() == other.resolve() for other in outputs) > 1:
            raise BadInputError(f"{path} is named for two outputs. Give each its own file.")
        if not args.plan:
            raise BadInputError("--places ranks the targets of a plan. Give --plan too.")


def _emitter_lines(
    estimates: Sequence["Estimate"], fleeting: Collection[str], grid: str
) -> list[str]:
    from kcov_ros.formats.emitters import estimate_text

    lasting = [each for each in estimates if each.id not in fleeting]
    lines = [
        f"  {each.id if each.id.isprintable() else repr(each.id)}  {estimate_text(each, grid)}"
        for each in lasting[:_LISTED]
    ]
    if len(lasting) > _LISTED:
        lines.append(f"  and {len(lasting) - _LISTED} more, which --json and -o give.")
    if brief := len(estimates) - len(lasting):
        lines.append(
            f"  Heard in one burst each: {brief}. The places above weigh them, and --json and -o "
            "give them."
        )
    return lines
