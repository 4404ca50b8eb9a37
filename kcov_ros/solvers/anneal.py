"""Simulated annealing on the slack QUBO, with the schedule of the paper's Appendix E."""

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.progress import Monitor
from kcov_ros.quantum.qubo import slack_assignment
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers._slack import SlackSquares
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.greedy import first_cover

_COOLING = 0.95
_FINAL_TEMPERATURE = 1e-3
_MAX_TEMPERATURES = 300
_MOVES_PER_BIT = 3


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    """Anneal, and return the lowest-energy state among the first and each temperature's last."""
    rng = np.random.default_rng(settings.seed)
    qubo = SlackSquares(instance, settings.penalty or 2.0 * instance.n_candidates)
    temperatures = qubo.penalty * _COOLING ** np.arange(_MAX_TEMPERATURES)
    temperatures = temperatures[temperatures >= _FINAL_TEMPERATURE]
    columns = qubo.terms.indptr.astype(np.int64), qubo.terms.indices.astype(np.int64)
    bits = rng.integers(0, 2, qubo.n_bits, np.uint8)
    if settings.anneal_start == "greedy":
        bits = slack_assignment(instance, first_cover(instance))
    residuals = qubo.residuals(bits)
    best, lowest = bits.copy(), float(qubo.energy(bits))
    moves, stopped = 0, "cold"
    for level, temperature in enumerate(temperatures, 1):
        if monitor.expired():
            stopped = "time limit"
            break
        flips = rng.integers(qubo.n_bits, size=_MOVES_PER_BIT * qubo.n_bits)
        allowances = rng.exponential(temperature, len(flips))  # Metropolis: P(rise ≤ this)
        costs = instance.n_candidates, qubo.penalty
        _try_flips(bits, residuals, flips, allowances, *costs, *columns, qubo.terms.data)
        moves += len(flips)
        if (energy := float(qubo.energy(bits))) < lowest:
            best, lowest = bits.copy(), energy
        monitor.report(fraction=level / len(temperatures), evaluations=moves, energy=energy)
    details = {"energy": lowest, "penalty": qubo.penalty, "moves": moves, "stopped": stopped}
    return Solution(qubo.selected(best), details=details)


@kernel
def _try_flips(
    bits: np.ndarray,
    residuals: np.ndarray,
    flips: np.ndarray,
    allowances: np.ndarray,
    n_candidates: int,
    penalty: float,
    starts: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
) -> None:
    for move in range(len(flips)):
        bit = flips[move]
        sign = -1.0 if bits[bit] else 1.0
        rise = sign if bit < n_candidates else 0.0
        for at in range(starts[bit], starts[bit + 1]):
            step = sign * weights[at]
            rise += penalty * step * (2 * residuals[rows[at]] + step)
        if rise <= allowances[move]:
            bits[bit] ^= 1
            for at in range(starts[bit], starts[bit + 1]):
                residuals[rows[at]] += sign * weights[at]
