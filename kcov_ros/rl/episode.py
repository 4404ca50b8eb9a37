"""The state, action and reward of the paper's Appendix D. Needs no learning library."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats

_GAIN_WEIGHT = 0.5
_COVER_BONUS = 50.0
_SHORTFALL_PENALTY = -100.0


class Slots(NamedTuple):
    """The most candidates and targets that a policy has room for: W_max and G_max."""

    candidates: int
    targets: int

    @classmethod
    def holding(cls, instances: Iterable[Instance]) -> "Slots":
        sizes = [(instance.n_candidates, instance.n_targets) for instance in instances]
        return cls(*map(int, np.max(sizes, axis=0)))

    @property
    def features(self) -> int:
        return 5 * self.candidates + 5 * self.targets + 4

    @property
    def stop(self) -> int:
        """The action that ends an episode. Each lower one selects that candidate."""
        return self.candidates

    def hold(self, instance: Instance) -> bool:
        return instance.n_candidates <= self.candidates and instance.n_targets <= self.targets


class Episode:
    """One episode on an instance: the agent selects candidates one at a time, then stops."""

    def __init__(self, instance: Instance, slots: Slots) -> None:
        self._instance, self._slots = instance, slots
        self._hears = instance.covers.T.tocsr()
        self._state = np.zeros(slots.features, np.float32)
        rows = self._state[:-4].reshape(-1, 5)
        self._waypoints = rows[: instance.n_candidates]
        self._targets = rows[slots.candidates :][: instance.n_targets]
        self._waypoints[:, 4] = self._targets[:, 4] = 1
        if instance.candidates_m is not None and instance.targets_m is not None:
            both_m = np.vstack([instance.candidates_m, instance.targets_m])
            self._waypoints[:, :2] = _normalised(instance.candidates_m, both_m)
            self._targets[:, :2] = _normalised(instance.targets_m, both_m)
        self.restart()

    def restart(self) -> None:
        self._depth = np.zeros(self._instance.n_targets, np.int64)
        self._waypoints[:, 2] = 0
        self.stopped = False

    @property
    def selected(self) -> Indices:
        return np.flatnonzero(self._waypoints[:, 2])

    def state(self) -> NDArray[np.float32]:
        instance, slots = self._instance, self._slots
        short = self._depth < instance.demand
        heard = self._depth / np.maximum(instance.demand, 1)
        self._waypoints[:, 3] = self._hears @ short / instance.n_targets
        self._targets[:, 2] = (1 - heard) * short
        self._targets[:, 3] = heard
        self._state[-4:] = (
            instance.n_candidates / slots.candidates,
            instance.n_targets / slots.targets,
            self._waypoints[:, 2].sum() / slots.candidates,
            1 - np.count_nonzero(short) / instance.n_targets,
        )
        return self._state.copy()

    def allowed(self) -> NDArray[np.bool_]:
        mask = np.zeros(self._slots.candidates + 1, np.bool_)
        mask[: len(self._waypoints)] = self._waypoints[:, 2] == 0
        mask[self._slots.stop] = True
        return mask

    def act(self, action: int) -> float:
        """Take an allowed action, and return its reward."""
        short = self._depth < self._instance.demand
        if action == self._slots.stop:
            self.stopped = True
            return _SHORTFALL_PENALTY if short.any() else _COVER_BONUS
        heard = self._hears.indices[self._hears.indptr[action] : self._hears.indptr[action + 1]]
        self._depth[heard] += 1
        self._waypoints[action, 2] = 1
        return -1 + _GAIN_WEIGHT * int(short[heard].sum())


def _normalised(points_m: Floats, all_m: Floats) -> Floats:
    return (points_m - all_m.min(axis=0)) / np.maximum(np.ptp(all_m, axis=0), 1e-9)
