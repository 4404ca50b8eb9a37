"""Appendix C: convergence, stability, noise and sensitivity, on scenario (g) or the user's own."""

from collections import Counter
from typing import Any

from matplotlib.axes import Axes

from kcov_ros.coverage.instance import Instance
from kcov_ros.experiments import published
from kcov_ros.experiments.plots import panels, spread
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.experiments.tables import ResultTable, beside, per_cent
from kcov_ros.experiments.trials import Bench, Trials
from kcov_ros.quantum.resources import critical_penalty

_CONVERGENCE_BUDGET = 70
_OPTIMIZER_BUDGET = 30
_COLUMNS = [
    *("Setting", "Coverage %", "Feasible %", "Optimal runs", "P_feas %", "P_opt %"),
    *("uniform: optimal runs", "uniform: P_feas %", "uniform: P_opt %"),
]


def convergence(bench: Bench) -> list[ResultTable]:
    instance, name = _scenario(bench)
    columns = ["Back end", "Evaluations", "Stopped by", "First energy", "Last energy"]
    table = ResultTable("convergence", f"Convergence of COBYLA on {name}", columns)
    with panels(bench.out / "convergence.png", 1, table.title) as (axes,):
        for backend in bench.backends:
            trials = bench.repeat(
                instance, "qaoa-paper", 1, backend=backend, paper_evaluations=_CONVERGENCE_BUDGET
            )
            details = trials.solutions[0].details
            history = details["energy_history"]
            count = beside(len(history), backend != "uniform" and published.CONVERGED_AFTER)
            ends = f"{history[0]:.1f}", f"{history[-1]:.1f}"
            table.add(trials.backend, count, details["stopped"], *ends)
            axes.plot(range(1, len(history) + 1), history, "o-", label=trials.backend)
        axes.axvline(published.CONVERGED_AFTER, color="k", linestyle=":", label="paper's last")
        axes.set(xlabel="Evaluation", ylabel="Mean QUBO value")
    return [table, _stability(bench)]


def noise(bench: Bench) -> list[ResultTable]:
    instance, name = _scenario(bench)
    device = f"fake:{bench.device}"
    table = ResultTable("noise", f"Noise exposure on {name}, {device}", _COLUMNS)
    changes: dict[str, Any] = {"backend": device} | (
        {"noise_trajectories": 2} if bench.quick else {}
    )
    exposures = {
        e: p for e, p in published.MASSES["noise_exposure"].items() if e < 2 or not bench.quick
    }
    with panels(bench.out / "noise.png", 2, table.title) as each:
        _sweep(bench, instance, table, each, "noise_exposure", exposures, changes)
    return [table]


def sensitivity(bench: Bench) -> list[ResultTable]:
    instance, name = _scenario(bench)
    critical = critical_penalty(instance)
    table = ResultTable("sensitivity", f"Sensitivity on {name}, {bench.settings.backend}", _COLUMNS)
    if critical is not None:
        table.note = f"λ_crit is {beside(f'{critical:.4g}', 0.5)}. "
    table.note += f"Each optimiser has {_OPTIMIZER_BUDGET} evaluations."
    size = instance.n_candidates
    sweeps: dict[str, dict] = {k: v for k, v in published.MASSES.items() if k != "noise_exposure"}
    penalties = 0.25, 0.5, 1, size + 1, 2 * size
    sweeps["penalty"] = dict(zip(penalties, sweeps["penalty"].values(), strict=True))
    sweeps["paper_optimizer"] = published.OPTIMIZERS
    with panels(bench.out / "sensitivity.png", 2 * len(sweeps), table.title, len(sweeps)) as each:
        for index, (setting, values) in enumerate(sweeps.items()):
            changes = {"paper_evaluations": _OPTIMIZER_BUDGET} if "optimizer" in setting else {}
            _sweep(bench, instance, table, each[index :: len(sweeps)], setting, values, changes)
    return [table]


def _scenario(bench: Bench) -> tuple[Instance, str]:
    if bench.own_scenario:
        return bench.own_scenario, "your scenario"
    return scenario("g"), "the stand-in for (g)"


def _stability(bench: Bench) -> ResultTable:
    instance, name = _scenario(bench)
    papers = dict(zip(published.SCENARIOS["g"].selections, published.STABILITY_RUNS, strict=True))
    papers = {} if bench.own_scenario else papers
    tallies = [
        Counter(
            tuple((solution.selected + 1).tolist())
            for solution in bench.repeat(instance, "qaoa-paper", backend=backend).solutions
        )
        for backend in bench.backends
    ]
    columns = ["Selection", "Covers", *(f"Runs on {backend}" for backend in bench.backends)]
    table = ResultTable("stability", f"Stability on {name}", columns)
    for chosen in sorted(set(papers).union(*tallies)):
        covers = "yes" if instance.is_cover([number - 1 for number in chosen]) else "no"
        ours, *control = (tally[chosen] for tally in tallies)
        table.add(" ".join(map(str, chosen)), covers, beside(ours, papers.get(chosen)), *control)
    return table


def _sweep(
    bench: Bench,
    instance: Instance,
    table: ResultTable,
    drawn: list[Axes],
    setting: str,
    papers: dict[Any, tuple[str, str]],
    changes: dict[str, Any],
) -> None:
    """Add a row for each of the setting's values, and draw P_feas and P_opt."""
    optimum = bench.optimum(instance)
    ours: list[Trials] = []
    coins: list[Trials] = []
    for value, (p_feas, p_opt) in papers.items():
        given = changes | {setting: value}
        flipped: dict[str, Any] = given | {"backend": "uniform"}
        ours.append(trials := bench.repeat(instance, "qaoa-paper", **given))
        coins.append(control := bench.repeat(instance, "qaoa-paper", **flipped))
        low = published.LOW_PENALTIES.get(value) if setting == "penalty" else None
        ratio, rate = low or ("100", "100")
        table.add(
            f"{setting.removeprefix('paper_').replace('_', ' ')} {value}",
            beside(per_cent(trials.coverage_ratios), ratio),
            beside(trials.feasible_rate, rate),
            trials.optimal_runs(optimum),
            beside(trials.mass("p_feas"), p_feas),
            beside(trials.mass("p_opt"), p_opt),
            control.optimal_runs(optimum),
            control.mass("p_feas"),
            control.mass("p_opt"),
        )
    for index, (axes, mass) in enumerate(zip(drawn, ("p_feas", "p_opt"), strict=True)):
        for series in (ours, coins):
            shares = [[100 * (s.details[mass] or 0) for s in t.solutions] for t in series]
            spread(axes, [*papers], shares, series[0].backend)
        axes.plot([float(pair[index].split()[0]) for pair in papers.values()], "kx", label="paper")
        axes.set(xlabel=setting, ylabel=f"{mass.capitalize()} (%)")
