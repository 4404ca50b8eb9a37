"""The radiotap and PPI headers, which a driver puts before each frame.

dpkt reads only radiotap's first presence word, and many drivers put the strengths in later ones.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from kcov_ros.rf.packets import LinkType, measured_dbm

# The alignment and size in bytes of each radiotap field, by its bit (radiotap.org).
_FIELDS = (
    *((8, 8), (1, 1), (1, 1), (2, 4), (2, 2), (1, 1), (1, 1), (2, 2), (2, 2), (2, 2)),
    *((1, 1), (1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (1, 1), (1, 1), (4, 8), (1, 3)),
    *((4, 8), (2, 12), (8, 12), (2, 12), (2, 12), (2, 6), (1, 1), (2, 4)),
)
_FLAGS, _SIGNAL_DBM, _SIGNAL_DB, _TRANSMIT_FLAGS = 1, 5, 12, 15
_RADIOTAP_NEXT, _VENDOR_NEXT, _MORE = 1 << 29, 1 << 30, 1 << 31
_BAD_CHECKSUM = 0x40
_PPI_COMMON, _PPI_MAC_PHY, _PPI_ERRORS = 2, 4, 0x0C


class Reception(NamedTuple):
    """A header's facts, and the frame after it. `own` marks one that this computer sent."""

    frame: bytes
    link: int
    rss_db: float | None
    own: bool = False


def read_radiotap(packet: bytes) -> Reception | None:
    """Parse a radiotap header, or return None if it is damaged.

    The strength is that of all antennas together, or else the best one's.
    """
    length = int.from_bytes(packet[2:4], "little")
    if not 8 <= length <= len(packet) or packet[0]:
        return None
    combined = relative = None
    antennas, own = [], False
    try:
        for word, bit, at in _radiotap_fields(packet[:length]):
            if bit == _FLAGS and packet[at] & _BAD_CHECKSUM:
                return None
            if bit == _SIGNAL_DBM and (dbm := measured_dbm(_signed(packet, at))):
                if word == 0:
                    combined = dbm
                    break
                antennas.append(dbm)
            elif bit == _SIGNAL_DB and packet[at]:
                relative = max(relative or 0.0, float(packet[at]))
            own = own or bit == _TRANSMIT_FLAGS
    except struct.error:
        return None
    rss_db = combined or max(antennas, default=relative)
    return Reception(packet[length:], LinkType.BARE_WIFI, rss_db, own and rss_db is None)


def _radiotap_fields(header: bytes) -> Iterator[tuple[int, int, int]]:
    """The presence word's number, the bit and the offset of each field that can be found."""
    words = list(struct.unpack_from("<I", header, 4))
    while words[-1] & _MORE:
        words += struct.unpack_from("<I", header, 4 + 4 * len(words))
    at, in_vendors, is_first = 4 + 4 * len(words), False, True
    for number, word in enumerate(words):
        bits = 0 if in_vendors else word & (_RADIOTAP_NEXT - 1)
        while bits:
            bit = (bits & -bits).bit_length() - 1
            if not is_first or bit >= len(_FIELDS):
                return  # a field of unknown size hides all that follow it
            alignment, size = _FIELDS[bit]
            at += -at % alignment
            if at + size > len(header):
                return
            yield number, bit, at
            at, bits = at + size, bits & (bits - 1)
        is_first = bool(word & (_RADIOTAP_NEXT | _VENDOR_NEXT))
        if is_first:
            in_vendors = bool(word & _VENDOR_NEXT)
        if word & _VENDOR_NEXT:
            at += at % 2
            at += 6 + int.from_bytes(header[at + 4 : at + 6], "little")


def read_ppi(packet: bytes) -> Reception | None:
    """Parse a PPI header, or return None if it is damaged. Strength is as for radiotap."""
    combined, antennas, at = None, list[float](), 8
    try:
        version, aligned, length, link = struct.unpack_from("<BBHI", packet)
        if version or not 8 <= length <= len(packet):
            return None
        while at + 4 <= length:
            kind, size = struct.unpack_from("<HH", packet, at)
            field = packet[at + 4 : min(at + 4 + size, length)]
            if kind == _PPI_COMMON:
                flags, dbm = struct.unpack_from("<8xH8xb", field)
                if flags & _PPI_ERRORS:
                    return None
                combined = measured_dbm(dbm)
            elif kind == _PPI_MAC_PHY:
                antennas += filter(
                    None, map(measured_dbm, struct.unpack_from("<24xbxbxbxb", field))
                )
            at += 4 + size + (-size % 4 if aligned & 1 else 0)
    except struct.error:
        return None
    return Reception(packet[length:], link, combined or max(antennas, default=None))


def _signed(packet: bytes, at: int) -> int:
    return int.from_bytes(packet[at : at + 1], "little", signed=True)
