"""The plan: what the planner makes, files store and the executor flies."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.longitude import all_wrapped
from kcov_ros.geo.site import Region, Site
from kcov_ros.settings.base import Value
from kcov_ros.settings.motion import Motion
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.solver import SolverSettings

TRANSIT = -1
_DWELLS_S = 0.1, 3600.0  # as for the setting dwell_s


@dataclass(frozen=True)
class Stop:
    """A corner of a route. `alt_m` is above the launch point.

    `waypoint` numbers the hovers of the whole plan in flying order, or is TRANSIT for a corner
    at which nothing is measured.
    """

    lat: float
    lon: float
    alt_m: float
    waypoint: int = TRANSIT

    @property
    def is_hover(self) -> bool:
        return self.waypoint != TRANSIT

    @property
    def point(self) -> GeoPoint:
        return GeoPoint(self.lat, self.lon)


@dataclass(frozen=True)
class Sortie:
    """One flight on one battery, on straight legs between its stops.

    The first and last stops are TRANSIT stops above the vehicle's launch point, except that a
    plan made in flight begins where the vehicle was. `duration_s` runs from arming to disarming.
    """

    vehicle: int
    stops: tuple[Stop, ...]
    length_m: float
    duration_s: float


@dataclass(frozen=True)
class Aloft:
    """A vehicle in the air, and its time on the present battery."""

    position: Stop
    flown_s: float = 0.0


@dataclass(frozen=True)
class Underway:
    """What has happened already, for a plan that takes over from another.

    New waypoints are numbered from `first_waypoint`, so that one run's rows stay apart.
    """

    measured: tuple[Stop, ...] = ()
    aloft: Mapping[int, Aloft] = field(default_factory=dict)  # by vehicle
    first_waypoint: int = 0
    pads: tuple[GeoPoint, ...] = ()  # of the vehicles, which a new plan must not move
    listened_s: Mapping[Stop, float] = field(default_factory=dict)  # at `measured`, where known


@dataclass(frozen=True)
class Plan:
    """A site, the sorties that search it, and the settings and figures behind them.

    `origin` is that of the frame `map`, and `site.start` is always set. `settings` and `summary`
    hold JSON values, under the names in docs/files.md. `measured` are hovers of earlier plans on
    which this one's coverage relies. `dwells_s` has, by waypoint number, the listening times that
    are not the setting `dwell_s`. `ground` is there over terrain. A plan of format 1
    `keeps_route_id`, by which its journals know it.
    """

    origin: GeoPoint
    site: Site
    sorties: tuple[Sortie, ...]
    settings: dict[str, Value]
    summary: dict[str, Any]
    uncovered: tuple[Region, ...] = ()
    measured: tuple[Stop, ...] = ()
    dwells_s: Mapping[int, float] = field(default_factory=dict)
    ground: Ground | None = None
    keeps_route_id: bool = False

    def dwell_s(self, stop: Stop) -> float:
        """How long the vehicle listens at a waypoint."""
        usual_s = self.settings.get("dwell_s", Motion.dwell_s)
        return float(self.dwells_s.get(stop.waypoint, usual_s))

    @property
    def id(self) -> str:
        return self.route_id if self.keeps_route_id else self.flight_id

    @cached_property
    def route_id(self) -> str:
        """A digest of the stops, rounded so that it survives a file or a message."""
        return digest(
            [
                (sortie.vehicle, f"{stop.lat:.9f} {stop.lon:.9f} {stop.alt_m:.3f}", stop.waypoint)
                for sortie in self.sorties
                for stop in sortie.stops
            ]
        )

    @cached_property
    def flight_id(self) -> str:
        """A digest of what binds a flight: the stops, the listening, the range and the zones."""
        dwells_s = [self.dwell_s(stop) for stop in self.waypoints]
        range_m = float(self.settings.get("range_m", PlanSettings.range_m))
        zones = corners_of(self.site.area), corners_of(self.site.no_fly)
        return digest((self.route_id, dwells_s, range_m, zones))

    @property
    def waypoints(self) -> list[Stop]:
        return [stop for sortie in self.sorties for stop in sortie.stops if stop.is_hover]

    @property
    def pads(self) -> tuple[GeoPoint, ...]:
        """Where each vehicle launches, those with no sortie included."""
        return tuple(GeoPoint(lat, lon) for lat, lon in self.summary.get("pads", ()))

    @property
    def mission_settings(self) -> PlanSettings:
        """The plan's settings without the solver's, which another release may not know."""
        solvers = {spec.name for spec in SolverSettings.specs()}
        return PlanSettings.pick({k: v for k, v in self.settings.items() if k not in solvers})

    @property
    def motion(self) -> Motion:
        return Motion.pick(self.settings)


def checked_dwells_s(dwells_s: Mapping[Any, Any], usual_s: float) -> dict[int, float]:
    """Validated dwells by waypoint, without those equal to `usual_s`. Raises ValueError."""
    found_s = {int(waypoint): float(dwell_s) for waypoint, dwell_s in dwells_s.items()}
    for waypoint, dwell_s in found_s.items():
        if not _DWELLS_S[0] <= dwell_s <= _DWELLS_S[1]:
            raise ValueError(f"waypoint {waypoint} listens for {dwell_s:g} s")
    return {waypoint: dwell_s for waypoint, dwell_s in found_s.items() if dwell_s != usual_s}


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def corners_of(regions: Iterable[Region]) -> list[list[int]]:
    """The regions' distinct vertices in nanodegrees, sorted, for comparing and hashing.

    They are the same however a file or a message splits and orders the rings.
    """
    lonlat = shapely.get_coordinates([region.shape_lonlat for region in regions])
    lonlat[:, 0] = all_wrapped(lonlat[:, 0])
    corners = np.rint(lonlat * 1e9).astype(np.int64)
    corners = corners[np.abs(corners[:, 0]) != 180 * 10**9]  # files cut at the antimeridian
    corners = corners[np.lexsort(corners.T[::-1])]
    return corners[np.diff(corners, axis=0, prepend=corners[:1] - 1).any(axis=1)].tolist()
