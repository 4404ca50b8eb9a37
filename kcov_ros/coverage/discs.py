"""The ground that hover points hear, as discs in a spatial index."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.spatial import KDTree

from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

_PAIRS_PER_BATCH = 500_000  # bounds the memory of a query


@dataclass(frozen=True, eq=False)
class Discs:
    """The circles of ground that hovers hear. Their radii differ only over terrain."""

    centres_m: Floats
    radii_m: Floats

    @classmethod
    def of(cls, centres_m: ArrayLike, radii_m: ArrayLike) -> "Discs":
        centres = np.asarray(centres_m, float).reshape(-1, 2)
        return cls(centres, np.broadcast_to(np.asarray(radii_m, float), len(centres)))

    def __len__(self) -> int:
        return len(self.centres_m)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> "Discs":
        return Discs(self.centres_m[chosen], self.radii_m[chosen])

    def __add__(self, other: "Discs") -> "Discs":
        return Discs(
            np.concatenate([self.centres_m, other.centres_m]),
            np.concatenate([self.radii_m, other.radii_m]),
        )

    def grown(self, by_m: float) -> "Discs":
        return Discs(self.centres_m, self.radii_m + by_m)

    @property
    def largest_m(self) -> float:
        return float(self.radii_m.max(initial=0.0))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_m)

    def pairs(self, points_m: Floats, slack_m: float = 0.0) -> Iterator[tuple[Indices, Indices]]:
        """Batches of (point, disc) where the point is within `slack_m` of the disc.

        All the pairs of one point are in one batch, and batches follow the points' order.
        """
        reach_m = self.largest_m + slack_m
        if not len(points_m) or not len(self) or reach_m < 0:
            return
        probes_m = points_m[:: 1 + len(points_m) // 64]
        densest = self._tree.query_ball_point(probes_m, reach_m, return_length=True).max()
        batch = max(1, _PAIRS_PER_BATCH // max(8, densest))
        for first in range(0, len(points_m), batch):
            tree = KDTree(points_m[first : first + batch], balanced_tree=False)
            found = tree.sparse_distance_matrix(self._tree, reach_m, output_type="ndarray")
            heard = found["v"] <= self.radii_m[found["j"]] + slack_m
            yield found["i"][heard] + first, found["j"][heard]

    def depth(self, points_m: Floats, slack_m: float = 0.0) -> Indices:
        """How many discs hold each point."""
        depth = np.zeros(len(points_m), np.int64)
        for point, _ in self.pairs(points_m, slack_m):
            depth += np.bincount(point, minlength=len(points_m))
        return depth

    def over(self, points_m: Floats, slack_m: float = 0.0) -> sparse.csr_array:
        """A sparse matrix with a row for each point, and ones at the discs that hold it."""
        from kcov_ros.coverage.bands import holders  # it needs numba, which the vehicle lacks

        return holders(self, points_m, slack_m)
