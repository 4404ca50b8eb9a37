"""Tells the 802.11 frames of phones and other stations from those of access points."""

from kcov_ros.rf.packets import PacketKind, Sighting

HEADER_BYTES = 24  # nothing after these is read, so no network's name and no payload
# The first byte of a frame: its version and type in the low half, its subtype in the high half.
TYPE_BITS, MANAGEMENT, DATA = 0x0F, 0x00, 0x08
ONLY_FROM_ACCESS_POINTS = (0x10, 0x30, 0x50, 0x60, 0x80)  # answers and beacons
CONTROL_WITH_SENDER = (0x84, 0x94, 0xA4, 0xB4)  # block acknowledgements, PS-Poll and RTS
FROM_NETWORK = 0x02  # in the second byte

_TO_NETWORK = 0x01
_PROBE_REQUEST, _PS_POLL = 0x40, 0xA4
_CONTROL_BYTES = 16
_REMEMBERED = 10_000


class Stations:
    """Classifies 802.11 frames by their sender.

    It remembers access points, because a control frame does not say which end sent it.
    """

    def __init__(self) -> None:
        self._access_points: set[bytes] = set()

    def sighting(self, frame: bytes, rss_db: float | None) -> Sighting:
        if not frame:
            return Sighting(PacketKind.OTHER)  # drivers report some signals with no frame
        first, kind = frame[0], frame[0] & TYPE_BITS
        if first in CONTROL_WITH_SENDER:
            return self._control(frame, rss_db)
        if kind not in (MANAGEMENT, DATA):
            return Sighting(PacketKind.OTHER)
        if len(frame) < HEADER_BYTES:
            return Sighting(PacketKind.DAMAGED)
        receiver, sender, network = frame[4:10], frame[10:16], frame[16:22]
        if first == _PROBE_REQUEST:
            return Sighting(PacketKind.PROBE, sender, rss_db)
        direction = frame[1] & (FROM_NETWORK | _TO_NETWORK) if kind == DATA else 0
        if direction == _TO_NETWORK:
            self._remember(receiver)
        elif direction or sender == network or first in ONLY_FROM_ACCESS_POINTS:
            self._remember(sender)
            return Sighting(PacketKind.ACCESS_POINT)
        return Sighting(PacketKind.WIFI, sender, rss_db)

    def _control(self, frame: bytes, rss_db: float | None) -> Sighting:
        if len(frame) < _CONTROL_BYTES:
            return Sighting(PacketKind.DAMAGED)
        # Here the sender's group bit signals a bandwidth, and is no part of its address.
        receiver, sender = frame[4:10], bytes([frame[10] & 0xFE]) + frame[11:16]
        if sender in self._access_points:
            return Sighting(PacketKind.ACCESS_POINT)
        if frame[0] == _PS_POLL or receiver in self._access_points:
            return Sighting(PacketKind.WIFI, sender, rss_db)
        return Sighting(PacketKind.OTHER)

    def _remember(self, address: bytes) -> None:
        if address not in self._access_points and len(self._access_points) >= _REMEMBERED:
            self._access_points.clear()  # those still in reach are soon heard again
        self._access_points.add(address)
