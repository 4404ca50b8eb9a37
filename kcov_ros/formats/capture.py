"""Captures in pcap, pcapng and btsnoop, plain or gzipped, read a packet at a time."""

import gzip
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import dpkt
from dpkt import pcap, pcapng

from kcov_ros.errors import BadInputError
from kcov_ros.parsing.text import Warn, ignore
from kcov_ros.rf.adverts import HCI_EVENT, MONITOR_EVENT
from kcov_ros.rf.packets import Frame, LinkType, Packet

_READ_LINKS = frozenset(LinkType) - {LinkType.BARE_WIFI, LinkType.UBERTOOTH}
_MAX_RECORD_BYTES = 16_000_000
_MAX_INTERFACES = 1000
_GZIP, _PCAPNG, _BTSNOOP = b"\x1f\x8b", b"\x0a\x0d\x0d\x0a", b"btsnoop\0"
_DAMAGE = (dpkt.Error, struct.error, zlib.error, ValueError, LookupError, EOFError, OSError)
_UNTIMED = -1  # in place of a link type, for a packet that is stored without its time
_STATISTICS_BLOCK, _PACKET_DROPS, _TOTAL_DROPS = 5, 4, (5, 7)
_SNOOP_BARE, _SNOOP_UART, _SNOOP_MONITOR = 1001, 1002, 2001
_SNOOP_1970_US = 0x00DCDDB30F2F8000


class CaptureLoss(NamedTuple):
    """A report in a capture that the capturing tool dropped packets between two times."""

    from_s: float
    to_s: float
    packets: int


def first_bytes(path: Path, size: int, warn: Warn = ignore) -> bytes:
    """The beginning of a file, unzipped if it is gzipped, as far as it can be read."""
    data = bytearray()
    if path.is_file():  # reading a pipe would use it up
        try:
            with path.open("rb") as file:
                stream = _unzipped(file)
                while len(data) < size and (piece := stream.read1(min(size - len(data), 2**20))):
                    data += piece
        except _DAMAGE:
            warn(f"{path} is cut short or damaged. Only its first {len(data)} bytes are used.")
    return bytes(data)


def is_capture(path: Path) -> bool:
    magic = first_bytes(path, len(_BTSNOOP))
    is_pcap = int.from_bytes(magic[:4], "big") in pcap.MAGIC_TO_PKT_HDR
    return is_pcap or magic.startswith((_PCAPNG, _BTSNOOP))


def read_frames(path: Path, warn: Warn = ignore) -> Iterator[Frame]:
    """The capture's Wi-Fi frames that have a radiotap header."""
    packets = _read(path, warn, lambda _: None, Counter())
    return ((time_s, data) for time_s, data, link in packets if link == LinkType.RADIOTAP)


def read_packets(
    path: Path, warn: Warn = ignore, on_loss: Callable[[CaptureLoss], None] = lambda _: None
) -> Iterator[Packet]:
    """Yield a capture's Wi-Fi and Bluetooth packets, and pass reported drops to `on_loss`.

    A capture that was cut short, as by a power failure, gives what it has and a warning.
    """
    others: Counter[int] = Counter()
    yield from _read(path, warn, on_loss, others)
    if others:
        warn(f"{path} also holds, left out, {_unread(others)}")


def _read(
    path: Path, warn: Warn, on_loss: Callable[[CaptureLoss], None], others: Counter[int]
) -> Iterator[Packet]:
    """Yield the packets of supported link types, and count the rest in `others`."""
    packets = 0
    try:
        file = path.open("rb")
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            for record in _records(_unzipped(file)):
                if isinstance(record, CaptureLoss):
                    on_loss(record)
                elif record[2] in _READ_LINKS:
                    packets += 1
                    yield record
                else:
                    others[record[2]] += 1
        except _DAMAGE:
            if not packets and not others:
                raise BadInputError(
                    f"{path} is not a pcap, pcapng or btsnoop capture, or is damaged. "
                    "Record it again."
                ) from None
            if packets:
                warn(f"{path} is cut short or damaged. Only its first {packets} frames are used.")
    if not packets:
        raise BadInputError(f"{path} holds {_unread(others) or 'no packets. Record it again.'}")


def _unread(links: Counter[int]) -> str:
    """A message that says why packets of these link types cannot be used."""
    if bare := links[LinkType.BARE_WIFI]:
        return (
            f"{links.total()} frames, {bare} of them Wi-Fi with no radio header, so with no signal "
            "strengths. airodump-ng strips them: give its .log.csv, or record with tcpdump."
        )
    if links[_UNTIMED]:
        return f"{links.total()} packets with no times. Record with tcpdump or dumpcap."
    if not links:
        return ""
    return (
        f"{links.total()} packets of link type {', '.join(map(str, sorted(links)))}, which is "
        "neither Bluetooth nor Wi-Fi with a radiotap or PPI header. Record Wi-Fi from one "
        "interface in monitor mode."
    )


def _unzipped(file: Any) -> Any:
    return gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file


class _Exact:
    """A stream that refuses huge or short reads, since dpkt trusts the lengths in a file."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError(size)
        data = self._stream.read(size)
        if 0 < len(data) < size:
            raise EOFError
        return data


def _records(stream: Any) -> Iterator[Packet | CaptureLoss]:
    magic = stream.peek(len(_BTSNOOP))
    if magic.startswith(_PCAPNG):
        return _pcapng(_Exact(stream))
    if magic.startswith(_BTSNOOP):
        return _btsnoop(_Exact(stream))
    reader = pcap.Reader(_Exact(stream))
    link = reader.datalink() & 0xFFFF  # the upper bits describe the checksum
    return ((float(time_s), data, link) for time_s, data in reader)


class _Interface:
    """One interface of a pcapng section, with its own link type and clock."""

    def __init__(self, body: bytes, order: str) -> None:
        options = _options(body[8:], order)
        (resolution,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")
        offset = options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8))
        (self.link,) = struct.unpack_from(order + "H", body)
        (self._offset_s,) = struct.unpack(order + "q", offset)
        self._ticks_per_s = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
        self.last_packet_s = self.last_totals_s = float("-inf")
        self.drops = 0

    def time_s(self, high: int, low: int) -> float:
        return float(self._offset_s + (high << 32 | low) / self._ticks_per_s)


def _pcapng(stream: _Exact) -> Iterator[Packet | CaptureLoss]:
    """Yield the packets and reported drops of a pcapng file.

    dpkt's reader gives every interface the first one's clock, and fails on a comment not in UTF-8.
    """
    order, interfaces = "<", list[_Interface]()
    while block := stream.read(12):
        if block.startswith(_PCAPNG):
            order, interfaces = ("<" if block[8] == 0x4D else ">"), []
        kind, length = struct.unpack(order + "II", block[:8])
        block += stream.read(length - 12)
        if block[-4:] != block[4:8]:  # a block ends with its length again
            raise ValueError(length)
        body = block[8:-4]
        if kind == pcapng.PCAPNG_BT_IDB and len(interfaces) < _MAX_INTERFACES:
            interfaces.append(_Interface(body, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            layout = "4I" if kind == pcapng.PCAPNG_BT_EPB else "H2x3I"
            number, high, low, size = struct.unpack_from(order + layout, body)
            interface = interfaces[number]
            time_s = interface.time_s(high, low)
            if drops := _count(
                _options(body[20 + size + -size % 4 :], order), _PACKET_DROPS, order
            ):
                interface.drops += drops
                yield CaptureLoss(interface.last_packet_s, time_s, drops)
            interface.last_packet_s = time_s
            yield time_s, body[20 : 20 + size], interface.link
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield 0.0, b"", _UNTIMED
        elif kind == _STATISTICS_BLOCK:
            number, high, low = struct.unpack_from(order + "3I", body)
            interface, options = interfaces[number], _options(body[12:], order)
            time_s = max(interface.time_s(high, low), interface.last_packet_s)
            total = sum(_count(options, code, order) for code in _TOTAL_DROPS)
            if total > interface.drops:
                yield CaptureLoss(interface.last_totals_s, time_s, total - interface.drops)
            interface.last_totals_s, interface.drops = time_s, max(total, interface.drops)


def _options(data: bytes, order: str) -> dict[int, bytes]:
    options, at = {}, 0
    while at + 4 <= len(data):
        code, size = struct.unpack_from(order + "HH", data, at)
        options[code] = data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    return options


def _count(options: dict[int, bytes], code: int, order: str) -> int:
    return int.from_bytes(options.get(code, b""), "little" if order == "<" else "big")


def _btsnoop(stream: _Exact) -> Iterator[Packet | CaptureLoss]:
    """Yield the packets and reported drops of a btsnoop file (Android, hcidump, btmon)."""
    (framing,) = struct.unpack(">12xI", stream.read(16))
    dropped, last_s = 0, float("-inf")
    while header := stream.read(24):
        size, flags, drops, time_us = struct.unpack(">4xIIIq", header)
        data, time_s = stream.read(size), (time_us - _SNOOP_1970_US) / 1e6
        if drops > dropped:
            yield CaptureLoss(last_s, time_s, drops - dropped)
        dropped, last_s = drops, time_s
        if framing in (_SNOOP_BARE, _SNOOP_MONITOR):  # here the flags say what a packet is
            is_event = flags & 3 == 3 if framing == _SNOOP_BARE else flags & 0xFFFF == MONITOR_EVENT
            yield time_s, HCI_EVENT + data if is_event else b"", LinkType.HCI
        else:
            yield time_s, data, LinkType.HCI if framing == _SNOOP_UART else framing
