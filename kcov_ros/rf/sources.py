"""Where Wi-Fi frames come from: an interface in monitor mode, or a replay."""

import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.rf.wifi import Frame

_FRAMES_PER_POLL = 2000  # so that a flood cannot hold up the heartbeat
_SNAP_BYTES = 512
_INTERFACES = Path("/sys/class/net")
# From Linux's headers.
_ARPHRD_RADIOTAP, _IFF_UP, _ETH_P_ALL, _SO_TIMESTAMP = 803, 1, 3, 29
_TIMEVAL = struct.Struct("@ll")


class Source(Protocol):
    def poll(self, now_s: float) -> list[Frame]:
        """The frames since the last call, timed on the caller's clock. It does not wait.

        Raises KcovError while it is not listening, which must not be taken for silence.
        """


class Replay:
    """Frames at their recorded pace, from the first poll on."""

    def __init__(self, frames: Iterator[Frame], speed: float = 1.0) -> None:
        self._frames, self._speed = frames, speed
        self._next = next(frames, None)
        self._recorded_s = self._next[0] if self._next else 0.0
        self._began_s: float | None = None

    def poll(self, now_s: float) -> list[Frame]:
        if self._next is None:
            raise KcovError("The capture has ended.")
        if self._began_s is None:
            self._began_s = now_s
        due: list[Frame] = []
        while self._next and len(due) < _FRAMES_PER_POLL:
            time_s = self._began_s + max(self._next[0] - self._recorded_s, 0) / self._speed
            if time_s > now_s:
                break
            due.append((time_s, self._next[1]))
            self._next = next(self._frames, None)
        return due


class MonitorInterface:
    """Only ever receives. It leaves the interface's mode and channel as they are."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._index = self._checked_index()
        self._socket = _open_socket(name)

    def poll(self, now_s: float) -> list[Frame]:
        # A socket on an interface that is down or unplugged is merely quiet, so ask each time.
        if (index := self._checked_index()) != self._index:
            self._socket.close()
            self._socket, self._index = _open_socket(self._name), index
        shift_s = now_s - time.time()
        frames: list[Frame] = []
        try:
            while len(frames) < _FRAMES_PER_POLL:
                frame, stamps, _, _ = self._socket.recvmsg(_SNAP_BYTES, 64, socket.MSG_DONTWAIT)
                seconds, microseconds = _TIMEVAL.unpack(stamps[0][2])
                frames.append((seconds + microseconds / 1e6 + shift_s, frame))
        except BlockingIOError:
            pass
        except OSError as error:
            raise KcovError(f"Cannot listen on {self._name}: {error.strerror}.") from None
        return frames

    def _checked_index(self) -> int:
        name = self._name
        try:
            kind, flags, index = (
                int((_INTERFACES / name / fact).read_text(), 0)
                for fact in ("type", "flags", "ifindex")
            )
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


def _open_socket(name: str) -> socket.socket:
    try:
        # With protocol 0 it hears nothing until it is bound to this one interface.
        listener = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        listener.bind((name, _ETH_P_ALL))
    except OSError as error:
        raise BadInputError(
            f"Cannot listen on {name}: {error.strerror}. The receiver needs CAP_NET_RAW."
        ) from None
    return listener
