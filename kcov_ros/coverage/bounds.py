"""Lower bounds on the number of waypoints, from the linear relaxation's dual."""

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Incidence, Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor

TIME_SHARE = 0.1  # the most of a solver's time that its bound should take

_ENTRIES_PER_CALL = 5e7  # so that a deadline or a cancel is seen soon
_ROUNDING = 1e-6
_PRIMAL_WEIGHT = 10.0  # prices are far smaller than shares, so they take smaller steps
_SETTLED = 1e-3


def lower_bound(instance: Instance, monitor: Monitor) -> int:
    """A lower bound on the size of any cover. More time may make it tighter."""
    return int(component_bounds(instance, components(instance), monitor).sum())


def components(instance: Instance) -> Indices:
    """Each candidate's connected component, from 0. Candidates that share a target are linked."""
    roots = np.arange(instance.n_candidates)
    _link(instance.incidence, roots)
    return np.unique(roots, return_inverse=True)[1]


def component_bounds(
    instance: Instance, labels: Indices, monitor: Monitor, iterations: int = 2000
) -> Indices:
    """A bound for each component, by preconditioned primal-dual steps (Pock and Chambolle, 2011).

    Any prices y >= 0 prove the bound demand·y - Σ max(0, load - 1), where a candidate's load is
    the sum of the prices of its targets. So nothing rests on convergence.
    """
    matrix, count = instance.incidence, int(labels.max(initial=-1)) + 1
    heard = np.flatnonzero(instance.supply)
    row_labels = labels[matrix.row_columns[matrix.row_start[heard]]]
    values = np.zeros(count)
    np.maximum.at(values, row_labels, instance.demand[heard])
    sizes = np.maximum(np.diff(matrix.column_start), 1)
    # Start from even shares and prices, which on an open field are close to the answer.
    shares = np.full(instance.n_candidates, instance.demand.sum() / (instance.covers.nnz + 1))
    prices = instance.supply / np.maximum(instance.covers @ sizes, 1)
    load, depth = prices @ instance.covers, np.zeros(instance.n_targets)
    column_step = _PRIMAL_WEIGHT / sizes
    row_step = 1 / _PRIMAL_WEIGHT / np.maximum(instance.supply, 1)
    batch = int(np.clip(_ENTRIES_PER_CALL / (instance.covers.nnz + 1), 1, 50))
    for _ in range(0, iterations + 1, batch):
        earned = np.bincount(row_labels, (prices * instance.demand)[heard], count)
        scale = _best_scale(load, earned.sum())
        overload = np.bincount(labels, np.maximum(scale * load - 1, 0), count)
        values = np.maximum(values, scale * earned - overload)
        feasible = np.all(depth >= instance.demand - _SETTLED)
        settled = feasible and shares.sum() <= np.ceil(values - _ROUNDING).sum() + _SETTLED
        if settled or monitor.expired():
            break
        monitor.report()
        _iterate(matrix, shares, prices, load, depth, column_step, row_step, batch)
    return np.ceil(values - _ROUNDING).astype(np.int64)


def _best_scale(load: Floats, earned: float) -> float:
    """The factor on all dual prices that gives the highest bound."""
    heaviest = -np.sort(-load[load > 0])
    return 1 / heaviest[np.searchsorted(np.cumsum(heaviest)[:-1], earned)] if len(heaviest) else 1.0


@kernel
def _link(matrix: Incidence, roots: Indices) -> None:
    """Union-find in which a candidate always points to a lower one, or to itself."""
    for row in range(len(matrix.demand)):
        joined = -1
        for i in range(matrix.row_start[row], matrix.row_start[row + 1]):
            root = matrix.row_columns[i]
            while roots[root] != root:
                roots[root] = roots[roots[root]]
                root = roots[root]
            if joined < 0 or root < joined:
                joined, root = root, joined
            if root >= 0:
                roots[root] = joined
    for column in range(len(roots)):
        roots[column] = roots[roots[column]]


@kernel
def _iterate(
    matrix: Incidence,
    shares: Floats,
    prices: Floats,
    load: Floats,
    depth: Floats,
    column_step: Floats,
    row_step: Floats,
    iterations: int,
) -> None:
    for _ in range(iterations):
        for row in range(len(depth)):
            depth[row] = 0.0
        for column in range(len(shares)):
            share = min(1.0, max(0.0, shares[column] + column_step[column] * (load[column] - 1)))
            ahead = 2 * share - shares[column]
            shares[column], load[column] = share, 0.0
            if ahead != 0:
                first, end = matrix.column_start[column], matrix.column_start[column + 1]
                for row in matrix.column_rows[first:end]:
                    depth[np.uint32(row)] += ahead
        for row in range(len(prices)):
            price = max(0.0, prices[row] + row_step[row] * (matrix.demand[row] - depth[row]))
            prices[row] = price
            if price > 0:
                for column in matrix.row_columns[matrix.row_start[row] : matrix.row_start[row + 1]]:
                    load[np.uint32(column)] += price
