"""What a radio delivers, and what is kept of it: who sent it, and how strongly."""

from enum import Enum, IntEnum
from typing import NamedTuple

Frame = tuple[float, bytes]  # the time in seconds, and a radiotap header with what follows it
Packet = tuple[float, bytes, int]  # the time in seconds, the bytes, and their link type

# What drivers and loggers write in a field of dBm when they did not measure.
NOT_MEASURED_DBM = frozenset({0, -1, 127, -127, -128})


class LinkType(IntEnum):
    """How a packet's bytes are laid out. The numbers are those of pcap files."""

    BARE_WIFI = 105
    RADIOTAP = 127
    UBERTOOTH = 147
    HCI = 187
    PPI = 192
    HCI_WITH_DIRECTION = 201
    BLE_AIR = 251
    BLUEZ_MONITOR = 254
    BLE_AIR_WITH_RADIO = 256
    NORDIC_SNIFFER = 272


class PacketKind(Enum):
    """What a packet is. Each value completes a count in a message, as in "3 damaged"."""

    PROBE = "probe requests"
    WIFI = "other Wi-Fi frames"
    BLUETOOTH = "Bluetooth advertisements"
    ACCESS_POINT = "from access points"
    IGNORED = "from ignored addresses"
    DAMAGED = "damaged"
    OTHER = "of other kinds"


class Sighting(NamedTuple):
    """One packet without its payload. It has an address only if a phone may have sent it."""

    kind: PacketKind
    address: bytes = b""
    rss_db: float | None = None


def measured_dbm(value: float | None) -> float | None:
    """The strength, or None for a placeholder."""
    return None if value is None or value in NOT_MEASURED_DBM else float(value)
