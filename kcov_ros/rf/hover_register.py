"""The places at which the receiver is known to have listened, whatever the order of the rows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats
from kcov_ros.types.measurement import SAME_HOVER_M, SAME_UNNUMBERED_HOVER_M, Measurement

NO_HOVER = -1
_EARTH_M = 6_371_000.0
_CELL_M = 4.0
_MAX_SPOTS = 50_000
_SILENT, _PASSING = -2, -3  # in place of the waypoint number of a row that has none

Cell = tuple[int, int, int, int]  # a waypoint number, and the three indices of a small box


def cell_of(row: Measurement) -> Cell:
    unnumbered = _PASSING if row.emitter else _SILENT
    north = math.floor(math.radians(row.lat) * _EARTH_M / _CELL_M)
    across_m = _EARTH_M * math.cos(math.radians(round(row.lat)))
    east = math.floor(math.radians(row.lon) * across_m / _CELL_M)
    up = math.floor(row.alt_m / _CELL_M + 0.4)  # round heights are common, so none is on an edge
    return unnumbered if row.waypoint is None else row.waypoint, east, north, up


@dataclass(frozen=True)
class HoverTable:
    """Hovers as rows of (longitude, latitude, height), in the order in which they were reached.

    `of_spot` gives each spot's hover or `NO_HOVER`, and ends with one more `NO_HOVER`.
    """

    places: Floats
    times_s: Floats
    of_spot: np.ndarray


class HoverRegister:
    """Groups rows into hovers. A spot is a grid cell with a row; nearby spots are one hover.

    Until a row has a waypoint, transit cannot be told from hovering, and every place counts.
    """

    def __init__(self, may_be_marked: bool) -> None:
        self._may_be_marked, self._marked = may_be_marked, False
        self._spot_of: dict[Cell, int] = {}
        self._firsts: list[tuple[float, float, float, float, int]] = []  # each spot's earliest row
        self._table: HoverTable | None = None

    def add(self, row: Measurement, cell: Cell) -> int:
        """Register a row, and return its spot's index or `NO_HOVER`."""
        if row.waypoint is not None and self._may_be_marked and not self._marked:
            self._marked, self._table = True, None
        if self._marked and cell[0] == _PASSING:
            return NO_HOVER
        first = row.time_s, row.lon, row.lat, row.alt_m, cell[0]
        if (spot := self._spot_of.get(cell)) is None:
            if len(self._firsts) == _MAX_SPOTS:
                return NO_HOVER
            spot = self._spot_of[cell] = len(self._firsts)
            self._firsts.append(first)
            self._table = None
        elif first < self._firsts[spot]:
            self._firsts[spot], self._table = first, None
        return spot

    def table(self) -> HoverTable:
        if self._table is None:
            self._table = self._merged()
        return self._table

    def copy(self) -> "HoverRegister":
        twin = HoverRegister(self._may_be_marked)
        twin._marked, twin._table = self._marked, self._table
        twin._spot_of, twin._firsts = self._spot_of.copy(), self._firsts.copy()
        return twin

    def _merged(self) -> HoverTable:
        """Merge the spots into hovers, by number and place: two flights may share a number."""
        firsts = np.array(self._firsts, float).reshape(-1, 5)
        order = np.lexsort(firsts.T[::-1])
        if self._marked:
            order = order[firsts[order, 4] != _PASSING]
        times_s, places = firsts[order, 0], firsts[order, 1:4]
        waypoints = np.maximum(firsts[order, 4], -1)
        points_m = _cartesian_m(places)
        tree, hover = KDTree(points_m), np.full(len(order), NO_HOVER)
        leaders: list[int] = []
        for index, waypoint in enumerate(waypoints):
            if hover[index] == NO_HOVER:
                within_m = SAME_UNNUMBERED_HOVER_M if waypoint < 0 else SAME_HOVER_M
                near = np.array(tree.query_ball_point(points_m[index], within_m))
                hover[near[(hover[near] == NO_HOVER) & (waypoints[near] == waypoint)]] = len(
                    leaders
                )
                leaders.append(index)
        of_spot = np.full(len(firsts) + 1, NO_HOVER)
        of_spot[order] = hover
        return HoverTable(places[leaders], times_s[leaders], of_spot)


def _cartesian_m(places: Floats) -> Floats:
    (lon, lat), radius_m = np.radians(places[:, :2].T), _EARTH_M + places[:, 2]
    across_m = radius_m * np.cos(lat)
    return np.column_stack([across_m * np.cos(lon), across_m * np.sin(lon), radius_m * np.sin(lat)])
