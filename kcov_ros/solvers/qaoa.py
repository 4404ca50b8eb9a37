"""QAOA on windows of a local search. After the greedy start, only samples change the cover.

Classical code picks each window and judges its samples, and a window that can be simulated can
also be enumerated. So this shows no quantum advantage. `--backend uniform` is the control.
"""

import sys
from dataclasses import dataclass, field
from functools import cached_property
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
from kcov_ros.solvers._job_walk import JobWalk
from kcov_ros.solvers._line_windows import MOST_LAYERS, MOST_QUBITS, LineWindow, Recipe
from kcov_ros.solvers._regions import CoverRegion, Patchwork
from kcov_ros.solvers.contract import Solution

_GAMMA_MAX, _BETA_MAX = 6.3, 0.6
_PATIENCE = 10  # windows without a better cover, for each waypoint and second of the time limit
_LEAST_PATIENCE = 300
_FIRST_WINDOWS = 8  # for each waypoint of a region; every later visit doubles it
_MOST_DOUBLINGS = 6
_WHOLE_SWEEPS = 2  # the first gains come fastest when waypoints can go anywhere
_REGION_WAYPOINTS = 100
_BATCHED_REGION_WAYPOINTS = 15  # small, so that the windows of one job lie apart
_LEAST_LINE = 4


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
    record, tally = patchwork.record, _Tally()
    search = _Search(patchwork, backend, settings, monitor, rng, tally)
    on_device = _DeviceSearch(patchwork, backend, settings, monitor, rng, tally)
    start_count, stopped = len(record.best), ""
    patience = _PATIENCE * settings.time_limit_s * len(patchwork.open_waypoints) + _LEAST_PATIENCE
    try:
        while not record.should_stop(tally.windows) and record.idle_for(tally.windows) < patience:
            left = (settings.max_windows or sys.maxsize) - tally.windows
            if not left:
                raise SamplingStoppedError("max_windows reached")
            # Asked each time, since a simulator may take over from a device that fails.
            (on_device if line_qubits(backend, settings) else search).step(left)
    except SamplingStoppedError as error:
        stopped = str(error)
    room = line_qubits(backend, settings) or search.room
    details: dict[str, Any] = {
        "start_count": start_count,
        "final_count": len(record.best),
        "windows": tally.windows,
        "shots": tally.windows * settings.window_shots,
        "qubits": tally.most_qubits,
        "layers": tally.most_layers or settings.window_layers,
        "moves": tally.moves,
        "whole_problem": patchwork.instance.n_candidates <= room,
    }
    details |= backend.details()
    if not tally.windows:
        details["notes"] = [*details.get("notes", []), "No circuit ran: this is the greedy start."]
    return record.solution(backend.name, stopped, **details)


def line_qubits(backend: Backend, settings: SolverSettings) -> int:
    """The width of the windows that are made for this back end's device. 0 if there are none."""
    widest = min(settings.window_qubits, MOST_QUBITS) if settings.device_windows else 0
    return next((n for n in range(widest, _LEAST_LINE - 1, -1) if backend.side_by_side(n)), 0)


def first_job(backend: Backend, instance: Instance, settings: SolverSettings) -> list[QaoaCircuit]:
    """The circuits that the solver would begin with on a device that `line_qubits` accepts."""
    rng = np.random.default_rng(settings.seed)
    patchwork = Patchwork(instance, Monitor(), None, rng)
    if not len(patchwork.waypoints):
        return []
    search = _DeviceSearch(patchwork, backend, settings, Monitor(), rng, _Tally())
    return search.next_job(settings.max_windows or sys.maxsize)[1]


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
    """A local search in one region, advanced one window at a time."""

    def __init__(
        self,
        region: CoverRegion,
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
class _Tally:
    windows: int = 0
    moves: int = 0
    most_qubits: int = 0
    most_layers: int = 0


@dataclass
class _Sampling:
    patchwork: Patchwork
    backend: Backend
    settings: SolverSettings
    monitor: Monitor
    rng: np.random.Generator
    tally: _Tally

    def sample(self, circuits: list[QaoaCircuit]) -> list[Bits]:
        samples = self.backend.sample(circuits, self.settings.window_shots, self.rng, self.monitor)
        tally = self.tally
        tally.windows += len(circuits)
        tally.most_qubits = max(tally.most_qubits, *(circuit.n_qubits for circuit in circuits))
        tally.most_layers = max(tally.most_layers, len(circuits[0].gammas))
        return samples


class _DeviceSearch(_Sampling):
    """Sends many shallow windows in each job, all opened on the same choice."""

    @cached_property
    def _walk(self) -> JobWalk:
        return JobWalk(self.patchwork, line_qubits(self.backend, self.settings), self.rng)

    def next_job(self, most: int) -> tuple[list[LineWindow], list[QaoaCircuit]]:
        settings = self.settings
        side_by_side = self.backend.side_by_side(line_qubits(self.backend, settings))
        room = min(settings.device_windows, settings.ibm_circuits_per_job * side_by_side)
        windows = list(self._walk.windows(min(self._walk.wanted, room, most)))
        layers = min(settings.window_layers, MOST_LAYERS)
        return windows, [window.circuit(layers, Recipe()) for window in windows]

    def step(self, most: int) -> None:
        windows, circuits = self.next_job(most)
        self.tally.moves += self._walk.take(windows, self.sample(circuits), self.monitor)


@dataclass
class _Search(_Sampling):
    """Runs as many lanes at once as the back end takes circuits in one call."""

    _lanes: list[Lane] = field(default_factory=list)

    @property
    def room(self) -> int:
        return min(self.settings.window_qubits, self.backend.max_qubits)

    def step(self, most: int) -> None:
        count = min(self.backend.batch_size, most)
        while len(self._lanes) < count:
            self._lanes.append(Lane(self._cut(), self.settings, self.rng, self.room))
        lanes = self._lanes[:count]
        samples = self.sample([lane.circuit() for lane in lanes])
        before = len(self.patchwork.record.best)
        for lane, shots in zip(lanes, samples, strict=True):
            best_count = lane.best_count
            self.tally.moves += lane.move(shots)
            if lane.best_count < best_count:
                self.patchwork.paste(lane.region, _walk.best_cover(lane.walk))
            if not lane.windows_left or lane.best_count <= lane.region.bound:
                self._lanes.remove(lane)
        if self.backend.batch_size > 1 and len(self.patchwork.record.best) < before:
            self._lanes.clear()  # the others were cut from a cover that is now out of date

    def _cut(self) -> CoverRegion:
        if self.backend.batch_size > 1:
            return self.patchwork.cut(_BATCHED_REGION_WAYPOINTS)
        whole = self.patchwork.sweeps < _WHOLE_SWEEPS
        return self.patchwork.cut(sys.maxsize if whole else _REGION_WAYPOINTS)
