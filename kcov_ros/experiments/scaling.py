"""How the paper's circuit grows with the site, and its compiled size beside a window's."""

from dataclasses import asdict

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.experiments.plots import panels
from kcov_ros.experiments.published import CAMPUS_CIRCUIT, SCALING
from kcov_ros.experiments.tables import ResultTable, beside
from kcov_ros.experiments.trials import Bench
from kcov_ros.quantum.resources import WINDOWS_SIZED, paper_resources, widest_resources
from kcov_ros.solvers.qaoa import window_circuits

_HERON = "fez"
_COMPILED = ("compiled_depth", "two_qubit_gates")


def run(bench: Bench) -> list[ResultTable]:
    return [_growth(bench), _campus_circuit(bench)]


def _growth(bench: Bench) -> ResultTable:
    columns = ["Case", "Candidates", "Targets", "Qubits", "QUBO terms", "Δ*", "Window qubits"]
    table, counts = ResultTable("scaling", "Scaling", columns), []
    for size, papers in SCALING.items():
        instance = rectangle(*size)
        found = paper_resources(instance, bench.settings.paper_layers)
        window = widest_resources(window_circuits(instance, bench.settings, WINDOWS_SIZED))
        counts.append((instance.n_candidates, instance.n_targets, found.qubits, found.qubo_terms))
        cells = [beside(f"{a:,}", f"{b:,}") for a, b in zip(counts[-1], papers, strict=True)]
        table.add(
            "{} × {}".format(*size), *cells, found.max_degree, window.qubits if window else ""
        )
    with panels(bench.out / "scaling.png", 2, "The paper's QUBO as the area grows") as each:
        for axes, column in zip(each, (2, 3), strict=True):
            for rows, style, name in ((counts, "o-", "ours"), (SCALING.values(), "kx", "paper")):
                axes.plot(
                    [row[0] for row in rows], [row[column] for row in rows], style, label=name
                )
            axes.set(xlabel="Candidates", ylabel=columns[column + 1])
    return table


def _campus_circuit(bench: Bench) -> ResultTable:
    instance = bench.campus
    windows = window_circuits(instance, bench.settings, WINDOWS_SIZED)
    columns = ["Figure", "qaoa-paper, p = 3", "qaoa, widest window"]
    table = ResultTable("circuit", f"The circuits for {bench.site_name}", columns)
    for device in dict.fromkeys([""] if bench.quick else ["", bench.device, _HERON]):
        window = widest_resources(windows, device)
        for name, count in asdict(paper_resources(instance, 3, device=device)).items():
            if (name in _COMPILED) == bool(device):
                paper = device != _HERON and CAMPUS_CIRCUIT.get(name)
                small = getattr(window, name, None)
                table.add(
                    name.replace("_", " ") + f" on {device}" * bool(device),
                    beside("too wide" if count is None else f"{count:,}", paper),
                    "" if small is None else f"{small:,}",
                )
    return table
