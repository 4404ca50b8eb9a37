"""The likelihood that one phone, at a given point, sent certain bursts and no other that was heard.

    strength above the weakest that is heard = exponent * 10 log10(reach / distance) + shadowing

The phone's reach and its time between bursts, the exponent, the shadowing and the vehicle's antenna
are unknown, and are summed over. One reach explains how loud it was and where it was not heard.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, ndtr

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.burst_counts import GAP_CHANCES, GAPS_S, log_chance_of_bursts
from kcov_ros.rf.listened import Listened
from kcov_ros.rf.place_grid import Points

# Distances and reaches are in dB over the expected reach: 3 dB is twice as far.
_DB_PER_NEPER = 10 / math.log(10)
_NEAREST_DB, _STEP_DB = -6.0, 0.5
_DISTANCES_DB = np.arange(_NEAREST_DB, 7.1, _STEP_DB)
_REACHES_DB = np.arange(-4.0, 6.1, 1.0)
_USUAL_REACH_DB, _REACH_SPREAD_DB = 0.3, 1.5
_SPELLS_S = np.array([0.0, 5.0, 20.0, 60.0, 150.0, 400.0])  # tabulated listening times

_DEAF_CHANCE = 0.03  # that a spot in reach hears nothing, however long it listens
_FREAK_CHANCE = 1e-3

# A whip's gain is about cos^2.4 of the elevation. At an exponent of 3 it acts as this power.
_WHIP_POWER, _WHIP_FILL = 0.4, 0.04
_SHADOW_M, _USUAL_SHADOW_DB = 30.0, 5.5
_FLOOR_GAP_DB = 5.0  # the weakest of n places is about this much over the floor, divided by n
_MOST_MARGIN_DB = 70.0


@dataclass(frozen=True)
class Channels:
    """Guesses at the radio channel, in rows of (exponent, shadowing, scatter, chance).

    Shadowing belongs to the receiver's place and scatter to one burst; both are deviations in dB.
    Each guess uses the nearest of `edges_db` for how gradually its reach ends.
    """

    guesses: Floats
    edges_db: Floats
    whip_chance: float = 0.0


def _guesses(exponents: dict[float, float], noises: dict[tuple[float, float], float]) -> Floats:
    rows = [(n, *noise, a * b) for n, a in exponents.items() for noise, b in noises.items()]
    return np.array(rows)


FEW_CHANNELS = Channels(
    _guesses({2.1: 0.5, 3.4: 0.5}, {(4.5, 2.0): 0.55, (7.5, 3.5): 0.45}), np.array([2.2])
)
MANY_CHANNELS = Channels(
    _guesses(
        {2.1: 0.3, 2.9: 0.45, 3.9: 0.25},
        {(3.5, 1.5): 0.3, (6.5, 1.5): 0.35, (4.0, 4.0): 0.15, (8.0, 4.0): 0.2},
    ),
    np.array([1.2, 1.9, 3.0]),
    whip_chance=0.2,
)


@dataclass(frozen=True)
class Hearings:
    """Bursts heard, as columns: position, listening spot, count, and strength or NaN."""

    enu_m: Floats
    spots: np.ndarray
    bursts: Floats
    strengths_db: Floats


class OnePhone:
    """The likelihood of one phone's bursts on one radio, whose rows of `heard` are `own`."""

    def __init__(
        self,
        radio: str,
        reach_m: float,
        heard: Hearings,
        own: np.ndarray,
        listened: Listened,
        points: Points,
        channels: Channels,
    ) -> None:
        self.reach_m, self._heard, self._listened, self._points = reach_m, heard, listened, points
        floor_db, self._floor_error_db = _floor_db(heard.strengths_db[own], heard.spots[own])
        self._margins_db = np.clip(heard.strengths_db - floor_db, 0, _MOST_MARGIN_DB)
        self._exponent, self._shadow_db, self._scatter_db, chance = channels.guesses.T
        edge_db = np.hypot(self._shadow_db, self._scatter_db / 2) / self._exponent
        self._edge = np.abs(edge_db[:, None] - channels.edges_db).argmin(axis=1)
        self._table = _silence_table(channels.edges_db)
        # Heavy tails, since the plan's range may be far from the truth.
        reach = (1 + ((_REACHES_DB - _USUAL_REACH_DB) / _REACH_SPREAD_DB) ** 2 / 5) ** -3
        self._log_prior = np.log(chance[:, None] * reach / reach.sum())
        self._log_gap_chance = np.log(GAP_CHANCES[radio])
        self._spells = _spell_shares(listened.seconds)
        whip = channels.whip_chance
        self._log_antennas = np.log([[1 - whip], [whip]] if whip else [[1.0]])
        size = len(self._log_antennas), len(points.shares), self._table.shape[1]
        self._all_spots = np.zeros(size, np.float32)
        self._is_counted = np.zeros(len(points.shares), bool)

    def log_likelihood(self, rows: np.ndarray, near: np.ndarray) -> Floats:
        """At each point in `near`, the log likelihood that a phone sent just these rows."""
        heard, points_m = self._heard, self._points.enu_m[near]
        spots, spot = np.unique(heard.spots[rows], return_inverse=True)
        has_strength = np.isfinite(self._margins_db[rows])
        # A spot that heard is not silent. If it gave no strength, it was at least within reach.
        shares = -self._spells[spots]
        shares[:, 0] = np.bincount(spot, has_strength, len(spots)) == 0
        counts = self._counted(near)
        counts += self._by_distance(spots, shares, points_m).astype(np.float32)
        by_gap = self._table @ counts.reshape(-1, counts.shape[2]).T
        by_gap = by_gap.reshape(len(GAPS_S), -1, len(_REACHES_DB), by_gap.shape[1])
        by_gap += self._by_gap(spots, np.bincount(spot, heard.bursts[rows]))[:, None, None, None]
        logs = _log_sum(by_gap)[self._edge] + self._of_strengths(rows[has_strength], points_m)
        by_antenna = _log_sum(logs.reshape(-1, len(counts), len(near))) + self._log_antennas
        return np.logaddexp.reduce(by_antenna)

    def _by_gap(self, spots: np.ndarray, bursts: np.ndarray) -> np.ndarray:
        """For each time between bursts: its chance, and the density of so many at these spots."""
        seconds = self._listened.seconds[spots]
        logs = log_chance_of_bursts(bursts, seconds / GAPS_S[:, None])
        logs += gammaln(bursts + 1) - bursts * np.log(seconds)  # any times are as likely
        return (self._log_gap_chance + logs.sum(axis=1)).astype(np.float32)

    def _of_strengths(self, rows: np.ndarray, points_m: Floats) -> np.ndarray:
        """The strengths' log likelihood plus the prior, by channel, reach, antenna and point."""
        if not len(rows):
            return self._log_prior[:, :, None].astype(np.float32)
        places_m = self._heard.enu_m[rows]
        shared = np.exp(-cdist(places_m, places_m) / _SHADOW_M)
        # An error in the floor, or a reach between two of those tried, moves all strengths alike.
        shared += (self._floor_error_db**2 + 1) / _USUAL_SHADOW_DB**2
        sizes, axes = np.linalg.eigh(shared)
        variances = self._shadow_db[:, None] ** 2 * sizes + self._scatter_db[:, None] ** 2
        # Along those axes the residuals, margin + exponent * (distance - reach), are independent.
        margins, ones = self._margins_db[rows] @ axes, axes.sum(axis=0)
        distances = axes.T.astype(np.float32) @ self._distances_db(places_m, points_m)
        exponent, weights = self._exponent[:, None, None], 1 / variances[:, None, :]
        fixed = margins - exponent * _REACHES_DB[:, None] * ones
        logs = (-exponent * weights * fixed).astype(np.float32) @ distances
        logs -= (exponent**2 * weights / 2).astype(np.float32) @ distances**2
        constant = (weights * fixed**2).sum(axis=2) + np.log(2 * np.pi * variances).sum(1)[:, None]
        return logs + (self._log_prior - constant / 2)[:, :, None].astype(np.float32)

    def _distances_db(self, places_m: Floats, points_m: Floats) -> np.ndarray:
        """Distances in dB to each point; then again with a whip antenna's null below it added."""
        across = cdist(places_m[:, :2], points_m[:, :2], "sqeuclidean").astype(np.float32)
        across += self._points.spacing_m**2 / 6  # a point stands for its whole cell
        squared = across + np.square(places_m[:, 2:] - points_m[:, 2], dtype=np.float32)
        plain_db = _DB_PER_NEPER / 2 * np.log(squared / self.reach_m**2)
        if len(self._log_antennas) == 1:
            return plain_db
        gain = _WHIP_FILL + (1 - _WHIP_FILL) * across / squared
        return np.hstack([plain_db, plain_db - _DB_PER_NEPER * _WHIP_POWER * np.log(gain)])

    def _by_distance(self, spots: np.ndarray, shares: Floats, points_m: Floats) -> np.ndarray:
        """For each antenna and point, the spots' `shares` summed by listening time and distance."""
        distances_db = self._distances_db(self._listened.spots_m[spots], points_m)
        bins, columns = len(_DISTANCES_DB), distances_db.shape[1]
        nearest = np.clip((distances_db - _NEAREST_DB) / _STEP_DB + 0.5, 0, bins - 1)
        width, (spot, spell) = len(_SPELLS_S) * bins, np.nonzero(shares)
        index = (nearest.astype(np.intp) + width * np.arange(columns))[spot] + bins * spell[:, None]
        counts = np.bincount(
            index.ravel(), np.repeat(shares[spot, spell], columns), columns * width
        )
        return counts.reshape(-1, len(points_m), width)

    def _counted(self, near: np.ndarray) -> np.ndarray:
        """`_by_distance` of all spots for these points, computed on first use."""
        if len(new := near[~self._is_counted[near]]):
            points_m = self._points.enu_m[new]
            farthest_m = self.reach_m * 10 ** (_DISTANCES_DB[-1] / 10)
            spots = np.flatnonzero(cdist(self._listened.spots_m, points_m).min(1) < farthest_m)
            self._all_spots[:, new] = self._by_distance(spots, self._spells[spots], points_m)
            self._is_counted[new] = True
        return self._all_spots[:, near]


def _floor_db(strengths_db: Floats, spots: np.ndarray) -> tuple[float, float]:
    """The weakest strength that the receiver hears, on its own scale, and that figure's error."""
    known = np.isfinite(strengths_db)
    if not known.any():
        return 0.0, 0.0
    gap_db = _FLOOR_GAP_DB / len(set(spots[known]))
    usual_db = np.sort(strengths_db[known])[math.ceil(0.2 * (known.sum() - 1))]
    believed = strengths_db[known] > usual_db - 4 * _FLOOR_GAP_DB
    return float(strengths_db[known][believed].min() - gap_db), gap_db


def _spell_shares(seconds: Floats) -> Floats:
    """Each listening time's interpolation weights over the tabulated times."""
    shares = np.column_stack([np.interp(seconds, _SPELLS_S, one) for one in np.eye(len(_SPELLS_S))])
    shares[:, 0] = 0
    return shares


def _silence_table(edges_db: Floats) -> np.ndarray:
    """Log chances of hearing nothing: rows by gap, edge and reach, columns by time and distance.

    No time says nothing, so its columns hold the log chance of being within reach instead.
    """
    gap_s, edge_db, reach_db, spell_s, distance_db = np.ix_(
        GAPS_S, edges_db, _REACHES_DB, _SPELLS_S, _DISTANCES_DB
    )
    in_reach = ndtr((reach_db - distance_db) / edge_db) * (distance_db < _DISTANCES_DB[-1])
    speaks = -np.expm1(log_chance_of_bursts(np.zeros(1), np.maximum(spell_s, 1e-3) / gap_s))
    logs = np.log1p(-(1 - _DEAF_CHANCE) * in_reach * speaks)
    logs = np.where(spell_s == 0, np.log(in_reach + _FREAK_CHANCE), logs)
    logs[np.abs(logs) < 1e-9] = 0  # tiny numbers slow the product of matrices
    return logs.reshape(-1, len(_SPELLS_S) * len(_DISTANCES_DB)).astype(np.float32)


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """log Σ exp over the first axis, using up `logs`."""
    top = logs.max(axis=0)
    logs -= top
    return top + np.log(np.exp(np.maximum(logs, -60, out=logs), out=logs).sum(axis=0))
