"""Choose the hovers: by a solver from the candidates, or by a fixed layout."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.budget import within_budget
from kcov_ros.planning.grids import grid_layout
from kcov_ros.planning.hearing import Hearing
from kcov_ros.planning.problem import Problem
from kcov_ros.planning.spread import HdopGuard, Spread
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.registry import one_backend
from kcov_ros.routing.exchange import shorter_cover
from kcov_ros.routing.fleet import Fleet
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.solvers import registry
from kcov_ros.solvers.contract import Solution

_SHARE_BEFORE_HDOP = 0.2  # of the time, for the first solve
_EXCHANGES_WITH_HDOP = 20  # each that breaks the limit adds rows for the next


class Gain(NamedTuple):
    """What a classical step saved after the solver."""

    step: str
    waypoints: int
    length_m: float


@dataclass(frozen=True, eq=False)
class Selection:
    """The hovers, and what the summary says of how they were chosen."""

    hovers: Discs
    lower_bound: int = 0
    candidates: int = 0
    solution: Solution | None = None  # of the plain cover, before any HDOP limit or budget
    notes: list[str] = field(default_factory=list)
    must_cover: bool = False
    spacing_m: float = 0.0  # of the lattice that the solver chose from, and the bound is for
    gains: tuple[Gain, ...] = ()


def by_layout(site: LocalSite, fleet: Fleet, hearing: Hearing, settings: PlanSettings) -> Selection:
    points_m = grid_layout(settings.solver, site.targets, settings.radius_m)
    hovers = hearing.from_candidates(points_m[fleet.can_hover_at(points_m)])
    # Wherever they are put, the discs must hold the targets' area k times over.
    by_area = settings.k * site.targets.area / (math.pi * max(hovers.largest_m, 1) ** 2)
    bound = min(max(settings.k, math.ceil(by_area)), len(hovers))
    return Selection(hovers, bound, len(points_m))


class Selector:
    """Runs the solver for a cover, applies any HDOP limit or budget, and shortens its route."""

    def __init__(
        self, site: LocalSite, problem: Problem, settings: PlanSettings, monitor: Monitor
    ) -> None:
        self._site, self._problem, self._settings = site, problem, settings
        self._spread = Spread.of(site, problem, settings) if settings.max_hdop else None
        with one_backend():  # so that a cap on paid jobs spans all the rounds
            first = monitor.share(_SHARE_BEFORE_HDOP if self._spread else 1)
            solution = registry.solve(problem.instance, settings, first)
            self._selected = solution.selected
            if self._spread:
                self._selected = self._spread.improved(self._selected, self._solve, monitor)

        notes, self._is_cut = list(solution.details.get("notes", [])), False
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
            solution.lower_bound,
            len(problem.candidates),
            solution,
            notes,
            must_cover=not problem.is_partial,
            spacing_m=problem.spacing_m,
        )

    def cut_to_budget(self, monitor: Monitor) -> None:
        monitor.report(stage="fitting the budget")
        problem, full, self._is_cut = self._problem, self.selection, True
        self._selected = within_budget(self._site, problem, self._selected, self._settings, monitor)
        note = (
            f"Full coverage took {len(full.hovers)} waypoints (at least {full.lower_bound}) on the "
            f"lattice. A classical search cut them to the budget of {self._settings.max_waypoints}."
        )
        self.selection = replace(
            full,
            hovers=problem.candidates[self._selected],
            lower_bound=0,
            notes=[*full.notes, note],
            must_cover=False,
        )

    def hdop_guard(self, hovers: Discs) -> HdopGuard | None:
        return HdopGuard(self._spread, hovers) if self._spread else None

    def shortened(self, order: list[int], fleet: Fleet, monitor: Monitor) -> Selection | None:
        """A cover of the same size with a shorter tour, in flying order, or None.

        `order` is the flying order of the present cover.
        """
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
