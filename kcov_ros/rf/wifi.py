"""Samples from Wi-Fi probe requests with a radiotap header."""

import struct
from collections import Counter, OrderedDict

import dpkt

from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.measurement import Sample

Frame = tuple[float, bytes]  # the time in seconds, and a radiotap header with what follows it

_PROBE_REQUEST = b"\x40"  # the first byte of its frame control
_MAC_HEADER_BYTES = 24
_BAD_CHECKSUM = 0x40
_SAMPLES_HZ_EACH = 10
_REMEMBERED = 10_000


def probe_request(frame: bytes) -> tuple[bytes, float] | None:
    """The sender and its signal strength; None for any other frame, or a damaged one.

    The body, which names the networks that a phone knows, is never read.
    """
    length = int.from_bytes(frame[2:4], "little")
    header = frame[length : length + _MAC_HEADER_BYTES]
    if not header.startswith(_PROBE_REQUEST) or len(header) < _MAC_HEADER_BYTES:
        return None
    try:
        radio = dpkt.radiotap.Radiotap(frame[:length])
    except (dpkt.Error, struct.error, IndexError):
        return None
    signal = getattr(radio, "ant_sig", None)
    if signal is None:
        signal = getattr(radio, "db_ant_sig", None)
    damaged = radio.version or (radio.flags_present and radio.flags.val & _BAD_CHECKSUM)
    if damaged or signal is None or signal.db == 0:  # drivers give 0 for "not measured"
        return None
    return header[10:16], float(signal.db)


class ProbeListener:
    """Turns frames into at most `max_samples_hz` samples a second, besides the watch list's.

    Half of those are kept for addresses that have been heard before, so that a flood of new
    addresses cannot drown the phones that are being followed.
    """

    def __init__(self, addresses: Addresses, max_samples_hz: int) -> None:
        self.dropped = 0
        self._addresses, self._max_samples_hz = addresses, max_samples_hz
        self._second = 0
        self._by_address: Counter[bytes] = Counter()
        self._passed = self._passed_new = 0
        self._heard_once: OrderedDict[bytes, None] = OrderedDict()
        self._heard_again: OrderedDict[bytes, None] = OrderedDict()

    def sample(self, time_s: float, frame: bytes) -> Sample | None:
        probe = probe_request(frame)
        if probe is None or probe[0] in self._addresses.ignore:
            return None
        address, rss_db = probe
        if not self._admit(address, int(time_s)):
            self.dropped += 1
            return None
        return Sample(time_s, self._addresses.name(address), rss_db)

    def _admit(self, address: bytes, second: int) -> bool:
        if second not in (self._second, self._second - 1):  # frames may come a little out of order
            self._second, self._passed, self._passed_new = second, 0, 0
            self._by_address.clear()
        if self._by_address[address] >= _SAMPLES_HZ_EACH:
            return False
        if address not in self._addresses.watch:
            new = not self._remember(address)
            if self._passed >= self._max_samples_hz:
                return False
            if new and self._passed_new >= self._max_samples_hz // 2:
                return False
            self._passed += 1
            self._passed_new += new
        self._by_address[address] += 1
        return True

    def _remember(self, address: bytes) -> bool:
        """Whether it was heard before."""
        known = address in self._heard_again or address in self._heard_once
        recent = self._heard_again if known else self._heard_once
        recent[address] = None
        recent.move_to_end(address)
        if len(recent) > _REMEMBERED:
            recent.popitem(last=False)
        return known
