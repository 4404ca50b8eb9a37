"""Sources of packets: their interface, a replay, and a Wi-Fi interface in monitor mode."""

import socket
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.rf.packet_ring import PacketRing
from kcov_ros.rf.packets import Frame, Packet

_FRAMES_PER_POLL = 2000  # so that a fast replay cannot hold up the heartbeat
# From Linux's headers.
_ARPHRD_RADIOTAP, _IFF_UP, _SIOCGIFFLAGS, _SIOCGIFHWADDR = 803, 1, 0x8913, 0x8927
_INTERFACE_REQUEST = struct.Struct("@16sH22x")


class Source(Protocol):
    lost: int  # the packets that it knows it has missed so far

    def poll(self, now_s: float) -> Sequence[Frame | Packet]:
        """The packets since the last call, timed on the caller's clock. It does not wait.

        Raises KcovError while it is not listening, which must not be taken for silence.
        """

    def close(self) -> None: ...


class Replay:
    """A source that replays frames or packets at their recorded pace, from the first poll."""

    def __init__(self, frames: Iterator[Frame | Packet], speed: float = 1.0) -> None:
        self.lost = 0
        self._frames, self._speed = frames, speed
        self._next = next(frames, None)
        self._recorded_s = self._next[0] if self._next else 0.0
        self._began_s: float | None = None

    def poll(self, now_s: float) -> list[Any]:
        if self._next is None:
            raise KcovError("The capture has ended.")
        if self._began_s is None:
            self._began_s = now_s
        due: list[Any] = []
        while self._next and len(due) < _FRAMES_PER_POLL:
            time_s = self._began_s + max(self._next[0] - self._recorded_s, 0) / self._speed
            if time_s > now_s:
                break
            due.append((time_s, *self._next[1:]))
            self._next = next(self._frames, None)
        return due

    def close(self) -> None:
        self._next = None


class MonitorInterface:
    """A Wi-Fi interface in monitor mode. It only receives, and changes no mode or channel."""

    def __init__(self, name: str) -> None:
        self.lost = 0
        self._name = name
        self._index = self._checked_index()
        self._ring = self._open()

    def poll(self, now_s: float) -> list[Frame]:
        # A socket on an interface that is down or unplugged is merely quiet, so ask each time.
        if (index := self._checked_index()) != self._index:
            unplugged, self._ring, self._index = self._ring, self._open(), index
            unplugged.close()
            raise KcovError(f"{self._name} was unplugged, and is back.")
        if self._ring.was_down():
            raise KcovError(f"{self._name} was down, and is up again.")
        shift_s = now_s - time.time()
        frames = [(time_s + shift_s, frame) for time_s, frame in self._ring.drain()]
        self.lost += self._ring.take_drops()
        return frames

    def close(self) -> None:
        self._ring.close()

    def _open(self) -> PacketRing:
        try:
            return PacketRing(self._name)
        except OSError as error:
            remedy = " The receiver needs CAP_NET_RAW; docs/receivers.md shows how, without root."
            raise BadInputError(
                f"Cannot listen on {self._name}: {error.strerror}."
                + (remedy if isinstance(error, PermissionError) else "")
            ) from None

    def _checked_index(self) -> int:
        name = self._name
        try:
            index = socket.if_nametoindex(name)
            kind, flags = _ask_about(name, _SIOCGIFHWADDR), _ask_about(name, _SIOCGIFFLAGS)
        except (OSError, ValueError):
            raise BadInputError(f"There is no interface {name!r}. `iw dev` lists them.") from None
        if kind != _ARPHRD_RADIOTAP:
            raise BadInputError(
                f"{name} is not in monitor mode. Take it down, run `iw dev {name} set type "
                "monitor`, and bring it up."
            )
        if not flags & _IFF_UP:
            raise BadInputError(f"{name} is down. Run `ip link set {name} up`.")
        return index


def _ask_about(interface: str, request: int) -> int:
    """Query an interface by ioctl, which unlike /sys is true of this network namespace."""
    import fcntl  # Windows has none, and can still replay

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        answer = fcntl.ioctl(handle, request, _INTERFACE_REQUEST.pack(interface.encode(), 0))
    return int(_INTERFACE_REQUEST.unpack(answer)[1])
