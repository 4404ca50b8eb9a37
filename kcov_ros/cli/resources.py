"""kcov resources: size the paper's QUBO and circuit, beside the windows that `qaoa` runs."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output
from kcov_ros.settings.solver import SolverSettings

if TYPE_CHECKING:
    from kcov_ros.coverage.instance import Instance
    from kcov_ros.quantum.resources import Resources

EXAMPLES = """
kcov resources instance.json
kcov resources instance.json --device fez --set paper_layers=3
kcov resources instance.json --lp qubo.lp --qasm circuit.qasm
"""
_LABELS = {
    "qubits": "Qubits",
    "slack_bits": "Slack bits",
    "qubo_terms": "QUBO terms",
    "zz_terms": "ZZ terms",
    "max_degree": "Most ZZ terms on a qubit",
    "zz_rounds": "ZZ rounds a layer",
    "layers": "Layers",
    "logical_depth": "Logical depth",
}
_DEVICE_LABELS = {
    "compiled_depth": "Compiled depth",
    "two_qubit_gates": "Two-qubit gates",
    "clean_chance": "Shots without a fault",
    "per_circuit": "Side by side in a circuit",
    "per_job": "In a job",
    "job_device_s": "Device seconds for a job",
}
_FORMATS = {"clean_chance": ".2%", "job_device_s": ".1f"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", type=Path, metavar="INSTANCE.json", help="as for kcov solve")
    parser.add_argument(
        "--device",
        default="",
        metavar="NAME",
        help="also compile for this IBM device's snapshot, such as sherbrooke or fez; offline",
    )
    parser.add_argument("--lp", type=Path, metavar="FILE", help="write the paper's QUBO as LP")
    parser.add_argument(
        "--qasm", type=Path, metavar="FILE", help="write the paper's circuit as OpenQASM 3"
    )
    add_flags(parser, SolverSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.instance import read_instance
    from kcov_ros.quantum.resources import critical_penalty, paper_resources
    from kcov_ros.solvers.registry import require_cover

    settings = SolverSettings.pick(given_settings(args))
    instance = read_instance(args.instance)
    require_cover(instance)
    penalty = settings.penalty or instance.n_candidates + 1.0
    paper = paper_resources(
        instance, settings.paper_layers, penalty, args.device, settings.paper_shots
    )
    window = _window(instance, settings, args.device)
    data = asdict(paper) | {
        "window": window and asdict(window),
        "candidates": instance.n_candidates,
        "targets": instance.n_targets,
        "penalty": penalty,
        "critical_penalty": critical_penalty(instance),
        "device": args.device or None,
    }
    _export(instance, penalty, settings.paper_layers, args)
    return Output(data, _describe(data))


def _window(instance: "Instance", settings: SolverSettings, device: str) -> "Resources | None":
    """The window that `qaoa` would send to the device, or else run on a simulator."""
    from kcov_ros.quantum.backends.registry import open_backend
    from kcov_ros.quantum.resources import WINDOWS_SIZED, job_resources, widest_resources
    from kcov_ros.solvers.qaoa import first_job, line_qubits, window_circuits

    if device:
        stand_in = open_backend(settings.changed({"backend": f"uniform:{device}"}))
        if line_qubits(stand_in, settings):
            job = first_job(stand_in, instance, settings)
            return job_resources(job, device, settings.window_shots) if job else None
    circuits = window_circuits(instance, settings, WINDOWS_SIZED)
    return widest_resources(circuits, device, settings.window_shots)


def _export(instance: "Instance", penalty: float, layers: int, args: argparse.Namespace) -> None:
    from kcov_ros.formats.atomic import write_atomically
    from kcov_ros.quantum.qubo import slack_qubo
    from kcov_ros.quantum.resources_export import lp_text, qasm_text

    if args.lp:
        write_atomically(args.lp, lp_text(slack_qubo(instance, penalty), instance.n_candidates))
    if args.qasm:
        write_atomically(args.qasm, qasm_text(slack_qubo(instance, penalty), layers))


def _describe(data: dict[str, Any]) -> str:
    def cell(sizes: dict[str, Any] | None, key: str) -> str:
        if sizes and sizes[key] is not None:
            return f"{sizes[key]:>14{_FORMATS.get(key, ',')}}"
        return f"{'too wide' if sizes else '-':>14}"

    labels = _LABELS | (_DEVICE_LABELS if data["device"] else {})
    critical = data["critical_penalty"]
    lines = [
        f"{data['candidates']:,} candidates, {data['targets']:,} targets"
        + (f", compiled for {data['device']}" if data["device"] else ""),
        f"{'':26}{'qaoa-paper':>14}{'qaoa window':>14}",
        *(f"{text:26}{cell(data, key)}{cell(data['window'], key)}" for key, text in labels.items()),
        f"Penalty {data['penalty']:g}. "
        + (
            "There are too many selections to enumerate for the critical penalty."
            if critical is None
            else f"The QUBO is exact for any penalty above {critical:.6g}."
        ),
    ]
    for solver, sizes in (("qaoa-paper", data), ("qaoa", data["window"])):
        if sizes and sizes["warning"]:
            lines.append(f"Warning for {solver}: {sizes['warning']}")
    return "\n".join(lines)
