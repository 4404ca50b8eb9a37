"""Safe ways from wherever a vehicle is: home, or back to its plan.

PX4's own return flies straight, through any zone on the line.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.fleet import site_airspace, vehicle_airspace
from kcov_ros.planning.plan import Plan, Stop
from kcov_ros.routing.legs import Legs

_THERE_M = 1.0  # nearer than this, a stop would only be a twitch
_SAME_M = 0.01


class Homeward:
    """Needs the plan alone. Over terrain it therefore keeps to the plan's legs, which are known
    to clear the ground."""

    def __init__(self, plan: Plan, vehicle: int = 0) -> None:
        site, settings = LocalSite.of(plan.site, plan.origin), plan.mission_settings
        self._frame = site.frame
        self._routes = [sortie.stops for sortie in plan.sorties if sortie.vehicle == vehicle]
        if not self._routes:
            raise CannotBeMetError(f"The plan has no sortie for vehicle {vehicle}.")
        self._keeps_to_legs = bool(settings.terrain)
        ends = {sortie.vehicle: sortie.stops[-1].point for sortie in plan.sorties}
        pads = plan.pads or [ends.get(index, ends[vehicle]) for index in range(max(ends) + 1)]
        pads_m = np.array([site.frame.point_to_enu(pad) for pad in pads])
        airspace = site_airspace(site, settings, pads_m)
        self._airspace = vehicle_airspace(airspace, pads_m, vehicle, settings)

    def path(self, here: Stop, to: Stop | None = None) -> list[Stop]:
        """The stops after `here`. The last is `to`, by default the stop above the vehicle's pad."""
        to = to or self._routes[-1][-1]
        here_m, to_m = self._enu_m([here, to])
        if math.dist(here_m[:2], to_m[:2]) < _THERE_M:
            return [to]
        way = self._along_legs if self._keeps_to_legs else self._round_zones
        corners_m = way(here_m, to_m)
        if math.dist(corners_m[0], here_m) < _THERE_M:
            corners_m = corners_m[1:]
        elif here_m[2] < corners_m[0, 2] - _THERE_M:  # the way is only known to be clear up there
            corners_m = np.concatenate([[[*here_m[:2], corners_m[0, 2]]], corners_m])
        stops = []
        for corner_m, next_m in pairwise([*corners_m, to_m]):
            if math.dist(corner_m, next_m) > _SAME_M:
                point = self._frame.point_to_geo(corner_m[:2])
                stops.append(Stop(point.lat, point.lon, float(corner_m[2])))
        return [*stops, to]

    def _enu_m(self, stops: Sequence[Stop]) -> Floats:
        across_m = self._frame.points_to_enu(stops)
        return np.column_stack([across_m, [stop.alt_m for stop in stops]])

    def _flat_path(self, from_m: Floats, to_m: Floats) -> Floats:
        """From outside the airspace, the way in is the shortest."""
        ends_m = np.array([self._airspace.nearest(end_m[:2]) for end_m in (from_m, to_m)])
        legs = Legs(self._airspace, ends_m, sources=1)
        if math.isinf(legs.length_m[0, 1]):
            raise CannotBeMetError("No way from the vehicle stays out of the no-fly zones.")
        return legs.path(0, 1)

    def _round_zones(self, here_m: Floats, to_m: Floats) -> Floats:
        path_m = self._flat_path(here_m, to_m)
        return np.column_stack([path_m, np.full(len(path_m), to_m[2])])

    def _along_legs(self, here_m: Floats, to_m: Floats) -> Floats:
        legs_m = np.array([leg for route in self._routes for leg in pairwise(self._enu_m(route))])
        nodes_m, ends = np.unique(legs_m.reshape(-1, 3), axis=0, return_inverse=True)
        edges = [*ends.reshape(-1, 2).tolist()]
        for place_m in (here_m, to_m):  # each joins the nearest leg, as a new node
            on_legs_m = _nearest_on(legs_m, place_m)
            leg = int(np.linalg.norm(on_legs_m - place_m, axis=1).argmin())
            edges += [[len(nodes_m), end] for end in edges[leg]]
            nodes_m = np.concatenate([nodes_m, on_legs_m[leg : leg + 1]])
        a, b = np.unique(np.sort(edges, axis=1), axis=0).T.astype(np.int32)
        lengths_m = np.linalg.norm(nodes_m[a] - nodes_m[b], axis=1) + 1e-6
        graph = sparse.csr_array((lengths_m, (a, b)), shape=(len(nodes_m),) * 2)
        goal = len(nodes_m) - 1
        onward = dijkstra(graph, directed=False, indices=goal, return_predecessors=True)[1]
        way = [goal - 1]
        while way[-1] != goal:
            way.append(onward[way[-1]])
        # Off the legs the ground is unknown, so the vehicle gives up no height until it is on one.
        approach_m = self._flat_path(here_m, nodes_m[way[0]])
        up_m = np.full(len(approach_m), max(here_m[2], nodes_m[way[0], 2]))
        is_off = shapely.LineString(approach_m).length > _THERE_M
        return np.concatenate(
            [np.column_stack([approach_m, up_m])[: None if is_off else 0], nodes_m[way]]
        )


def _nearest_on(legs_m: Floats, place_m: Floats) -> Floats:
    spans_m = legs_m[:, 1] - legs_m[:, 0]
    share = ((place_m - legs_m[:, 0]) * spans_m).sum(axis=1) / ((spans_m**2).sum(axis=1) + 1e-12)
    return legs_m[:, 0] + share.clip(0, 1)[:, None] * spans_m
