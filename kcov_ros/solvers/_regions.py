"""A cover that is improved one region at a time, while the rest of it stays fixed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kcov_ros.coverage.bounds import TIME_SHARE, component_bounds, components
from kcov_ros.coverage.instance import Flags, Indices, Instance
from kcov_ros.coverage.reduce import drop_dominated_targets, reduce
from kcov_ros.progress import Monitor
from kcov_ros.solvers._record import Record
from kcov_ros.solvers.greedy import first_cover

_REDUCE_SHARE = 0.2  # of the time, at most


@dataclass(frozen=True, eq=False)
class CoverRegion:
    """A subproblem: some candidates, the demand left to them, and their present cover."""

    instance: Instance
    columns: Indices  # its candidate `i` is the patchwork's candidate `columns[i]`
    cover: Indices
    bound: int
    visits: int  # how often its centre was in a region before
    is_component: bool  # if so, nothing outside bears on it
    rest: Flags  # what was chosen outside when it was cut


Region = CoverRegion  # its name in release 0.1


class Patchwork:
    """A cover of the reduced instance, from which regions are cut and pasted back improved.

    It starts from the greedy cover, with a bound for each component. Regions grow through shared
    targets, so they need no positions. `record` follows every change.
    """

    def __init__(
        self, instance: Instance, monitor: Monitor, start: Indices | None, rng: np.random.Generator
    ) -> None:
        self.record = Record(monitor)
        self.record.offer(first_cover(instance, start))
        self.record.should_stop(0)
        self._rng = rng
        allowed_s = monitor.remaining_s()
        self._reduced = reduce(
            instance, monitor.within(_REDUCE_SHARE * allowed_s), self.record.best
        )
        self.instance = instance = self._reduced.instance
        self._chosen = instance.flags(self._reduced.project(self.record.best))
        self._visits = np.zeros(instance.n_candidates, np.int64)
        self._labels = components(instance)
        self._bounds = component_bounds(
            instance, self._labels, monitor.within(TIME_SHARE * allowed_s)
        )
        self.record.prove(len(self._reduced.forced) + int(self._bounds.sum()))
        matrix = instance.incidence
        self._by_column = sparse.csr_array(
            (instance.covers.data, matrix.column_rows, matrix.column_start),
            shape=instance.covers.shape[::-1],
        )

    @property
    def waypoints(self) -> Indices:
        """The chosen candidates of the reduced instance."""
        return np.flatnonzero(self._chosen)

    @property
    def open_waypoints(self) -> Indices:
        """The chosen candidates of the components that have not met their bound."""
        cover = self.waypoints
        counts = np.bincount(self._labels[cover], minlength=len(self._bounds))
        return cover[(counts > self._bounds)[self._labels[cover]]]

    @property
    def sweeps(self) -> int:
        """The fewest times that any open waypoint has been in a region."""
        return int(self._visits[self.open_waypoints].min())

    def cut(self, waypoints: int) -> CoverRegion:
        """A region of at most this many waypoints, round one of those freed least often."""
        seeds = self.open_waypoints
        seed = seeds[np.argmin(self._visits[seeds] + self._rng.random(len(seeds)))]
        region = self.cut_at(seed, waypoints)
        self._visits[region.columns] += 1
        return region

    def cut_at(self, seed: int, waypoints: int) -> CoverRegion:
        free = self._labels == self._labels[seed]
        is_component = np.count_nonzero(free & self._chosen) <= waypoints
        if not is_component:
            free = self._grow(seed, waypoints)
        columns, rest = np.flatnonzero(free), self._chosen & ~free
        piece = self.instance if free.all() else self._piece(columns, rest)
        bound = self._bounds[self._labels[seed]] if is_component else piece.demand.max(initial=0)
        cover, visits = np.flatnonzero(self._chosen[columns]), int(self._visits[seed])
        return CoverRegion(piece, columns, cover, int(bound), visits, bool(is_component), rest)

    def paste(self, region: CoverRegion, cover: Indices) -> None:
        """Adopt a new cover of a region, unless that would make the whole larger.

        If the cover outside has changed so that the two no longer fit, the old outside is restored.
        """
        chosen = self._chosen.copy()
        chosen[region.columns] = False
        gone = np.flatnonzero(region.rest & ~chosen)
        chosen[region.columns[cover]] = True
        if len(gone) and not self._serves(chosen, self._rows_of(gone)):
            chosen = region.rest.copy()
            chosen[region.columns[cover]] = True
        if chosen.sum() <= self._chosen.sum():
            self._chosen = chosen
            self.record.offer(self._reduced.lift(np.flatnonzero(chosen)))

    def prove(self, region: CoverRegion, bound: int) -> None:
        """Take a lower bound for a region. Only a component's says anything about the whole."""
        if region.is_component:
            label = self._labels[region.columns[0]]
            self._bounds[label] = max(self._bounds[label], bound)
            self.record.prove(len(self._reduced.forced) + int(self._bounds.sum()))

    def _serves(self, chosen: Flags, rows: Indices) -> bool:
        depth = self.instance.covers[rows] @ chosen.astype(np.int32)
        return bool(np.all(depth >= self.instance.demand[rows]))

    def _piece(self, columns: Indices, rest: Flags) -> Instance:
        rows = self._rows_of(columns)
        covers = self.instance.covers[rows]
        demand = self.instance.demand[rows] - covers @ rest.astype(np.int32)
        still_open = np.flatnonzero(demand > 0)
        return drop_dominated_targets(Instance(covers[still_open][:, columns], demand[still_open]))

    def _grow(self, seed: int, waypoints: int) -> Flags:
        """A mask of the candidates round `seed`, grown ring by ring to hold `waypoints`."""
        free = np.zeros_like(self._chosen)
        reached = np.zeros(self.instance.n_targets, np.bool_)
        ring = np.array([seed])
        while True:
            count = np.cumsum(self._chosen[ring])
            free[ring[count <= waypoints]] = True
            waypoints -= count[-1]
            if waypoints <= 0:
                return free
            rows = self._rows_of(ring)
            rows = rows[~reached[rows]]
            reached[rows] = True
            shared = np.bincount(self.instance.covers[rows].indices, minlength=len(free))
            ring = np.flatnonzero((shared > 0) & ~free)
            ring = ring[np.argsort(-shared[ring], kind="stable")]

    def _rows_of(self, columns: Indices) -> Indices:
        touched = np.zeros(self.instance.n_targets, np.bool_)
        touched[self._by_column[columns].indices] = True
        return np.flatnonzero(touched)
