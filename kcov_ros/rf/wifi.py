"""Shorthands for programs that handle only Wi-Fi frames with a radiotap header."""

from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packets import Frame, PacketKind
from kcov_ros.rf.radio_headers import read_radiotap
from kcov_ros.rf.stations import Stations
from kcov_ros.types.measurement import Sample

__all__ = ["Frame", "ProbeListener", "probe_request"]


def probe_request(frame: bytes) -> tuple[bytes, float] | None:
    """The sender and strength of a probe request that has both; None for any other frame."""
    reception = read_radiotap(frame)
    if reception is None or reception.rss_db is None:
        return None
    kind, address, _ = Stations().sighting(reception.frame, reception.rss_db)
    return (address, reception.rss_db) if kind is PacketKind.PROBE else None


class ProbeListener(PacketListener):
    """A listener to Wi-Fi alone, where a frame gives one sample at most."""

    def sample(self, time_s: float, frame: bytes) -> Sample | None:
        return next(iter(self.samples(time_s, frame)), None)
