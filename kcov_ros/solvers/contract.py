"""The interface of a solver, and its result."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings


@dataclass(frozen=True, eq=False)
class Solution:
    """Sorted indices of the chosen candidates, and how they were found."""

    selected: Indices
    lower_bound: int = 0
    seconds: float = 0.0
    backend: str | None = None  # the one that really ran, or None for a classical solver
    history: tuple[tuple[float, int], ...] = ()  # (seconds, best count) at each improvement
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, shown in the summary


class Solver(Protocol):
    """The function `solve` of each solver's module.

    The instance has a cover. `start`, if given, is a cover that the solver may begin from. The
    solver returns its best once `monitor.expired()`. Its answer may fall short: `registry.solve`
    repairs that and says so.
    """

    def __call__(
        self, instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
    ) -> Solution: ...
