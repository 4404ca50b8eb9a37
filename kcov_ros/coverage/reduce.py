"""Smaller instances with the same optimum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Flags, Indices, Instance, Ints
from kcov_ros.progress import Monitor

_PIVOTS_PER_CALL = 2000  # so that a deadline or a cancel is seen soon
_WORTH_ANOTHER_ROUND = 0.97  # shares of what is left
_WORTH_A_COPY = 0.8
_LARGE_ENTRIES = 5e6


@dataclass(frozen=True, eq=False)
class Reduced:
    """A reduced instance, after the `forced` candidates were taken.

    Its candidate `i` is the original's `columns[i]`.
    """

    instance: Instance
    columns: Indices
    forced: Indices

    def project(self, selected: Indices) -> Indices:
        """A selection of the original instance, in the reduced instance's numbers."""
        return np.flatnonzero(np.isin(self.columns, selected))

    def lift(self, selected: Indices) -> Indices:
        """A cover of the original instance, from one of the reduced instance."""
        return np.union1d(self.forced, self.columns[selected])


def drop_dominated_targets(instance: Instance, monitor: Monitor | None = None) -> Instance:
    """The instance without the targets that are covered whenever some other one is."""
    rows = _undominated_rows(instance, monitor or Monitor())
    return restrict(instance, rows, np.arange(instance.n_candidates))


def reduce(instance: Instance, monitor: Monitor, keep: ArrayLike = ()) -> Reduced:
    """Take forced candidates and drop dominated rows and columns, while that shrinks it.

    None of `keep` is dropped, so a cover given there is still one afterwards.
    """
    columns = np.arange(instance.n_candidates)
    forced = np.empty(0, np.int64)
    while not monitor.expired():
        size = instance.covers.nnz
        tight = np.flatnonzero(instance.supply == instance.demand)
        taken = np.unique(instance.covers[tight].indices).astype(np.int64)
        forced = np.union1d(forced, columns[taken])
        demand = instance.demand - instance.depth(taken)
        free = np.flatnonzero(~instance.flags(taken))
        instance = restrict(instance, np.flatnonzero(demand > 0), free, demand)
        instance = drop_dominated_targets(instance, monitor)
        protected = np.flatnonzero(np.isin(columns[free], keep))
        kept = np.union1d(_undominated_columns(instance, monitor), protected)
        columns = columns[free]
        if instance.covers.nnz > _LARGE_ENTRIES and len(kept) > _WORTH_A_COPY * len(columns):
            break
        instance, columns = restrict(instance, np.arange(instance.n_targets), kept), columns[kept]
        if instance.covers.nnz >= _WORTH_ANOTHER_ROUND * size:
            break
    return Reduced(instance, columns, forced)


def restrict(
    instance: Instance, rows: Indices, columns: Indices, demand: Indices | None = None
) -> Instance:
    """The sub-instance of these sorted rows and columns. `demand` replaces the original's."""
    all_rows, all_columns = len(rows) == instance.n_targets, len(columns) == instance.n_candidates
    if all_rows and all_columns and (demand is None or np.array_equal(demand, instance.demand)):
        return instance
    covers = instance.covers if all_rows else instance.covers[rows]
    return Instance(
        sparse.csr_array(covers if all_columns else covers[:, columns]),
        (instance.demand if demand is None else demand)[rows],
        None if instance.candidates_m is None else instance.candidates_m[columns],
        None if instance.targets_m is None else instance.targets_m[rows],
    )


def _undominated_rows(instance: Instance, monitor: Monitor) -> Indices:
    matrix = instance.incidence
    return _survivors(*matrix, matrix.demand > 0, True, monitor)


def _undominated_columns(instance: Instance, monitor: Monitor) -> Indices:
    """The candidates worth keeping.

    One can go if enough others, as many as the highest demand, each hear all that it hears.
    """
    matrix = instance.incidence
    need = np.full(instance.n_candidates, matrix.demand.max(initial=0), np.int32)
    useful = np.diff(matrix.column_start) > 0
    return _survivors(*matrix[2:4], *matrix[:2], need, useful, False, monitor)


def _survivors(
    set_start: Ints,
    items: Ints,
    item_start: Ints,
    sets: Ints,
    need: Ints,
    alive: Flags,
    drop_supersets: bool,
    monitor: Monitor,
) -> Indices:
    n_items = len(item_start) - 1
    bits = np.uint64(1) << np.random.default_rng(0).integers(0, 64, n_items, np.uint64)
    signatures = np.zeros(len(alive), np.uint64)
    pivots = np.full(len(alive), -1, np.int32)
    _sign(set_start, items, item_start, bits, signatures, pivots)
    scratch = np.empty(np.diff(item_start).max(initial=0), np.uint64)
    for first in range(0, n_items, _PIVOTS_PER_CALL):
        if monitor.expired():
            break
        monitor.report()
        last = min(first + _PIVOTS_PER_CALL, n_items)
        arrays = (set_start, items, item_start, sets, need, alive, signatures, pivots, scratch)
        _drop_nested(*arrays, first, last, drop_supersets)
    return np.flatnonzero(alive)


@kernel
def _sign(
    set_start: Ints,
    items: Ints,
    item_start: Ints,
    bits: np.ndarray,
    signatures: np.ndarray,
    pivots: Ints,
) -> None:
    """Give each set a Bloom filter of its items, and its rarest item as a pivot."""
    for one in range(len(pivots)):
        rarest = len(pivots) + 1
        for i in range(set_start[one], set_start[one + 1]):
            item = items[i]
            signatures[one] |= bits[item]
            if item_start[item + 1] - item_start[item] < rarest:
                rarest = item_start[item + 1] - item_start[item]
                pivots[one] = item


@kernel
def _drop_nested(
    set_start: Ints,
    items: Ints,
    item_start: Ints,
    sets: Ints,
    need: Ints,
    alive: Flags,
    signatures: np.ndarray,
    pivots: Ints,
    missing: np.ndarray,
    first: int,
    last: int,
    drop_supersets: bool,
) -> None:
    """Drop dominated sets: supersets with no higher need, or sets with `need` supersets."""
    for pivot in range(first, last):
        sharing = sets[item_start[pivot] : item_start[pivot + 1]]
        for i in range(len(sharing)):
            missing[i] = ~signatures[sharing[i]]
        for small in sharing:
            if pivots[small] != pivot or not alive[small]:
                continue
            signature, supersets = signatures[small], 0
            for i in range(len(sharing)):
                if signature & missing[i]:
                    continue
                large = sharing[i]
                if large == small or not alive[large]:
                    continue
                a, a_end = set_start[small], set_start[small + 1]
                b, b_end = set_start[large], set_start[large + 1]
                while a < a_end and a_end - a <= b_end - b and items[b] <= items[a]:
                    a += items[a] == items[b]
                    b += 1
                if a < a_end:
                    continue
                supersets += 1
                if drop_supersets:
                    alive[large] = need[large] > need[small]
                elif supersets >= need[small]:
                    alive[small] = False
                    break
