"""A flight in real time over a bad radio link that fails for a minute. Is anything lost?

python benchmarks/link_outage.py [--outage 60] [--dwell 30] [--loss 10] [--delay 100] [--phones 20]

The vehicle and the ground each have a network namespace of their own. With a short --dwell the
vehicle lands before the link is back. It exits with 1 if a check fails. Needs root, iproute2 and
what `make test` installs.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from radio_link import RadioLink
from table_rows import header, row

from kcov_ros import msg
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.flight.journal import read_journal
from kcov_ros.ros.isolation import Domain
from kcov_ros.ros.processes import NodeSpec, Process, start_node, stop
from kcov_ros.ros.search_feed import SearchFeed
from kcov_ros.settings.base import Value
from kcov_ros.settings.search import SearchSettings
from kcov_ros.types.measurement import Measurement

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.flights import Truth, small_plan

PATIENCE_S = 180.0


class Ground:
    """An operator's program. It takes rows as the localizer does: live, and from the journal."""

    def __init__(self, station: GroundStation, folder: Path) -> None:
        self.rows: list[Measurement] = []
        self.live = 0
        settings = SearchSettings(search_folder=str(folder))
        self._feed = SearchFeed(
            station.node, settings, self.rows.append, lambda _: None, self.rows.clear
        )
        station.node.create_subscription(msg.RfMeasurement, "rf_measurements", self._hear, 10_000)

    def _hear(self, message: msg.RfMeasurement) -> None:
        self.live += 1
        self._feed.hear(message)


def counted(rows: Iterable[Measurement]) -> Counter[tuple[object, ...]]:
    return Counter((round(each.time_s, 5), each.emitter, each.rss_db) for each in rows)


def fly(args: argparse.Namespace, link: RadioLink, folder: Path, nodes: list[Process]) -> bool:
    def start(side: str, name: str, **parameters: Value) -> None:
        parameters["search_folder"] = str(folder / side)
        with link.side(side):
            nodes.append(start_node(NodeSpec(name, parameters), os.environ, folder / "logs"))

    simulated = {"speedup": 1.0, "lockstep_s": 0.0, "truth_folder": str(folder)}
    start("vehicle", "sim_vehicle", phones=args.phones, **simulated)
    start("vehicle", "executor", mavlink_url="udpin://127.0.0.1:14540")
    start("ground", "localizer")
    plan = small_plan(dwell_s=args.dwell)
    with link.side("ground"), GroundStation(timeout_s=PATIENCE_S + args.outage) as station:
        ground, vehicle = Ground(station, folder / "operator"), station.vehicle()
        began_s = time.monotonic()
        station.publish_plan(plan)
        vehicle.start(plan.id)
        started_s = time.monotonic() - began_s
        station.expect(lambda: vehicle.latest.state == "measuring", "No hover began")
        station.wait_until(lambda: False, 2.0)

        link.loss, link_loss = 1.0, link.loss
        station.wait_until(lambda: False, 2.0)
        last_heard = vehicle.latest
        station.wait_until(lambda: False, args.outage - 2.0)
        was_silent = vehicle.latest is last_heard
        (journal,) = folder.glob("vehicle/searches/*/journal-0.jsonl")
        link.loss, back_s, owed = link_loss, time.monotonic(), counted(read_journal(journal).rows)
        missed = (owed - counted(ground.rows)).total()

        def after_s(condition: Callable[[], object]) -> str:
            is_met = station.wait_until(condition, PATIENCE_S)
            return f"after {time.monotonic() - back_s:.0f} s" if is_met else ""

        heard_again = after_s(lambda: vehicle.latest is not last_heard)
        caught_up = after_s(
            lambda: len(ground.rows) >= owed.total() and owed <= counted(ground.rows)
        )
        station.wait_until(lambda: Truth(folder).is_down, PATIENCE_S + 3 * args.dwell)
        station.wait_until(lambda: vehicle.result, 30.0)

        def has_copy() -> bool:
            copies = folder.glob("ground/copies/*/journal-0-*.jsonl")
            return [each.read_bytes() for each in copies] == [journal.read_bytes()]

        has_journal = station.wait_until(has_copy, PATIENCE_S)
        station.wait_until(lambda: False, 5.0)  # for any row that would come twice
        result = vehicle.result
    truth, taken, got = Truth(folder), counted(read_journal(journal).rows), counted(ground.rows)
    hovers = sum(truth.hovered_s(each) >= args.dwell for each in plan.waypoints)
    checks = {
        "The outage cut the ground off": was_silent and missed and f"it missed {missed} rows",
        "The flight went on": hovers == len(plan.waypoints)
        and truth.is_down
        and f"{hovers} hovers",
        "The vehicle was heard again": heard_again,
        "The ground caught up": caught_up,
        "It has every row, once": got == taken
        and f"{got.total()} rows, {ground.live} of them live",
        "The localizer has the whole journal": has_journal and f"{journal.stat().st_size:,} bytes",
        "The operator learnt how the flight ended": result and result.outcome,
        "No node ended": all(node.alive for node in nodes) and f"{len(nodes)} nodes",
    }
    header("Check", "Result")
    for name, found in checks.items():
        row(name, found or "FAILED")
    print(f"\n{(taken - got).total()} rows are missing, and {(got - taken).total()} too many.")
    print(f"Finding the vehicle, loading the plan and starting took {started_s:.0f} s.")
    print(f"The link passed {link.passed:,} frames and lost {link.lost:,}.")
    return all(checks.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outage", type=float, default=60.0, help="seconds")
    parser.add_argument("--dwell", type=float, default=30.0, help="seconds at each of three hovers")
    parser.add_argument("--loss", type=float, default=10.0, help="per cent of frames, each way")
    parser.add_argument("--delay", type=float, default=100.0, help="milliseconds, each way")
    parser.add_argument("--phones", type=int, default=20)
    args = parser.parse_args()
    link = RadioLink(args.loss / 100, args.delay / 1000)
    link.start()
    nodes: list[Process] = []
    with tempfile.TemporaryDirectory() as name, Domain() as domain, contextlib.ExitStack() as stack:
        domain.confine(os.environ)
        # Each namespace reaches only the other.
        os.environ.pop("ROS_LOCALHOST_ONLY", None)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
        stack.callback(lambda: [print(node.output(), end="", file=sys.stderr) for node in nodes])
        stack.callback(stop, nodes)
        return int(not fly(args, link, Path(name), nodes))


if __name__ == "__main__":
    sys.exit(main())
