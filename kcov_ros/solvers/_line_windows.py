"""A window as a shallow circuit for a line of qubits. docs/method.md gives the formulas."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcov_ros.coverage.instance import Flags, Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.line import LineCircuit, best_order, neighbours

MOST_QUBITS = 12  # longer lines do not fit eight times between the poor qubits of a Heron
MOST_LAYERS = 3  # a fourth gains about what its gates lose


class Recipe(NamedTuple):
    """The constants of a line circuit, fitted by `benchmarks/device.py fit` on random towns."""

    # A dropped coupling becomes a field, with the other qubit's Z taken at these shares of its
    # present value and of its mean among strings of the allowed count.
    present_share: float = 0.11
    mean_share: float = 0.55
    present_pull: float = 0.13
    mean_pull: float = 0.07
    coupling_gain: float = 1.54
    first_gamma: float = 0.74
    last_gamma: float = 3.15
    first_beta: float = -0.88
    last_beta: float = -0.08


@dataclass(frozen=True, eq=False)
class LineWindow:
    """A window with its qubits in a line's order. Qubit q decides on `columns[q]`."""

    columns: Indices
    present: Flags
    allowed: int  # ones in a sample
    fields: Floats
    couplings: Floats  # all of them, as a symmetric matrix

    @classmethod
    def of(cls, ising: Ising, columns: Indices, freed: int, allowed: int) -> "LineWindow":
        """Order a window so that strong couplings are neighbours. `freed` are its waypoints."""
        couplings = np.zeros((ising.n_qubits,) * 2)
        couplings[tuple(ising.pairs.T)] = ising.couplings
        couplings += couplings.T
        order = best_order(couplings**2)
        return cls(
            columns[order], order < freed, allowed, ising.fields[order], couplings[order][:, order]
        )

    def circuit(self, layers: int, recipe: Recipe) -> LineCircuit:
        qubits = len(self.columns)
        present, mean = 1 - 2.0 * self.present, 1 - 2 * self.allowed / qubits
        dropped = np.triu(self.couplings, 2) + np.tril(self.couplings, -2)
        fields = self.fields - recipe.present_pull * present - recipe.mean_pull * mean
        fields += dropped @ (recipe.present_share * present + recipe.mean_share * mean)
        kept = recipe.coupling_gain * np.diagonal(self.couplings, 1)
        ising, progress = (
            Ising(fields, neighbours(qubits), kept),
            (np.arange(layers) + 0.5) / layers,
        )
        return LineCircuit(
            ising.scaled(1 / (ising.deviation or 1)),
            np.interp(progress, (0, 1), (recipe.first_gamma, recipe.last_gamma)),
            np.interp(progress, (0, 1), (recipe.first_beta, recipe.last_beta)),
        )
