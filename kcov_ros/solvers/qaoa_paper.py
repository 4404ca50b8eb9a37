"""The paper's QAOA: one circuit for the whole slack QUBO, tuned angles, and the best shot."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits, SamplingStoppedError
from kcov_ros.quantum.backends.registry import open_backend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_bits, slack_qubo
from kcov_ros.quantum.resources import require_expandable
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import ilp
from kcov_ros.solvers._slack import SlackSquares
from kcov_ros.solvers.contract import Solution

_OPTIMUM_S = 5.0  # to find the optimum that P_opt is counted against
_SPSA_GAIN = 0.2  # radians for a slope of one standard deviation of the energy per radian
_SPSA_PERTURBATION = 0.1


class _BudgetSpentError(Exception):
    pass


class _Search:
    """Runs the circuit at given angles (the gammas, then the betas), and keeps the best."""

    def __init__(
        self, instance: Instance, backend: Backend, settings: SolverSettings, monitor: Monitor
    ) -> None:
        self._backend, self._settings, self._monitor = backend, settings, monitor
        self.qubo = SlackSquares(instance, settings.penalty or instance.n_candidates + 1.0)
        self.ising = Ising.from_qubo(slack_qubo(instance, self.qubo.penalty))
        self.rng = np.random.default_rng(settings.seed)
        self.history: list[float] = []
        # The paper gives no starting point. This is the default of Qiskit's QAOA.
        self.angles = self.rng.uniform(-2 * math.pi, 2 * math.pi, 2 * settings.paper_layers)
        self.shots: Bits | None = None  # those measured at `angles`

    def sample(self, *points: Floats) -> list[Bits]:
        if self._monitor.expired():
            raise SamplingStoppedError("time limit")
        circuits = [QaoaCircuit(self.ising, *angles.reshape(2, -1)) for angles in points]
        return self._backend.sample(circuits, self._settings.paper_shots, self.rng, self._monitor)

    def evaluate(self, *points: Floats) -> list[float]:
        """The mean energy, or its CVaR, at each point. `angles` follows the lowest so far."""
        budget = self._settings.paper_evaluations
        if len(self.history) + len(points) > budget:
            raise _BudgetSpentError
        for angles, shots in zip(points, self.sample(*points), strict=True):
            kept = math.ceil(self._settings.paper_cvar * len(shots))
            energy = float(np.sort(self.qubo.energy(shots))[:kept].mean())
            if energy < min(self.history, default=math.inf):
                self.angles, self.shots = angles.copy(), shots
            self.history.append(energy)
            done = len(self.history)
            self._monitor.report(fraction=done / (budget + 1), evaluations=done, energy=energy)
        return self.history[-len(points) :]


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    """Tune the angles, and return the final circuit's lowest-energy shot, even if no cover."""
    backend = open_backend(settings, monitor)
    qubits = instance.n_candidates + int(slack_bits(instance).sum())
    backend.check_width(qubits)
    require_expandable(instance)
    search = _Search(instance, backend, settings, monitor)
    tune = _spsa if settings.paper_optimizer == "spsa" else _cobyla
    try:
        angles, stopped = tune(search, settings)
        search.angles, search.shots = angles, search.sample(angles)[0]
    except SamplingStoppedError as error:
        stopped = str(error)
    details: dict[str, Any] = backend.details() | {
        "qubits": qubits,
        "penalty": search.qubo.penalty,
        "energy_history": search.history,
        "stopped": stopped,
    }
    if search.shots is None:
        note = f"No circuit ran on {backend.name} ({stopped}), so this is not a QAOA answer."
        details["notes"] = [*details.get("notes", []), note]
        return Solution(np.empty(0, np.int64), details=details)
    chosen = search.shots[:, : instance.n_candidates]
    lack = np.maximum(instance.demand - (instance.covers @ chosen.T).T, 0)
    if settings.paper_slack == "refit":  # the paper's Q_lambda, with the slack minimised out
        energies = chosen.sum(axis=1) + search.qubo.penalty * np.square(lack).sum(axis=1)
    else:
        energies = search.qubo.energy(search.shots)
    bound, is_proven = _optimum(instance, settings, monitor)
    covers = ~lack.any(axis=1)
    gammas, betas = np.split(search.angles, 2)
    details |= {
        "energy": float(energies.min()),
        "gammas": gammas.tolist(),
        "betas": betas.tolist(),
        "p_feas": float(covers.mean()),
        "p_opt": float(np.mean(covers & (chosen.sum(axis=1) == bound))) if is_proven else None,
    }
    selected = np.flatnonzero(chosen[energies.argmin()])
    return Solution(selected, bound, backend=backend.name, details=details)


def _cobyla(search: _Search, settings: SolverSettings) -> tuple[Floats, str]:
    # SciPy raises a budget below the size of its first simplex, so `evaluate` enforces ours.
    options = {"maxiter": settings.paper_evaluations + len(search.angles) + 2}
    try:
        minimize(lambda x: search.evaluate(x)[0], search.angles, method="COBYLA", options=options)
    except _BudgetSpentError:
        return search.angles, "evaluation budget"
    return search.angles, "converged"


def _spsa(search: _Search, _: SolverSettings) -> tuple[Floats, str]:
    """Tune by SPSA with fixed gains, as in the paper. A step's two evaluations share a job."""
    angles, deviation = search.angles, search.ising.deviation or 1.0
    # The energy turns faster with gamma than with beta, by about its own deviation.
    units = np.repeat([1 / deviation, 1.0], len(angles) // 2)
    with contextlib.suppress(_BudgetSpentError):
        while True:
            nudge = _SPSA_PERTURBATION * units * search.rng.choice([-1.0, 1.0], len(angles))
            above, below = search.evaluate(angles + nudge, angles - nudge)
            slope = (above - below) / (2 * _SPSA_PERTURBATION * deviation)
            angles = angles - _SPSA_GAIN * slope * nudge / _SPSA_PERTURBATION
    return angles, "evaluation budget"


def _optimum(instance: Instance, settings: SolverSettings, monitor: Monitor) -> tuple[int, bool]:
    """A lower bound, and whether it is the optimum. The ILP's cover is not used."""
    quiet = Monitor(is_cancelled=monitor.is_cancelled)
    exact = ilp.solve(
        instance, settings, quiet.within(min(_OPTIMUM_S, monitor.remaining_s())), None
    )
    return exact.lower_bound, len(exact.selected) == exact.lower_bound
