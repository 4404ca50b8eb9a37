"""QAOA circuits that fit a line of qubits as they are, so that no compiler has to route them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.circuit import QaoaCircuit


@dataclass(frozen=True, eq=False)
class LineCircuit(QaoaCircuit):
    """A QAOA circuit in which coupling i joins qubits i and i + 1, and there are no others."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.array_equal(self.ising.pairs, neighbours(self.n_qubits)):
            raise ValueError("A line couples each qubit to the next, and to no other.")


def neighbours(qubits: int) -> Indices:
    return np.arange(qubits - 1)[:, None] + np.arange(2)


def best_order(worth: Floats) -> Indices:
    """An order in which neighbours have a large sum of the symmetric `worth`.

    It begins as a chain of best partners. Then pairs are exchanged and stretches reversed.
    """
    chain = [int(worth.sum(axis=1).argmin())]
    while len(chain) < len(worth):
        chain.append(max(set(range(len(worth))) - set(chain), key=worth[chain[-1]].__getitem__))
    order, changes = np.array(chain), _reorderings(len(worth))
    while True:
        orders = order[changes]
        best = worth[orders[:, :-1], orders[:, 1:]].sum(axis=1).round(9).argmax()
        if not best:
            return order
        order = orders[best]


@cache
def _reorderings(qubits: int) -> Indices:
    """Permutations of the places. The first changes nothing."""
    same = np.arange(qubits)
    found = [same]
    for low, high in zip(*np.triu_indices(qubits, 1), strict=True):
        exchanged, turned = same.copy(), same.copy()
        exchanged[[low, high]] = high, low
        turned[low : high + 1] = same[low : high + 1][::-1]
        found += [exchanged, turned]
    return np.array(found)
