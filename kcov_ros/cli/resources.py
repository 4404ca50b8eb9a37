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
_DEVICE_LABELS = {"compiled_depth": "Compiled depth", "two_qubit_gates": "Two-qubit gates"}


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
    from kcov_ros.quantum.resources import (
        WINDOWS_SIZED,
        critical_penalty,
        paper_resources,
        widest_resources,
    )
    from kcov_ros.solvers.qaoa import window_circuits
    from kcov_ros.solvers.registry import require_cover

    settings = SolverSettings.pick(given_settings(args))
    instance = read_instance(args.instance)
    require_cover(instance)
    penalty = settings.penalty or instance.n_candidates + 1.0
    paper = paper_resources(instance, settings.paper_layers, penalty, args.device)
    window = widest_resources(window_circuits(instance, settings, WINDOWS_SIZED), args.device)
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
        text = "-" if not sizes else "too wide" if sizes[key] is None else f"{sizes[key]:,}"
        return f"{text:>14}"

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
    return "\n".join(lines)
