"""The senders of Bluetooth LE advertisements, as a controller or a sniffer reports them."""

import struct
from collections.abc import Callable

from kcov_ros.rf.packets import LinkType, PacketKind, Sighting, measured_dbm

HCI_EVENT = b"\x04"
MONITOR_EVENT = 3  # BlueZ's number for an event from a controller

_LE_EVENT, _REPORTS = HCI_EVENT + b"\x3e", (b"\x02", b"\x0d")  # legacy and extended
_ANONYMOUS = 0xFF
_ADVERTISING = (0x8E89BED6).to_bytes(4, "little")  # the access address of all advertisements
_EXTENDED_PDU, _CODED_PHY = 7, 2
_SIGNAL_VALID, _CRC_CHECKED, _CRC_VALID = 0x0002, 0x0400, 0x0800
_OTHER, _DAMAGED = Sighting(PacketKind.OTHER), Sighting(PacketKind.DAMAGED)


def is_report(packet: bytes) -> bool:
    """Whether an HCI packet reports advertisements."""
    return packet.startswith(_LE_EVENT) and packet[3:4] in _REPORTS


def _from_hci(packet: bytes) -> list[Sighting]:
    if not is_report(packet):
        return [_OTHER]
    from bumble import core, hci

    try:
        # bumble would log the address, from HCI_Packet's parser or for bytes past the end.
        event = hci.HCI_Event.from_bytes(packet[: 3 + packet[2]])
        reports = event.reports  # type: ignore[attr-defined]
    except (core.BaseBumbleError, struct.error, ValueError, IndexError):
        return [_DAMAGED]
    return [
        _OTHER if report.address_type == _ANONYMOUS else _sent(bytes(report.address), report.rssi)
        for report in reports
    ]


def _from_monitor(packet: bytes) -> list[Sighting]:
    is_event = int.from_bytes(packet[2:4], "big") == MONITOR_EVENT
    return _from_hci(HCI_EVENT + packet[4:]) if is_event else [_OTHER]


def _from_air(packet: bytes, dbm: int | None = None, phy: int = 0) -> list[Sighting]:
    if not packet.startswith(_ADVERTISING):
        return [_OTHER]  # within a connection no packet names its sender
    pdu = packet[5:] if phy == _CODED_PHY else packet[4:]
    if len(pdu) < 4:
        return [_DAMAGED]
    if pdu[0] & 0x0F < _EXTENDED_PDU:  # each of these begins with its sender, a scan request too
        return [_sent(pdu[2:8], dbm)]
    names_sender = pdu[2] & 0x3F and pdu[3] & 1
    return [_sent(pdu[4:10], dbm) if names_sender else _OTHER]


def _from_air_with_radio(packet: bytes) -> list[Sighting]:
    if len(packet) < 10:
        return [_DAMAGED]
    dbm, flags = struct.unpack_from("<xb6xH", packet)
    if flags & _CRC_CHECKED and not flags & _CRC_VALID:
        return [_DAMAGED]
    return _from_air(packet[10:], dbm if flags & _SIGNAL_VALID else None, flags >> 14)


def _from_nordic(packet: bytes) -> list[Sighting]:
    if len(packet) < 17 or not packet[8] & 1:  # that bit says that the checksum was right
        return [_DAMAGED]
    return _from_air(packet[17:], -packet[10], packet[8] >> 4 & 7)


def _sent(address: bytes, dbm: int | None) -> Sighting:
    """The sighting of an advertisement. Bluetooth sends an address last byte first."""
    if len(address) < 6:
        return _DAMAGED
    return Sighting(PacketKind.BLUETOOTH, address[::-1], measured_dbm(dbm))


ADVERT_READERS: dict[int, Callable[[bytes], list[Sighting]]] = {
    LinkType.HCI: _from_hci,
    LinkType.HCI_WITH_DIRECTION: lambda packet: _from_hci(packet[4:]),
    LinkType.BLUEZ_MONITOR: _from_monitor,
    LinkType.BLE_AIR: _from_air,
    LinkType.UBERTOOTH: _from_air,
    LinkType.BLE_AIR_WITH_RADIO: _from_air_with_radio,
    LinkType.NORDIC_SNIFFER: _from_nordic,
}
