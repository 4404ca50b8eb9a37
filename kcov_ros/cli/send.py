"""kcov send: the ground station's command line, over client/ground_station.py."""

import argparse
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, add_grid_flag, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.cli.plan import add_site_arguments, site_from_args
from kcov_ros.cli.watch import FlightPrinter, describe_status, needs_ros
from kcov_ros.errors import BadInputError, CannotBeMetError, KcovError
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.settings.reading import ReadSettings

if TYPE_CHECKING:
    from kcov_ros.client.ground_station import GroundStation
    from kcov_ros.geo.site import Site
    from kcov_ros.msg import MissionStatus

EXAMPLES = """
kcov send plan buildings.kml --start 47.3977,8.5456 -o plan.geojson
kcov send check
kcov send start
kcov send status --watch --namespace vehicle_1
kcov send replan buildings.kml --no-fly crane.kml && kcov send change-plan
kcov send places --grid mgrs
kcov send abort
kcov send plan --help
"""
_ORDERS = {
    "pause": "hold position",
    "resume": "carry on after a pause, or end the wait for a follow-on plan",
    "abort": "return home on a safe path, and land",
    "change-plan": "change over to the newest plan",
}
_PLANS = {
    "plan": "plan a search; without TARGETS, of the planner's last areas",
    "replan": "plan again from where the vehicle is, counting what it has measured",
    "refine": "plan a closer look at the likeliest places and the emitters heard so far",
}
_Handler = Callable[["GroundStation", argparse.Namespace], Output]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_common(parser)
    parser.set_defaults(namespace="", timeout=10.0)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, purpose: str, handler: _Handler) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
        )
        _add_common(command)
        command.set_defaults(handler=handler, targets=None, area=None, no_fly=None)
        return command

    for name, purpose in _PLANS.items():
        command = action(name, purpose, _plan)
        if name != "refine":
            _add_optional_site(command)
        command.add_argument("-o", "--output", type=Path, metavar="PLAN.geojson", help="save it")
        add_flags(command, PlannerSettings)
    command = action("areas", "publish the areas in a file, and send no goal", _areas)
    add_site_arguments(command)
    add_flags(command, ReadSettings, headings=True)
    command = action("load", "publish a saved plan", _load)
    command.add_argument("plan", type=Path, metavar="PLAN.geojson")
    action("check", "run every check before arming, without arming", _check)
    _add_start_arguments(action("start", "arm, and fly the next sortie", _start))
    for name, purpose in _ORDERS.items():
        action(name, purpose, _order)
    command = action("status", "show what the vehicle is doing", _status)
    command.add_argument("--watch", action="store_true", help="until the flight ends")
    add_grid_flag(action("places", "show where to look, likeliest first", _places))
    add_grid_flag(action("emitters", "show where the localizer puts the emitters", _emitters))


def _add_common(parser: argparse.ArgumentParser) -> None:
    """Add the options that may stand before or after the action."""
    parser.add_argument(
        "--namespace", default=argparse.SUPPRESS, metavar="NS", help="of the node addressed"
    )
    parser.add_argument(
        "--timeout",
        type=float,
        default=argparse.SUPPRESS,
        metavar="S",
        help="how long a node may be silent. Default: 10",
    )


def _add_optional_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("targets", nargs="?", type=Path, metavar="TARGETS", help="an area file")
    parser.add_argument("--area", type=Path, metavar="FILE", help="with TARGETS, where to fly")
    parser.add_argument("--no-fly", type=Path, metavar="FILE", help="with TARGETS, where not to")
    parser.add_argument(
        "--start",
        default=argparse.SUPPRESS,
        metavar="LAT,LON",
        help="with TARGETS, the launch point",
    )


def _add_start_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plan-id", default="", metavar="ID", help="refuse any other plan")
    parser.add_argument(
        "--hold", type=float, default=0.0, metavar="S", help="wait aloft for a follow-on plan"
    )
    parser.add_argument("--restart", action="store_true", help="measure every waypoint again")
    parser.add_argument("--detach", action="store_true", help="watch only until it is armed")


def run(args: argparse.Namespace) -> Output:
    if not (math.isfinite(args.timeout) and args.timeout > 0):
        raise BadInputError(f"--timeout is {args.timeout}. Give a number of seconds above 0.")
    needs_ros()
    from kcov_ros.client.ground_station import GroundStation

    with GroundStation(args.namespace, args.timeout) as station:
        return args.handler(station, args)


def _site(args: argparse.Namespace, given: dict[str, Any]) -> "Site | None":
    if args.targets is None and (args.area or args.no_fly or "start" in args):
        raise BadInputError("--area, --no-fly and --start go with TARGETS. Name that file too.")
    args.start = given.get("start")
    return site_from_args(args, given) if args.targets else None


def _plan(station: "GroundStation", args: argparse.Namespace) -> Output:
    from kcov_ros.formats.plan_file import write_plan
    from kcov_ros.planning.summary import describe

    given = given_settings(args)
    inputs = [path.resolve() for path in (args.targets, args.area, args.no_fly) if path]
    if args.output and args.output.resolve() in inputs:
        raise BadInputError(
            f"{args.output} is also an input, and would be lost. Name another file."
        )
    if site := _site(args, given):
        station.publish_site(site)
    plan = station.plan(
        site,
        given,
        replan=args.action == "replan",
        refine=args.action == "refine",
        on_progress=ProgressPrinter(),
    )
    lines = [describe(plan)]
    if args.output:
        write_plan(plan, args.output)
        lines.append(f"Wrote {args.output}")
    step = f"start --plan-id {plan.id}"
    if args.action != "plan":
        step = f"change-plan in the air, or kcov send {step} on the ground"
    lines.append(f"Plan {plan.id} is published. To fly it: kcov send {step}")
    if plan.summary.get("look_again"):
        lines.append("These phones send seldom. Once this look is flown, ask for another.")
    return Output({"id": plan.id, **plan.summary}, "\n".join(lines))


def _areas(station: "GroundStation", args: argparse.Namespace) -> Output:
    site = site_from_args(args, given_settings(args))
    station.publish_site(site)
    if not station.linger():
        warn("Only a station heard the areas. Send them again once the planner runs.")
    counts = {"targets": len(site.targets), "area": len(site.area), "no_fly": len(site.no_fly)}
    text = "Published {targets} target(s), {area} flight area(s) and {no_fly} no-fly zone(s)."
    return Output(counts, text.format(**counts))


def _load(station: "GroundStation", args: argparse.Namespace) -> Output:
    from kcov_ros.formats.plan_file import read_plan

    plan = read_plan(args.plan)
    station.publish_plan(plan)
    if not station.linger():
        warn("Only a station heard the plan. Load it again once the executor runs.")
    text = f"Plan {plan.id} is published. To fly it: kcov send start --plan-id {plan.id}"
    return Output({"id": plan.id, **plan.summary}, text)


def _check(station: "GroundStation", _args: argparse.Namespace) -> Output:
    checks = station.vehicle().check()
    verdicts = [check["verdict"] for check in checks]
    failed, warnings = verdicts.count("failed"), verdicts.count("warning")
    lines = ["{verdict:<8} {name:<15} {message}".format(**check).rstrip() for check in checks]
    outlook = f"{failed} failed, so a start would be refused" if failed else "None failed"
    lines.append(f"{outlook}. {warnings} warning(s).")
    data = {"passed": not failed, "checks": checks}
    return Output(data, "\n".join(lines), CannotBeMetError.code if failed else 0)


def _start(station: "GroundStation", args: argparse.Namespace) -> Output:
    vehicle = station.vehicle()
    vehicle.on_status = FlightPrinter()
    try:
        vehicle.start(args.plan_id, hold_s=args.hold, restart=args.restart)
        if args.detach and (flying := vehicle.wait_until_armed()):
            return Output(_status_data(flying), describe_status(flying))
        result = vehicle.wait()
    except KeyboardInterrupt:
        if vehicle.started:
            warn("The flight goes on. `kcov send abort` brings the vehicle home.")
        raise
    fields = ("outcome", "waypoints", "measured", "landed", "sorties_left", "error_code")
    data = {name: getattr(result, name) for name in fields}
    missed = zip(result.missed, result.missed_causes, strict=True)
    data["missed"] = [{"waypoint": number, "cause": cause} for number, cause in missed]
    data["message"] = result.error_message
    lines = [
        f"{result.outcome}: {result.measured} of {result.waypoints} waypoints measured. "
        f"{result.error_message}".strip(),
        *(f"Missed waypoint {miss['waypoint']}: {miss['cause']}" for miss in data["missed"]),
    ]
    known = (0, BadInputError.code, CannotBeMetError.code)
    exit_code = result.error_code if result.error_code in known else KcovError.code
    return Output(data, "\n".join(lines), exit_code)


def _order(station: "GroundStation", args: argparse.Namespace) -> Output:
    message = getattr(station.vehicle(), args.action.replace("-", "_"))()
    return Output({"message": message}, message)


def _status(station: "GroundStation", args: argparse.Namespace) -> Output:
    vehicle = station.vehicle()
    status = vehicle.status()
    vehicle.on_status = FlightPrinter()
    with contextlib.suppress(KeyboardInterrupt):
        watching = args.watch and status.state != "idle"
        while watching:
            status = vehicle.status()
            watching = not status.outcome
    lines = [
        describe_status(status),
        f"Plan: {status.plan_id or 'none'}. {'Armed' if status.armed else 'Disarmed'}."
        + (f" Last outcome: {status.outcome}." if status.outcome else ""),
        *(f"At {stop.latitude:.6f},{stop.longitude:.6f}" for stop in status.position),
    ]
    return Output(_status_data(status), "\n".join(lines))


def _status_data(status: "MissionStatus") -> dict[str, Any]:
    plain = ("state", "message", "outcome", "plan_id", "vehicle", "ready", "armed", "landed")
    data = {name: getattr(status, name) for name in (*plain, "flown_s", "waypoints", "journal")}
    here = [{"lat": s.latitude, "lon": s.longitude, "alt_m": s.alt_m} for s in status.position]
    return data | {
        "measured": status.waypoints_measured,
        "waypoint": status.waypoint if status.waypoint >= 0 else None,
        "position": here[0] if here else None,
        "battery_fraction": None
        if math.isnan(status.battery_fraction)
        else status.battery_fraction,
    }


def _places(station: "GroundStation", args: argparse.Namespace) -> Output:
    from kcov_ros.formats.places import describe_place, place_lines

    places = station.places()
    text = "\n".join(place_lines(places, args.grid)) or "The localizer has ranked no plan's places."
    return Output({"places": [describe_place(place, args.grid) for place in places]}, text)


def _emitters(station: "GroundStation", args: argparse.Namespace) -> Output:
    from kcov_ros.geo.grid import position_facts, position_text
    from kcov_ros.ros.convert import point_from_msg

    emitters, lines = [], []
    for each in station.emitters():
        position = point_from_msg(each.position) if each.located else None
        size = {"radius95_m": position and each.radius95_m, "reason": each.reason}
        emitters.append({"id": each.id, **position_facts(position, args.grid), **size})
        where = ""
        if position:
            where = f"{position_text(position, args.grid)}, 95 % within {each.radius95_m:.0f} m. "
        name = each.id if each.id.isprintable() else ascii(each.id)
        lines.append(f"{name}: {where}{each.reason}".strip())
    return Output({"emitters": emitters}, "\n".join(lines) or "Nothing has been heard.")
