"""Where each vehicle launches, how high it flies and where it may go.

Vehicles keep apart by height: each has a level of its own. One that climbs or lands passes the
levels below its own, so the vehicles on those keep away from its pad.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.geo.frame import Floats, GeoPoint
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite, place_text
from kcov_ros.geo.terrain import Terrain
from kcov_ros.routing.airspace import Airspace
from kcov_ros.settings.plan import SHORTEST_LIMIT_S, PlanSettings

TRACKING_ERROR_M = 2.0  # added to the separation, for two vehicles that each stray a little
LEVEL_BAND_M = 3.0  # over terrain, how far a vehicle that has others near leaves its level
_OFF_TARGETS_M = 10.0  # a target is often a building, and its roof no place to launch from
_DETOUR_ROOM_M = 1000.0
_CELLS_PER_S = 200_000  # of the time limit; larger cells cost some reach and height, never safety


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each vehicle's pad, height above the ground, and airspace.

    The last vehicle's airspace lies within all the others.
    """

    pads_m: Floats
    heights_m: Floats
    airspaces: list[Airspace]
    terrain: Terrain | None

    @classmethod
    def of(
        cls,
        site: LocalSite,
        start: GeoPoint | None,
        settings: PlanSettings,
        pads: tuple[GeoPoint, ...] = (),
    ) -> "Fleet":
        """Lay out the vehicles on a site. `pads` are those already in use, if any."""
        given = list(pads[: settings.vehicles]) or ([start] if start else [])
        pads_m = np.array([site.frame.point_to_enu(pad) for pad in given]).reshape(-1, 2)
        for pad_m in pads_m:
            _check_pad(site, pad_m, settings.clearance_m)
        airspace = site_airspace(site, settings, pads_m)
        if not len(pads_m):
            pads_m = _proposed_start(site, airspace, settings.radius_m)[None]
        reachable = next(part for part in airspace.parts() if part.holds(pads_m[0])[0])
        pads_m = _with_pads_added(site, reachable, pads_m, settings)
        terrain = read_terrain(site, pads_m, settings)
        airspaces = [
            vehicle_airspace(reachable, pads_m, vehicle, settings)
            for vehicle in range(settings.vehicles)
        ]
        return cls(pads_m, _heights_m(settings, terrain), airspaces, terrain)

    def ground_m(self, points_m: Floats) -> Floats:
        """The height of the ground above the first pad."""
        if self.terrain is None:
            return np.zeros(len(points_m))
        return self.terrain.ground_at(points_m) - self.terrain.ground_at(self.pads_m[0])

    def can_hover_at(self, points_m: Floats) -> np.ndarray:
        """Whether every vehicle can get to each point."""
        allowed = self.airspaces[-1].holds(points_m)
        return allowed & self.terrain.knows(points_m) if self.terrain else allowed


def site_airspace(site: LocalSite, settings: PlanSettings, pads_m: Floats) -> Airspace:
    return Airspace.of(site, settings.clearance_m, settings.margin_m, settings.range_m, pads_m)


def vehicle_airspace(
    airspace: Airspace, pads_m: Floats, vehicle: int, settings: PlanSettings
) -> Airspace:
    """The airspace that a vehicle can reach from its pad, without passing over earlier pads."""
    own = airspace.without(pads_m[:vehicle], settings.separation_m + TRACKING_ERROR_M)
    for part in own.parts():
        if part.holds(pads_m[vehicle])[0]:
            return part
    raise CannotBeMetError(
        f"The pad of vehicle {vehicle} is too near another pad, or cut off from the start. "
        "Lower --separation, or move the pads."
    )


def _check_pad(site: LocalSite, pad_m: Floats, clearance_m: float) -> None:
    pad, place = shapely.Point(pad_m), place_text(site.frame, pad_m)
    if site.area is not None and not site.area.dwithin(pad, 0.001):
        raise BadInputError(
            f"The start {place} is {site.area.distance(pad):,.1f} m outside the area. Move it "
            "inside, or widen the area."
        )
    if site.no_fly.intersects(pad):
        raise BadInputError(f"The start {place} is inside a no-fly zone. Move it.")
    if site.no_fly.dwithin(pad, clearance_m * 1.002):
        raise BadInputError(
            f"The start {place} is {site.no_fly.distance(pad):.1f} m from a no-fly zone, and the "
            f"clearance is {clearance_m:g} m. Move it, or lower --clearance."
        )


def _proposed_start(site: LocalSite, airspace: Airspace, radius_m: float) -> Floats:
    """A launch point on open ground near the middle of the targets.

    It is in the part of the airspace from which most of them can be heard.
    """
    parts = airspace.parts()
    if not parts:
        raise CannotBeMetError(
            "The no-fly zones, the clearance and the margin leave nowhere to fly in the area. "
            "Widen the area, or lower --clearance."
        )
    parts = sorted(parts, key=lambda part: -part.free.area)[:20]
    if len(parts) > 1:
        parts.sort(key=lambda p: -site.targets.intersection(p.free.buffer(radius_m, 2)).area)
    free, middle = parts[0].free, site.targets.centroid
    inner = free.buffer(-1.0)
    for reach_m in (500, math.inf):
        near = site.targets if reach_m == math.inf else site.targets & middle.buffer(reach_m)
        ground = inner.difference(near.buffer(_OFF_TARGETS_M, quad_segs=2))
        if ground.distance(middle) < reach_m - _OFF_TARGETS_M:
            break
    else:
        ground = free if inner.is_empty else inner
    return shapely.get_coordinates(shapely.shortest_line(ground, middle))[0]


def _with_pads_added(
    site: LocalSite, airspace: Airspace, pads_m: Floats, settings: PlanSettings
) -> Floats:
    """The pads, with one added for each vehicle that lacks one: near the start, off targets."""
    if len(pads_m) == settings.vehicles:
        return pads_m
    apart_m = 2 * (settings.separation_m + TRACKING_ERROR_M)
    offsets_m = lattice_near(shapely.Point(0, 0), apart_m / 2, 8 * apart_m)
    places_m = pads_m[0] + offsets_m
    shapely.prepare(site.targets)
    on_targets = shapely.dwithin(site.targets, shapely.points(places_m), _OFF_TARGETS_M / 2)
    remoteness_m = np.hypot(*offsets_m.T).round(3) + on_targets * 8 * apart_m
    for place_m in places_m[np.argsort(remoteness_m, kind="stable")]:
        if airspace.holds(place_m)[0] and np.hypot(*(pads_m - place_m).T).min() > apart_m - 0.01:
            pads_m = np.concatenate([pads_m, [place_m]])
            if len(pads_m) == settings.vehicles:
                return pads_m
    raise CannotBeMetError(
        f"There is no room near the start for {settings.vehicles} pads {apart_m:g} m apart. Move "
        "the start, or lower --vehicles or --separation."
    )


def read_terrain(site: LocalSite, pads_m: Floats, settings: PlanSettings) -> Terrain | None:
    if not settings.terrain:
        return None
    has_detours = site.area is not None or not site.no_fly.is_empty
    flown = shapely.GeometryCollection([site.targets, shapely.multipoints(pads_m)]).envelope
    room_m = settings.range_m + _DETOUR_ROOM_M * has_detours
    most_cells = _CELLS_PER_S * max(settings.time_limit_s, SHORTEST_LIMIT_S)
    return Terrain.read(
        Path(settings.terrain), site.frame, flown.buffer(room_m), settings.terrain_unit, most_cells
    )


def _heights_m(settings: PlanSettings, terrain: Terrain | None) -> Floats:
    gap_m = settings.separation_m + TRACKING_ERROR_M
    if terrain:  # levels that follow a slope are closer across it than up
        gap_m = gap_m * math.hypot(1, terrain.steepest) + 2 * LEVEL_BAND_M
    heights_m = settings.altitude_m - gap_m * np.arange(settings.vehicles)
    if (terrain or settings.vehicles > 1) and heights_m[-1] < settings.ground_clearance_m:
        raise CannotBeMetError(
            f"The lowest vehicle would fly {heights_m[-1]:.0f} m above the ground, under the "
            f"ground clearance of {settings.ground_clearance_m:g} m. Raise --altitude, or lower "
            "--vehicles, --separation or --ground-clearance."
        )
    return heights_m
