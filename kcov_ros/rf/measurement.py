"""What a receiver hears, before and after it is given a place."""

from dataclasses import dataclass

# Beyond these a value is a fault of its source, whatever that is.
MAX_ALT_M = 20_000.0
MAX_RSS_DB = 1000.0
MAX_RANGE_M = 1e9  # an unknown clock offset can be far longer than any path

HASHED_PREFIX = "anon-"  # of an emitter whose address is stored as a salted hash


@dataclass(frozen=True)
class Sample:
    """One packet. `time_s` is Unix time, or simulated time in a simulation."""

    time_s: float
    emitter: str
    rss_db: float | None
    range_m: float | None = None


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
