"""From measurements to each emitter's position and 95 % region."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.planning.plan import Plan
from kcov_ros.progress import Monitor
from kcov_ros.rf.estimate import Estimate
from kcov_ros.rf.evidence import Evidence, Heard
from kcov_ros.rf.hearing import Hearing
from kcov_ros.rf.measurement import Measurement
from kcov_ros.rf.places import log_sum
from kcov_ros.rf.posterior import Posterior, first_squares
from kcov_ros.rf.prior import Prior, near_flight
from kcov_ros.rf.ranging import Ranging
from kcov_ros.rf.strength import Strength
from kcov_ros.settings.localize import LocalizeSettings

_REACH_M = 250.0  # expected where no plan gives a range
_MAX_REACH_M = 20_000.0
_PLAN_WITHIN_M = 100_000.0
_MAX_HOVERS = 400
_ENOUGH_PLACES = 4  # two coordinates, an unknown power or offset, and one to check them
# Heights as shares of the greatest, and their chances: most people are near the ground.
_HEIGHTS, _HEIGHT_CHANCE = np.array([0.1, 0.65]), np.array([0.7, 0.3])


def localize(
    measurements: Iterable[Measurement] | Evidence,
    settings: LocalizeSettings,
    plan: Plan | None = None,
    monitor: Monitor | None = None,
) -> list[Estimate]:
    """An estimate for each emitter, the best attested first."""
    evidence = Evidence.of(measurements, settings.max_emitters)
    prior = Prior.of(plan, settings.outside_fraction) if plan else None
    monitor, names, estimates = monitor or Monitor(), evidence.names(), []
    with threadpool_limits(1):  # threads only slow matrices this small
        for done, name in enumerate(names):
            monitor.raise_if_cancelled()
            monitor.report(stage="locating", fraction=done / len(names))
            estimate = _locate(name, evidence.heard(name), settings, prior)
            estimates.append(replace(estimate, loudest=evidence.loudest(name)))
    return estimates


def _locate(name: str, heard: Heard, settings: LocalizeSettings, prior: Prior | None) -> Estimate:
    belief = believe(heard, settings, prior)
    if belief is None:
        reason = "Heard at places too far apart for one emitter. Check their positions."
        return Estimate(name, reason=reason)
    estimate = belief.estimate(name)
    if prior and belief.frame is not prior.frame:
        return replace(
            estimate,
            reason=f"The plan is of another place, and was not used. {estimate.reason}".strip(),
        )
    return estimate


@dataclass(frozen=True)
class Belief:
    """A posterior in `frame`, with the places (east, north, up) on which it rests."""

    frame: LocalFrame
    posterior: Posterior
    places_m: Floats
    strength: Strength | None
    ranging: Ranging | None

    def estimate(self, name: str) -> Estimate:
        position_m, radius_m, region = self.posterior.summary()
        return Estimate(
            name,
            self.frame.point_to_geo(position_m),
            radius_m,
            self.frame.shape_to_lonlat(region),
            self._weakness(position_m),
        )

    def _weakness(self, position_m: Floats) -> str:
        if (count := len(self.places_m)) < _ENOUGH_PLACES:
            where = "one place" if count == 1 else f"{count} places"
            return f"Heard at only {where}: search the region, not the point."
        if self.strength is None and self.ranging is None:
            return "No strengths or ranges were measured: search the region, not the point."
        if not shapely.contains_xy(shapely.multipoints(self.places_m).convex_hull, *position_m):
            return "It lies beyond the places that heard it. Measure on its far side."
        return ""


def believe(heard: Heard, settings: LocalizeSettings, prior: Prior | None) -> Belief | None:
    """None if the places that heard it are scattered beyond any reach."""
    lon, lat, _ = heard.places[np.argsort(heard.places[:, 1])[len(heard.places) // 2]]
    middle = GeoPoint(lat, wrapped(lon))
    if prior and np.linalg.norm(prior.frame.point_to_enu(middle)) > _PLAN_WITHIN_M:
        prior = None
    frame = prior.frame if prior else LocalFrame(middle)
    places_m = _in_frame(heard.places, frame)
    spread_m = np.linalg.norm(places_m - np.append(np.median(places_m[:, :2], axis=0), 0), axis=1)
    reach_m = max(prior.reach_m if prior else _REACH_M, float(np.median(spread_m)))
    if reach_m > _MAX_REACH_M:
        return None
    squares = first_squares(places_m[:, :2], reach_m)
    heights_m = _HEIGHTS * settings.emitter_height_m

    def lifted(centres_m: Floats, height_m: float) -> Floats:
        ground_m = prior.ground_m(centres_m) if prior else np.zeros(len(centres_m))
        return np.column_stack([centres_m, ground_m + height_m])

    hovers_m = _in_frame(heard.hover_places, frame)
    hearing = _hearing(heard, places_m, hovers_m, reach_m)
    strength, ranging = None, None
    if (known := np.isfinite(heard.rss_db)).sum() > 1:
        trials_m = lifted(squares[0][squares[1] == squares[1].min()], heights_m[0])
        values = places_m[known], heard.rss_db[known], heard.packets[known]
        strength = Strength(*values, trials_m, settings)
    if (known := np.isfinite(heard.range_m)).sum() > 1:
        values = places_m[known], heard.range_m[known], heard.packets[known]
        ranging = Ranging(*values, settings.range_error_m)

    flew_low = (places_m[:, 2] < lifted(places_m[:, :2], 3 * heights_m[-1])[:, 2]).any()

    def log_mass(centres_m: Floats, sides_m: Floats) -> Floats:
        cells_m = lifted(centres_m, _HEIGHT_CHANCE @ heights_m)
        logs = np.log(prior.mass(centres_m, sides_m) if prior else sides_m**2)
        logs += hearing.log_likelihood(cells_m)
        by_height = np.log(_HEIGHT_CHANCE)[:, None] + np.zeros(len(centres_m))
        if strength and flew_low:
            by_height += [strength.log_likelihood(lifted(centres_m, up)) for up in heights_m]
        elif strength:
            logs += strength.log_likelihood(cells_m)
        if ranging:
            blur_m = np.hypot(sides_m / 4, np.ptp(heights_m) / 10)
            by_height += [ranging.log_likelihood(lifted(centres_m, up), blur_m) for up in heights_m]
        return logs + log_sum(by_height)

    posterior = Posterior.explore(squares, log_mass)
    if prior is None:  # the region must hold the emitter even if the team looked elsewhere
        flown_m = np.concatenate([places_m, hovers_m])
        posterior = replace(posterior, hunch=near_flight(flown_m, posterior.centres_m))
    return Belief(frame, posterior, places_m, strength, ranging)


def _in_frame(places: Floats, frame: LocalFrame) -> Floats:
    return np.column_stack([frame.to_enu(places[:, :2]), places[:, 2]])


def _hearing(heard: Heard, places_m: Floats, hovers_m: Floats, reach_m: float) -> Hearing:
    """Silence far from every place that heard it is no news, and is left out."""
    near = np.flatnonzero(cdist(hovers_m, places_m).min(axis=1) < 2 * reach_m)
    near = near[:: 1 + len(near) // _MAX_HOVERS]
    return Hearing(
        hovers_m[near],
        heard.hover_times_s[near],
        heard.hover_heard[near],
        places_m[heard.in_transit] if heard.hover_heard[near].any() else places_m,
        reach_m,
    )
