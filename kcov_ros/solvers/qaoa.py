"""QAOA on windows. After the greedy start, only measured samples change the choice.

Classical code picks each window and judges its samples, and a window that can be simulated can
also be enumerated. So this shows no quantum advantage. `--backend uniform` is the control.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits, SamplingStoppedError
from kcov_ros.quantum.backends.registry import open_backend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _walk, _windows
from kcov_ros.solvers._regions import Patchwork, Region
from kcov_ros.solvers.contract import Solution

_GAMMA_MAX, _BETA_MAX = 6.3, 0.6
_PATIENCE = 10  # windows without a better cover, for each waypoint and second of the time limit
_LEAST_PATIENCE = 300
_FIRST_WINDOWS = 8  # for each waypoint of a region; every later visit doubles it
_MOST_DOUBLINGS = 6
_WHOLE_SWEEPS = 2  # the first gains come fastest when waypoints can go anywhere
_REGION_WAYPOINTS = 100
_BATCHED_REGION_WAYPOINTS = 15  # small, so that the windows of one job lie apart


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    return solve_on(open_backend(settings, monitor), instance, settings, monitor, start)


def solve_on(
    backend: Backend,
    instance: Instance,
    settings: SolverSettings,
    monitor: Monitor,
    start: Indices | None = None,
) -> Solution:
    rng = np.random.default_rng(settings.seed)
    patchwork = Patchwork(instance, monitor, start, rng)
    record, search = patchwork.record, _Search(patchwork, backend, settings, monitor, rng)
    start_count, stopped = len(record.best), ""
    patience = _PATIENCE * settings.time_limit_s * len(patchwork.open_waypoints) + _LEAST_PATIENCE
    try:
        while not record.should_stop(search.windows) and record.idle_for(search.windows) < patience:
            search.step()
    except SamplingStoppedError as error:
        stopped = str(error)
    details: dict[str, Any] = {
        "start_count": start_count,
        "final_count": len(record.best),
        "windows": search.windows,
        "shots": search.windows * settings.window_shots,
        "qubits": search.most_qubits,
        "layers": settings.window_layers,
        "moves": search.moves,
        "whole_problem": patchwork.instance.n_candidates <= search.room,
    }
    details |= backend.details()
    if not search.windows:
        details["notes"] = [*details.get("notes", []), "No circuit ran: this is the greedy start."]
    return record.solution(backend.name, stopped, **details)


def window_circuits(instance: Instance, settings: SolverSettings, count: int) -> list[QaoaCircuit]:
    """Circuits of the kind that the solver runs first. Empty if every waypoint is forced."""
    rng = np.random.default_rng(settings.seed)
    patchwork = Patchwork(instance, Monitor(), None, rng)
    seeds = rng.choice(patchwork.waypoints, count) if len(patchwork.waypoints) else ()
    regions = (patchwork.cut_at(seed, _BATCHED_REGION_WAYPOINTS) for seed in seeds)
    return [Lane(region, settings, rng).circuit() for region in regions]


def linear_ramp(layers: int) -> tuple[Floats, Floats]:
    """Fixed angles (arXiv 2405.09169). The betas are negative, so |+> is the ground state."""
    progress = (np.arange(layers) + 0.5) / layers
    return _GAMMA_MAX * progress, -_BETA_MAX * (1 - progress)


class Lane:
    """A walk through one region, one window at a time."""

    def __init__(
        self,
        region: Region,
        settings: SolverSettings,
        rng: np.random.Generator,
        max_qubits: int = sys.maxsize,
    ) -> None:
        self.region = region
        self.walk = _walk.begin(region.instance, region.cover, rng)
        self.window = _windows.empty_window(
            region.instance, min(settings.window_qubits, max_qubits)
        )
        self.windows_left = _FIRST_WINDOWS * len(region.cover) << min(
            region.visits, _MOST_DOUBLINGS
        )
        self._angles = linear_ramp(settings.window_layers)

    @property
    def best_count(self) -> int:
        return int(self.walk.counts[_walk.N_BEST])

    def circuit(self) -> QaoaCircuit:
        ising = _windows.open_window(self.region.instance.incidence, self.walk, self.window)
        return QaoaCircuit(ising, *self._angles)

    def move(self, shots: Bits) -> bool:
        self.windows_left -= 1
        shots = np.ascontiguousarray(shots, np.uint8)
        return _windows.move(self.region.instance.incidence, self.walk, self.window, shots)


@dataclass
class _Search:
    """Keeps as many lanes going as the back end likes circuits in one call."""

    patchwork: Patchwork
    backend: Backend
    settings: SolverSettings
    monitor: Monitor
    rng: np.random.Generator
    windows: int = 0
    moves: int = 0
    most_qubits: int = 0
    _lanes: list[Lane] = field(default_factory=list)

    @property
    def room(self) -> int:
        return min(self.settings.window_qubits, self.backend.max_qubits)

    def step(self) -> None:
        count = min(
            self.backend.batch_size, (self.settings.max_windows or sys.maxsize) - self.windows
        )
        if not count:
            raise SamplingStoppedError("max_windows reached")
        while len(self._lanes) < count:
            self._lanes.append(Lane(self._cut(), self.settings, self.rng, self.room))
        lanes = self._lanes[:count]
        circuits = [lane.circuit() for lane in lanes]
        samples = self.backend.sample(circuits, self.settings.window_shots, self.rng, self.monitor)
        before = len(self.patchwork.record.best)
        for lane, circuit, shots in zip(lanes, circuits, samples, strict=True):
            self.windows += 1
            self.most_qubits = max(self.most_qubits, circuit.n_qubits)
            best_count = lane.best_count
            self.moves += lane.move(shots)
            if lane.best_count < best_count:
                self.patchwork.paste(lane.region, _walk.best_cover(lane.walk))
            if not lane.windows_left or lane.best_count <= lane.region.bound:
                self._lanes.remove(lane)
        if self.backend.batch_size > 1 and len(self.patchwork.record.best) < before:
            self._lanes.clear()  # the others were cut from a cover that is now out of date

    def _cut(self) -> Region:
        if self.backend.batch_size > 1:
            return self.patchwork.cut(_BATCHED_REGION_WAYPOINTS)
        whole = self.patchwork.sweeps < _WHOLE_SWEEPS
        return self.patchwork.cut(sys.maxsize if whole else _REGION_WAYPOINTS)
