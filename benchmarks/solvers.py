"""auto and qaoa beside HiGHS alone, and the circuits beside coin flips.

python benchmarks/solvers.py [rectangles] [sites] [coins] --sites DATA/sites
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numba import njit
from table_rows import header, row

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.formats.site import read_site
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.site import Site
from kcov_ros.planning.hearing import Hearing
from kcov_ros.planning.problem import build_problem
from kcov_ros.progress import Monitor
from kcov_ros.quantum.statevector import Simulator
from kcov_ros.routing.fleet import Fleet
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _windows
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.qaoa import Lane
from kcov_ros.solvers.registry import solve, warm_up

PAPER_RECTANGLES = [(2, 2), (3, 2), (3, 3), (4, 2), (4, 3), (4, 4), (5, 2), (5, 3)]
LARGE_RECTANGLES = [(8, 8), (19, 21), (28, 31), (40, 45)]
WINDOWS, SEEDS = 2000, 3  # of each run against coins
ENUMERATED_EVERY = 10


def site_instance(given: Site) -> Instance:
    """What `kcov plan SITE --margin 0` gives its solver."""
    settings, site = PlanSettings(margin_m=0), LocalSite.of(given, None)
    fleet = Fleet.of(site, None, settings)
    hearing = Hearing(site, fleet, settings)
    return build_problem(site, fleet, hearing, hearing.from_measured(()), settings).instance


def site_instances(folder: Path | None) -> Iterator[tuple[str, Instance]]:
    """Smallest first."""
    for path in sorted(folder.glob("*.geojson") if folder else [], key=lambda p: p.stat().st_size):
        yield path.stem, site_instance(read_site(path))


def rectangle_instances(sizes: list[tuple[int, int]]) -> Iterator[tuple[str, Instance]]:
    return ((f"{spacings} × {rows}", rectangle(spacings, rows)) for spacings, rows in sizes)


def run(instance: Instance, solver: str, seconds: float) -> Solution:
    return solve(instance, SolverSettings(solver=solver, time_limit_s=seconds))


def cell(solution: Solution) -> str:
    return f"{len(solution.selected)} ({solution.seconds:.1f} s)"


def rectangles(args: argparse.Namespace) -> None:
    short_s, long_s = args.seconds / 10, args.seconds
    limited = [f"{name}, {short_s:g} s" for name in ("qaoa", "local", "auto", "HiGHS")]
    header("Rectangle", "Candidates", "Bound", "greedy", *limited, f"HiGHS, {long_s:g} s")
    for name, instance in rectangle_instances(LARGE_RECTANGLES):
        ours = [run(instance, solver, short_s) for solver in ("greedy", "qaoa", "local", "auto")]
        highs = run(instance, "ilp", long_s)
        early = min(count for at_s, count in highs.history if at_s <= short_s)
        bound = max(solution.lower_bound for solution in [*ours, highs])
        counts = (len(solution.selected) for solution in ours)
        row(name, f"{instance.n_candidates:,}", bound, *counts, early, len(highs.selected))


def sites(args: argparse.Namespace) -> None:
    header("Site", "Candidates", "Targets", "Bound", "greedy", "qaoa", "auto", "HiGHS")
    for name, instance in site_instances(args.sites):
        greedy, *rest = (run(instance, s, args.seconds) for s in ("greedy", "qaoa", "auto", "ilp"))
        sizes = (f"{instance.n_candidates:,}", f"{instance.n_targets:,}")
        bound = max(solution.lower_bound for solution in rest)
        row(name, *sizes, bound, len(greedy.selected), *map(cell, rest))


@njit
def window_costs(window: _windows.Window, qubits: int) -> np.ndarray:
    return np.array([_windows.cost(window, x, _windows.REFUSED) for x in range(1 << qubits)])


def chances(instance: Instance) -> np.ndarray:
    """Exactly, along a run: the chance per shot of a window's optimum, for coins and circuits."""
    settings, rng, simulator = SolverSettings(), np.random.default_rng(0), Simulator()
    patchwork = Patchwork(instance, Monitor(), None, rng)
    regions = [patchwork.cut_at(seed, 10**6) for seed in rng.choice(patchwork.waypoints, 4)]
    found = []
    for lane in (Lane(region, settings, rng) for region in regions):
        for step in range(WINDOWS // len(regions)):
            circuit = lane.circuit()
            simulator.run(circuit, Monitor())
            if step % ENUMERATED_EVERY == 0:
                costs = window_costs(lane.window, circuit.n_qubits)
                optimal = costs == costs.min()
                found.append((optimal.mean(), simulator.probabilities()[optimal].sum()))
            lane.move(simulator.sample(settings.window_shots, rng, Monitor()))
            if lane.best_count <= lane.region.bound:
                break
    return np.array(found)


def mean_count(instance: Instance, backend: str) -> str:
    settings = SolverSettings(backend=backend, max_windows=WINDOWS, time_limit_s=3600)
    runs = [solve(instance, replace(settings, seed=seed)) for seed in range(SEEDS)]
    return f"{np.mean([len(solution.selected) for solution in runs]):.1f}"


def chance_cells(found: np.ndarray) -> tuple[object, ...]:
    coin, circuit = found.mean(axis=0)
    return len(found), f"{coin:.3%}", f"{circuit:.1%}", f"{circuit / coin:.0f}"


def coins(args: argparse.Namespace) -> None:
    chance, plan = ("Chance: coins", "circuit", "Ratio"), ("Greedy start", "Plan: coins", "circuit")
    header("Instance", "Windows checked", *chance, *plan)
    pooled = []
    sizes = PAPER_RECTANGLES + LARGE_RECTANGLES
    for name, instance in [*rectangle_instances(sizes), *site_instances(args.sites)]:
        greedy = run(instance, "greedy", 60)
        if len(greedy.selected) == greedy.lower_bound:
            continue  # the solver would run no circuit
        pooled.append(chances(instance))
        counts = (mean_count(instance, backend) for backend in ("uniform", "builtin"))
        row(name, *chance_cells(pooled[-1]), len(greedy.selected), *counts)
    row("All windows", *chance_cells(np.concatenate(pooled)), "", "", "")


def main() -> None:
    parts = {part.__name__: part for part in (rectangles, sites, coins)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--sites", type=Path, help="a folder of GeoJSON sites")
    parser.add_argument("--seconds", type=float, default=60, help="the time limit")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    warm_up()
    for name in args.parts or parts:
        print(f"\n### {name}\n", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
