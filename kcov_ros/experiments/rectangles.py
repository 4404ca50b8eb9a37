"""The eight rectangles that the paper ran on hardware."""

from collections import defaultdict

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.experiments.plots import panels, spread
from kcov_ros.experiments.published import RECTANGLES
from kcov_ros.experiments.tables import ResultTable, beside, per_cent
from kcov_ros.experiments.trials import QAOA_METHODS, Bench, Trials, qubits


def run(bench: Bench) -> list[ResultTable]:
    table = ResultTable(
        "rectangles",
        "Eight rectangles",
        [
            *("Case", "Candidates", "Qubits", "Optimum", "Solver", "Back end", "Coverage %"),
            *("Feasible %", "Best", "Optimal runs", "Windows", "CPU s"),
        ],
        note="The paper's figures are from ibm_yonsei, and its times are the device's. "
        "Windows is the mean that qaoa ran before its cover met the lower bound.",
    )
    series: dict[str, dict[str, Trials]] = defaultdict(dict)
    for size in list(RECTANGLES)[: 2 if bench.quick else None]:
        instance, case = rectangle(*size), "{} × {}".format(*size)
        optimum = bench.optimum(instance)
        for name, changes in QAOA_METHODS.items():
            for backend in bench.backends:
                facts = case, instance.n_candidates, qubits(instance), optimum, name
                ours = ["too wide", "", "", "", "", ""]
                if name == "qaoa" or bench.fits(instance, backend):
                    trials = bench.repeat(instance, backend=backend, **changes)
                    series[f"{name}, {backend}"][case] = trials
                    ours = [
                        per_cent(trials.coverage_ratios),
                        trials.feasible_rate,
                        str(trials.best or "none"),
                        trials.optimal_runs(optimum),
                        trials.windows,
                        f"{trials.cpu_s:.3f}",
                    ]
                if name == "qaoa-paper" and backend == bench.settings.backend:
                    ours[0], ours[-1] = beside(ours[0], "> 95"), beside(ours[-1], RECTANGLES[size])
                table.add(*facts, backend, *ours)
    _plot(bench, series)
    return [table]


def _plot(bench: Bench, series: dict[str, dict[str, Trials]]) -> None:
    with panels(bench.out / "rectangles.png", 3, "The eight rectangles") as (cover, count, time):
        for name, cases in series.items():
            each = cases.values()
            spread(cover, [*cases], [[100 * r for r in t.coverage_ratios] for t in each], name)
            spread(count, [*cases], [[len(s.selected) for s in t.solutions] for t in each], name)
            time.plot([t.instance.n_candidates for t in each], [t.cpu_s for t in each], "o")
        cover.axhline(95, color="black", linestyle=":", label="paper: above this")
        cover.set(ylabel="3-coverage ratio (%)")
        count.set(ylabel="Waypoints")
        time.set(xlabel="Candidates", ylabel="CPU seconds a run")
        for axes in (cover, count):
            axes.tick_params("x", labelrotation=45)
