"""Quadratic unconstrained binary optimisation, and the paper's exact form of multicover."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats


@dataclass(frozen=True, eq=False)
class Qubo:
    """offset + Σ linear[i] x[i] + Σ weights[t] x[i] x[j], where (i, j) = pairs[t] and i < j."""

    linear: Floats
    pairs: Indices
    weights: Floats
    offset: float = 0.0

    @property
    def n_variables(self) -> int:
        return len(self.linear)

    @property
    def n_terms(self) -> int:
        """Nonzero linear and quadratic terms, as the paper counts them."""
        return int(np.count_nonzero(self.linear) + np.count_nonzero(self.weights))

    def upper(self) -> sparse.csr_array:
        """The quadratic terms as a strictly upper triangular matrix."""
        return sparse.csr_array((self.weights, self.pairs.T), shape=(self.n_variables,) * 2)

    def energy(self, bits: ArrayLike) -> Floats:
        """The value of one assignment, or of each row of several."""
        x = np.asarray(bits, np.float64)
        return self.offset + x @ self.linear + np.sum((x @ self.upper()) * x, axis=-1)


def slack_bits(instance: Instance) -> Indices:
    """For each target, the bits that its largest surplus takes: ceil(log2(supply - demand + 1))."""
    return np.frexp(np.maximum(instance.supply - instance.demand, 0))[1].astype(np.int64)


def slack_qubo(instance: Instance, penalty: float | None = None) -> Qubo:
    """The paper's count + penalty · Σ (depth - demand - slack)², with binary slack.

    The candidates come first, then each target's slack bits from the lowest up. With a penalty
    above the number of candidates, as by default, the minimisers are exactly the optimal covers.
    """
    penalty = instance.n_candidates + 1.0 if penalty is None else penalty
    row_start, place = _slack_layout(instance)
    slack = sparse.csr_array(
        (-(2.0**place), np.arange(len(place)), row_start), shape=(instance.n_targets, len(place))
    )
    terms = sparse.hstack([instance.covers.astype(np.float64), slack], format="csr")
    gram = (terms.T.tocsr() @ terms).tocoo()
    demand = instance.demand.astype(np.float64)
    linear = penalty * (gram.diagonal() - 2 * (demand @ terms))
    linear[: instance.n_candidates] += 1
    above = gram.row < gram.col
    pairs = np.column_stack([gram.row[above], gram.col[above]]).astype(np.int64)
    return Qubo(linear, pairs, 2 * penalty * gram.data[above], float(penalty * demand @ demand))


def slack_assignment(instance: Instance, selected: ArrayLike) -> np.ndarray:
    """The bits of `slack_qubo` that choose `selected`, with the slack that suits them best."""
    row_start, place = _slack_layout(instance)
    surplus = np.maximum(instance.depth(selected) - instance.demand, 0)
    slack = (np.repeat(surplus, np.diff(row_start)) >> place) & 1
    return np.concatenate([instance.flags(selected), slack]).astype(np.uint8)


def _slack_layout(instance: Instance) -> tuple[Indices, Indices]:
    """Where each target's slack bits start, and each bit's place value as a power of two."""
    bits = slack_bits(instance)
    row_start = np.concatenate([[0], np.cumsum(bits)])
    return row_start, np.arange(row_start[-1]) - np.repeat(row_start[:-1], bits)
