"""The slack QUBO as a sum of squares, for the paper's three solvers that minimise it.

Multiplied out it has a term for every pair of candidates that share a target, which on a fine
lattice is fifty times more to store and to add up.
"""

import numpy as np
from scipy import sparse

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.qubo import slack_bits


class SlackSquares:
    """count + penalty · |terms · bits - demand|², over the same bits as `slack_qubo`."""

    def __init__(self, instance: Instance, penalty: float) -> None:
        self.penalty, self._instance = penalty, instance
        bits = slack_bits(instance)
        target, place = np.nonzero(np.arange(bits.max()) < bits[:, None])
        slack = sparse.csr_array(
            (-(2.0**place), (target, np.arange(len(place)))), shape=(len(bits), len(place))
        )
        self.terms = sparse.hstack([instance.covers, slack], format="csc", dtype=np.float64)
        self.n_bits = int(self.terms.shape[1])

    def residuals(self, bits: np.ndarray) -> Floats:
        return (self.terms @ bits.T).T - self._instance.demand

    def energy(self, bits: np.ndarray) -> Floats:
        """The QUBO's value for one assignment, or for each row of several."""
        count = bits[..., : self._instance.n_candidates].sum(axis=-1)
        return count + self.penalty * np.square(self.residuals(bits)).sum(axis=-1)

    def selected(self, bits: np.ndarray) -> Indices:
        return np.flatnonzero(bits[: self._instance.n_candidates])
