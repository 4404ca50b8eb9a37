"""From the candidates to toured hovers: the solver, and the classical steps that follow it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kcov_ros.coverage.holes import Triangles
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.finer import refine
from kcov_ros.planning.hearing import LEAST_HOVER_GAP_M, Hearing
from kcov_ros.planning.loose_cover import LooseCover
from kcov_ros.planning.problem import Problem, hovers_at
from kcov_ros.planning.router import Router
from kcov_ros.planning.selection import Gain, Selection, Selector
from kcov_ros.planning.sliding import Slider
from kcov_ros.planning.spacing import default_spacing_m, spacing_m
from kcov_ros.progress import Monitor
from kcov_ros.routing.fleet import Fleet
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Underway

# Each is a share of the time that is left when its step begins.
_SOLVING, _SOLVING_BEFORE_MORE = 0.85, 0.3
_TOURING, _TOURING_BEFORE_MORE = 0.25, 0.05
_EXCHANGING, _EXCHANGING_BEFORE_MORE = 0.7, 0.15
_LOOSENING, _FIRST_SLIDING, _THINNING = 0.96, 0.06, 0.9
_NEAR_BUDGET = 0.85  # of the lattice's cover; sliding is not tried for a budget under this
_APART = 0.95  # of the spacing: sliding bunches waypoints little more than the lattice does


@dataclass(frozen=True, eq=False)
class Toured:
    """Hovers, their order on one flight, and its length."""

    selection: Selection
    router: Router
    order: list[int]
    length_m: float
    router_s: float  # what the router took to build, and so what another tour will take


@dataclass(frozen=True, eq=False)
class Improvement:
    site: LocalSite
    fleet: Fleet
    hearing: Hearing
    settings: PlanSettings
    underway: Underway
    router: Callable[[Floats], Router]

    def toured(self, selection: Selection, monitor: Monitor) -> Toured:
        monitor.report(stage="routing", fraction=0.0, detail="", best_count=len(selection.hovers))
        began_s = time.monotonic()
        router = self.router(selection.hovers.centres_m)
        router_s = time.monotonic() - began_s
        return Toured(selection, router, *router.tour(monitor), router_s)

    def best(self, problem: Problem, monitor: Monitor) -> Toured:
        settings, loosens = self.settings, self._loosens(problem)
        # A device's queue needs all the time, and so do the rounds for an HDOP limit.
        is_slow = settings.max_hdop or settings.backend.startswith(("ibm", "fake"))
        # A finer lattice alone takes no time from the solver, so that it never costs a waypoint.
        share = _SOLVING_BEFORE_MORE if loosens and self._slides and not is_slow else _SOLVING
        if settings.max_waypoints:
            share = _SOLVING_BEFORE_MORE
        monitor.report(stage="solving")
        selector = Selector(self.site, problem, settings, monitor.share(share))
        if 0 < (budget := settings.max_waypoints) < len(selector.selection.hovers):
            if loosens and budget >= _NEAR_BUDGET * len(selector.selection.hovers):
                full = self._improved(problem, selector, True, monitor.share(0.6))
                if len(full.order) <= budget:
                    return full
            selector.cut_to_budget(monitor.share(0.7))
            loosens = False
        return self._improved(problem, selector, loosens, monitor)

    @property
    def _slides(self) -> bool:
        return self.settings.shorten and self.settings.slide

    def _loosens(self, problem: Problem) -> bool:
        """Whether waypoints may leave the lattice, which needs plain k-coverage of the area."""
        settings = self.settings
        makes_up_time = settings.listen_s and self.underway.measured
        if settings.coverage != "area" or problem.is_partial or makes_up_time:
            return False
        return self._slides or spacing_m(settings) < problem.spacing_m

    def _improved(
        self, problem: Problem, selector: Selector, loosens: bool, monitor: Monitor
    ) -> Toured:
        # Under an HDOP limit few slides are allowed, and the exchange makes more of the time.
        saves_time = loosens and not self.settings.max_hdop
        touring = monitor.share(_TOURING_BEFORE_MORE if saves_time else _TOURING)
        best = self.toured(selector.selection, touring)
        # If there is time for only one more tour, sliding gets it, since it gains more.
        exchanging = monitor.leaving(best.router_s * (2 if saves_time else 1))
        exchanging = exchanging.share(_EXCHANGING_BEFORE_MORE if saves_time else _EXCHANGING)
        if exchanged := selector.shortened(best.order, self.fleet, exchanging):
            other = self.toured(exchanged, monitor.share(_TOURING_BEFORE_MORE if saves_time else 1))
            if other.length_m < best.length_m:  # it knows nothing of detours or priorities
                best = _with_gains(other, Gain("exchange", 0, best.length_m - other.length_m))
        if loosens and best.order and not monitor.leaving(best.router_s).expired():
            best = self._loosened(problem, selector, best, monitor)
        return best

    def _loosened(
        self, problem: Problem, selector: Selector, before: Toured, monitor: Monitor
    ) -> Toured:
        """The tour after sliding, and then a finer lattice in the time left, if it is better."""
        settings, loosening = self.settings, monitor.leaving(before.router_s).share(_LOOSENING)
        hovers, asked_m = before.selection.hovers[np.array(before.order)], spacing_m(settings)
        monitor.report(stage="sliding" if self._slides else "refining")
        cover = LooseCover(
            Triangles.of(self.site.targets, settings.radius_m),
            hovers,
            problem.measured,
            settings.k,
            before.router.ends_m,
            partial(hovers_at, fleet=self.fleet, hearing=self.hearing, settings=settings),
            selector.hdop_guard(hovers),
        )
        slider, thinning = None, loosening
        if self._slides:
            apart_m = max(_APART * default_spacing_m(settings), LEAST_HOVER_GAP_M)
            slider = Slider(cover, self.fleet.airspaces[-1], settings, apart_m)
            slider.shorten(loosening.share(_FIRST_SLIDING), sweeps=1)
            slider.thin(thinning := loosening.share(_THINNING))
        thinned = len(cover.hovers)
        if asked_m < problem.spacing_m:
            refine(cover, settings, asked_m, thinning)
        if slider:
            slider.shorten(loosening)
        if cover.hovers is hovers:
            return before

        after = self.toured(replace(before.selection, hovers=cover.hovers), monitor)
        if (len(after.order), after.length_m) >= (len(hovers), before.length_m):
            return before
        saved_m = before.length_m - after.length_m
        gains = [Gain("sliding", len(hovers) - thinned, saved_m)] if slider else []
        if thinned > len(cover.hovers):
            gains.append(
                Gain("finer lattice", thinned - len(cover.hovers), 0 if slider else saved_m)
            )
        return _with_gains(after, *gains)


def _with_gains(toured: Toured, *gains: Gain) -> Toured:
    selection = toured.selection
    return replace(toured, selection=replace(selection, gains=(*selection.gains, *gains)))
