"""Geometry shared by the likelihoods. Places are rows of (east, north, up) in metres."""

import numpy as np
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats

SAME_M = 3.0


def squared_distances(places_m: Floats, cells_m: Floats) -> Floats:
    """Squared distances plus 1 m², with a row for each place and a column for each cell."""
    return cdist(places_m, cells_m, "sqeuclidean") + 1.0


def correlation(places_m: Floats, length_m: float) -> Floats:
    """The correlation of shadowing between places, by Gudmundson's model."""
    return np.exp(-cdist(places_m, places_m) / length_m)


def independence(places_m: Floats, length_m: float) -> Floats:
    """A weight for each place: 1 if it is alone, and 1/n for each of n at one spot."""
    return 1 / correlation(places_m, length_m).sum(axis=1)


def telling(
    places_m: Floats, values: Floats, packets: Floats, count: int, same_m: float = SAME_M
) -> tuple[Floats, Floats, Floats]:
    """Up to `count` well-spread places, with their values and packets. Repeats are merged."""
    first = (cdist(places_m, places_m) < same_m).argmax(axis=1)
    place = np.unique(first, return_inverse=True)[1]
    sums = np.array([np.bincount(place, each) for each in (*places_m.T, values, packets)]).T
    means, total = sums[:, :4] / np.bincount(place)[:, None], sums[:, 4]
    chosen = spread_out(means[:, :3], np.sqrt(np.minimum(total, 4)), count)
    return means[chosen, :3], means[chosen, 3], total[chosen]


def nearest_of_few(places_m: Floats, merit: Floats, count: int) -> np.ndarray:
    """For each place, the number of the nearest of up to `count` well-spread ones."""
    apart_m = cdist(places_m, places_m)
    distinct = np.unique((apart_m < SAME_M).argmax(axis=1))
    chosen = distinct[spread_out(places_m[distinct], merit[distinct], count)]
    return np.unique(apart_m[chosen].argmin(axis=0), return_inverse=True)[1]


def spread_out(places_m: Floats, merit: Floats, count: int) -> np.ndarray:
    """Indices of up to `count` places. Each is the farthest from those before, times its merit."""
    if len(places_m) <= count:
        return np.arange(len(places_m))
    apart_m = cdist(places_m, places_m)
    chosen = [int(merit.argmax())]
    nearest_m = apart_m[chosen[0]]
    while len(chosen) < count:
        chosen.append(int((nearest_m * merit).argmax()))
        nearest_m = np.minimum(nearest_m, apart_m[chosen[-1]])
    return np.unique(chosen)


def log_sum(logs: np.ndarray) -> np.ndarray:
    """log Σ exp over the first axis. SciPy's is several times slower on small arrays."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(np.maximum(logs - top, -60)).sum(axis=0))
