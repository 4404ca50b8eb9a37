"""The cost Hamiltonian: a QUBO under x = (1 - Z) / 2."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.qubo import Qubo


@dataclass(frozen=True, eq=False)
class Ising:
    """offset + Σ fields[i] Z[i] + Σ couplings[t] Z[i] Z[j], where (i, j) = pairs[t] and i < j."""

    fields: Floats
    pairs: Indices
    couplings: Floats
    offset: float = 0.0

    @classmethod
    def from_qubo(cls, qubo: Qubo) -> "Ising":
        couplings = qubo.weights / 4
        touching = np.bincount(qubo.pairs.ravel(), np.repeat(couplings, 2), qubo.n_variables)
        offset = qubo.offset + qubo.linear.sum() / 2 + couplings.sum()
        return cls(-qubo.linear / 2 - touching, qubo.pairs, couplings, float(offset))

    @property
    def n_qubits(self) -> int:
        return len(self.fields)

    @property
    def deviation(self) -> float:
        """The standard deviation of the energy over all bit strings."""
        return float(np.sqrt(self.fields @ self.fields + self.couplings @ self.couplings))

    def scaled(self, factor: float) -> "Ising":
        return Ising(
            self.fields * factor, self.pairs, self.couplings * factor, self.offset * factor
        )

    def energy(self, bits: ArrayLike) -> Floats:
        """The energy of one measured bit string, or of each row of several. Bit 1 is Z = -1."""
        spins = 1.0 - 2.0 * np.asarray(bits, np.float64)
        products = spins[..., self.pairs[:, 0]] * spins[..., self.pairs[:, 1]]
        return self.offset + spins @ self.fields + products @ self.couplings
