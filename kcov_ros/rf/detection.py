"""The probability of detection (POD): the chance of hearing an idle phone at least once.

A flight is an array with rows of (time in seconds, east, north, up in metres). The receiver
listens throughout it, and moves evenly from row to row.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.settings.signal import SIGNALS, Signal

if TYPE_CHECKING:
    from kcov_ros.formats.track import TrackPoint

_PHONE_KINDS = 40
_STEPS_PER_RANGE = 25
_POINTS_PER_BATCH = 1000


def idle_signal(name: str) -> Signal:
    """The signal for which a search states its POD. For a beacon that is idle Wi-Fi."""
    return SIGNALS["wifi" if name == "beacon" else name]


def at_quantiles(quantiles: Mapping[float, float], levels: ArrayLike) -> Floats:
    """Values at levels from 0 to 1, interpolated between positive quantiles on a log scale."""
    logs = np.log(list(quantiles.values()))
    return np.exp(np.interp(np.asarray(levels, float), list(quantiles), logs))


def typical_gaps_s(signal: Signal) -> Floats:
    """Mean times between bursts, for an equally likely set of typical phones."""
    return at_quantiles(signal.gaps_s, (np.arange(_PHONE_KINDS) + 0.5) / _PHONE_KINDS)


def chance_of_burst(signal: Signal, seconds: ArrayLike) -> Floats:
    """The chance that a phone sends at least once in so many seconds.

    Its gaps are taken as spread evenly from none to twice their mean, which fits the recordings.
    """
    share = np.minimum(np.asarray(seconds, float)[..., None] / (2 * typical_gaps_s(signal)), 1)
    return 1 - ((1 - share) ** 2).mean(axis=-1)


def chance_heard(
    points_m: Floats, flights: Sequence[Floats], signal: Signal, range_m: float
) -> Floats:
    """The POD of a phone at each of `points_m`, which are rows of (east, north, up).

    Every burst within `range_m` is taken as heard, and none beyond it.
    """
    return chance_of_burst(signal, seconds_within(points_m, flights, [range_m])[0])


def seconds_within(
    points_m: Floats, flights: Sequence[Floats], ranges_m: Sequence[float]
) -> Floats:
    """For each range and each point, the time for which a receiver was that near.

    Two receivers that listen at once hear the same bursts, so such time counts once.
    """
    seconds = np.zeros((len(ranges_m), len(points_m)))
    flights = [flight for flight in flights if len(flight) > 1]
    if not flights:
        return seconds
    step_m = min(ranges_m) / _STEPS_PER_RANGE
    edges_s = np.unique(np.concatenate([_times_of_steps_s(each, step_m) for each in flights]))
    middles_s, lasting_s = (edges_s[1:] + edges_s[:-1]) / 2, np.diff(edges_s)
    spans = [np.arange(*np.searchsorted(middles_s, each[[0, -1], 0])) for each in flights]
    places_m = [
        np.column_stack([np.interp(middles_s[span], flight[:, 0], axis) for axis in flight.T[1:]])
        for flight, span in zip(flights, spans, strict=True)
    ]
    receivers, interval = KDTree(np.concatenate(places_m)), np.concatenate(spans)
    for first in range(0, len(points_m), _POINTS_PER_BATCH):
        batch = KDTree(points_m[first : first + _POINTS_PER_BATCH])
        pairs = batch.sparse_distance_matrix(receivers, max(ranges_m), output_type="ndarray")
        for row, range_m in enumerate(ranges_m):
            near = pairs[pairs["v"] <= range_m]
            heard = sparse.csr_array(  # repeated entries of bool add up to one
                (np.ones(len(near), bool), (near["i"], interval[near["j"]])),
                shape=(batch.n, len(lasting_s)),
            )
            seconds[row, first : first + batch.n] = heard @ lasting_s
    return seconds


def flights_of(track: Iterable["TrackPoint"], frame: LocalFrame, gap_s: float) -> list[Floats]:
    """Each vehicle's track, cut wherever it has no point for more than `gap_s`."""
    rows = np.array([(p.vehicle, p.time_s, p.lon, p.lat, p.alt_m) for p in track]).reshape(-1, 5)
    rows = rows[np.lexsort(rows.T[1::-1])]
    rows[:, 2:4] = frame.to_enu(rows[:, 2:4])
    breaks = (np.diff(rows[:, 0]) != 0) | (np.diff(rows[:, 1]) > gap_s)
    return np.split(rows[:, 1:], np.flatnonzero(breaks) + 1) if len(rows) else []


def _times_of_steps_s(flight: Floats, step_m: float) -> Floats:
    """The flight's ends, and each time that it has moved another `step_m`."""
    along_m = np.append(0, np.linalg.norm(np.diff(flight[:, 1:], axis=0), axis=1).cumsum())
    steps_s = np.interp(np.arange(step_m, along_m[-1], step_m), along_m, flight[:, 0])
    return np.concatenate([flight[[0, -1], 0], steps_s])
