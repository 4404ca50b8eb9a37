"""Two network namespaces, joined by a link that loses and delays frames. Needs root."""

import contextlib
import ctypes
import fcntl
import heapq
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections.abc import Iterator

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TAP_NO_PI = 0x400454CA, 0x1002
_LIBC = ctypes.CDLL(None, use_errno=True)


class RadioLink(threading.Thread):
    """Each side is a new network with one tap device, and no way out but this relay.

    It stands in for netem, which not every kernel has. The delay varies by a fifth, which also
    reorders frames.
    """

    def __init__(self, loss: float, delay_s: float) -> None:
        super().__init__(daemon=True)
        self.loss, self._delay_s = loss, delay_s
        self.passed = self.lost = 0
        self._networks: dict[str, int] = {}
        taps = [self._add_side("ground", "192.0.2.1"), self._add_side("vehicle", "192.0.2.2")]
        self._peers = dict(zip(taps, reversed(taps), strict=True))

    @contextlib.contextmanager
    def side(self, name: str) -> Iterator[None]:
        """This thread, and the threads and processes that it starts meanwhile, are there."""
        with _network_restored():
            _check(_LIBC.setns(self._networks[name], _CLONE_NEWNET))
            yield

    def run(self) -> None:
        rng = random.Random(0)
        in_flight: list[tuple[float, int, bytes]] = []
        while True:
            wait_s = max(in_flight[0][0] - time.monotonic(), 0) if in_flight else None
            for tap in select.select(list(self._peers), [], [], wait_s)[0]:
                frame = os.read(tap, 2048)
                if rng.random() < self.loss:
                    self.lost += 1
                    continue
                due_s = time.monotonic() + self._delay_s * rng.uniform(0.8, 1.2)
                heapq.heappush(in_flight, (due_s, self._peers[tap], frame))
            while in_flight and in_flight[0][0] <= time.monotonic():
                os.write(*heapq.heappop(in_flight)[1:])
                self.passed += 1

    def _add_side(self, name: str, address: str) -> int:
        with _network_restored():
            _check(_LIBC.unshare(_CLONE_NEWNET))
            self._networks[name] = _this_network()
            tap = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", b"radio", _IFF_TAP_NO_PI))
            for words in (
                "link set dev lo up",
                f"address add {address}/24 dev radio",
                "link set dev radio up",
                "route add 224.0.0.0/4 dev radio",
            ):
                subprocess.run(["ip", *words.split()], check=True)
        return tap


def _this_network() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _network_restored() -> Iterator[None]:
    home = _this_network()
    try:
        yield
    finally:
        _LIBC.setns(home, _CLONE_NEWNET)
        os.close(home)


def _check(status: int) -> None:
    if status:
        raise SystemExit(f"No network namespace: {os.strerror(ctypes.get_errno())}. Run as root.")
