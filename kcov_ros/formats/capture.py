"""Wi-Fi captures in pcap and pcapng, plain or gzipped, read a frame at a time."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import dpkt
from dpkt import pcap, pcapng

from kcov_ros.errors import BadInputError
from kcov_ros.formats.text import Warn, ignore
from kcov_ros.rf.wifi import Frame

_RADIOTAP = pcap.DLT_IEEE802_11_RADIO
_MAX_RECORD_BYTES = 16_000_000
_MAX_INTERFACES = 1000
_GZIP, _PCAPNG = b"\x1f\x8b", b"\x0a\x0d\x0d\x0a"
_DAMAGE = (dpkt.Error, struct.error, zlib.error, ValueError, LookupError, EOFError, OSError)

_Record = tuple[int, float, bytes]  # link type, time and frame


def is_capture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        magic = file.read(4)
    return magic.startswith((_GZIP, _PCAPNG)) or int.from_bytes(magic) in pcap.MAGIC_TO_PKT_HDR


def read_frames(path: Path, warn: Warn = ignore) -> Iterator[Frame]:
    """A capture that was cut short, as by a power failure, gives what it has and a warning."""
    frames = others = 0
    try:
        file = path.open("rb")
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
            read = _pcapng if stream.peek(4)[:4] == _PCAPNG else _pcap
            for link, time_s, frame in read(_Exact(stream)):
                if link == _RADIOTAP:
                    frames += 1
                    yield time_s, frame
                else:
                    others += 1
        except _DAMAGE:
            if not frames + others:
                raise BadInputError(
                    f"{path} is not a pcap or pcapng capture, or is damaged. Record it again."
                ) from None
            warn(f"{path} is cut short or damaged. Only its first {frames} frames are used.")
    if not frames:
        raise BadInputError(
            f"{path} holds no Wi-Fi frames with radiotap headers, so no signal strengths. "
            "Record from an interface in monitor mode."
        )


class _Exact:
    """dpkt trusts the lengths in a file, and does not notice a short read."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError(size)
        data = self._stream.read(size)
        if 0 < len(data) < size:
            raise EOFError
        return data


def _pcap(stream: _Exact) -> Iterator[_Record]:
    reader = pcap.Reader(stream)
    link = reader.datalink() & 0xFFFF  # the upper bits describe the checksum
    return ((link, float(time_s), frame) for time_s, frame in reader)


def _pcapng(stream: _Exact) -> Iterator[_Record]:
    """dpkt's own reader takes every interface's link type and clock from the first."""
    order, interfaces = "<", list[tuple[int, float, int]]()
    while block := stream.read(12):
        if block.startswith(_PCAPNG):
            order, interfaces = ("<" if block[8] == 0x4D else ">"), []
        kind, length = struct.unpack(order + "II", block[:8])
        block += stream.read(length - 12)
        suffix = "LE" if order == "<" else ""
        if kind == pcapng.PCAPNG_BT_IDB and len(interfaces) < _MAX_INTERFACES:
            description = getattr(pcapng, f"InterfaceDescriptionBlock{suffix}")(block)
            interfaces.append(_interface(description, order))
        elif kind == pcapng.PCAPNG_BT_EPB:
            packet = getattr(pcapng, f"EnhancedPacketBlock{suffix}")(block)
            link, ticks_per_s, offset_s = interfaces[packet.iface_id]
            ticks = packet.ts_high << 32 | packet.ts_low
            yield link, offset_s + ticks / ticks_per_s, packet.pkt_data


def _interface(description: Any, order: str) -> tuple[int, float, int]:
    options = {option.code: option.data for option in description.opts}
    (resolution,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    ticks_per_s = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
    return description.linktype, ticks_per_s, offset_s
