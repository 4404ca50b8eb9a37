"""The inputs of a benchmark suite, and the paper's protocol of repeated seeded runs."""

import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kcov_ros.coverage.instance import Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.experiments.localization_manifest import SurveyedLog
from kcov_ros.experiments.stand_ins import outline_scenario
from kcov_ros.experiments.tables import per_cent
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.site import Site
from kcov_ros.planning.problem import lattice_instance, spacing_m
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.registry import open_backend
from kcov_ros.quantum.qubo import slack_bits
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.registry import solve_raw

_MAX_SIMULATED_QUBITS = 28  # wider ones might fit in memory, but would take hours
QAOA_METHODS: dict[str, dict[str, Any]] = {
    "qaoa-paper": {"solver": "qaoa-paper"},
    "qaoa-paper, measured slack": {"solver": "qaoa-paper", "paper_slack": "measured"},
    "qaoa": {"solver": "qaoa"},
}


@dataclass(frozen=True)
class Trials:
    instance: Instance
    solutions: list[Solution]
    cpu_s: float  # of one run

    @property
    def covers(self) -> list[Solution]:
        return [s for s in self.solutions if self.instance.is_cover(s.selected)]

    @property
    def best(self) -> int | None:
        """The fewest waypoints of any run that covers."""
        return min((len(solution.selected) for solution in self.covers), default=None)

    @property
    def coverage_ratios(self) -> list[float]:
        demand = self.instance.demand
        return [float(np.mean(self.instance.depth(s.selected) >= demand)) for s in self.solutions]

    @property
    def backend(self) -> str:
        """The names of the back ends that actually ran."""
        return ", ".join(sorted({solution.backend or "" for solution in self.solutions}))

    @property
    def feasible_rate(self) -> str:
        return f"{100 * len(self.covers) / len(self.solutions):.0f}"

    @property
    def windows(self) -> str:
        counts = [solution.details.get("windows") for solution in self.solutions]
        return "" if None in counts else f"{np.mean(np.array(counts)):.1f}"

    def optimal_runs(self, optimum: int) -> str:
        return f"{sum(len(s.selected) == optimum for s in self.covers)}/{len(self.solutions)}"

    def mass(self, name: str) -> str:
        """The mean and deviation over the runs of the probability `p_feas` or `p_opt`."""
        shares = [solution.details[name] for solution in self.solutions]
        return "" if None in shares else per_cent(shares, 2)


@dataclass(frozen=True)
class Bench:
    """The inputs and helpers that every suite gets. `site` stands in for the paper's campus."""

    out: Path
    quick: bool
    runs: int
    settings: PlanSettings
    device: str
    data: Path | None
    site: Site
    site_name: str
    training_sites: tuple[Site, ...]
    site_is_own: bool
    instance: Instance | None
    monitor: Monitor
    logs: tuple[SurveyedLog, ...] = ()

    @cached_property
    def own_scenario(self) -> Instance | None:
        """The user's replacement for the paper's scenario (g), or None."""
        if self.instance or not self.site_is_own:
            return self.instance
        return outline_scenario(LocalSite.of(self.site))

    @cached_property
    def campus(self) -> Instance:
        """The site as an instance under the paper's lattice rule, ignoring no-fly zones."""
        settings, targets = self.settings, LocalSite.of(self.site).targets
        if not len(lattice_near(targets, spacing_m(settings))):
            raise CannotBeMetError(
                f"No lattice point lies in {self.site_name}. Give a smaller --spacing."
            )
        return lattice_instance(targets, settings.radius_m, spacing_m(settings), settings.k)

    @property
    def seeds(self) -> list[int]:
        return [(self.settings.seed + run) % 2**31 for run in range(self.runs)]

    @property
    def backends(self) -> list[str]:
        """The chosen back end, and the coin-flip control."""
        return list(dict.fromkeys([self.settings.backend, "uniform"]))

    def repeat(self, instance: Instance, solver: str, runs: int = 0, **changes: Any) -> Trials:
        seeds = self.seeds[: runs or None]
        solutions, began_s = [], cpu_s()
        for run, seed in enumerate(seeds, 1):
            settings = self.settings.changed(changes | {"solver": solver, "seed": seed})
            self.monitor.report(detail=f"{solver}, run {run} of {len(seeds)}")
            solutions.append(solve_raw(instance, settings, self.quiet_monitor()))
            require_whole_run(solver, solutions[-1].details)
        return Trials(instance, solutions, (cpu_s() - began_s) / len(seeds))

    def quiet_monitor(self) -> Monitor:
        """A monitor that passes on only the text of a run's progress, such as a job's state."""
        return Monitor(
            lambda progress: (
                self.monitor.report(detail=progress.detail) if progress.detail else None
            ),
            self.monitor.is_cancelled,
        )

    def optimum(self, instance: Instance) -> int:
        return len(self.repeat(instance, "ilp", 1).solutions[0].selected)

    def fits(self, instance: Instance, backend: str) -> bool:
        """Whether the back end has enough qubits for the paper's circuit."""
        room = open_backend(self.settings.changed({"backend": backend}), self.monitor).max_qubits
        if backend in ("builtin", "aer"):
            room = min(room, _MAX_SIMULATED_QUBITS)
        return qubits(instance) <= room


def require_whole_run(solver: str, details: dict[str, Any]) -> None:
    """Raise if a limit cut the run short, since its result would silently skew a table."""
    stopped = details.get("stopped", "")
    if stopped.startswith("cap of") or stopped == "time limit":
        jobs = ",".join(details.get("job_ids", []))
        raise CannotBeMetError(
            f"A run of {solver} was cut short by the {stopped}. Raise that limit"
            + (f", and repeat the command with --pick-up {jobs}" if jobs else ".")
        )


def qubits(instance: Instance) -> int:
    return instance.n_candidates + int(slack_bits(instance).sum())


def cpu_s() -> float:
    """CPU seconds used by this process and by its finished child processes."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
