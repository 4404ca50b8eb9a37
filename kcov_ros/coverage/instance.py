"""The set multicover problem that every solver is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats

Indices = NDArray[np.int64]
Ints = NDArray[np.int32]
Flags = NDArray[np.bool_]


class Incidence(NamedTuple):
    """An instance by rows and by columns, in the one form that compiled code takes."""

    row_start: Ints
    row_columns: Ints
    column_start: Ints
    column_rows: Ints
    demand: Ints


@dataclass(frozen=True, eq=False)
class Instance:
    """A set multicover instance: pick the fewest columns that give each row its demand.

    Columns are candidates and rows are targets. `covers` holds int32 ones, with sorted indices.
    Positions are absent for a site's own radio map, so a solver may use them but must not need
    them.
    """

    covers: sparse.csr_array
    demand: Indices
    candidates_m: Floats | None = None
    targets_m: Floats | None = None

    @classmethod
    def from_lists(
        cls,
        covers: list[list[int]],
        k: ArrayLike,
        n_candidates: int,
        candidates_m: Floats | None = None,
        targets_m: Floats | None = None,
    ) -> "Instance":
        """Build from a list, for each target, of the candidates that hear it."""
        starts = np.cumsum([0, *map(len, covers)])
        columns = np.fromiter((i for row in covers for i in row), np.int32, count=starts[-1])
        matrix = sparse.csr_array(
            (np.ones(len(columns), np.int32), columns, starts.astype(np.int32)),
            shape=(len(covers), n_candidates),
        )
        matrix.sum_duplicates()
        matrix.data[:] = 1
        demand = np.broadcast_to(np.asarray(k, np.int64), len(covers)).copy()
        return cls(matrix, demand, candidates_m, targets_m)

    @classmethod
    def from_points(
        cls, candidates_m: Floats, targets_m: Floats, radius_m: float, k: ArrayLike
    ) -> "Instance":
        """The paper's disc model: a candidate hears the targets within `radius_m`."""
        near = KDTree(candidates_m).query_ball_point(targets_m, radius_m)
        return cls.from_lists(list(near), k, len(candidates_m), candidates_m, targets_m)

    @property
    def n_targets(self) -> int:
        return int(self.covers.shape[0])

    @property
    def n_candidates(self) -> int:
        return int(self.covers.shape[1])

    @property
    def supply(self) -> Indices:
        """How many candidates hear each target."""
        return np.diff(self.covers.indptr).astype(np.int64)

    @cached_property
    def incidence(self) -> Incidence:
        rows = self.covers
        pattern = (np.ones(rows.nnz, np.bool_), rows.indices, rows.indptr)
        columns = sparse.csr_array(pattern, shape=rows.shape).tocsc()
        arrays = (rows.indptr, rows.indices, columns.indptr, columns.indices, self.demand)
        return Incidence(*(np.require(array, np.int32, ("C", "W")) for array in arrays))

    def flags(self, selected: ArrayLike) -> Flags:
        """For each candidate, whether it is among the `selected`."""
        chosen = np.zeros(self.n_candidates, np.bool_)
        chosen[np.asarray(selected, np.int64)] = True
        return chosen

    def depth(self, selected: ArrayLike) -> Indices:
        """How many distinct ones of the `selected` candidates hear each target."""
        return np.asarray(self.covers @ self.flags(selected).astype(np.int32), np.int64)

    def is_cover(self, selected: ArrayLike) -> bool:
        return bool(np.all(self.depth(selected) >= self.demand))
