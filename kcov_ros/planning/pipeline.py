"""The steps from a site to a verified plan."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from kcov_ros.assessment.pod import planned_pod
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop_sums import summed_moments
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.formats.exports.missions import too_many_items
from kcov_ros.geo.frame import Floats, GeoPoint
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.local import LocalSite, polygons_of
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning import summary, verify
from kcov_ros.planning.footprints import TargetCells, footprints_m
from kcov_ros.planning.hearing import Hearing
from kcov_ros.planning.improvement import Improvement
from kcov_ros.planning.listening import Listening
from kcov_ros.planning.overflight import of_overflight, peaks_m
from kcov_ros.planning.problem import build_problem, shortfall_text
from kcov_ros.planning.router import Router
from kcov_ros.planning.selection import Selection, by_layout
from kcov_ros.progress import Monitor
from kcov_ros.routing.fleet import Fleet
from kcov_ros.routing.tour import visiting_order
from kcov_ros.settings.motion import Motion
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.solver import LAYOUTS
from kcov_ros.solvers import registry
from kcov_ros.types.plan import Plan, Sortie, Stop, Underway

# Shares of the time limit that are kept for the last steps.
_SHARING_SHARE, _CHECKING_SHARE = 0.15, 0.02
_MOST_SHARING = 0.4  # of the time that is left once the problem is built
# What the legs, the proof, the summary and the file take, however little time is left.
_S_PER_WAYPOINT, _S_PER_CORNER = 4e-4, 1.2e-5
_GAPS_S_PER_WAYPOINT = 8e-4  # to draw what the lattice rule leaves uncovered
_TERRAIN_S_PER_WAYPOINT = 4e-4  # to lift the legs over the ground
_SHARING_S_PER_WAYPOINT = 6e-3  # what the dwells or the sorties usually take


def make_plan(
    site: Site,
    settings: PlanSettings,
    monitor: Monitor | None = None,
    *,
    origin: GeoPoint | None = None,
    underway: Underway | None = None,
) -> Plan:
    """The fewest hovers found that hear every target k times, and the sorties that fly them.

    Raises BadInputError, CannotBeMetError or CancelledError. `origin` is that of the frame `map`.
    """
    monitor = (monitor or Monitor()).within(settings.time_limit_s * (1 - _CHECKING_SHARE))
    monitor.report(stage="laying out candidates")
    job = _Job.of(site, settings, origin, underway)
    steps = Improvement(job.local, job.fleet, job.hearing, settings, job.underway, job.router)
    if settings.solver in LAYOUTS:
        layout = by_layout(job.local, job.fleet, job.hearing, settings)
        touring, sharing = _deadlines(monitor, job.local, len(layout.hovers), settings)
        toured = steps.toured(layout, touring)
    else:
        problem = build_problem(job.local, job.fleet, job.hearing, job.measured, settings, underway)
        per_candidate = (problem.spacing_m / settings.radius_m) ** 2 * settings.k / 3
        waypoints = len(problem.candidates) * per_candidate
        touring, sharing = _deadlines(monitor, job.local, waypoints, settings)
        toured = steps.best(problem, touring)
    router, order, selection = toured.router, toured.order, toured.selection
    if settings.listen_s:
        monitor.report(stage="setting the dwells")
        listening = job.listening
        trips = listening.trips(router, order, sharing)
        sorties, dwells_s = router.sorties_of(trips), router.dwells_of(trips)
        selection = replace(selection, notes=[*selection.notes, *listening.notes])
    else:
        sorties, dwells_s = router.sorties(order, sharing), {}

    monitor.raise_if_cancelled()
    monitor.report(stage="verifying")
    plan = job.verified_plan(sorties, dwells_s, selection)
    monitor.report(stage="done", fraction=1.0)
    return plan


def plan_through(
    site: Site,
    hovers: Sequence[Stop],
    settings: PlanSettings,
    *,
    origin: GeoPoint | None = None,
    underway: Underway | None = None,
    dwells_s: Sequence[float] | None = None,
) -> Plan:
    """Route one vehicle through given hovers, each at its `alt_m` above the ground.

    `dwells_s` has a listening time for each, in their order. `listen_s` does not apply.
    """
    if not hovers:
        raise BadInputError("There are no hovers to fly through.")
    if dwells_s is not None and len(dwells_s) != len(hovers):
        raise BadInputError(f"There are {len(dwells_s)} dwells for {len(hovers)} hovers.")
    settings = replace(settings, vehicles=1, listen_s=0.0)
    job = _Job.of(site, settings, origin, underway)
    hovers_m = job.local.frame.points_to_enu(hovers)
    heights_m = np.array([hover.alt_m for hover in hovers])
    job = replace(job, fleet=replace(job.fleet, heights_m=heights_m.max(keepdims=True)))
    monitor = Monitor().within(settings.time_limit_s)
    router = job.router(hovers_m, heights_m)
    if dwells_s is not None:
        router.dwells_s = np.array([Motion(dwell_s=each_s).dwell_s for each_s in dwells_s])
    trips = router.trips(router.tour(monitor)[0], monitor)
    return job.verified_plan(router.sorties_of(trips), router.dwells_of(trips), None)


def warm_up() -> None:
    """Compile every loop, or load it from the cache, so that no later plan waits for that."""
    registry.warm_up()
    field = Region(shapely.box(0, 0, 0.001, 0.001))
    settings = PlanSettings(solver="greedy", k=1, spacing_m=60, time_limit_s=600, listen_s=9)
    make_plan(Site((field,)), settings)
    summed_moments(np.zeros((1, 2)), Discs.of([], 0), 1.0)
    no_cells = TargetCells(np.zeros((2, 2), bool), np.eye(2), np.eye(2), 0.0, 0.0, 1.0)
    footprints_m(no_cells, np.zeros((1, 4)), 1, 0, 0)
    peaks_m(np.eye(2), np.eye(2), np.zeros(2))
    along_m = np.arange(20.0)
    visiting_order(np.abs(along_m - along_m[:, None]), 0, range(1, 20), 0, Monitor().within(0))


def _deadlines(
    monitor: Monitor, site: LocalSite, waypoints: float, settings: PlanSettings
) -> tuple[Monitor, Monitor]:
    """When the tour must be done, and when its dwells and sorties, for so many waypoints."""
    corners = shapely.get_num_coordinates(site.targets)
    finishing_s = _S_PER_WAYPOINT * waypoints + _S_PER_CORNER * corners
    if settings.coverage == "lattice":
        finishing_s += _GAPS_S_PER_WAYPOINT * waypoints
    if settings.terrain:
        finishing_s += _TERRAIN_S_PER_WAYPOINT * waypoints
    sharing, sharing_s = monitor.leaving(finishing_s), 0.0
    if settings.endurance_s or settings.vehicles > 1 or settings.listen_s:
        sharing_s = max(_SHARING_SHARE * settings.time_limit_s, _SHARING_S_PER_WAYPOINT * waypoints)
    return sharing.leaving(min(sharing_s, _MOST_SHARING * sharing.remaining_s())), sharing


@dataclass(frozen=True, eq=False)
class _Job:
    """What all the steps of one plan share."""

    site: Site
    settings: PlanSettings
    underway: Underway
    local: LocalSite
    fleet: Fleet
    hearing: Hearing
    measured: Discs
    began_s: float

    @classmethod
    def of(
        cls, site: Site, settings: PlanSettings, origin: GeoPoint | None, underway: Underway | None
    ) -> "_Job":
        began_s = time.monotonic()
        underway = underway or Underway()
        if stranded := [vehicle for vehicle in underway.aloft if vehicle >= settings.vehicles]:
            raise CannotBeMetError(
                f"Vehicle {stranded[0]} is in the air, and this plan would neither bring it home "
                "nor keep clear of it. Let it land first."
            )
        local = LocalSite.of(site, origin)
        fleet = Fleet.of(local, site.start, settings, underway.pads)
        hearing = Hearing(local, fleet, settings)
        measured = hearing.from_measured(underway.measured)
        return cls(site, settings, underway, local, fleet, hearing, measured, began_s)

    @property
    def listening(self) -> Listening:
        return Listening(self.local, self.hearing, self.settings, self.underway)

    def router(self, hovers_m: Floats, heights_m: Floats | None = None) -> Router:
        return Router(self.local, self.fleet, self.settings, self.underway, hovers_m, heights_m)

    def verified_plan(
        self,
        sorties: tuple[Sortie, ...],
        dwells_s: dict[int, float],
        selection: Selection | None,
    ) -> Plan:
        """Check the sorties, and build the plan with its summary.

        With no `selection` the hovers were given, and their coverage is only reported.
        """
        local, settings = self.local, self.settings
        if not sorties:
            raise CannotBeMetError(
                "There is nothing to fly: the hovers already measured cover all that can be."
                if len(self.measured)
                else "The vehicle can reach no waypoint. Move the start or widen the area."
            )
        verify.check_routes(local, sorties, settings, set(self.underway.aloft))
        stops = tuple(stop for sortie in sorties for stop in sortie.stops if stop.is_hover)
        if selection is None:
            hovers = self.hearing.from_measured(self.underway.measured + stops)
        else:
            hovers = self.hearing.from_candidates(local.frame.points_to_enu(stops)) + self.measured
        uncovered = verify.uncovered_part(local, hovers, settings.k)
        if selection and not verify.meets_rule(local, hovers, uncovered, settings):
            if selection.must_cover:
                raise verify.failure("its waypoints do not cover the targets")
            if selection.solution is None and not settings.allow_partial:
                raise CannotBeMetError(
                    f"With {settings.solver}, {shortfall_text(local, uncovered, settings.k)} "
                    "Choose another solver, or use --allow-partial."
                )
        too_brief = self.listening.shortfall(sorties, dwells_s) if settings.listen_s else ""
        if too_brief and uncovered.is_empty and not settings.allow_partial:
            raise CannotBeMetError(
                f"{too_brief} No dwell there can be longer. Raise --endurance or --k, or lower "
                "--listen or --vehicles. --allow-partial plans the rest."
            )

        saved_m = sum(gain.length_m for gain in selection.gains) if selection else 0.0
        figures = summary.of_routes(local, self.fleet, sorties, saved_m)
        figures |= summary.of_coverage(local, hovers, uncovered, settings)
        figures |= summary.of_selection(selection, settings)
        overflight, overflown = of_overflight(local, self.fleet, sorties, settings)
        figures |= overflight
        figures |= summary.of_ground(self.fleet, self.hearing)
        if settings.listen_s:
            figures["listen_met"] = not too_brief
        figures["notes"] = [
            *summary.beyond_a_vehicle(local, sorties, settings),
            *filter(None, [too_many_items(max(sorties, key=lambda s: len(s.stops))), too_brief]),
            *summary.caveats(self.site, figures, settings),
            *figures["notes"],
            *overflown,
        ]
        start = self.underway.pads[0] if self.underway.pads else self.site.start
        plan = Plan(
            local.frame.origin,
            replace(self.site.repaired(), start=start or GeoPoint(*figures["pads"][0])),
            sorties,
            PlanSettings.pick(settings.as_dict()).as_dict(),
            figures,
            tuple(map(Region, local.frame.shape_to_lonlat(polygons_of(uncovered)))),
            self.underway.measured,
            dwells_s,
            Ground.of(self.fleet.terrain, self.fleet.pads_m) if self.fleet.terrain else None,
        )
        figures |= planned_pod(plan, local, self.fleet.ground_m, self.underway.listened_s)
        figures["planning_s"] = round(time.monotonic() - self.began_s, 3)
        return replace(plan, summary=figures)
