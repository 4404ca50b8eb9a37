"""A Linux packet socket that is filtered in the kernel and read through shared memory.

An ordinary socket's buffer is capped by `rmem_max`, and holds a tenth of a second of a busy
channel. The ring has no such cap.
"""

import ctypes
import mmap
import socket
import struct

from kcov_ros.rf import stations
from kcov_ros.rf.packets import Frame

SLOTS = 8192
_SLOT_BYTES, _BLOCK_BYTES = 512, 65536
# From Linux's headers.
_ETH_P_ALL, _SO_ATTACH_FILTER, _SOL_PACKET = 3, 26, 263
_PACKET_RX_RING, _PACKET_STATISTICS, _PACKET_VERSION, _TPACKET_V2 = 5, 6, 10, 1
_STATUS, _FILLED, _FREE = struct.Struct("@I"), 1, 0
_SLOT_HEADER = struct.Struct("@8xIH2xII")  # the frame's length and offset; seconds, nanoseconds
# Classic BPF, which has an accumulator A and an index X.
_LOAD, _LOAD_AFTER_X, _SHIFT, _OR_X, _AND, _ADD = 0x30, 0x50, 0x64, 0x4C, 0x54, 0x04
_A_TO_X, _X_TO_A, _IF_EQUAL, _IF_ANY_BIT, _RETURN, _RETURN_A = 0x07, 0x87, 0x15, 0x45, 0x06, 0x16


class PacketRing:
    """Receives the headers of frames that stations may have sent. It raises OSError."""

    def __init__(self, interface: str) -> None:
        self._next = 0
        # With protocol 0 it hears nothing until it is bound to this one interface.
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        try:
            steps = _station_filter()
            program = ctypes.create_string_buffer(b"".join(steps))
            where = struct.pack("@HP", len(steps), ctypes.addressof(program))
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)
            self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
            size = SLOTS * _SLOT_BYTES
            shape = struct.pack("@4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, SLOTS)
            self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, shape)
            self._socket.bind((interface, _ETH_P_ALL))
            self._ring = mmap.mmap(self._socket.fileno(), size)
        except OSError:
            self._socket.close()
            raise

    def drain(self) -> list[Frame]:
        """All frames that wait, with their Unix times."""
        frames: list[Frame] = []
        while len(frames) < SLOTS:
            slot = self._next * _SLOT_BYTES
            if not _STATUS.unpack_from(self._ring, slot)[0] & _FILLED:
                break
            length, offset, seconds, nanoseconds = _SLOT_HEADER.unpack_from(self._ring, slot)
            start = slot + offset
            frames.append((seconds + nanoseconds / 1e9, self._ring[start : start + length]))
            self._ring[slot : slot + _STATUS.size] = _STATUS.pack(_FREE)
            self._next = (self._next + 1) % SLOTS
        return frames

    def take_drops(self) -> int:
        """How many frames found the ring full since the last call."""
        counts = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int(struct.unpack("@II", counts)[1])

    def was_down(self) -> bool:
        """Whether the interface has been down since the last call, however briefly."""
        return bool(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    def close(self) -> None:
        self._ring.close()
        self._socket.close()


def _station_filter() -> list[bytes]:
    """A program that drops what no station sends, and cuts the rest after the 802.11 header."""
    # A step is an operation, its constant, and where to go if it holds and if not ("" is on).
    steps: list[tuple[int, int, str, str]] = []
    labels: dict[str, int] = {}

    def add(operation: int, constant: int = 0, then: str = "", otherwise: str = "") -> None:
        steps.append((operation, constant, then, otherwise))

    for step in ((_LOAD, 3), (_SHIFT, 8), (_A_TO_X, 0), (_LOAD, 2), (_OR_X, 0), (_A_TO_X, 0)):
        add(*step)  # X becomes the length of the radiotap header, which is little-endian
    add(_LOAD_AFTER_X, 0)
    for first in stations.CONTROL_WITH_SENDER:
        add(_IF_EQUAL, first, "keep")
    for first in stations.ONLY_FROM_ACCESS_POINTS:
        add(_IF_EQUAL, first, "drop")
    add(_AND, stations.TYPE_BITS)
    add(_IF_EQUAL, stations.MANAGEMENT, "keep")
    add(_IF_EQUAL, stations.DATA, otherwise="drop")
    add(_LOAD_AFTER_X, 1)
    add(_IF_ANY_BIT, stations.FROM_NETWORK, "drop")
    labels["keep"] = len(steps)
    add(_X_TO_A)
    add(_ADD, stations.HEADER_BYTES)
    add(_RETURN_A)
    labels["drop"] = len(steps)
    add(_RETURN, 0)
    return [
        struct.pack("@HBBI", operation, *(labels.get(to, after) - after for to in jumps), constant)
        for after, (operation, constant, *jumps) in enumerate(steps, 1)
    ]
