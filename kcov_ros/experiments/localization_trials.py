"""Flights without ROS, and the yardsticks against which the estimator is measured."""

import itertools
from collections.abc import Sequence

import numpy as np

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.rf.evidence import Heard
from kcov_ros.rf.places import correlation
from kcov_ros.routing.timing import leg_s
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.sim_models.radio import RadioScene
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_STEP_S = 1.0
_POSITION_ERROR_M = 1.0


def harsh_radio(phones: int, seed: int) -> RadioSettings:
    """A radio that the estimator is not told of, drawn anew for each seed."""
    rng = np.random.default_rng([seed, 1])
    return RadioSettings(
        phones=phones,
        phone_seed=seed,
        ranging_m=3.0,
        path_loss_exponent=rng.uniform(2.2, 4.0),
        shadowing_db=rng.uniform(4, 8),
        shadowing_length_m=rng.uniform(15, 60),
        fading_db=3.0,
        wall_loss_db=15.0,
        link_margin_db=7.5,
        phone_height_m=15.0,
        packet_rate_hz=float(np.exp(rng.uniform(np.log(0.2), np.log(2)))),
        lost_fraction=rng.uniform(0.1, 0.4),
        blocked_fraction=0.15,
    )


def fly(plan: Plan, scene: RadioScene, start_s: float = 0.0) -> list[Measurement]:
    """What the executor would record from the first stop to the last, with a GNSS error."""
    frame, motion, now_s = LocalFrame(plan.origin), plan.motion, start_s
    spells: list[tuple[Floats, float, int | None]] = []
    for sortie in plan.sorties:
        for last, stop in itertools.pairwise(sortie.stops):
            from_m, to_m = (np.append(frame.point_to_enu(s.point), s.alt_m) for s in (last, stop))
            leg_m = to_m - from_m
            duration_s = float(leg_s(np.hypot(*leg_m[:2]), leg_m[2], motion))
            steps = max(1, round(duration_s / _STEP_S))
            shares = (np.arange(steps) + 0.5) / steps
            spells += [(from_m + share * leg_m, duration_s / steps, None) for share in shares]
            if stop.is_hover:
                spells += [(to_m, motion.settle_s, None), (to_m, motion.dwell_s, stop.waypoint)]
    places_m = np.array([place_m for place_m, _, _ in spells])
    errors_m = np.random.default_rng(0).normal(0, _POSITION_ERROR_M, (len(spells), 2))
    true, told = (frame.to_lonlat(places_m[:, :2] + off_m).tolist() for off_m in (0, errors_m))
    rows = []
    for (place_m, spell_s, waypoint), (lon, lat), recorded in zip(spells, true, told, strict=True):
        where = recorded[1], recorded[0], float(place_m[2])
        samples = scene.listen(lat, lon, where[2], now_s, now_s + spell_s)
        now_s += spell_s
        rows += [
            Measurement(each.time_s, *where, each.emitter, each.rss_db, each.range_m, waypoint)
            for each in samples
        ]
        if waypoint is not None and not samples:
            rows.append(Measurement(now_s, *where, "", None, None, waypoint))
    return rows


def weighted_centroid(places_m: Floats, rss_db: Floats) -> Floats:
    """The baseline: the places that heard it, weighted by received power."""
    return np.average(places_m[:, :2], axis=0, weights=10 ** ((rss_db - rss_db.max()) / 10))


def cramer_rao_m(
    heard: Heard, places_m: Floats, truth_m: Sequence[float], radio: RadioSettings
) -> float:
    """The least RMS error of an unbiased estimator from the places that heard it.

    It is given the true noise, exponent and height and no blocked paths, but not the power, the
    range offset, the silent hovers or the targets.
    """
    away_m = np.asarray(truth_m) - places_m
    distance_m = np.linalg.norm(away_m, axis=1, keepdims=True)
    outward = away_m[:, :2] / distance_m
    shared, own = correlation(places_m, radio.shadowing_length_m), np.diag(1 / heard.packets)
    db_per_m = 10 * radio.path_loss_exponent / np.log(10) / distance_m
    kinds = [(db_per_m * outward, radio.shadowing_db**2 * shared + radio.fading_db**2 * own)]
    if np.isfinite(heard.range_m).all():
        kinds.append((outward, radio.ranging_m**2 / 2 * (shared + own)))
    information = np.zeros((2, 2))
    for slopes, covariance in kinds:
        slopes = np.column_stack([slopes, np.ones(len(slopes))])
        whole = slopes.T @ np.linalg.solve(covariance, slopes)
        information += whole[:2, :2] - np.outer(whole[:2, 2], whole[:2, 2]) / whole[2, 2]
    return float(np.sqrt((1 / np.maximum(np.linalg.eigvalsh(information), 1e-12)).sum()))
