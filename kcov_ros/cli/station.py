"""kcov station: the ground station as a live map in a browser."""

import argparse
import contextlib
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_basemap_flag, add_flags, given_settings
from kcov_ros.cli.output import Output, warn
from kcov_ros.cli.watch import interruptible, needs_ros
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.settings.search import SearchSettings

if TYPE_CHECKING:
    from kcov_ros.sim_harness.run import Observer, SimRequest
    from kcov_ros.station.access import Access

EXAMPLES = """
kcov station
kcov station --host 0.0.0.0 --port 8080      # for a tablet on the team's own Wi-Fi
kcov station --basemap 'tiles/{z}/{x}/{y}.png'
kcov sim examples/campus.geojson --station   # practise on a simulated vehicle
"""
_LOOPBACK = "127.0.0.1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="", metavar="NS", help="of the planner")
    _add_page_arguments(parser)
    add_flags(parser, SearchSettings)


def add_practice_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `kcov sim --station`."""
    group = parser.add_argument_group("the live map")
    group.add_argument(
        "--station",
        action="store_true",
        help="plan and fly by hand on the live map, in real time unless --speedup is given",
    )
    _add_page_arguments(group)


def _add_page_arguments(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--host",
        default=_LOOPBACK,
        metavar="ADDRESS",
        help="where to listen; 0.0.0.0 is every network. Default: 127.0.0.1",
    )
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    add_basemap_flag(parser)


def _announced_access(args: argparse.Namespace) -> "Access":
    """Listen, and print the page's address."""
    needs_ros()
    try:
        from kcov_ros.station.access import Access
    except ImportError as error:
        raise CannotBeMetError(
            f"The station needs aiohttp ({error}). Install it with pip."
        ) from None
    from kcov_ros.report.web_map import tiles_of

    tiles_of(args.basemap)  # a wrong one is refused before any address is printed
    access = Access(args.host, args.port)
    print(*access.addresses(), sep="\n", flush=True)
    if not access.is_local:
        warn(
            "The page is not encrypted, and whoever has its address can arm the vehicle. Use only "
            "a network that the team controls."
        )
    return access


def run(args: argparse.Namespace) -> Output:
    settings = SearchSettings.pick(given_settings(args))
    needs_ros()
    from kcov_ros.client.ground_station import absolute_namespace

    namespace = absolute_namespace(args.namespace)
    access = _announced_access(args)
    from kcov_ros.station.desk_process import DeskSetup
    from kcov_ros.station.routes import PageOptions
    from kcov_ros.station.server import serving

    setup = DeskSetup(namespace, settings.search_folder)
    page = serving(access, setup, PageOptions(args.basemap))
    with contextlib.suppress(KeyboardInterrupt), interruptible(), page:
        threading.Event().wait()
    return Output({}, "The station is closed. A flight goes on without it.")


def check_practice(args: argparse.Namespace, given: Mapping[str, Any]) -> None:
    """Refuse the options of `kcov sim` that would be ignored, with --station or without it."""
    if not args.targets and (not args.station or args.area or args.no_fly or args.start):
        raise BadInputError("Name the file TARGETS. Only --station can begin with an empty map.")
    if not args.station and (args.port or args.basemap or args.host != _LOOPBACK):
        raise BadInputError("--host, --port and --basemap go with --station.")
    of_the_crew = args.resume or args.refine or args.bag or given.get("fault") == "power-cycle"
    if args.station and of_the_crew:
        raise BadInputError(
            "With --station the operator flies. Leave out --resume, --refine, --bag and the fault "
            "power-cycle."
        )


def practise(
    args: argparse.Namespace, request: "SimRequest", observer: "Observer"
) -> dict[str, Any] | None:
    """`kcov sim --station`. Returns the contents of run.json, or None if nothing was flown."""
    access = _announced_access(args)
    from kcov_ros.sim_harness import practice
    from kcov_ros.station.desk_process import DeskSetup
    from kcov_ros.station.routes import PageOptions
    from kcov_ros.station.server import serving

    def open_station(searches: Path) -> contextlib.AbstractContextManager[Any]:
        site = request.site if request.site.targets else None
        setup = DeskSetup("", str(searches), site, request.given)
        return serving(access, setup, PageOptions(args.basemap, is_simulation=True))

    in_real_time = replace(request, given={"speedup": 1.0, **request.given})
    return practice.practise(in_real_time, observer, open_station)
