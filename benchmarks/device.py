"""The windows that a device gets, under its calibration noise and beside classical controls.

python benchmarks/device.py [chances] [plans] [jobs] [fit] --site DATA/sites/leeds.geojson
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from solvers import site_instance, window_costs
from table_rows import header, row

from kcov_ros.coverage.instance import Flags, Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.experiments.stand_ins import invented_town
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.chip import IDLE, Chip
from kcov_ros.quantum.backends.contract import Bits
from kcov_ros.quantum.backends.devices import snapshot
from kcov_ros.quantum.backends.fake import FakeBackend
from kcov_ros.quantum.backends.ledger import job_device_s
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.statevector import Simulator
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _windows, qaoa
from kcov_ros.solvers._job_walk import JobWalk
from kcov_ros.solvers._line_windows import MOST_LAYERS, MOST_QUBITS, LineWindow, Recipe
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers.registry import solve

DEFAULTS = SolverSettings(time_limit_s=86_400)
CHANCE_WINDOWS, CHANCE_SHOTS = 18, 128  # in each job, and of each window
FLIP_CHANCES = np.arange(0.05, 0.5, 0.05)
UNCOUPLED = Recipe(0.5, 0.45, 0.26, 0.15, 0, 1.87, 1.87, -0.79, -0.79)  # from `fit`
SIMULATOR = Simulator()

Chances = Callable[[LineWindow], Floats]  # of each bit string


@cache
def strings(qubits: int) -> Bits:
    return (np.arange(1 << qubits)[:, None] >> np.arange(qubits) & 1).astype(np.uint8)


def exact(circuit: QaoaCircuit) -> Floats:
    SIMULATOR.run(circuit, Monitor())
    return SIMULATOR.probabilities()


def noise_free(window: LineWindow, recipe: Recipe = Recipe()) -> Floats:  # noqa: B008
    return exact(window.circuit(MOST_LAYERS, recipe))


def uncoupled(window: LineWindow, recipe: Recipe = UNCOUPLED) -> Floats:
    """Every coupling becomes a field. This leaves independent biased coins."""
    present, mean = 1 - 2.0 * window.present, 1 - 2 * window.allowed / len(window.columns)
    kept = np.triu(np.tril(window.couplings, 1), -1)
    fields = window.fields + kept @ (recipe.present_share * present + recipe.mean_share * mean)
    return exact(replace(window, fields=fields).circuit(1, recipe._replace(coupling_gain=0)))


def right_count(window: LineWindow) -> Floats:
    qubits = len(window.columns)
    fits = strings(qubits).sum(axis=1) == min(window.allowed, qubits)
    return fits / fits.sum()


def warm_start(window: LineWindow, flip_chance: float) -> Floats:
    flips = (strings(len(window.columns)) != window.present).sum(axis=1)
    return flip_chance**flips * (1 - flip_chance) ** (len(window.columns) - flips)


def drawn(chances: Floats, rng: np.random.Generator) -> Bits:
    outcomes = rng.choice(len(chances), DEFAULTS.window_shots, p=chances / chances.sum())
    return strings(len(chances).bit_length() - 1)[outcomes]


def job_with_optima(search: JobWalk, count: int) -> tuple[list[LineWindow], list[Flags]]:
    """Windows, and for each its bit strings of least true cost. All are enumerated."""
    windows, optima = [], []
    for window in search.windows(count):
        qubits = len(window.columns)
        costs = window_costs(search.window, qubits)
        assert costs.min() < _windows.REFUSED
        places = [search.window.columns.tolist().index(column) for column in window.columns]
        windows.append(window)
        optima.append((costs == costs.min())[strings(qubits) @ (1 << np.array(places))])
    return windows, optima


def begin(instance: Instance, seed: int) -> tuple[Patchwork, JobWalk, np.random.Generator]:
    rng = np.random.default_rng(seed)
    patchwork = Patchwork(instance, Monitor(), None, rng)
    return patchwork, JobWalk(patchwork, MOST_QUBITS, rng), rng


def chances_along_a_run(instance: Instance, device: str) -> Iterator[list[float]]:
    backend = FakeBackend(device, DEFAULTS.noise_exposure, DEFAULTS.noise_trajectories)
    _, search, rng = begin(instance, 0)
    for _ in range(DEFAULTS.ibm_max_jobs):
        windows, optima = job_with_optima(search, CHANCE_WINDOWS)
        job = backend.chip.compile_job(
            [w.circuit(MOST_LAYERS, Recipe()) for w in windows], Monitor()
        )
        samples = []
        for window, best, part in zip(
            windows, optima, (p for c in job for p in c.parts), strict=True
        ):
            busy = replace(part, steps=[step for step in part.steps if step.name != IDLE])
            shots = [backend.sample_part(p, CHANCE_SHOTS, rng, Monitor()) for p in (part, busy)]
            samples.append(shots[0][: DEFAULTS.window_shots])
            yield [
                best.mean(),
                *(best[bits @ (1 << np.arange(bits.shape[1]))].mean() for bits in shots),
                *(source(window)[best].sum() for source in (noise_free, right_count, uncoupled)),
                *(warm_start(window, flip)[best].sum() for flip in FLIP_CHANCES),
            ]
        search.take(windows, samples, Monitor())


def chances(args: argparse.Namespace) -> None:
    circuit = "Circuit", "Ratio", "No idle decay", "No noise"
    header(
        "Instance", "Device", "Windows", "Coins", *circuit, "Right count", "Biased", "Warm start"
    )
    for name, instance in [(args.site.stem, args.instance), ("19 × 21", rectangle(19, 21))]:
        for device in args.devices:
            found = np.array(list(chances_along_a_run(instance, device)))
            coins, noisy, *rest = found.mean(axis=0)
            cells = (f"{chance:.1%}" for chance in [*rest[:4], max(rest[4:])])
            row(
                name,
                device,
                len(found),
                f"{coins:.2%}",
                f"{noisy:.1%}",
                f"{noisy / coins:.0f}",
                *cells,
            )


def control_count(instance: Instance, source: Chances, seed: int) -> int:
    """The solver's jobs and steps, with shots from `source`."""
    patchwork, search, rng = begin(instance, seed)
    for _ in range(DEFAULTS.ibm_max_jobs):
        if not patchwork.record.is_optimal:
            windows = list(search.windows(min(search.wanted, DEFAULTS.device_windows)))
            search.take(windows, [drawn(source(window), rng) for window in windows], Monitor())
    return len(patchwork.record.best)


def plans(args: argparse.Namespace) -> None:
    def show(name: str, counts: list[int], *rest: object) -> None:
        row(name, f"{np.mean(counts):.1f}", " ".join(map(str, counts)), *rest)

    header("Shots from", "Mean waypoints", "By seed", "Most shots", "Most device time")
    seeds, control = range(args.seeds), replace(DEFAULTS, backend=f"uniform:{args.devices[0]}")
    for name, source in (("Right count", right_count), ("Biased", uncoupled)):
        show(name, [control_count(args.instance, source, seed) for seed in seeds], "", "")
    runs = {f"`{control.backend}`": control}
    runs["The same, with 8 times the shots"] = replace(control, window_shots=512)
    runs |= {f"`fake:{d}`": replace(DEFAULTS, backend=f"fake:{d}") for d in args.devices}
    for name, settings in runs.items():
        found = [solve(args.instance, replace(settings, seed=seed)).details for seed in seeds]
        shots, device_s = (
            max(d[key] for d in found) for key in ("shots_sent", "estimated_device_s")
        )
        show(
            name,
            [d["final_count"] for d in found],
            f"{shots:,}",
            f"{device_s:.0f} s" * bool(device_s),
        )


def jobs(args: argparse.Namespace) -> None:
    """The largest job that the defaults allow. The time includes choosing the lines."""
    sizes = "Windows in a circuit", "Windows", "Most two-qubit gates", "Shots without a fault"
    header("Device", *sizes, "Compiling, CPU", "Device time")
    for device in args.devices:
        backend = FakeBackend(device, DEFAULTS.noise_exposure, DEFAULTS.noise_trajectories)
        circuits = qaoa.first_job(backend, rectangle(19, 21), DEFAULTS)
        began_s = time.process_time()
        job = Chip(snapshot(device)).compile_job(circuits, Monitor())
        spent_s, parts = time.process_time() - began_s, [p for c in job for p in c.parts]
        gates, clean = [p.two_qubit_gates for p in parts], [p.clean_chance for p in parts]
        times = f"{spent_s:.1f} s", f"{job_device_s(job, DEFAULTS.window_shots):.1f} s"
        row(
            device,
            len(job[0].parts),
            len(parts),
            max(gates),
            f"{min(clean):.0%} to {max(clean):.0%}",
            *times,
        )


def fit(_: argparse.Namespace) -> None:
    """Without noise, on drawn towns. The logarithm keeps the easy windows from ruling the fit."""
    cases: list[tuple[LineWindow, Flags]] = []
    for seed in range(3):
        _, search, rng = begin(site_instance(invented_town(np.random.default_rng(seed))), seed)
        for _ in range(DEFAULTS.ibm_max_jobs):
            windows, optima = job_with_optima(search, 10)
            cases += zip(windows, optima, strict=True)
            search.take(windows, [drawn(right_count(w), rng) for w in windows], Monitor())

    def loss(values: Floats, source: Callable[[LineWindow, Recipe], Floats]) -> float:
        recipe = Recipe(*values)
        return -np.mean([np.log(source(w, recipe)[best].sum() + 0.01) for w, best in cases])

    options = {"eps": 2e-3, "ftol": 1e-3, "maxiter": 20}
    for source, start in ((noise_free, Recipe()), (uncoupled, UNCOUPLED)):
        best = minimize(loss, start, (source,), "SLSQP", options=options)
        gain = f"{np.exp(-loss(np.array(start), source)):.3f} to {np.exp(-best.fun):.3f}"
        print(source.__name__, Recipe(*best.x.round(2).tolist()), gain, flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (chances, plans, jobs, fit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--site", type=Path, default=Path("examples/campus.geojson"))
    parser.add_argument("--devices", nargs="+", default=["fez", "marrakesh"])
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    args.instance = site_instance(read_site(args.site))
    for name in args.parts:
        print(f"\n### {name}\n", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
