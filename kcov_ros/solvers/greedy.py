"""The paper's greedy baseline: add what serves most short targets, then drop what is spare."""

import numpy as np
from numpy.typing import ArrayLike

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Flags, Incidence, Indices, Instance, Ints
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers.contract import Solution


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    return Solution(prune(instance, first_cover(instance, start)))


def first_cover(instance: Instance, start: Indices | None = None) -> Indices:
    """The cover that a search begins from: the caller's, or else the greedy one."""
    return prune(instance, repair(instance, [])) if start is None else start


def repair(instance: Instance, selected: ArrayLike) -> Indices:
    """`selected`, and as many more as it takes to meet every demand that can be met."""
    chosen = instance.flags(selected)
    lack = (instance.demand - instance.depth(selected)).astype(np.int32)
    gain = ((lack > 0).astype(np.int32) @ instance.covers).astype(np.int32)
    _add_greedily(instance.incidence, chosen, lack, gain)
    return np.flatnonzero(chosen)


def prune(instance: Instance, selected: ArrayLike) -> Indices:
    """`selected` without those that no target needs. Those that hear fewest are tried first."""
    chosen = instance.flags(selected)
    columns = np.flatnonzero(chosen)
    sizes = np.diff(instance.incidence.column_start)[columns]
    surplus = (instance.depth(columns) - instance.demand).astype(np.int32)
    _drop_spare(instance.incidence, chosen, surplus, columns[np.argsort(sizes, kind="stable")])
    return np.flatnonzero(chosen)


@kernel
def _add_greedily(matrix: Incidence, chosen: Flags, lack: Ints, gain: Ints) -> None:
    # Gains only fall, so a sweep for each level picks by largest gain and then lowest index.
    level = len(lack)
    while level > 0:
        next_level = 0
        for column in range(len(chosen)):
            if chosen[column]:
                continue
            if gain[column] < level:
                if gain[column] > next_level:
                    next_level = gain[column]
                continue
            chosen[column] = True
            for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
                row = matrix.column_rows[i]
                lack[row] -= 1
                if lack[row] == 0:
                    for j in range(matrix.row_start[row], matrix.row_start[row + 1]):
                        gain[matrix.row_columns[j]] -= 1
        level = next_level


@kernel
def _drop_spare(matrix: Incidence, chosen: Flags, surplus: Ints, order: Indices) -> None:
    for column in order:
        entries = range(matrix.column_start[column], matrix.column_start[column + 1])
        for i in entries:
            if surplus[matrix.column_rows[i]] <= 0:
                break
        else:
            chosen[column] = False
            for i in entries:
                surplus[matrix.column_rows[i]] -= 1
