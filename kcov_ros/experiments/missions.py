"""Compares the route lengths of whole plans from the real pipeline, from one launch point."""

from dataclasses import replace
from typing import Any

from kcov_ros.experiments.tables import ResultTable, beside, per_cent
from kcov_ros.experiments.trials import Bench, require_whole_run
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.types.plan import Plan

_PAPERS = {"triangle-grid": "18.7", "qaoa, paper's procedure": "37.0"}  # savings, in per cent
_RULES: dict[str, dict[str, Any]] = {
    "paper's procedure": {"coverage": "lattice", "shorten": False, "tour": "lin-kernighan"},
    "lattice rule, shortened": {"coverage": "lattice"},
    "area rule": {"coverage": "area", "spacing_m": 0.0, "slide": False},
}


def run(bench: Bench) -> list[ResultTable]:
    square = _plan(bench, solver="square-grid", coverage="area")
    bench = replace(bench, site=square.site)  # with the launch point that the planner proposed
    start = square.site.start
    assert start is not None
    table = ResultTable(
        "missions",
        f"Planned missions on {bench.site_name}",
        [
            *("Solver", "Back end", "Waypoints", "Route m", "Shorter than square-grid %"),
            *("Area heard %", "Worst run: shorter by %"),
        ],
        note=f"The shortest of {bench.runs} runs, from {start.lat:.6f},{start.lon:.6f} and back. "
        f"The paper's procedure covers the points of a {bench.settings.spacing_m:g} m lattice, and "
        "tours them with Lin-Kernighan. The area rule is `kcov plan --no-slide`: it covers "
        "every point, and then exchanges waypoints to shorten the route.",
    )
    methods = [("square-grid", [square])]
    methods.append(("triangle-grid", [_plan(bench, solver="triangle-grid", coverage="area")]))
    for rule, changes in _RULES.items():
        for backend in bench.backends:
            given = changes | {"solver": "qaoa", "backend": backend}
            methods.append((f"qaoa, {rule}", [_plan(bench, seed=s, **given) for s in bench.seeds]))
    for name, plans in methods:
        savings = [1 - plan.summary["length_m"] / square.summary["length_m"] for plan in plans]
        best = plans[savings.index(max(savings))].summary
        table.add(
            name,
            best["backend"] or "",
            best["waypoints"],
            f"{best['length_m']:,.0f}",
            beside(per_cent([max(savings)]), best["backend"] != "uniform" and _PAPERS.get(name)),
            per_cent([best["covered_fraction"]]),
            per_cent([min(savings)]),
        )
    return [table]


def _plan(bench: Bench, **changes: Any) -> Plan:
    bench.monitor.report(detail=f"{changes['solver']}, {changes['coverage']} rule")
    plan = make_plan(bench.site, bench.settings.changed(changes), bench.quiet_monitor())
    require_whole_run(changes["solver"], plan.summary["solver_details"])
    return plan
