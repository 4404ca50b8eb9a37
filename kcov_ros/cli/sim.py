"""kcov sim: a whole search with a simulated vehicle, on the real nodes."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli import station
from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.cli.plan import add_site_arguments, site_from_args
from kcov_ros.cli.watch import FlightPrinter, interruptible, needs_ros
from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.missing_packages import require_planning
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.settings.sim import SimSettings

if TYPE_CHECKING:
    from kcov_ros.types.plan import Plan

EXAMPLES = """
kcov sim buildings.kml -o run
kcov sim buildings.kml -o run --signal wifi --bystanders 10 --team 3
kcov sim buildings.kml -o run --vehicles 2 --endurance 900 --bag
kcov sim buildings.kml -o run --refine --refine-floor 30 --plot run/map.png
kcov sim buildings.kml -o run --fault low-battery
kcov sim buildings.kml -o run --resume
kcov sim buildings.kml -o run --station
"""
_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser, needs_targets=False)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("run"),
        metavar="DIR",
        help="the run's folder; an earlier run there is moved to DIR/earlier. Default: run",
    )
    parser.add_argument("--resume", action="store_true", help="carry on the run in DIR")
    parser.add_argument("--refine", action="store_true", help="then take a closer look")
    parser.add_argument("--bag", action="store_true", help="record the topics in DIR/bag (MCAP)")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the run")
    station.add_practice_arguments(parser)
    add_flags(parser, SimSettings, PlannerSettings, ExecutorSettings, headings=True)


def run(args: argparse.Namespace) -> Output:
    if not args.start:  # it is a setting too, which a config file may give
        del args.start
    given = given_settings(args)
    needs_ros()
    require_planning()
    from kcov_ros.geo.site import Site
    from kcov_ros.ros import node_specs
    from kcov_ros.sim_harness import layout

    given = layout.without_wiring(given, warn)
    planner = node_specs.in_force("planner", given)
    args.start = planner["start"]
    _check_plot(args)
    station.check_practice(args, given)
    site = site_from_args(args, planner) if args.targets else Site(())

    from kcov_ros.planning.summary import describe
    from kcov_ros.sim_harness.run import Observer, SimRequest, simulate

    printer = FlightPrinter()

    def show_plan(plan: "Plan") -> None:
        printer.names_vehicles = plan.settings["vehicles"] != 1
        printer.say(describe(plan))

    request = SimRequest(site, given, args.output, args.resume, args.refine, args.bag)
    observer = Observer(printer.say, warn, ProgressPrinter(), show_plan, printer)
    with interruptible():
        result = (
            station.practise(args, request, observer)
            if args.station
            else simulate(request, observer)
        )
    if result is None:
        return Output({}, "Nothing was flown.")
    if args.plot:
        from kcov_ros.report.picture import write_picture
        from kcov_ros.report.run import read_run

        write_picture(read_run(args.output), args.plot)
    exit_code = 0 if result["outcome"] == "completed" else KcovError.code
    return Output(result, _text(result, args.output, not args.station), exit_code)


def _check_plot(args: argparse.Namespace) -> None:
    if args.plot and (args.plot.suffix.lower() != ".png" or args.plot.is_dir()):
        raise BadInputError(f"Cannot draw to {args.plot}. Name a file that ends in .png.")


def _text(result: Mapping[str, Any], folder: Path, can_resume: bool) -> str:
    where = "landed" if result["landed"] else "still in the air"
    lines = [
        f"{result['outcome']}: {result['measured']} of {result['waypoints']} waypoints measured, "
        f"{where}. {result['message']}".strip()
    ]
    lines += [f"Missed waypoint {miss['waypoint']}: {miss['cause']}" for miss in result["missed"]]
    for each in result["vehicles"]:
        sorties = f", in {each['sorties']} sorties" if each["sorties"] > 1 else ""
        lines.append(
            f"Vehicle {each['vehicle']} flew {each['flown_s']:.0f} s. "
            f"Its sweep was planned at {each['predicted_s']:.0f} s{sorties}."
        )
    if result["least_distance_m"] is not None:
        lines.append(f"The vehicles kept {result['least_distance_m']:g} m apart.")
    if result["refine_waypoints"]:
        lines.append(f"The closer look added {result['refine_waypoints']} waypoints.")
    if result["refine_note"]:
        kind = "further" if result["refine_waypoints"] else "closer"
        lines.append(f"No {kind} look: {result['refine_note']}")
    lines += _places(result, folder) + _heard(result) + _searched(result)
    if result["outcome"] != "completed" and can_resume:
        lines.append("To carry on, repeat the command with --resume and no --fault.")
    return "\n".join([*lines, f"Open {folder / 'report.html'}"])


def _places(result: Mapping[str, Any], folder: Path) -> list[str]:
    from kcov_ros.formats.places import place_lines, read_places

    truths = [
        f"{phone} in number {rank}"
        for rank, place in enumerate(result["places"], start=1)
        for phone in place["truth"]
    ]
    truth = f"The truth: {', '.join(truths[:_SHOWN])}{' and more' * (len(truths) > _SHOWN)}."
    return place_lines(read_places(folder / "places.geojson")) + [truth] * bool(truths)


def _heard(result: Mapping[str, Any]) -> list[str]:
    emitters, others = result["emitters"], result["others_heard"]
    line = f"Heard {result['phones_heard']} of {result['phones']} simulated phones"
    line += f", and {others} of bystanders or the team" * bool(others)
    line += f", under {len(emitters)} names" * (len(emitters) > result["phones_heard"] + others)
    # A phone that changes its address leaves many names that cannot be located one by one.
    shown = [emitter for emitter in emitters if not emitter["one_burst"]][:_SHOWN]
    return [f"{line}.", *(f"  {_emitter(emitter)}" for emitter in shown)]


def _emitter(emitter: Mapping[str, Any]) -> str:
    name = emitter["id"] + f" ({emitter['truth']})" * (
        emitter["truth"] not in (None, emitter["id"])
    )
    if emitter["lat"] is None:
        return f"{name}: {emitter['reason']}"
    error = "" if emitter["error_m"] is None else f"; the truth is {emitter['error_m']:.0f} m away"
    if emitter["loudest_lat"] is not None:
        error += f". Loudest at {emitter['loudest_lat']:.6f},{emitter['loudest_lon']:.6f}"
    return (
        f"{name}: {emitter['lat']:.6f},{emitter['lon']:.6f}, 95 % within "
        f"{emitter['radius95_m']:.0f} m{error}"
    )


def _searched(result: Mapping[str, Any]) -> list[str]:
    from kcov_ros.assessment.pod import percent

    left, count = result["still_to_search"], len(result["targets"])
    lines = [
        f"POD achieved: {percent(result['pod_mean'])} chance of having heard an idle phone, "
        f"{percent(result['pod_worst'])} at the worst place.",
        f"Still to search: {len(left) or 'none'} of {count} targets. A phone that is off, or "
        "shielded, is never heard.",
    ]
    lines += [
        f"  {each['name']}: POD {percent(each['pod'])}, {percent(each['pod_worst'])} at worst"
        for each in left[:_SHOWN]
    ]
    return lines + [f"  and {len(left) - _SHOWN} more, in run.json"] * (len(left) > _SHOWN)
