"""What a receiver hears, before and after it is given a place."""

from dataclasses import dataclass

# Beyond these a value is a fault of its source, whatever that is.
MAX_ALT_M = 20_000.0
MAX_RSS_DB = 1000.0
MAX_RANGE_M = 1e9  # an unknown clock offset can be far longer than any path

SAME_HOVER_M = 10.0  # rows with one waypoint number are of one hover if they are this close
SAME_UNNUMBERED_HOVER_M = 3.0  # and rows with no number, if they are this close

HASHED_PREFIX = "anon-"  # of an emitter whose address is stored as a salted hash
BLE_SUFFIX = "-ble"  # of an emitter heard over Bluetooth LE
LOST = float("-inf")  # the strength of a sample with no emitter that says frames were lost


def radio_of(emitter: str) -> str:
    """The kind of radio that heard an emitter. Strengths of two kinds share no scale."""
    return "ble" if emitter.endswith(BLE_SUFFIX) else "wifi"


@dataclass(frozen=True)
class Sample:
    """One packet heard, with no position yet. `time_s` is Unix or simulated time."""

    time_s: float
    emitter: str
    rss_db: float | None
    range_m: float | None = None

    @property
    def is_loss(self) -> bool:
        """Whether this is the receiver's marker for lost packets, and not a packet."""
        return not self.emitter and self.rss_db == LOST


@dataclass(frozen=True)
class Measurement:
    """A row of measurements.csv. `alt_m` is above the launch point.

    An empty `emitter` is a hover that heard nothing. No `waypoint` marks a sample from transit.
    """

    time_s: float
    lat: float
    lon: float
    alt_m: float
    emitter: str
    rss_db: float | None
    range_m: float | None = None
    waypoint: int | None = None
