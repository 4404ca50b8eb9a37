"""Samples how many phones there are, and which bursts each of them sent.

It is a collapsed Gibbs sampler over the partitions of the sightings. Its work is bounded by a
count, not by a clock, so the same rows give the same answer.
"""

from dataclasses import dataclass

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.rf.sightings import Fitter

Group = frozenset[int]  # the sightings of one phone

_MOST_WORK, _ROWS_PER_WORK = 2500, 20  # a fit is one unit, and one more for so many rows
_CHAINS, _SWEEPS = 6, 4
_CANDIDATES = 3
# Single moves seldom start a new phone, so every other chain begins with too many: its log odds
# of a new one are this much higher at first.
_EAGERNESS = 2.5
_IMPOSSIBLE = -1e9  # a log chance that can still be subtracted from itself
# Before anything is heard, as if this many phones had been seen, and this many at the pad.
_KNOWN_PHONES, _KNOWN_AT_PAD = 2.0, 0.15
_ROUGH_EXPONENT, _ROUGH_ERROR_DB = 3.0, 8.0


@dataclass(frozen=True)
class Sharing:
    """One sample: the sightings grouped by phone.

    A row of `odds` is a phone's prior for each kind of point, given the other phones.
    """

    groups: tuple[Group, ...]
    odds: Floats


@dataclass(frozen=True)
class _Phone:
    """A group's log evidence by kind of point, and its phone's rough position and power."""

    logs: Floats
    enu_m: Floats
    radio: str
    power_db: float
    bursts: float


def share_out(fitter: Fitter, outside_fraction: float, monitor: Monitor) -> list[Sharing]:
    sampler, samples = _Sampler(fitter, outside_fraction, monitor), list[Sharing]()
    for chain in range(_CHAINS):
        sampler.begin(chain % 2 * _EAGERNESS)
        for _ in range(_SWEEPS):
            if sampler.work > _MOST_WORK:
                return samples or [sampler.sharing()]
            sampler.sweep()
            samples.append(sampler.sharing())
        # Nearly all samples say one phone, so more would tell little.
        is_plain = np.mean([len(each.groups) == 1 for each in samples]) > 0.85
        if sampler.work > _MOST_WORK * 2 / 3 or (is_plain and (chain or sampler.work > 100)):
            break
    return samples


class _Sampler:
    def __init__(self, fitter: Fitter, outside_fraction: float, monitor: Monitor) -> None:
        self._fitter, self._sightings, self._monitor = fitter, fitter.sightings, monitor
        self._rng = np.random.default_rng(0)
        inside, outside = _KNOWN_PHONES * np.array([1 - outside_fraction, outside_fraction])
        self._known = np.array([inside + 1e-6, outside, _KNOWN_AT_PAD])
        self._phones: dict[Group, _Phone] = {}
        self._groups: list[Group] = []
        self._log_kinds = np.zeros(3)
        self.work = 0.0

    def begin(self, eagerness: float) -> None:
        """Start a new chain. The loudest sightings go first, since they locate phones best."""
        self._groups = []
        self._log_kinds = np.log(self._known / self._known.sum())
        sightings = self._sightings
        loudness_db = np.nan_to_num(sightings.heard.strengths_db[sightings.loudest])
        loudness_db += self._rng.normal(0, _ROUGH_ERROR_DB / 2, len(sightings))
        for member in np.argsort(-loudness_db).tolist():
            self._place(member, eagerness)
        if eagerness:
            self.sweep()
        else:
            self._merge()
            self._split()

    def sweep(self) -> None:
        self._log_kinds = np.log(self._rng.dirichlet(self._known + self._kinds().sum(0)) + 1e-9)
        for member in self._rng.permutation(len(self._sightings)).tolist():
            left = (group - {member} if member in group else group for group in self._groups)
            self._groups = [group for group in left if group]
            self._place(member)

    def sharing(self) -> Sharing:
        kinds = self._kinds()
        return Sharing(tuple(self._groups), self._known + kinds.sum(axis=0) - kinds)

    def _kinds(self) -> Floats:
        """For each phone, a draw of whether it is in the targets, outside or at the pad."""
        kinds = [self._draw(self._phone(group).logs + self._log_kinds) for group in self._groups]
        return np.eye(3)[kinds]

    def _place(self, member: int, eagerness: float = 0.0) -> None:
        """Give a sighting to one of the phones, or to a new one."""
        self._monitor.raise_if_cancelled()
        alone, candidates = frozenset([member]), self._candidates(member)
        logs = [self._log(alone) + _log_one_more(len(self._groups)) + eagerness]
        logs += [self._log(group | alone) - self._log(group) for group in candidates]
        choice = self._draw(np.array(logs))
        if choice == 0:
            self._groups.append(alone)
        else:
            self._groups[self._groups.index(candidates[choice - 1])] |= alone

    def _merge(self) -> None:
        """Join phones that are better taken as one, which single moves would do only slowly."""
        for group in list(self._groups):
            if len(group) < 2 or group not in self._groups:
                continue
            loudest = max(group, key=lambda member: self._phone(frozenset([member])).power_db)
            for other in self._candidates(loudest):
                apart = self._log(group) + self._log(other) + _log_one_more(len(self._groups) - 1)
                if other != group and self._log(group | other) > apart:
                    self._groups = [each for each in self._groups if each not in (group, other)]
                    self._groups.append(group | other)
                    break

    def _split(self) -> None:
        """Try each phone as two, by cutting its bursts across the way they spread most."""
        sightings = self._sightings
        for group in [each for each in self._groups if len(each) > 3]:
            members = np.array(sorted(group))
            places_m = sightings.heard.enu_m[sightings.loudest[members], :2]
            places_m = places_m - places_m.mean(axis=0)
            along_m = places_m @ np.linalg.eigh(places_m.T @ places_m)[1][:, -1]
            order, below = np.argsort(along_m), np.arange(1, len(members))
            # The variance between the two sides, for each place of the cut.
            between = along_m[order].cumsum()[:-1] ** 2 / (below * below[::-1])
            side = frozenset(members[order[: between.argmax() + 1]].tolist())
            apart = self._log(side) + self._log(group - side) + _log_one_more(len(self._groups))
            if self._draw(np.array([self._log(group), apart])):
                self._groups.remove(group)
                self._groups += [side, group - side]

    def _candidates(self, member: int) -> list[Group]:
        """The few phones likeliest to have sent a sighting, by a rough and randomised score."""
        if len(self._groups) <= _CANDIDATES:
            return list(self._groups)
        sightings, row = self._sightings, self._sightings.loudest[member]
        radio, phones = sightings.radios[row], [self._phone(group) for group in self._groups]
        apart_m = np.array([phone.enu_m for phone in phones]) - sightings.heard.enu_m[row]
        distances_m = np.linalg.norm(apart_m, axis=1) + 1
        powers_db = np.array([each.power_db if each.radio == radio else np.nan for each in phones])
        misfits_db = _power_db(sightings.heard.strengths_db[row], distances_m) - powers_db
        logs = np.log([phone.bursts for phone in phones]) + self._rng.gumbel(size=len(phones))
        logs -= np.nan_to_num(misfits_db / _ROUGH_ERROR_DB) ** 2 / 2
        logs -= (distances_m / self._fitter.models[radio].reach_m) ** 2
        return [self._groups[index] for index in np.argsort(-logs)[:_CANDIDATES]]

    def _log(self, group: Group) -> float:
        return float(np.logaddexp.reduce(self._phone(group).logs + self._log_kinds))

    def _phone(self, group: Group) -> _Phone:
        if group not in self._phones:
            self._phones[group] = self._fitted(sorted(group))
        return self._phones[group]

    def _fitted(self, members: list[int]) -> _Phone:
        sightings, points = self._sightings, self._fitter.points
        rows = np.concatenate([sightings.rows[member] for member in members])
        self.work += 1 + len(rows) / _ROWS_PER_WORK
        loudest = sightings.loudest_of(rows)
        radio, enu_m = sightings.radios[loudest], sightings.heard.enu_m[loudest]
        logs = np.full(3, _IMPOSSIBLE)
        names = sightings.log_chance_of_names(members)
        if names > -np.inf and len((fit := self._fitter.fit(members)).near):
            weights = points.shares[fit.near] * np.exp(fit.logs - fit.logs.max())
            kinds = points.kinds[fit.near]
            logs = np.log(np.bincount(kinds, weights, 3) + 1e-300) + fit.logs.max() + names
            weights *= self._known[kinds]
            enu_m = weights @ points.enu_m[fit.near] / weights.sum()
        distance_m = np.linalg.norm(sightings.heard.enu_m[loudest] - enu_m) + 1
        power_db = float(_power_db(sightings.heard.strengths_db[loudest], distance_m))
        return _Phone(logs, enu_m, radio, power_db, sightings.heard.bursts[rows].sum())

    def _draw(self, logs: Floats) -> int:
        return int((logs + self._rng.gumbel(size=len(logs))).argmax())


def _log_one_more(phones: int) -> float:
    """The prior odds of a further phone, where n phones have a chance that falls as n^-1.5."""
    return float(1.5 * np.log(max(phones, 1)) - 0.5 * np.log(phones + 1))


def _power_db(strength_db: float, distance_m: Floats | np.floating) -> Floats:
    return strength_db + 10 * _ROUGH_EXPONENT * np.log10(distance_m)
