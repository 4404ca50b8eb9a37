"""Lower bounds on the number of waypoints, from the linear relaxation's dual."""

import math

import numpy as np
from numba import njit

from kcov_ros.coverage.instance import Incidence, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor

_ENTRIES_PER_CALL = 3e7
_ROUNDING = 1e-6


def lower_bound(instance: Instance, monitor: Monitor, iterations: int = 1000) -> int:
    """No cover is smaller than this. It is valid whenever it stops, and grows with the time."""
    relaxation = Relaxation(instance)
    relaxation.improve(iterations, monitor)
    return relaxation.bound


class Relaxation:
    """Preconditioned primal-dual steps (Pock and Chambolle, 2011) on the linear relaxation.

    Any prices y >= 0 prove the bound demand·y - Σ max(0, load - 1), where a candidate's load is
    the sum of the prices of its targets. So nothing rests on convergence.
    """

    def __init__(self, instance: Instance) -> None:
        self._matrix = matrix = instance.incidence
        self.shares = np.zeros(instance.n_candidates)
        self.prices = np.zeros(instance.n_targets)
        self.load = np.zeros(instance.n_candidates)
        self._depth = np.zeros(instance.n_targets)
        self._column_step = 1.0 / np.maximum(np.diff(matrix.column_start), 1)
        self._row_step = 1.0 / np.maximum(instance.supply, 1)
        self.value = float(matrix.demand.max(initial=0))

    @property
    def bound(self) -> int:
        return math.ceil(self.value - _ROUNDING)

    def improve(self, iterations: int, monitor: Monitor) -> None:
        batch = int(np.clip(_ENTRIES_PER_CALL / (len(self._matrix.row_columns) + 1), 1, 50))
        for _ in range(0, iterations, batch):
            if monitor.expired():
                break
            state = (self.shares, self.prices, self.load, self._depth)
            value = _iterate(self._matrix, *state, self._column_step, self._row_step, batch)
            self.value = max(self.value, value)


@njit(cache=True, nogil=True)
def _iterate(
    matrix: Incidence,
    shares: Floats,
    prices: Floats,
    load: Floats,
    depth: Floats,
    column_step: Floats,
    row_step: Floats,
    iterations: int,
) -> float:
    best = 0.0
    for _ in range(iterations):
        for row in range(len(depth)):
            depth[row] = 0.0
        for column in range(len(shares)):
            share = min(1.0, max(0.0, shares[column] + column_step[column] * (load[column] - 1)))
            ahead = 2 * share - shares[column]
            shares[column], load[column] = share, 0.0
            if ahead != 0:
                for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
                    depth[matrix.column_rows[i]] += ahead
        value = 0.0
        for row in range(len(prices)):
            price = max(0.0, prices[row] + row_step[row] * (matrix.demand[row] - depth[row]))
            prices[row] = price
            if price > 0:
                value += price * matrix.demand[row]
                for i in range(matrix.row_start[row], matrix.row_start[row + 1]):
                    load[matrix.row_columns[i]] += price
        for column in range(len(shares)):
            value -= max(0.0, load[column] - 1)
        best = max(best, value)
    return best
