"""The paper's eight small scenarios, on a simulator."""

from matplotlib.axes import Axes

from kcov_ros.experiments.plots import panels
from kcov_ros.experiments.published import SCENARIOS
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.experiments.tables import ResultTable, beside
from kcov_ros.experiments.trials import Bench, Trials, qubits

_QUICK = "aeg"


def run(bench: Bench) -> list[ResultTable]:
    table = ResultTable(
        "small",
        "Eight small scenarios (stand-in shapes), qaoa-paper",
        [
            *("Scenario", "Candidates", "Qubits", "Optimum", "Back end", "Best", "Optimal runs"),
            *("With measured slack", "P_feas %", "P_opt %"),
        ],
        note="Optimal runs are counted twice: with the shots' slack refitted, and as measured.",
    )
    instances = {name: scenario(name) for name in (_QUICK if bench.quick else SCENARIOS)}
    if bench.own_scenario:
        instances["own"] = bench.own_scenario
    drawn = {}
    for name, instance in instances.items():
        optimum, paper = bench.optimum(instance), SCENARIOS.get(name)
        for backend in bench.backends:
            trials = bench.repeat(instance, "qaoa-paper", backend=backend)
            measured = bench.repeat(instance, "qaoa-paper", backend=backend, paper_slack="measured")
            chosen = backend == bench.settings.backend
            table.add(
                name,
                beside(instance.n_candidates, paper and paper.candidates),
                qubits(instance),
                beside(optimum, paper and paper.optimum),
                trials.backend,
                beside(trials.best or "none", chosen and paper and len(paper.selections[0])),
                trials.optimal_runs(optimum),
                measured.optimal_runs(optimum),
                trials.mass("p_feas"),
                trials.mass("p_opt"),
            )
            if chosen:
                drawn[name] = trials
    title = "Stand-in scenarios: candidates (blue), targets (ringed), selected (red)"
    with panels(bench.out / "small.png", len(drawn), title) as each:
        for axes, (name, trials) in zip(each, drawn.items(), strict=True):
            _draw(axes, name, trials)
    return [table]


def _draw(axes: Axes, name: str, trials: Trials) -> None:
    candidates_m, targets_m = trials.instance.candidates_m, trials.instance.targets_m
    axes.set(title=f"({name})", aspect="equal", xmargin=0.2, ymargin=0.2)
    if candidates_m is not None and targets_m is not None:
        selected = min((s.selected for s in trials.covers or trials.solutions), key=len)
        axes.plot(*targets_m.T, "ko", markersize=16, fillstyle="none")
        axes.scatter(*candidates_m.T, color="tab:blue")
        axes.scatter(*candidates_m[selected].T, color="tab:red")
