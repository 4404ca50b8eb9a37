"""The plan: what the planner makes, files store and the executor flies."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region, Site
from kcov_ros.settings.base import Value
from kcov_ros.settings.motion import Motion
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.solver import SolverSettings

TRANSIT = -1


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
    """`origin` is that of the frame `map`, and `site.start` is always set.

    `settings` and `summary` hold JSON values, under the names in docs/files.md. `measured` are
    hovers of earlier plans on which this one's coverage relies. `dwells_s` has, by waypoint
    number, the listening times that are not the setting `dwell_s`.
    """

    origin: GeoPoint
    site: Site
    sorties: tuple[Sortie, ...]
    settings: dict[str, Value]
    summary: dict[str, Any]
    uncovered: tuple[Region, ...] = ()
    measured: tuple[Stop, ...] = ()
    dwells_s: Mapping[int, float] = field(default_factory=dict)

    def dwell_s(self, stop: Stop) -> float:
        """How long the vehicle listens at a waypoint."""
        usual_s = self.settings.get("dwell_s", Motion.dwell_s)
        return float(self.dwells_s.get(stop.waypoint, usual_s))

    @cached_property
    def id(self) -> str:
        """A digest of what is flown, rounded so that it survives a file or a message."""
        flown = [
            (sortie.vehicle, f"{stop.lat:.9f} {stop.lon:.9f} {stop.alt_m:.3f}", stop.waypoint)
            for sortie in self.sorties
            for stop in sortie.stops
        ]
        return hashlib.sha256(repr(flown).encode()).hexdigest()[:16]

    @property
    def waypoints(self) -> list[Stop]:
        return [stop for sortie in self.sorties for stop in sortie.stops if stop.is_hover]

    @property
    def pads(self) -> tuple[GeoPoint, ...]:
        """Where each vehicle launches, those with no sortie included."""
        return tuple(GeoPoint(lat, lon) for lat, lon in self.summary.get("pads", ()))

    @property
    def mission_settings(self) -> PlanSettings:
        """Without the solver's, whose choices a plan made by another release need not share."""
        solvers = {spec.name for spec in SolverSettings.specs()}
        return PlanSettings.pick({k: v for k, v in self.settings.items() if k not in solvers})

    @property
    def motion(self) -> Motion:
        return Motion.pick(self.settings)
