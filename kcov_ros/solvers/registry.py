"""Run a solver by its name, and check what it returns."""

import importlib
import time
from dataclasses import replace

import numpy as np

from kcov_ros.coverage.bounds import TIME_SHARE, lower_bound
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SOLVERS, SolverSettings
from kcov_ros.solvers.contract import Solution, Solver
from kcov_ros.solvers.greedy import repair

_BOUND_THEMSELVES = ("qaoa", "auto", "ilp", "local")  # so as to stop when they meet it


def solve(
    instance: Instance,
    settings: SolverSettings,
    monitor: Monitor | None = None,
    start: Indices | None = None,
) -> Solution:
    """A verified cover and a valid lower bound.

    An answer that falls short is completed greedily, and its details say by how much. `start`
    need not be a cover. Raises CannotBeMetError if the instance has none.
    """
    began_s = time.monotonic()
    monitor = (monitor or Monitor()).within(settings.time_limit_s)
    _solver(settings.solver)
    require_cover(instance)
    bound = int(instance.demand.max(initial=0))
    if settings.solver not in _BOUND_THEMSELVES:
        bound = lower_bound(instance, monitor.within(TIME_SHARE * monitor.remaining_s()))
        monitor.report(lower_bound=bound)
    lead_s = time.monotonic() - began_s
    raw = solve_raw(instance, settings, monitor, start)
    selected, details = raw.selected, raw.details
    history = [(lead_s + at_s, count) for at_s, count in raw.history]
    if short := int(np.count_nonzero(instance.depth(selected) < instance.demand)):
        selected, history = repair(instance, selected), []
        details = details | {
            "short_targets": short,
            "added_by_repair": len(selected) - len(raw.selected),
        }
        assert instance.is_cover(selected)
    bound = max(bound, raw.lower_bound)
    monitor.report(fraction=1.0, best_count=len(selected), lower_bound=bound)
    seconds = time.monotonic() - began_s
    steps = tuple(history or [(seconds, len(selected))])
    return Solution(selected, bound, seconds, raw.backend, steps, details)


def solve_raw(
    instance: Instance,
    settings: SolverSettings,
    monitor: Monitor | None = None,
    start: Indices | None = None,
) -> Solution:
    """The solver's own answer, which may fall short of a cover. For experiments."""
    began_s = time.monotonic()
    monitor = (monitor or Monitor()).within(settings.time_limit_s)
    solver = _solver(settings.solver)
    require_cover(instance)
    monitor.raise_if_cancelled()
    if not np.any(instance.demand > 0):
        return Solution(np.empty(0, np.int64))
    raw = solver(instance, settings, monitor, None if start is None else repair(instance, start))
    selected = np.unique(np.asarray(raw.selected, np.int64))
    return replace(raw, selected=selected, seconds=time.monotonic() - began_s)


def warm_up() -> None:
    """Compile the solvers' loops, or load them from the cache, so that no later solve has to."""
    for name in ("anneal", "local", "qaoa"):  # these run every loop that the others need
        solve(rectangle(4, 4), SolverSettings(solver=name, time_limit_s=3600))


def _solver(name: str) -> Solver:
    if name not in SOLVERS:
        raise BadInputError(
            f"{name} is a fixed layout of a site, so it cannot choose among candidates. Use it "
            f"with kcov plan, or choose one of: {', '.join(SOLVERS)}."
        )
    return importlib.import_module(f"kcov_ros.solvers.{name.replace('-', '_')}").solve


def require_cover(instance: Instance) -> None:
    short = np.flatnonzero(instance.supply < instance.demand)
    if not len(short):
        return
    first = short[0]
    where = ""
    if instance.targets_m is not None:
        where = " at ({:.6g}, {:.6g}) m".format(*instance.targets_m[first])
    raise CannotBeMetError(
        f"{len(short)} of {instance.n_targets} targets cannot be heard often enough. Target "
        f"{first}{where} needs {instance.demand[first]} candidates and is heard by "
        f"{instance.supply[first]}. Add candidates there, widen the radius, or lower k."
    )
