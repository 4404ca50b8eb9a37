"""The paper's path: a closed tour of the waypoints, with no launch point of its own."""

import numpy as np
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.routing.tour import visiting_order


def closed_tour(points_m: Floats) -> Floats:
    """The points in the order of a short tour, with the first again at the end."""
    if not len(points_m):
        return points_m
    order = visiting_order(cdist(points_m, points_m), 0, range(1, len(points_m)), 0, Monitor())
    return points_m[np.array([0, *order, 0])]
