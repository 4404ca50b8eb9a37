"""The executor, the receiver and the localizer on one core: start-up, memory and setpoint gap.

python benchmarks/vehicle_nodes.py [--seconds 60]

They fly in real time over MAVLink, while the receiver replays a crowd. The simulator has the other
cores. It exits with 1 if a limit is missed. Needs what `make test` installs.
"""

import argparse
import contextlib
import os
import random
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import psutil
from setpoint_gap import LIMIT_S, Relay
from table_rows import header, row

from kcov_ros import msg
from kcov_ros.action import ExecuteMission
from kcov_ros.ros.convert import plan_to_msg
from kcov_ros.ros.runtime import LATCHED

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.flights import small_plan
from helpers.rf import START_S, pcap, probe
from helpers.ros import Graph

LIMIT_MB = 400
SENDERS, FRAMES_HZ = 100, 500
SIGNS_OF_LIFE = {
    "executor": (msg.MissionStatus, "mission_status", LATCHED),
    "receiver": (msg.RfSamples, "rf_samples", 100),
    "localizer": (msg.EmitterEstimates, "emitters", LATCHED),
}


def crowd(seconds: float) -> bytes:
    rng = random.Random(0)
    senders = [b"\x02" + rng.randbytes(5) for _ in range(SENDERS)]
    return pcap(
        [
            (START_S + index / FRAMES_HZ, probe(rng.choice(senders), rng.randint(-90, -50)))
            for index in range(int(seconds * FRAMES_HZ))
        ]
    )


@contextlib.contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """Processes that start meanwhile keep to these."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def counted_twice_mb(pids: Iterable[int]) -> float:
    """The pages of libraries that several of the processes map, which memory holds only once."""
    resident = defaultdict(list)
    for pid in pids:
        for mapped in psutil.Process(pid).memory_maps():
            if mapped.path.startswith("/") and not mapped.path.startswith("/dev/"):
                resident[mapped.path].append(mapped.rss - mapped.anonymous)
    return sum(sum(sizes) - max(sizes) for sizes in resident.values()) / 1e6


def cpu_s(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def measure(graph: Graph, folder: Path, core: int, seconds: float) -> bool:
    (folder / "crowd.pcap").write_bytes(crowd(seconds + 60))
    relay = Relay(graph.domain.port(1), graph.domain.port(0))
    relay.start()
    stored = {"search_folder": str(folder / "search")}
    parameters = {
        "executor": stored | {"mavlink_url": f"udpin://127.0.0.1:{graph.domain.port(0)}"},
        "receiver": stored | {"capture": str(folder / "crowd.pcap")},
        "localizer": stored,
    }
    heard = {name: graph.collect(*sign) for name, sign in SIGNS_OF_LIFE.items()}
    began_s, start_up_s = time.monotonic(), {}
    with on_cores({core}):
        pids = {name: graph.start(name, given).popen.pid for name, given in parameters.items()}

    def all_started() -> bool:
        for name in filter(heard.get, pids):
            start_up_s.setdefault(name, time.monotonic() - began_s)
        return len(start_up_s) == len(pids)

    graph.wait_until(all_started, "the nodes")
    simulated = {"speedup": 1.0, "lockstep_s": 0.0, "mavlink_ports": str(graph.domain.port(1))}
    graph.start("sim_vehicle", simulated)
    plan, statuses = small_plan(dwell_s=max(seconds / 3, 3.0)), heard["executor"]
    graph.node.create_publisher(msg.CoveragePlan, "plan", LATCHED).publish(plan_to_msg(plan))
    graph.wait_until(lambda: statuses[-1].ready and statuses[-1].plan_id, "readiness")
    graph.send_goal(ExecuteMission, "execute_mission")
    graph.wait_until(lambda: statuses[-1].armed, "arming")
    before_s = {name: cpu_s(pid) for name, pid in pids.items()}
    graph.spin(seconds)
    if statuses[-1].state in ("released", "idle") or not heard["localizer"][-1].emitters:
        raise SystemExit("The flight ended early, or nothing was located, so there is no figure.")

    peaks_mb = {name: peak_mb(pid) for name, pid in pids.items()}
    shares = {name: (cpu_s(pid) - before_s[name]) / seconds for name, pid in pids.items()}
    header("Node", "Start-up, s", "Peak memory, MB", "Share of the core in flight")
    for name in pids:
        row(name, f"{start_up_s[name]:.1f}", f"{peaks_mb[name]:.0f}", f"{shares[name]:.0%}")
    total_mb = sum(peaks_mb.values()) - counted_twice_mb(pids.values())
    gaps_s = np.diff(relay.arrivals_s)
    row(
        "Together, each library once",
        f"{max(start_up_s.values()):.1f}",
        f"{total_mb:.0f}",
        f"{sum(shares.values()):.0%}",
    )
    print(
        f"\nSetpoint gap on the wire: median {1e3 * np.median(gaps_s):.0f} ms, "
        f"longest {1e3 * gaps_s.max():.0f} ms."
    )
    return bool(total_mb < LIMIT_MB and gaps_s.max() < LIMIT_S)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of flight")
    args = parser.parse_args()
    *others, core = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as name, on_cores(set(others) or {core}):
        with Graph(Path(name)) as graph:
            is_met = measure(graph, Path(name), core, args.seconds)
            sys.stdout = sys.stderr  # the nodes' logs
        return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
