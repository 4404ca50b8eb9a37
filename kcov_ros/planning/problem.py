"""From a site to the multicover instance: the candidates, and the targets that they must hear."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.area import short_region
from kcov_ros.coverage.bands import holders
from kcov_ros.coverage.cells import SAFETY_M, least_heard_cells
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.coverage.reduce import drop_dominated_targets
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite, place_text, polygons_of
from kcov_ros.planning.hearing import LEAST_HOVER_GAP_M, Hearing
from kcov_ros.planning.spacing import check_size, refuse_entries, solver_spacing_m, spacing_m
from kcov_ros.routing import timing
from kcov_ros.routing.fleet import Fleet
from kcov_ros.routing.legs import Legs
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Underway

_WORTH_FINER = 0.98  # finer candidates are kept if they leave less than this of a shortfall
_DRAWING_ERROR = 2e-4  # of the radius: `short_region` is too large by less than this


@dataclass(frozen=True, eq=False)
class Problem:
    """A site's multicover instance, with the `candidates` that are its columns.

    Each demand is already lowered by the `measured` hovers that hear its target.
    """

    instance: Instance
    candidates: Discs
    measured: Discs
    is_partial: bool
    spacing_m: float = 0.0  # of the candidates' lattice


def lattice_instance(
    targets_enu: BaseGeometry, radius_m: float, spacing_m: float, k: int
) -> Instance:
    """The paper's rule: the lattice points in the targets, and the lattice points that hear one."""
    targets_m = lattice_near(targets_enu, spacing_m)
    candidates_m = lattice_near(targets_enu, spacing_m, radius_m)
    useful = Discs.of(targets_m, radius_m).depth(candidates_m) > 0
    return Instance.from_points(candidates_m[useful], targets_m, radius_m, k)


def build_problem(
    site: LocalSite,
    fleet: Fleet,
    hearing: Hearing,
    measured: Discs,
    settings: PlanSettings,
    underway: Underway | None = None,
) -> Problem:
    def candidates_at(points_m: Floats, taken: Discs) -> Discs:
        points_m = points_m[Discs.of(taken.centres_m, LEAST_HOVER_GAP_M).depth(points_m) == 0]
        return hovers_at(points_m, fleet, hearing, settings)

    def short_part(discs: Discs) -> BaseGeometry:
        return short_region(site.targets, (discs + measured).grown(-2 * SAFETY_M), settings.k)

    reach_m = settings.range_m if fleet.terrain else settings.radius_m
    step_m, asked_m = solver_spacing_m(site.targets, settings), spacing_m(settings)
    candidates = candidates_at(lattice_near(site.targets, step_m, reach_m), measured)
    points_m, rows = _targets(site, candidates + measured, settings)
    short = np.diff(rows.indptr) < settings.k
    if short.any() and settings.coverage == "area":
        # The lattice may stop short of the airspace's edge, or miss a narrow part of it.
        edge_m = _along_edge(site, fleet, points_m[short], candidates + measured, step_m, settings)
        candidates += candidates_at(edge_m, candidates + measured)
        if asked_m < step_m and not (left := short_part(candidates)).is_empty:
            taken = candidates + measured
            more = candidates_at(lattice_near(left, asked_m, reach_m), taken)
            edge_m = _along_edge(site, fleet, points_m[short], taken, asked_m, settings)
            more += candidates_at(edge_m, taken + more)
            check_size(left, len(more), asked_m, settings)
            if short_part(candidates + more).area < _WORTH_FINER * left.area:
                candidates += more
        points_m, rows = _targets(site, candidates + measured, settings)
        short = np.diff(rows.indptr) < settings.k

    if short.any() and not settings.allow_partial:
        raise CannotBeMetError(
            _unreachable_text(site, candidates + measured, points_m, short, settings)
        )
    supply = np.diff(rows.indptr)
    instance = Instance(rows, np.minimum(supply, settings.k).astype(np.int64), None, points_m)
    if short.any() and settings.coverage == "area":
        instance = _with_sole_hearers(instance, site, candidates + measured, settings.k)
    assert instance.targets_m is not None
    for_time = _hovers_for_time(instance.targets_m, hearing, underway, settings)
    instance = _less_measured(instance, len(candidates), for_time)
    instance = replace(instance, candidates_m=candidates.centres_m)
    if settings.coverage == "area":
        instance = drop_dominated_targets(instance)
    else:  # the paper's QUBO has a row for every target, and a qubit for each useful candidate
        useful = np.unique(instance.covers.indices)
        candidates = candidates[useful]
        covers = instance.covers[:, useful]
        instance = replace(instance, covers=covers, candidates_m=candidates.centres_m)
    return Problem(instance, candidates, measured, bool(short.any()), step_m)


def hovers_at(points_m: Floats, fleet: Fleet, hearing: Hearing, settings: PlanSettings) -> Discs:
    """The discs of those points at which every vehicle can hover, in their order."""
    points_m = points_m[fleet.can_hover_at(points_m)]
    return hearing.from_candidates(points_m[_within_battery(points_m, fleet, settings)])


def with_targets(instance: Instance, rows: sparse.csr_array, points_m: Floats) -> Instance:
    """Add targets that each need one of their row's candidates."""
    assert instance.targets_m is not None
    return replace(
        instance,
        covers=sparse.vstack([instance.covers, rows], format="csr"),
        demand=np.concatenate([instance.demand, np.ones(len(points_m), np.int64)]),
        targets_m=np.concatenate([instance.targets_m, points_m]),
    )


def shortfall_text(site: LocalSite, short: BaseGeometry, k: int) -> str:
    """A sentence that says how much of the targets is not covered, and where."""
    parts = sorted(polygons_of(short), key=lambda part: -part.area)
    places = [place_text(site.frame, np.array(p.point_on_surface().coords[0])) for p in parts[:3]]
    more = f" and in {len(parts) - 3} more places" if len(parts) > 3 else ""
    return (
        f"{short.area:,.1f} m² ({short.area / site.targets.area:.2%}) of the targets cannot be "
        f"heard from {k} waypoints, around {' and '.join(places)}{more}."
    )


def _targets(
    site: LocalSite, discs: Discs, settings: PlanSettings
) -> tuple[Floats, sparse.csr_array]:
    if settings.coverage == "area":
        return least_heard_cells(site.targets, discs)
    points_m = lattice_near(site.targets, spacing_m(settings))
    if not len(points_m):
        raise CannotBeMetError(
            f"No lattice point lies in the targets at a spacing of {spacing_m(settings):.1f} m, so "
            "the lattice rule would cover nothing. Use --coverage area, or a smaller --spacing."
        )
    per_point = 3.6 * (settings.radius_m / spacing_m(settings)) ** 2
    refuse_entries(len(points_m) * per_point, 4, spacing_m(settings))
    return points_m, holders(discs, points_m)


def _within_battery(points_m: Floats, fleet: Fleet, settings: PlanSettings) -> np.ndarray:
    """Whether one battery is enough for a sortie to each point alone.

    It takes the worst of both: the last vehicle's detours, and the first one's climb.
    """
    if not settings.endurance_s or not len(points_m):
        return np.ones(len(points_m), bool)
    height_m = settings.altitude_m
    fixed_s = timing.takeoff_s(height_m, settings) + timing.landing_s(height_m, settings)
    # Each of the k hovers over a place must be able to do its share of the listening.
    listening_s = max(settings.listen_s / settings.k - settings.dwell_s, 0)
    fixed_s += timing.hover_s(settings) + listening_s
    if fixed_s > settings.battery_s:
        raise CannotBeMetError(
            f"Take-off, one hover and landing need {fixed_s:.0f} s, and an endurance of "
            f"{settings.endurance_s:g} s leaves {settings.battery_s:.0f} s after the reserve. "
            f"Raise --endurance, or lower --altitude{' or --listen' if listening_s else ''}."
        )
    airspace, pad_m = fleet.airspaces[-1], fleet.pads_m[-1:]
    way_s = timing.leg_s(np.hypot(*(points_m - pad_m).T), 0.0, settings)
    if not airspace.holds_all_legs_between(np.concatenate([pad_m, points_m])):
        hidden = np.flatnonzero(~airspace.holds_legs(pad_m, points_m))
        legs = Legs(airspace, np.concatenate([pad_m, points_m[hidden]]), sources=1)
        way_s[hidden] = legs.seconds(settings)[0, 1:]
    return fixed_s + 2 * way_s <= settings.battery_s


def _along_edge(
    site: LocalSite,
    fleet: Fleet,
    short_m: Floats,
    discs: Discs,
    lattice_m: float,
    settings: PlanSettings,
) -> Floats:
    step_m = max(lattice_m / 2, 2 * LEAST_HOVER_GAP_M)
    in_reach = site.targets.envelope.buffer(settings.range_m, quad_segs=2)
    lines = shapely.get_parts(shapely.line_merge(fleet.airspaces[-1].free.boundary & in_reach))
    spots = [line.interpolate(np.arange(0, line.length, step_m)) for line in lines]
    spots_m = shapely.get_coordinates(np.concatenate([[], *spots]))
    short = short_region(site.targets, discs, settings.k) | shapely.multipoints(short_m[:1])
    shapely.prepare(short)
    spots_m = spots_m[shapely.dwithin(short, shapely.points(spots_m), settings.radius_m)]
    repeats = KDTree(spots_m).query_pairs(LEAST_HOVER_GAP_M, output_type="ndarray")[:, 1]
    return np.delete(spots_m, repeats, axis=0)


def _unreachable_text(
    site: LocalSite, discs: Discs, points_m: Floats, short: np.ndarray, settings: PlanSettings
) -> str:
    place = place_text(site.frame, points_m[short][0])
    if settings.coverage == "lattice":
        what = (
            f"{short.sum()} of {len(short)} target points ({short.mean():.2%}) cannot be heard "
            f"from {settings.k} waypoints, the first at {place}."
        )
    else:
        region = short_region(site.targets, discs.grown(-2 * SAFETY_M), settings.k)
        what = shortfall_text(site, region, settings.k)
    remedies = ["a smaller --spacing or --k", "a longer --range"]
    if site.area is not None or not site.no_fly.is_empty:
        remedies.insert(0, "more room to fly in reach of the start")
    if settings.endurance_s:
        remedies.insert(0, "a longer --endurance or a nearer --start")
    return f"{what} That takes {', or '.join(remedies)}. --allow-partial plans the rest."


def _with_sole_hearers(instance: Instance, site: LocalSite, discs: Discs, k: int) -> Instance:
    """The instance, with every candidate forced that hears a place with none to spare.

    Such a place's row does not follow from that of a neighbour which fewer than k hear.
    """
    scarce = short_region(site.targets, discs, k + 1)
    shapely.prepare(scarce)
    within_m = discs.radii_m * (1 - _DRAWING_ERROR)
    needed = np.flatnonzero(shapely.dwithin(scarce, shapely.points(discs.centres_m), within_m))
    rows = sparse.eye_array(len(discs), dtype=np.int32, format="csr")[needed]
    return with_targets(instance, rows, discs.centres_m[needed])


def _hovers_for_time(
    points_m: Floats, hearing: Hearing, underway: Underway | None, settings: PlanSettings
) -> Indices:
    """How many new hovers each place needs, for the listening time that it still lacks."""
    if not (settings.listen_s and underway and underway.measured):
        return np.zeros(len(points_m), np.int64)
    discs, seconds = hearing.listened(underway)
    lacking = 1 - holders(discs, points_m, -SAFETY_M / 2) @ seconds / settings.listen_s
    return np.ceil(lacking * settings.k).astype(np.int64)


def _less_measured(instance: Instance, candidates: int, at_least: Indices) -> Instance:
    """The instance with the measured hovers, its last columns, taken as chosen.

    Rows that they satisfy are dropped. A row still needs `at_least` candidates, as far as it has
    them.
    """
    assert instance.targets_m is not None
    demand = instance.demand - instance.depth(np.arange(candidates, instance.n_candidates))
    if at_least.any():
        demand = np.maximum(demand, np.minimum(at_least, instance.depth(np.arange(candidates))))
    if candidates == instance.n_candidates and (demand > 0).all():
        return instance
    left = np.flatnonzero(demand > 0)
    covers = instance.covers[left][:, :candidates]
    return Instance(covers, demand[left], None, instance.targets_m[left])
