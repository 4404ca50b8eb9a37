"""The longest gap between setpoints, in real time, with every core busy and samples flooding in.

python benchmarks/setpoint_gap.py [--seconds 60]

Over MAVLink the gap is also taken outside the executor, from the kernel's time of each packet.
Needs what `make test` installs.
"""

import argparse
import itertools
import os
import socket
import struct
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from table_rows import header

from kcov_ros.msg import RfSample, RfSamples

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.flight_nodes import Flight
from helpers.flights import small_plan
from helpers.ros import Graph

LIMIT_S = 0.1
SO_TIMESTAMP = 29
SETPOINT_ID = (84).to_bytes(3, "little")
FLOOD_SAMPLES, FLOOD_HZ = 2000, 10


class Relay(threading.Thread):
    """Stands between the vehicle and the executor, and notes when each setpoint arrived."""

    def __init__(self, port: int, executor_port: int) -> None:
        super().__init__(daemon=True)
        self.arrivals_s: list[float] = []
        self._executor = ("127.0.0.1", executor_port)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self._socket.bind(("127.0.0.1", port))

    def run(self) -> None:
        vehicle = self._executor
        while True:
            packet, stamps, _, sender = self._socket.recvmsg(2048, 64)
            if sender != self._executor:
                vehicle = sender
            elif packet[7:10] == SETPOINT_ID:
                seconds, microseconds = struct.unpack("ll", stamps[0][2])
                self.arrivals_s.append(seconds + microseconds / 1e6)
            self._socket.sendto(packet, vehicle if sender == self._executor else self._executor)


def start_flood(graph: Graph) -> None:
    def message(batch: int) -> bytes:
        names = (f"{batch}-{index}" for index in range(FLOOD_SAMPLES))
        samples = [RfSample(emitter=name, rss_db=-70.0) for name in names]
        return serialize_message(RfSamples(samples=samples))

    messages = itertools.cycle([message(batch) for batch in range(20)])
    publisher = graph.node.create_publisher(RfSamples, "rf_samples", 10)
    graph.node.create_timer(1 / FLOOD_HZ, lambda: publisher.publish(next(messages)))


def measure(link: str, loaded: bool, seconds: float) -> float:
    with tempfile.TemporaryDirectory() as name, Graph(Path(name)) as graph:
        relay = Relay(graph.domain.port(1), graph.domain.port(0))
        relay.start()
        sim = {"speedup": 1.0, "lockstep_s": 0.0, "mavlink_ports": str(graph.domain.port(1))}
        plan = small_plan(dwell_s=max(seconds / 3, 3.0))
        flight = Flight(graph, Path(name), plan, link, sim=sim, executor={"use_sim_time": False})
        reports = graph.collect(DiagnosticArray, "/diagnostics")
        if loaded:
            start_flood(graph)
            for _ in os.sched_getaffinity(0):
                graph.run(sys.executable, "-c", "while True: pass")
        flight.start()
        flight.until(lambda status: status.armed)
        graph.spin(seconds)
        state = flight.until(lambda status: True).state
        values = {pair.key: pair.value for item in reports[-1].status for pair in item.values}
        memory = Path(f"/proc/{flight.executor.popen.pid}/status").read_text()
        peak_mb = int(memory.split("VmHWM:")[1].split()[0]) / 1024
        gaps_s, own_s = np.diff(relay.arrivals_s), float(values["longest_setpoint_gap_s"])
    if state in ("released", "idle"):
        raise SystemExit(f"The flight over {link} ended early, so there is no figure.")
    wire = f"{1e3 * np.median(gaps_s):.0f}, {1e3 * gaps_s.max():.0f}" if len(gaps_s) else "-"
    load = f"busy cores, {FLOOD_SAMPLES * FLOOD_HZ} samples/s" if loaded else "none"
    print(f"| {link} | {load} | {1e3 * own_s:.0f} | {wire} | {peak_mb:.0f} |", file=sys.__stdout__)
    return float(gaps_s.max(initial=own_s))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of flight, for each row")
    args = parser.parse_args()
    header("Link", "Load", "Longest gap, ms", "On the wire: median, longest, ms", "Peak memory, MB")
    sys.stdout = sys.stderr  # the nodes' logs
    cases = itertools.product(("mavsdk", "dds"), (False, True))
    return int(max(measure(link, loaded, args.seconds) for link, loaded in cases) >= LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
