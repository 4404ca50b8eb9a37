"""Safe ways from wherever a vehicle is: home, or back to its plan.

PX4's own return flies straight, through any zone on the line.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.ground import Ground, known_bounds_m
from kcov_ros.geo.local import LocalSite
from kcov_ros.routing.fleet import site_airspace, vehicle_airspace
from kcov_ros.routing.legs import Legs
from kcov_ros.routing.profile import between_bounds, over_flat_ground, sampled
from kcov_ros.types.plan import Plan, Stop

_THERE_M = 1.0  # nearer than this, a stop would only be a twitch
_SAME_M = 0.01
_ON_LEG_M = 10.0  # a vehicle this near a leg is over the ground that the leg clears
_SAMPLE_M = 1.5


class Homeward:
    """Finds paths that keep out of the no-fly zones, for one vehicle of a plan.

    Over terrain it keeps to the plan's legs, and joins them at heights that clear the ground.
    """

    def __init__(self, plan: Plan, vehicle: int = 0, ceiling_m: float = math.inf) -> None:
        site, settings = LocalSite.of(plan.site, plan.origin), plan.mission_settings
        self._frame = site.frame
        self._routes = [sortie.stops for sortie in plan.sorties if sortie.vehicle == vehicle]
        if not self._routes:
            raise CannotBeMetError(f"The plan has no sortie for vehicle {vehicle}.")
        self._keeps_to_legs = bool(settings.terrain)
        self._vehicle, self._ground = vehicle, plan.ground
        self._room_m = np.array([settings.ground_clearance_m, ceiling_m])
        ends = {sortie.vehicle: sortie.stops[-1].point for sortie in plan.sorties}
        pads = plan.pads or [ends.get(index, ends[vehicle]) for index in range(max(ends) + 1)]
        pads_m = np.array([site.frame.point_to_enu(pad) for pad in pads])
        airspace = site_airspace(site, settings, pads_m)
        self._airspace = vehicle_airspace(airspace, pads_m, vehicle, settings)

    def path(
        self, here: Stop, to: Stop | None = None, grounds: Sequence[Ground] = ()
    ) -> list[Stop]:
        """The stops from `here` to `to`, by default the stop above the vehicle's pad.

        `here` is not among them. `grounds` are those of earlier plans, over which the vehicle may
        still be.
        """
        to = to or self._routes[-1][-1]
        here_m, to_m = self._enu_m([here, to])
        if math.dist(here_m[:2], to_m[:2]) < _THERE_M:
            return [to]
        if self._keeps_to_legs:
            corners_m = self._along_legs(here_m, to_m, [*filter(None, [self._ground]), *grounds])
        else:
            corners_m = self._round_zones(here_m, to_m)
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
        """The shortest 2D path in the airspace. An end outside it moves to the nearest edge."""
        ends_m = np.array([self._airspace.nearest(end_m[:2]) for end_m in (from_m, to_m)])
        legs = Legs(self._airspace, ends_m, sources=1)
        if math.isinf(legs.length_m[0, 1]):
            raise CannotBeMetError("No way from the vehicle stays out of the no-fly zones.")
        return legs.path(0, 1)

    def _round_zones(self, here_m: Floats, to_m: Floats) -> Floats:
        path_m = self._flat_path(here_m, to_m)
        return np.column_stack([path_m, np.full(len(path_m), to_m[2])])

    def _along_legs(self, here_m: Floats, to_m: Floats, grounds: Sequence[Ground]) -> Floats:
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
        way_m = nodes_m[way]
        if math.dist(here_m[:2], way_m[0, :2]) <= _THERE_M:
            return way_m
        pad_m = self._enu_m(self._routes[-1][-1:])[0]
        if (approach_m := self._over_ground(here_m, way_m[0], grounds)) is not None:
            return np.concatenate([approach_m, way_m[1:]])
        if math.dist(here_m[:2], way_m[0, :2]) <= _ON_LEG_M:
            approach_m = self._flat_path(here_m, way_m[0])
            up_m = np.full(len(approach_m), max(here_m[2], way_m[0, 2]))
            return np.concatenate([np.column_stack([approach_m, up_m]), way_m])
        # Each plan's ground reaches from the pad to all of its route.
        if (approach_m := self._over_ground(here_m, pad_m, grounds)) is not None:
            return np.concatenate([approach_m, self._along_legs(pad_m, to_m, grounds)])
        raise CannotBeMetError(
            "The ground between the vehicle and the plan's route is unknown. Plan again from "
            "where it is, with --terrain, or fly it back to the route."
        )

    def _over_ground(
        self, from_m: Floats, to_m: Floats, grounds: Sequence[Ground]
    ) -> Floats | None:
        """Corners that keep the clearance and the ceiling, or None over unknown ground."""
        across_m = np.concatenate([[from_m[:2]], self._flat_path(from_m, to_m), [to_m[:2]]])
        corners_m = []
        for leg_m in pairwise(over_flat_ground(across_m, from_m[2], to_m[2])):
            line_m = sampled(np.array(leg_m), _SAMPLE_M)
            bounds_m = known_bounds_m(grounds, self._frame.to_lonlat(line_m[:, :2]), self._vehicle)
            if np.isnan(bounds_m).any():
                return None
            floor_m, roof_m = (bounds_m[:, ::-1] + self._room_m).T
            corners_m.append(between_bounds(line_m, floor_m, roof_m)[1:-1])
        return np.concatenate([[from_m], *corners_m, [to_m]])


def _nearest_on(legs_m: Floats, place_m: Floats) -> Floats:
    spans_m = legs_m[:, 1] - legs_m[:, 0]
    share = ((place_m - legs_m[:, 0]) * spans_m).sum(axis=1) / ((spans_m**2).sum(axis=1) + 1e-12)
    return legs_m[:, 0] + share.clip(0, 1)[:, None] * spans_m
