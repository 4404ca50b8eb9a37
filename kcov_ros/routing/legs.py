"""Shortest paths between points of an airspace, on a visibility graph."""

from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.routing.airspace import Airspace, cross
from kcov_ros.routing.timing import leg_s
from kcov_ros.settings.motion import Motion

# Up to this many points and corners every pair is tested, and paths are exactly the shortest.
_MOST_FOR_ALL_PAIRS = 700
_NEAREST, _HUBS = 24, 100
# The vehicle stops at each corner, so a corner saved is worth a few metres.
_CORNER_WORTH_M = 3.0


class Legs:
    """Shortest paths from the first `sources` of the points (default: all) to every point.

    Among many hundreds of points, `length_m` between far ones may be somewhat too long.
    """

    def __init__(self, airspace: Airspace, points_m: Floats, sources: int | None = None) -> None:
        self._airspace = airspace
        self._count = len(points_m)
        self._nodes_m = points_m
        self._previous: np.ndarray | None = None
        sources = sources or len(points_m)
        if airspace.holds_all_legs_between(points_m):
            self.length_m: Floats = cdist(points_m[:sources], points_m)
            return
        self._nodes_m, pairs = _candidate_edges(airspace, points_m)
        from_m, to_m = self._nodes_m[pairs[:, 0]], self._nodes_m[pairs[:, 1]]
        # The micrometre keeps an edge between equal points, and prefers fewer corners on a tie.
        lengths_m = np.hypot(*(to_m - from_m).T) + 1e-6
        clear = airspace.holds_legs(from_m, to_m) | (lengths_m < 2e-6)
        graph = sparse.csr_array(
            (lengths_m[clear], pairs[clear].T.astype(np.int32)), shape=(len(self._nodes_m),) * 2
        )
        self._graph = graph.maximum(graph.T)
        self._is_rough = sources == self._count > _MOST_FOR_ALL_PAIRS
        if self._is_rough:
            self.length_m, self._previous = self._near_or_by_hubs(points_m)
        else:
            self.length_m, self._previous = self._from(np.arange(sources))

    def _from(self, sources: np.ndarray, within_m: float = np.inf) -> tuple[Floats, np.ndarray]:
        length_m, previous = dijkstra(
            self._graph, indices=sources, return_predecessors=True, limit=within_m
        )
        return length_m[:, : self._count].copy(), previous

    def _near_or_by_hubs(self, points_m: Floats) -> tuple[Floats, np.ndarray]:
        """Paths between near points. Far ones seldom follow each other, so a bound will do."""
        spans_m = KDTree(points_m).query(points_m, [_NEAREST])[0]
        length_m, previous = self._from(np.arange(self._count), 2 * float(np.median(spans_m)))
        hubs: list[int] = []
        to_hub_m = np.full(self._count, np.inf)
        # The first two points end every tour. Each later hub is the point farthest from any.
        while len(hubs) < _HUBS:
            hubs.append(hub := len(hubs) if len(hubs) < 2 else int(to_hub_m.argmax()))
            length_m[hub], previous[hub] = self._from(np.array([hub]))
            to_hub_m = np.minimum(to_hub_m, length_m[hub])
        own = np.array(hubs)[length_m[hubs].argmin(axis=0)]
        length_m = np.minimum(length_m, length_m[own] + to_hub_m[:, None], out=length_m)
        return np.minimum(length_m, length_m.T), previous

    def seconds(self, motion: Motion) -> Floats:
        """The time of each path in level flight. `path` may save a corner, and so some of it."""
        if self._previous is None:
            return leg_s(self.length_m, 0.0, motion)
        if self._is_rough:
            has_way = np.isfinite(self.length_m)
            return np.where(
                has_way, leg_s(np.where(has_way, self.length_m, 0), 0.0, motion), np.inf
            )
        seconds = np.empty_like(self.length_m)
        for source, previous in enumerate(self._previous):
            back = np.where(previous < 0, np.arange(len(previous)), previous)
            total_s = leg_s(np.hypot(*(self._nodes_m - self._nodes_m[back]).T), 0.0, motion)
            while (back[back] != back).any():  # each round doubles the stretch that is summed
                total_s, back = total_s + total_s[back], back[back]
            seconds[source] = total_s[: self._count]
        return np.where(np.isfinite(self.length_m), seconds, np.inf)

    def path(self, source: int, target: int) -> Floats:
        """The corners of the shortest path, with both ends. Raises ValueError if there is none."""
        if self._previous is None:
            return self._nodes_m[[source, target]]
        if self._is_rough and source != target and self._previous[source, target] < 0:
            if self._previous[target, source] >= 0:
                return self.path(target, source)[::-1]
            self._previous[source] = self._from(np.array([source]))[1]
        nodes = [target]
        while nodes[-1] != source:
            nodes.append(self._previous[source, nodes[-1]])
            if nodes[-1] < 0:
                raise ValueError(f"There is no way from point {source} to point {target}.")
        path_m = self._nodes_m[nodes[::-1] if source != target else [source, target]]
        return _with_corners_merged(self._airspace, _pulled_taut(self._airspace, path_m))


def length_m(path_m: Floats) -> float:
    return float(np.hypot(*np.diff(path_m, axis=0).T).sum())


def _candidate_edges(airspace: Airspace, points_m: Floats) -> tuple[Floats, np.ndarray]:
    """The graph's nodes, points first, and the pairs of them that are worth a visibility test."""
    corners_m, before_m, after_m = airspace.corners_m
    nodes_m = np.concatenate([points_m, corners_m])
    is_small = len(nodes_m) <= _MOST_FOR_ALL_PAIRS
    if is_small:
        pairs = np.column_stack(np.triu_indices(len(nodes_m), 1))
    else:
        pairs = np.concatenate([_near_pairs(nodes_m), _near_pairs(points_m)])

    # A shortest path only grazes a corner: both of the corner's edges lie on one side of it.
    for end in (0, 1):
        corner = pairs[:, end] - len(points_m)
        at = np.flatnonzero(corner >= 0)
        at_m = corners_m[corner[at]]
        toward_m = nodes_m[pairs[at, 1 - end]] - at_m
        sides = [cross(toward_m, beside_m[corner[at]] - at_m) for beside_m in (before_m, after_m)]
        slack = 0.01 * np.hypot(*toward_m.T)  # a point may lie a hair outside the airspace
        cuts_in = (sides[0] * sides[1] < 0) & (np.abs(sides).min(axis=0) > slack)
        pairs = np.delete(pairs, at[cuts_in], axis=0)
    if is_small:
        return nodes_m, pairs

    # Near neighbours alone could leave gaps. A triangulation joins all that can be joined.
    triangles = airspace.triangles
    vertices_m = shapely.get_coordinates(triangles.geometries).reshape(-1, 4, 2)[:, :3]
    nodes_m = np.concatenate([nodes_m, np.unique(vertices_m.reshape(-1, 2), axis=0)])
    first_vertex = len(points_m) + len(corners_m)
    tree = KDTree(nodes_m[first_vertex:])
    vertex = tree.query(vertices_m)[1] + first_vertex
    point, triangle = triangles.query_nearest(shapely.points(points_m), all_matches=False)
    joins = [
        pairs,
        np.column_stack([vertex.ravel(), np.roll(vertex, 1, axis=1).ravel()]),
        np.column_stack([np.repeat(point, 3), vertex[triangle].ravel()]),
        np.column_stack(
            [np.arange(len(points_m), first_vertex), tree.query(corners_m)[1] + first_vertex]
        ),
        np.column_stack([np.zeros(len(points_m) - 1, int), np.arange(1, len(points_m))]),
    ]
    one, other = np.concatenate(joins).astype(np.int64).T
    names = np.sort(np.minimum(one, other) * len(nodes_m) + np.maximum(one, other))
    return nodes_m, np.column_stack(np.divmod(names[np.diff(names, prepend=-1) > 0], len(nodes_m)))


def _near_pairs(nodes_m: Floats) -> np.ndarray:
    count = min(_NEAREST, len(nodes_m) - 1)
    near = KDTree(nodes_m).query(nodes_m, range(2, count + 2))[1]
    return np.column_stack([np.repeat(np.arange(len(nodes_m)), count), near.ravel()])


def _pulled_taut(airspace: Airspace, path_m: Floats) -> Floats:
    kept = [0]
    while kept[-1] < len(path_m) - 2:
        in_sight = np.flatnonzero(airspace.holds_legs(path_m[kept[-1]], path_m[kept[-1] + 1 :]))
        kept.append(kept[-1] + 1 + in_sight.max(initial=0))
    return path_m[sorted({*kept, len(path_m) - 1})]


def _with_corners_merged(airspace: Airspace, path_m: Floats) -> Floats:
    """Replace two corners by the point where the legs before and after them meet."""
    while len(path_m) > 3:
        merges = []
        for index in range(len(path_m) - 3):
            a_m, b_m, c_m, d_m = path_m[index : index + 4]
            turn = cross(b_m - a_m, d_m - c_m)
            if abs(turn) > 1e-9:
                meet_m = a_m + (b_m - a_m) * cross(c_m - a_m, d_m - c_m) / turn
                detour_m = np.array([a_m, meet_m, d_m])
                extra_m = length_m(detour_m) - length_m(path_m[index : index + 4])
                if extra_m < _CORNER_WORTH_M and all(
                    airspace.holds_legs(*ends_m)[0] for ends_m in pairwise(detour_m)
                ):
                    merges.append((extra_m, index, meet_m))
        if not merges:
            break
        _, index, meet_m = min(merges, key=lambda merge: merge[:2])
        path_m = np.concatenate([path_m[: index + 1], [meet_m], path_m[index + 3 :]])
    return path_m
