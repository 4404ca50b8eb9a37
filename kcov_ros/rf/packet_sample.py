"""A bounded sample of one emitter's packets, the same in whatever order they arrive."""

import math
import struct
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.types.measurement import Measurement

_KEPT, _SLACK = 768, 256
_VALUES = struct.Struct("<ddffd")  # longitude, latitude, height, strength, range
_LABELS = struct.Struct("<qi")  # cell, spot
_PACKET = np.dtype(
    [
        ("lot", "<u8"),
        ("cell", "<i8"),
        ("spot", "<i4"),
        ("lon", "<f8"),
        ("lat", "<f8"),
        ("alt_m", "<f4"),
        ("rss_db", "<f4"),
        ("range_m", "<f8"),
    ]
)


@dataclass(slots=True)
class PacketSample:
    """A bounded sample of packets, spread evenly over the cells in which they were heard.

    When full it keeps one packet of every cell, then a second of every cell, and so on. Packets are
    ranked by a hash of their content, their lot. So no signal is favoured, their order does not
    matter, and one that arrives twice counts once.
    """

    packed: bytearray = field(default_factory=bytearray)
    _counts: tuple[int, int] | None = None

    def add(self, row: Measurement, cell: int, spot: int) -> None:
        """Add a packet. `cell` names the small box that it is in; `spot` is only stored."""
        rss_db, range_m = (math.nan if each is None else each for each in (row.rss_db, row.range_m))
        values = _VALUES.pack(row.lon, row.lat, row.alt_m, rss_db, range_m)
        lot = blake2b(values + struct.pack("<dq", row.time_s, cell), digest_size=8).digest()
        self.packed += lot + _LABELS.pack(cell, spot) + values
        self._counts = None
        if len(self.packed) > (_KEPT + _SLACK) * _PACKET.itemsize:
            self.packed = bytearray(self.packets().tobytes())

    def packets(self) -> np.ndarray:
        """The sample, as records with the fields of `_PACKET`, in the order of their lots."""
        packets = np.frombuffer(bytes(self.packed), _PACKET)
        if len(packets) == 1:
            return packets
        packets = packets[np.unique(packets["lot"], return_index=True)[1]]
        if len(packets) <= _KEPT:
            return packets
        by_cell = np.argsort(packets["cell"], kind="stable")
        turn = _ranks(packets["cell"], by_cell)
        return packets[np.sort(np.argsort(turn, kind="stable")[:_KEPT])]

    def counts(self) -> tuple[int, int]:
        """The sample's number of cells, and of packets."""
        if self._counts is None:
            cells = self.packets()["cell"].tolist()
            self._counts = len(set(cells)), len(cells)
        return self._counts

    def copy(self) -> "PacketSample":
        return PacketSample(self.packed.copy(), self._counts)


def by_place(packets: np.ndarray, place: np.ndarray) -> Floats:
    """A row for each place: longitude, latitude, height, strength, range and packets.

    `place` numbers the packets' places from 0. Strength and range are medians, or NaN. A place
    with a range lies where its median packets were heard, since a moving receiver's ranges differ.
    """
    middle_rss, middle_range = (_middle(packets[name], place) for name in ("rss_db", "range_m"))
    used = middle_range | (np.bincount(place, middle_range) == 0)[place]
    lon = packets["lon"][np.unique(place, return_index=True)[1]]
    east = (packets["lon"] - lon[place] + 180) % 360 - 180

    def mean(values: np.ndarray, chosen: np.ndarray) -> Floats:
        count = np.bincount(place, chosen)
        return np.bincount(place, np.where(chosen, values, 0)) / np.where(count, count, np.nan)

    return np.column_stack(
        [
            lon + mean(east, used),
            mean(packets["lat"], used),
            mean(packets["alt_m"], used),
            mean(packets["rss_db"], middle_rss),
            mean(packets["range_m"], middle_range),
            np.bincount(place),
        ]
    )


def _middle(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Marks the one or two values of each place whose mean is its median."""
    known = ~np.isnan(values)
    if not known.any():
        return known
    rank = _ranks(place, np.lexsort((values, place)))  # NaN sorts last
    return known & (np.abs(rank - (np.bincount(place, known)[place] - 1) / 2) < 1)


def _ranks(group: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each item's rank within its group. `order` sorts the items by group, and within it."""
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank
