"""Choose the hovers: by a solver from the candidates, or by a fixed layout."""

import math
from dataclasses import dataclass, field, replace

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.budget import within_budget
from kcov_ros.planning.fleet import Fleet
from kcov_ros.planning.grids import grid_layout
from kcov_ros.planning.hearing import Hearing
from kcov_ros.planning.problem import Problem
from kcov_ros.planning.spread import Spread
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.registry import one_backend
from kcov_ros.routing.exchange import shorter_cover
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.solvers import registry
from kcov_ros.solvers.contract import Solution

_SHARE_BEFORE_HDOP, _SHARE_BEFORE_BUDGET = 0.2, 0.5  # of the time, for the first solve
_EXCHANGES_WITH_HDOP = 20  # each that breaks the limit adds rows for the next


@dataclass(frozen=True, eq=False)
class Selection:
    """The hovers, and what the summary says of how they were chosen."""

    hovers: Discs
    lower_bound: int = 0
    candidates: int = 0
    solution: Solution | None = None  # of the plain cover, before any HDOP limit or budget
    notes: list[str] = field(default_factory=list)
    must_cover: bool = False


def by_layout(site: LocalSite, fleet: Fleet, hearing: Hearing, settings: PlanSettings) -> Selection:
    points_m = grid_layout(settings.solver, site.targets, settings.radius_m)
    hovers = hearing.from_candidates(points_m[fleet.can_hover_at(points_m)])
    # Wherever they are put, the discs must hold the targets' area k times over.
    by_area = settings.k * site.targets.area / (math.pi * max(hovers.largest_m, 1) ** 2)
    bound = min(max(settings.k, math.ceil(by_area)), len(hovers))
    return Selection(hovers, bound, len(points_m))


class Selector:
    """A solver's cover, and covers of the same size that are shorter to fly."""

    def __init__(
        self, site: LocalSite, problem: Problem, settings: PlanSettings, monitor: Monitor
    ) -> None:
        self._problem, self._settings = problem, settings
        self._spread = Spread.of(site, problem, settings) if settings.max_hdop else None
        share = 1.0
        if settings.max_hdop:
            share = _SHARE_BEFORE_HDOP
        elif settings.max_waypoints:
            share = _SHARE_BEFORE_BUDGET
        with one_backend():  # so that a cap on paid jobs spans all the rounds
            first = monitor.within(share * monitor.remaining_s())
            solution = registry.solve(problem.instance, settings, first)
            self._selected = solution.selected
            if self._spread:
                self._selected = self._spread.improved(self._selected, self._solve, monitor)

        bound, notes = solution.lower_bound, list(solution.details.get("notes", []))
        self._is_cut = 0 < settings.max_waypoints < len(self._selected)
        if self._is_cut:
            monitor.report(stage="fitting the budget")
            self._selected = within_budget(site, problem, self._selected, settings, monitor)
            notes.append(
                f"Full coverage took {len(solution.selected)} waypoints (at least {bound}). A "
                f"classical search cut them to the budget of {settings.max_waypoints}."
            )
            bound = 0
        if self._spread:
            notes.append(
                f"Coverage alone took {len(solution.selected)} waypoints, and the lower bound is "
                "for that. The HDOP limit was met by more rounds, each completed greedily."
            )
        if not len(self._selected) and not len(problem.measured):
            raise CannotBeMetError(
                "No place that the vehicle can reach hears any target. Move the start or widen "
                "the area."
            )
        self.selection = Selection(
            problem.candidates[self._selected],
            bound,
            len(problem.candidates),
            solution,
            notes,
            must_cover=not (problem.is_partial or self._is_cut),
        )

    def shortened(self, order: list[int], fleet: Fleet, monitor: Monitor) -> Selection | None:
        """Another cover of the same size, in flying order. `order` is that of the present one."""
        if self._is_cut or not self._settings.shorten or not order:
            return None
        tries = _EXCHANGES_WITH_HDOP if self._spread else 1
        for _ in range(tries):
            if monitor.expired():
                break
            selected = shorter_cover(
                self._spread.met_by(self._selected) if self._spread else self._problem.instance,
                self._selected[order],
                fleet.pads_m[0],
                self._settings.radius_m,
                monitor.within(monitor.remaining_s() / tries),
                self._settings.seed,
            )
            if self._spread is None or self._spread.admits(selected):
                return replace(self.selection, hovers=self._problem.candidates[selected])
        return None

    def _solve(self, instance: Instance, monitor: Monitor, start: Indices) -> Indices:
        return registry.solve(instance, self._settings, monitor, start).selected
