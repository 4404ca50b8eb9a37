"""The paper's comparison of methods on a campus, with its coverage rule and protocol."""

from typing import Any

import numpy as np

from kcov_ros.coverage.area import short_region
from kcov_ros.coverage.discs import Discs
from kcov_ros.experiments import published
from kcov_ros.experiments.paths import closed_tour
from kcov_ros.experiments.plots import panels, route_map
from kcov_ros.experiments.ppo import policy_path
from kcov_ros.experiments.tables import ResultTable, beside, per_cent
from kcov_ros.experiments.trials import QAOA_METHODS, Bench, cpu_s, qubits
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.grids import grid_layout
from kcov_ros.routing.legs import length_m
from kcov_ros.settings.solver import LAYOUTS

_Outcome = tuple[list[str], Floats | None]  # a table row's cells, and the shortest valid tour


def run(bench: Bench, with_ppo: bool) -> list[ResultTable]:
    instance, targets = bench.campus, LocalSite.of(bench.site).targets
    table = ResultTable(
        "campus",
        f"Methods on {bench.site_name}",
        [
            *("Method", "Waypoints", "Coverage %", "Feasible %", "Approximation ratio", "CPU s"),
            *("Path m", "Area heard %"),
        ],
        note=f"{beside(instance.n_candidates, 39)} candidates, {beside(instance.n_targets, 14)} "
        f"targets, {beside(qubits(instance), 98)} qubits. Of {bench.runs} runs, those that cover "
        "give the fewest waypoints and the shortest path. Coverage counts lattice points; area "
        f"heard is the share of the buildings that this path hears {bench.settings.k} times.",
    )
    optimum = bench.optimum(instance)
    outcomes = {
        name: _solver(bench, optimum, **changes)
        for name, changes in _methods(bench, with_ppo).items()
    }
    outcomes |= {name: _grid(bench, name, optimum) for name in LAYOUTS}
    for name, (cells, tour_m) in outcomes.items():
        path = heard = ""
        if tour_m is not None:
            discs = Discs.of(tour_m[:-1], bench.settings.radius_m)
            short_m2 = short_region(targets, discs, bench.settings.k).area
            path, heard = f"{length_m(tour_m):,.0f}", per_cent([1 - short_m2 / targets.area])
        papers = published.CAMPUS.get(name.removesuffix(f", {bench.settings.backend}"), [""] * 6)
        table.add(name, *map(beside, [*cells, path], papers), heard)
    tours = {name: tour_m for name, (_, tour_m) in outcomes.items() if tour_m is not None}
    with panels(bench.out / "campus.png", len(tours), table.title) as each:
        for axes, (name, tour_m) in zip(each, tours.items(), strict=True):
            route_map(axes, targets, tour_m, f"{name}: {length_m(tour_m):,.0f} m")
    if not with_ppo:
        table.note += " The ppo rows need the `rl` extra."
    return [table]


def _methods(bench: Bench, with_ppo: bool) -> dict[str, dict[str, Any]]:
    methods: dict[str, dict[str, Any]] = {
        "ilp": {"solver": "ilp", "runs": 1},
        "greedy": {"solver": "greedy", "runs": 1},
        "anneal": {"solver": "anneal"},
        "anneal, random start": {"solver": "anneal", "anneal_start": "random"},
        "genetic": {"solver": "genetic"},
    }
    for regime in published.TRAINING_S if with_ppo else ():
        policy = str(policy_path(bench, regime))
        methods[f"ppo, {regime}"] = {"solver": "ppo", "ppo_policy": policy, "ppo_episodes": 1}
    for name, changes in QAOA_METHODS.items():
        methods |= {f"{name}, {b}": changes | {"backend": b} for b in bench.backends}
    return methods


def _solver(bench: Bench, optimum: int, solver: str, **changes: Any) -> _Outcome:
    instance = bench.campus
    assert instance.candidates_m is not None
    if solver == "qaoa-paper" and not bench.fits(instance, changes["backend"]):
        return ["too wide", "", "", "", ""], None
    if changes.get("backend", "builtin") in ("builtin", "uniform"):
        bench.repeat(instance, solver, **changes | {"runs": 1})  # a warm-up, to compile
    trials = bench.repeat(instance, solver, **changes)
    tours_m = [closed_tour(instance.candidates_m[solution.selected]) for solution in trials.covers]
    cells = [
        str(trials.best or "none"),
        per_cent(trials.coverage_ratios),
        trials.feasible_rate,
        f"{trials.best / optimum:.3f}" if trials.best else "",
        f"{trials.cpu_s:.3f}",
    ]
    return cells, min(tours_m, key=length_m, default=None)


def _grid(bench: Bench, name: str, optimum: int) -> _Outcome:
    settings, targets, began_s = bench.settings, LocalSite.of(bench.site).targets, cpu_s()
    points_m = grid_layout(name, targets, settings.radius_m)
    seconds = cpu_s() - began_s
    assert bench.campus.targets_m is not None
    heard = Discs.of(points_m, settings.radius_m).depth(bench.campus.targets_m) >= settings.k
    cells = [
        str(len(points_m)),
        per_cent([float(np.mean(heard))]),
        "100" if heard.all() else "0",
        f"{len(points_m) / optimum:.3f}",
        f"{seconds:.3f}",
    ]
    return cells, closed_tour(points_m)
