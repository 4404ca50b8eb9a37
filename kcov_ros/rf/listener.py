"""Turns the packets of either radio into samples, and counts all that it leaves out."""

from collections import Counter, OrderedDict

from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.adverts import ADVERT_READERS
from kcov_ros.rf.packets import LinkType, PacketKind, Sighting
from kcov_ros.rf.radio_headers import read_ppi, read_radiotap
from kcov_ros.rf.stations import Stations
from kcov_ros.types.measurement import BLE_SUFFIX, Sample

_HEADER_READERS = ((LinkType.PPI, read_ppi), (LinkType.RADIOTAP, read_radiotap))  # outer first
_SAMPLES_HZ_EACH = 10
_REMEMBERED = 10_000


class PacketListener:
    """Parses packets, filters and names their senders, and limits the rate of samples.

    Each radio may give `max_samples_hz` samples a second, besides the watch list's. With None there
    is no limit. `addresses` may be replaced at any time.
    """

    def __init__(self, addresses: Addresses, max_samples_hz: int | None) -> None:
        self.addresses = addresses
        self.counts: Counter[PacketKind] = Counter()
        self.dropped = 0  # by the rate limits
        self.crowded_out = 0  # those dropped that were not repeats, and so may hide a phone
        self._stations = Stations()
        self._limits = {
            suffix: _RateLimit(max_samples_hz) for suffix in ("", BLE_SUFFIX) if max_samples_hz
        }

    def samples(self, time_s: float, packet: bytes, link: int = LinkType.RADIOTAP) -> list[Sample]:
        found = (self.admit(time_s, sighting) for sighting in self.sightings(packet, link))
        return [sample for sample in found if sample]

    def sightings(self, packet: bytes, link: int) -> list[Sighting]:
        rss_db = None
        for header, read in _HEADER_READERS:
            if link == header:
                if (reception := read(packet)) is None:
                    return [Sighting(PacketKind.DAMAGED)]
                if reception.own:
                    return [Sighting(PacketKind.OTHER)]
                packet, link, rss_db = reception.frame, reception.link, reception.rss_db or rss_db
        if link == LinkType.BARE_WIFI:
            return [self._stations.sighting(packet, rss_db)]
        if link in ADVERT_READERS:
            return ADVERT_READERS[link](packet)
        return [Sighting(PacketKind.OTHER)]

    def admit(self, time_s: float, sighting: Sighting) -> Sample | None:
        """The sample under its stored name, or None if it is left out."""
        kind, address, rss_db = sighting
        if address in self.addresses.ignore:
            kind, address = PacketKind.IGNORED, b""
        self.counts[kind] += 1
        if not address:
            return None
        suffix = BLE_SUFFIX if kind is PacketKind.BLUETOOTH else ""
        limit = self._limits.get(suffix)
        if limit and not limit.admits(address, int(time_s), address in self.addresses.watch):
            self.dropped += 1
            self.crowded_out += not limit.has_plenty_of(address)
            return None
        return Sample(time_s, self.addresses.name(address) + suffix, rss_db)


class _RateLimit:
    """Limits samples per second. Half are for known addresses, so new ones cannot drown them."""

    def __init__(self, max_samples_hz: int) -> None:
        self._max_samples_hz = max_samples_hz
        self._second = 0
        self._by_address: Counter[bytes] = Counter()
        self._passed = self._passed_new = 0
        self._heard_once: OrderedDict[bytes, None] = OrderedDict()
        self._heard_again: OrderedDict[bytes, None] = OrderedDict()

    def admits(self, address: bytes, second: int, watched: bool) -> bool:
        if second not in (self._second, self._second - 1):  # frames may come a little out of order
            self._second, self._passed, self._passed_new = second, 0, 0
            self._by_address.clear()
        if self.has_plenty_of(address):
            return False
        if not watched:
            new = not self._remember(address)
            if self._passed >= self._max_samples_hz:
                return False
            if new and self._passed_new >= self._max_samples_hz // 2:
                return False
            self._passed += 1
            self._passed_new += new
        self._by_address[address] += 1
        return True

    def has_plenty_of(self, address: bytes) -> bool:
        """Whether an address has used up its samples for this second."""
        return self._by_address[address] >= _SAMPLES_HZ_EACH

    def _remember(self, address: bytes) -> bool:
        """Remember an address, and return whether it was heard before."""
        known = address in self._heard_again or address in self._heard_once
        recent = self._heard_again if known else self._heard_once
        recent[address] = None
        recent.move_to_end(address)
        if len(recent) > _REMEMBERED:
            recent.popitem(last=False)
        return known
