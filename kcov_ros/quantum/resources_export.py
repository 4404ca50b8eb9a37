"""The paper's QUBO and circuit as text for other tools."""

import textwrap
from typing import Any

from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import Qubo


def lp_text(qubo: Qubo, n_candidates: int) -> str:
    """The QUBO as CPLEX LP. x0, x1, … are the candidates, and c0, c1, … the slack bits."""
    names = [f"x{i}" for i in range(n_candidates)]
    names += [f"c{i}" for i in range(qubo.n_variables - n_candidates)]
    lines = [f" {weight:+.17g} {name}" for weight, name in zip(qubo.linear, names, strict=True)]
    products = zip(qubo.weights, qubo.pairs.tolist(), strict=True)
    if len(qubo.pairs):  # the format halves what is in the brackets
        terms = [f" {2 * weight:+.17g} {names[i]} * {names[j]}" for weight, (i, j) in products]
        lines += [" + [", *terms, " ] / 2"]
    binaries = textwrap.wrap(" ".join(names), 100, initial_indent=" ", subsequent_indent=" ")
    objective = ["Minimize", " energy:", *lines, f" {qubo.offset:+.17g}"]
    return "\n".join([*objective, "Subject To", "Binaries", *binaries, "End", ""])


def qasm_text(qubo: Qubo, layers: int) -> str:
    """The circuit as OpenQASM 3, with inputs gamma0, beta0, …. Qubit i is variable i."""
    from qiskit import qasm3
    from qiskit.circuit import Parameter

    angles: Any = [[Parameter(f"{name}{i}") for i in range(layers)] for name in ("gamma", "beta")]
    return qasm3.dumps(QaoaCircuit(Ising.from_qubo(qubo), *angles).to_qiskit())
