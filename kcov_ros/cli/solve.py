"""kcov solve: pick the fewest candidates of a bare instance."""

import argparse
from pathlib import Path
from typing import Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings

EXAMPLES = """
kcov solve instance.json
kcov solve instance.json --backend uniform
kcov solve instance.json --solver auto --time-limit 10 --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instance",
        type=Path,
        metavar="INSTANCE.json",
        help="k, and either radius, candidates and targets, or covers; see docs/method.md",
    )
    add_flags(parser, SolverSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.instance import read_instance
    from kcov_ros.solvers.registry import solve

    settings = SolverSettings.pick(given_settings(args))
    instance = read_instance(args.instance)
    monitor = Monitor(ProgressPrinter())
    monitor.report(stage="solving")
    solution = solve(instance, settings, monitor)
    data = {
        "selected": solution.selected.tolist(),
        "count": len(solution.selected),
        "feasible": instance.is_cover(solution.selected),
        "lower_bound": solution.lower_bound,
        "seconds": round(solution.seconds, 4),
        "solver": settings.solver,
        "backend": solution.backend,
        "candidates": instance.n_candidates,
        "targets": instance.n_targets,
        "history": [[round(at_s, 4), count] for at_s, count in solution.history],
        "solver_details": solution.details,
    }
    return Output(data, _describe(data))


def _describe(data: dict[str, Any]) -> str:
    optimal = data["count"] == data["lower_bound"]
    backend = f" on {data['backend']}" if data["backend"] else ""
    lines = [
        f"{data['count']} of {data['candidates']} candidates cover all {data['targets']} targets. "
        + ("That is optimal." if optimal else f"No cover has under {data['lower_bound']}."),
        f"Selected: {' '.join(map(str, data['selected']))}",
        f"Solver: {data['solver']}{backend}, {data['seconds']:.2f} s",
    ]
    details = data["solver_details"].items()
    return "\n".join([*lines, *(f"  {key.replace('_', ' ')}: {value}" for key, value in details)])
