"""From measurements to each emitter's position and 95 % region."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence, Heard
from kcov_ros.rf.hearing import HearingLikelihood, log_in_reach
from kcov_ros.rf.places import squared_distances
from kcov_ros.rf.posterior import LARGEST_SHARE, Posterior, Term, first_squares
from kcov_ros.rf.prior import Prior
from kcov_ros.rf.ranging import Ranging
from kcov_ros.rf.search_ground import HeightLayer, SearchGround
from kcov_ros.rf.strength import Strength
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_MAX_REACH_M = 20_000.0
_STRAY_REACHES = 16  # a place this far from the rest is a wrong position fix
_DEGREE_M = 111_000.0
_MAX_HOVERS = 400
_ENOUGH_PLACES = 4  # two coordinates, an unknown power or offset, and one to check them
_BURST_S, _BURST_M = 2.5, 30.0  # a random address lasts one scan, heard over this much of a flight
_COARSE_SHARE = 1 / 25  # of the probability in one square, where the data show no detail
_NO_SILENCE_BOLDNESS = 0.3
_BLUR = 0.4  # of a square's side: how much its ranges differ from those of its centre
_SMOOTH_STRENGTH_M, _SMOOTH_HEARING_REACHES = 3.0, 1 / 12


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
    if burst := _burst_place(heard):
        return replace(_locate_burst(burst, prior), id=name)
    return _estimate(name, believe(heard, settings, prior), prior)


@functools.lru_cache(maxsize=2000)
def _locate_burst(place: tuple[float, float, float], prior: Prior | None) -> Estimate:
    """The estimate for one burst. Cached: phones give hundreds, and later rows change none."""
    return _estimate("", _believe_burst(place, prior), prior)


def _estimate(name: str, belief: "Belief | None", prior: Prior | None) -> Estimate:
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
    strays: int = 0  # places that were left out

    def estimate(self, name: str) -> Estimate:
        position_m, radius_m, region = self.posterior.summary()
        strays = f"Places too far from the rest were left out: {self.strays}."
        return Estimate(
            name,
            self.frame.point_to_geo(position_m),
            radius_m,
            self.frame.shape_to_lonlat(region),
            f"{self._weakness(position_m)} {strays if self.strays else ''}".strip(),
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
    """An emitter's posterior, or None if the places that heard it are impossibly far apart."""
    if burst := _burst_place(heard):
        return _believe_burst(burst, prior)
    ground = SearchGround.about(heard.places, prior)
    places_m, hovers_m = ground.in_frame(heard.places), ground.in_frame(heard.hover_places)
    middle_m = np.append(np.median(places_m[:, :2], axis=0), 0)
    away_m = np.linalg.norm(places_m - middle_m, axis=1)
    reach_m = max(ground.reach_m, float(np.median(away_m)))
    if reach_m > _MAX_REACH_M:
        return None
    sound = away_m <= _STRAY_REACHES * reach_m
    heard, places_m = heard.only(sound), places_m[sound]
    squares = first_squares(places_m[:, :2], reach_m)
    layers = ground.layers(places_m, settings.emitter_height_m)

    hearing = _hearing(heard, places_m, hovers_m, reach_m)
    mean_height_m = sum(layer.chance * layer.height_m for layer in layers)

    def log_heard(centres_m: Floats, sides_m: Floats) -> Floats:
        return hearing.log_likelihood(ground.lifted(centres_m, mean_height_m))

    # A log with no silence may hold only what was heard. That bounds the region, but must not draw
    # the position to the middle of the flight.
    boldness = 1 if ground.prior or not heard.hover_heard.all() else _NO_SILENCE_BOLDNESS
    terms = [Term(log_heard, _SMOOTH_HEARING_REACHES * reach_m, boldness=boldness)]
    strength, ranging = None, None
    if (known := np.isfinite(heard.rss_db)).sum() > 1:
        trials_m = ground.lifted(squares[0][squares[1] == squares[1].min()], layers[0].height_m)
        values = places_m[known], heard.rss_db[known], heard.packets[known]
        strength = Strength(*values, trials_m, settings)
        terms.append(_strength_term(strength, ground, layers))
    if (known := np.isfinite(heard.range_m)).sum() > 1:
        up_m = np.median(ground.lifted(places_m[:, :2], layers[0].height_m)[:, 2])
        values = places_m[known], heard.range_m[known], heard.packets[known]
        ranging = Ranging(*values, settings.range_error_m, up_m)
        terms.append(_ranging_term(ranging, ground, layers))
    near = np.linalg.norm(hovers_m - middle_m, axis=1) <= _STRAY_REACHES * reach_m
    terms += ground.terms(np.concatenate([places_m, hovers_m[near]]))
    share = _COARSE_SHARE if len(places_m) == 1 else LARGEST_SHARE
    posterior = Posterior.explore(squares, ground.log_mass, terms, share)
    return Belief(ground.frame, posterior, places_m, strength, ranging, int((~sound).sum()))


def _strength_term(strength: Strength, ground: SearchGround, layers: list[HeightLayer]) -> Term:
    def log(centres_m: Floats, sides_m: Floats) -> Floats:
        cells_m = np.concatenate([ground.lifted(centres_m, layer.height_m) for layer in layers])
        return _over_layers(strength.log_likelihood(cells_m).reshape(len(layers), -1), layers)

    return Term(log, _SMOOTH_STRENGTH_M, boldness=strength.caution)


def _ranging_term(ranging: Ranging, ground: SearchGround, layers: list[HeightLayer]) -> Term:
    def log(centres_m: Floats, sides_m: Floats) -> Floats:
        logs = [
            ranging.log_likelihood(ground.lifted(centres_m, up_m), _BLUR * sides_m, deviation_m)
            for up_m, deviation_m, _ in layers
        ]
        return _over_layers(np.array(logs), layers)

    return Term(log, generous_m=ranging.error_m)


def _over_layers(logs: Floats, layers: list[HeightLayer]) -> Floats:
    return np.logaddexp.reduce(logs + np.log([[layer.chance] for layer in layers]))


def _burst_place(heard: Heard) -> tuple[float, float, float] | None:
    """The longitude, latitude and height at which it was heard, if that was in one burst only.

    They are rounded to some metres, so that the bursts of one hover share an estimate.
    """
    if heard.span_s > _BURST_S or np.isfinite(heard.range_m).sum() > 1:
        return None
    lon, lat, alt_m = heard.places.mean(axis=0).tolist()
    extent_m = np.ptp(heard.places, axis=0) * [_DEGREE_M * np.cos(np.radians(lat)), _DEGREE_M, 1]
    if np.linalg.norm(extent_m) > _BURST_M:
        return None
    return round(lon * 2e4) / 2e4, round(lat * 2e4) / 2e4, round(alt_m)


def _believe_burst(place: tuple[float, float, float], prior: Prior | None) -> Belief:
    """The posterior for one burst: it says only that the emitter was within reach."""
    ground = SearchGround.about(np.array([place]), prior)
    place_m = ground.in_frame(np.array([place]))

    def log_heard(centres_m: Floats, sides_m: Floats) -> Floats:
        squared = squared_distances(place_m, ground.lifted(centres_m, 0))[0]
        return log_in_reach(np.sqrt(squared), ground.reach_m)

    squares = first_squares(place_m[:, :2], ground.reach_m)
    terms = [Term(log_heard), *ground.terms(place_m)]
    posterior = Posterior.explore(squares, ground.log_mass, terms, _COARSE_SHARE)
    return Belief(ground.frame, posterior, place_m, None, None)


def _hearing(heard: Heard, places_m: Floats, hovers_m: Floats, reach_m: float) -> HearingLikelihood:
    """The likelihood of hearing and silence, from the hovers near the places that heard it."""
    near = np.flatnonzero(cdist(hovers_m, places_m).min(axis=1) < 2 * reach_m)
    near = near[:: 1 + len(near) // _MAX_HOVERS]
    return HearingLikelihood(
        hovers_m[near],
        heard.hover_times_s[near],
        heard.hover_heard[near],
        places_m[heard.in_transit] if heard.hover_heard[near].any() else places_m,
        reach_m,
    )
