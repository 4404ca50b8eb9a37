"""The local search for a device, which allows few jobs: many windows on one cover at once.

Each shot proposes an exchange, namely the bits in which it differs from that choice. Only such
exchanges change the walk. docs/method.md gives the steps.
"""

from collections.abc import Iterator

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.bounds import components
from kcov_ros.coverage.instance import Flags, Incidence, Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Bits
from kcov_ros.solvers import _walk, _windows
from kcov_ros.solvers._line_windows import LineWindow
from kcov_ros.solvers._regions import CoverRegion, Patchwork
from kcov_ros.solvers._walk import N_BEST, N_CHOSEN, N_SHORT, STEP, Walk

_JOB_WINDOWS, _LEAST_JOB = 2, 16  # for each waypoint, and in all
_FREED_SHARE = 1 / 3  # of a window's qubits, for waypoints
_FOCUSED_SHARE, _MOST_FOCUSED = 0.5, 48  # of a job's windows, for targets that are short
# Windows on the same choice differ by chance: candidates are passed over, and rankings blurred.
_PASSED_OVER, _BLUR = 0.3, 0.5
_COUNT_SCALE = 64  # above any change of count, so that the count only breaks ties
_NONE = -1  # pads an exchange


class JobWalk:
    def __init__(self, patchwork: Patchwork, qubits: int, rng: np.random.Generator) -> None:
        instance, cover = patchwork.instance, patchwork.waypoints
        self._patchwork, self._rng, self._matrix = patchwork, rng, instance.incidence
        self._labels, self._heard = components(instance), instance.covers.T.tocsr()
        columns = np.arange(instance.n_candidates)
        self._whole = CoverRegion(instance, columns, cover, 0, 0, False, instance.flags([]))
        self.walk = _walk.begin(instance, cover, rng)
        self.window = _windows.empty_window(instance, qubits)  # the latest, with all its rules
        self._changes = np.zeros(instance.n_targets, np.int64)

    @property
    def wanted(self) -> int:
        """The number of windows for a job that has room for any number."""
        return max(_JOB_WINDOWS * len(self._patchwork.open_waypoints), _LEAST_JOB)

    def windows(self, count: int) -> Iterator[LineWindow]:
        """Yield windows: some cover a short target, and the others try to save a waypoint."""
        walk, rng, room = self.walk, self._rng, len(self.window.columns)
        movable = walk.chosen & self._is_open()[:-1]
        waypoints = np.flatnonzero(movable if movable.any() else walk.chosen)
        heard, losses = self._heard[waypoints], walk.loss[waypoints].astype(float) + 1
        tight_weights = walk.weight * (walk.depth == self._matrix.demand)
        freed = room if room == len(walk.chosen) else max(2, round(_FREED_SHARE * room))
        focused = min(int(_FOCUSED_SHARE * count + 0.5), _MOST_FOCUSED) * bool(walk.counts[N_SHORT])
        anchors = np.argsort(self._blurred(losses))
        for turn in range(count):
            passed_over = rng.random(len(walk.chosen)) < _PASSED_OVER
            ages = np.where(passed_over, 0, rng.integers(2, 100, len(walk.chosen)))
            walk.flipped_at[:] = walk.counts[STEP] - ages
            if turn < focused or not len(waypoints):
                focus = int(rng.choice(walk.short[: walk.counts[N_SHORT]]))
                helper = _walk.richest(self._matrix, walk, focus, walk.counts[STEP] - 1)
                relief = heard @ (tight_weights * self._hears(helper))
                ranking = np.argsort(self._blurred(losses - relief))
                given = np.append(waypoints[ranking[:freed]], helper)
                change = int(walk.counts[N_BEST] - 1 - walk.counts[N_CHOSEN])
            else:
                anchor = anchors[(turn - focused) % len(anchors)]
                shared = self._blurred(heard @ self._hears(waypoints[anchor]) / np.sqrt(losses))
                shared[anchor] = np.inf
                given, focus, change = waypoints[np.argsort(-shared)[:freed]], -1, -1
            ising = _windows.open_window_on(self._matrix, walk, self.window, given, focus, change)
            ones = min(freed, len(waypoints))
            yield LineWindow.of(ising, self.window.columns, ones, ones + change)

    def take(self, windows: list[LineWindow], samples: list[Bits], monitor: Monitor) -> int:
        """Make the best of the measured exchanges in turn, and return how many were made."""
        walk, made = self.walk, 0
        exchanges, growths = self._exchanges(windows, samples)
        while len(exchanges):
            is_cover = not walk.counts[N_SHORT]
            fits = growths < walk.counts[N_BEST] - walk.counts[N_CHOSEN]
            usable = np.flatnonzero(fits & self._is_open()[exchanges].all(axis=1))
            costs = np.empty(len(usable), np.int64)
            _shortfall_changes(self._matrix, walk, exchanges[usable], self._changes, costs)
            costs = _COUNT_SCALE * costs + growths[usable]
            if not len(usable) or (costs.min() >= 0 and not is_cover):
                break
            best = exchanges[usable[costs.argmin()]]
            self._make(best[best != _NONE])
            made += 1
            untouched = ~np.isin(exchanges, best[best != _NONE]).any(axis=1)
            exchanges, growths = exchanges[untouched], growths[untouched]
            monitor.raise_if_cancelled()
        for _ in range(walk.counts[N_SHORT]):
            _walk.end_step(self._matrix, walk)
        return made

    def _exchanges(self, windows: list[LineWindow], samples: list[Bits]) -> tuple[Indices, Indices]:
        """The columns that each distinct shot flips, and how many waypoints that adds."""
        found = []
        for window, shots in zip(windows, samples, strict=True):
            rows = np.full((len(shots), len(self.window.columns)), _NONE)
            rows[:, : shots.shape[1]] = np.where(shots != window.present, window.columns, _NONE)
            found.append(rows)
        exchanges = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
        exchanges = exchanges[exchanges[:, -1] != _NONE]
        return exchanges, np.append(1 - 2 * self.walk.chosen, 0)[exchanges].sum(axis=1)

    def _make(self, columns: Indices) -> None:
        walk = self.walk
        for column in columns:
            (_walk.remove if walk.chosen[column] else _walk.add)(self._matrix, walk, column)
        if not walk.counts[N_SHORT]:
            _walk.keep_if_cover(walk)
            self._patchwork.paste(self._whole, _walk.best_cover(walk))

    def _is_open(self) -> Flags:
        """For each candidate, whether its component is above its bound. Then True, for `_NONE`."""
        return np.append(np.isin(self._labels, self._labels[self._patchwork.open_waypoints]), True)

    def _hears(self, column: int) -> Flags:
        heard, hears = self._heard, np.zeros(len(self._changes), np.bool_)
        hears[heard.indices[heard.indptr[column] : heard.indptr[column + 1]]] = True
        return hears

    def _blurred(self, values: Floats) -> Floats:
        return values * self._rng.lognormal(0, _BLUR, len(values))


@kernel
def _shortfall_changes(
    matrix: Incidence, walk: Walk, exchanges: Indices, changes: Indices, out: Indices
) -> None:
    """What each exchange would add to the weighted shortfall. `changes` is all zero, and stays."""
    for k in range(len(exchanges)):
        out[k] = 0
        for column in exchanges[k]:
            if column != _NONE:
                sign = -1 if walk.chosen[column] else 1
                for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
                    changes[matrix.column_rows[i]] += sign
        for column in exchanges[k]:
            if column != _NONE:
                for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
                    row = matrix.column_rows[i]
                    lack = matrix.demand[row] - walk.depth[row]
                    out[k] += walk.weight[row] * (max(0, lack - changes[row]) - max(0, lack))
                    changes[row] = 0
