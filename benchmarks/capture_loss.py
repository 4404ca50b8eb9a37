"""Probe requests lost on a busy channel, by a plain socket and by the receiver's filtered ring.

    sudo .venv/bin/python benchmarks/capture_loss.py

Both listen to the same made-up adapter, in a network namespace that the script makes.
"""

import contextlib
import multiprocessing
import socket
import sys
import time
from pathlib import Path

from table_rows import header, row

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.air import Adapter, own_network
from helpers.packets import ALL, ROUTER, wifi

from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.sources import MonitorInterface

RATE_HZ, PROBE_EVERY, LENGTH_S, POLL_S = 3000, 61, 10, 0.1
USUAL_RMEM_MAX = 212_992
PROBE = wifi(0x40, to=ALL, third=ALL, body=bytes(100))
DOWNLINK = wifi(0x88, 0x42, sender=ROUTER, body=bytes(1400))
UPLINK = wifi(0x88, 0x41, body=bytes(1400))
CASES = (
    ("from an access point", DOWNLINK, 0),
    ("from stations", UPLINK, 0),
    ("from stations, and the reader stalls for 2 s", UPLINK, 2),
    ("from stations, and the reader stalls for 5 s", UPLINK, 5),
)


def send(adapter: Adapter, traffic: bytes) -> None:
    began_s = time.monotonic()
    for index in range(RATE_HZ * LENGTH_S):
        if index % 10 == 0:
            time.sleep(max(began_s + index / RATE_HZ - time.monotonic(), 0))
        adapter.hear(traffic if index % PROBE_EVERY else PROBE)


def plain_socket() -> socket.socket:
    """With no filter, and the largest buffer that a usual system allows."""
    plain = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, USUAL_RMEM_MAX)
    plain.bind(("mon0", 3))
    return plain


def measure(adapter: Adapter, traffic: bytes, stall_s: float) -> tuple[str, ...]:
    listener, by_plain, by_ring, frames, cpu_s = PacketListener(Addresses(), 200), 0, 0, 0, 0.0
    with plain_socket() as plain, contextlib.closing(MonitorInterface("mon0")) as ring:
        sender = multiprocessing.get_context("fork").Process(target=send, args=(adapter, traffic))
        sender.start()
        time.sleep(stall_s)
        sending = True
        while sending:
            sending = sender.is_alive()
            time.sleep(POLL_S - time.monotonic() % POLL_S)
            with contextlib.suppress(BlockingIOError):
                while True:
                    by_plain += plain.recv(512) == PROBE
            cpu_s -= time.process_time()
            for time_s, frame in ring.poll(time.time()):
                listener.samples(time_s, frame)
                frames, by_ring = frames + 1, by_ring + PROBE.startswith(frame)
            cpu_s += time.process_time()
    probes = len(range(0, RATE_HZ * LENGTH_S, PROBE_EVERY))
    due = probes if traffic is DOWNLINK else RATE_HZ * LENGTH_S
    losses = (f"{1 - heard / probes:.1%}" for heard in (by_plain, by_ring))
    return *losses, f"{ring.lost} of {due - frames}", f"{cpu_s / LENGTH_S:.1%}"


def main() -> None:
    header("Other frames", "Plain socket", "Receiver", "Lost frames that it counted", "Its CPU")
    with own_network(), contextlib.closing(Adapter("mon0")) as adapter:
        for name, traffic, stall_s in CASES:
            row(name, *measure(adapter, traffic, stall_s))


if __name__ == "__main__":
    main()
