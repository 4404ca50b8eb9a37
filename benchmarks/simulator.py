"""The builtin simulator beside Aer's fastest setting and QOKit, and the QUBO beside Qiskit's.

python benchmarks/simulator.py [speed] [memory] [qubo] [--qokit-python PYTHON]

QOKit pins other versions of numpy and Qiskit, so it needs an environment of its own:
docs/performance.md shows how to make one.
"""

import argparse
import itertools
import json
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from table_rows import header

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.progress import Monitor
from kcov_ros.quantum import statevector
from kcov_ros.quantum.backends.builtin import BuiltinBackend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_qubo

LAYERS, SHOTS = 2, 1024  # the paper's
AER_SETTINGS = [
    {"precision": precision, "fusion_enable": qubits > 0, "fusion_max_qubit": max(qubits, 2)}
    for precision, qubits in itertools.product(("single", "double"), (0, 2, 3, 4, 5, 6))
]
AER_ALL_SETTINGS_QUBITS = 22  # above this, only the two that were fastest one size below
OUT_OF_CACHE_QUBITS = 24

# QOKit is given its cost diagonal for free, and stops at the probabilities.
QOKIT = """
import json, sys, timeit, numpy as np
from qokit.fur.c.qaoa_simulator import QAOAFURXSimulatorC
n, gammas, betas = json.load(sys.stdin)
simulator = QAOAFURXSimulatorC(n, costs=np.random.default_rng(0).normal(size=2**n))
run = lambda: simulator.get_probabilities(simulator.simulate_qaoa(gammas, betas))
print(min(timeit.repeat(run, number=1, repeat=2 if n > 22 else 5)))
"""


def paper_circuit(qubits: int) -> QaoaCircuit:
    """The paper's QUBO for its smallest rectangle, cut down to its first variables."""
    whole = Ising.from_qubo(slack_qubo(rectangle(2, 2)))
    kept = whole.pairs[:, 1] < qubits
    ising = Ising(whole.fields[:qubits], whole.pairs[kept], whole.couplings[kept])
    angles = np.random.default_rng(0).uniform(0.2, 0.7, (2, LAYERS))
    return QaoaCircuit(ising.scaled(1 / ising.deviation), *angles)


def fastest_s(work: Callable[[], Any], budget_s: float = 0.5, least: int = 1) -> float:
    times_s: list[float] = []
    while sum(times_s) < budget_s or len(times_s) < least:
        began_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def run_builtin(circuit: QaoaCircuit) -> None:
    """With a new back end each time, since Aer allocates its state for each run too."""
    BuiltinBackend().sample([circuit], SHOTS, np.random.default_rng(0), Monitor())


def aer_s(circuit: QaoaCircuit, options: dict[str, Any]) -> float:
    from qiskit_aer import AerSimulator

    simulator, gates = AerSimulator(method="statevector", **options), circuit.to_qiskit()
    return fastest_s(lambda: simulator.run(gates, shots=SHOTS).result().get_counts())


def qokit_s(circuit: QaoaCircuit, python: str) -> float:
    task = json.dumps([circuit.n_qubits, circuit.gammas.tolist(), circuit.betas.tolist()])
    command = [python, "-W", "ignore", "-c", QOKIT]
    return float(subprocess.check_output(command, input=task, text=True))


def bandwidth_bytes_s() -> float:
    """Of scaling 1 GiB in place on all cores, counting the read and the write."""
    threads, values = statevector.thread_count(), np.ones(1 << 28, np.float32)
    parts = np.array_split(values, threads)
    with ThreadPoolExecutor(threads) as pool:
        took_s = fastest_s(lambda: list(pool.map(lambda p: np.negative(p, out=p), parts)), least=5)
    return 2 * values.nbytes / took_s


def traffic_bytes(qubits: int) -> int:
    """Every pass reads and writes the state, but the first only writes and sampling only reads."""
    passes = LAYERS * (1 + len(statevector.passes(qubits)))
    return 2 * passes * statevector.BYTES_PER_AMPLITUDE << qubits


def speed(args: argparse.Namespace) -> None:
    limit, settings = bandwidth_bytes_s(), AER_SETTINGS
    print(f"Memory bandwidth: {limit / 1e9:.1f} GB/s on {statevector.thread_count()} cores.\n")
    header(
        "Qubits",
        "builtin, ms",
        "Aer, ms",
        "Aer's setting",
        "Aer / builtin",
        "QOKit, ms",
        "QOKit / builtin",
        "Share of bandwidth",
    )
    for qubits in args.qubits:
        circuit = paper_circuit(qubits)
        ours_s = fastest_s(partial(run_builtin, circuit), least=4)
        settings = settings if qubits <= AER_ALL_SETTINGS_QUBITS else settings[:2]
        timed = sorted(((aer_s(circuit, s), s) for s in settings), key=lambda pair: pair[0])
        (theirs_s, best), settings = timed[0], [s for _, s in timed]
        fusion = f"fusion of {best['fusion_max_qubit']}" if best["fusion_enable"] else "no fusion"
        share, qokit = traffic_bytes(qubits) / ours_s / limit, "not run | "
        if args.qokit_python:
            took_s = qokit_s(circuit, args.qokit_python)
            qokit = f"{took_s * 1e3:,.1f} | {took_s / ours_s:.1f}"
        print(
            f"| {qubits} | {ours_s * 1e3:,.2f} | {theirs_s * 1e3:,.0f} | {best['precision']}, "
            f"{fusion} | {theirs_s / ours_s:.0f} | {qokit} | "
            + (f"{share:.0%} |" if qubits >= OUT_OF_CACHE_QUBITS else "in cache |"),
            flush=True,
        )


def memory(args: argparse.Namespace) -> None:
    header("Qubits", "Peak of the process, GiB", "Bytes an amplitude", "Seconds")
    for qubits in args.memory_qubits:
        subprocess.run([sys.executable, __file__, "--one", str(qubits)], check=True)


def one_circuit(qubits: int) -> None:
    """A row of `memory`, in a process of its own. Bytes are those beyond a 4-qubit run's."""

    def peak_bytes() -> int:  # getrusage would report the parent's peak
        with open("/proc/self/status") as status:  # noqa: PTH123
            return 1024 * next(int(line.split()[1]) for line in status if "VmHWM" in line)

    run_builtin(paper_circuit(4))
    before = peak_bytes()
    took_s = fastest_s(partial(run_builtin, paper_circuit(qubits)), budget_s=0)
    each = (peak_bytes() - before) / 2**qubits
    print(f"| {qubits} | {peak_bytes() / 2**30:.2f} | {each:.2f} | {took_s:.1f} |")


def qubo(args: argparse.Namespace) -> None:
    from qiskit_optimization import QuadraticProgram
    from qiskit_optimization.converters import QuadraticProgramToQubo

    instance = rectangle(40, 45)
    program = QuadraticProgram()
    program.binary_var_list(instance.n_candidates)
    program.minimize(linear=[1] * instance.n_candidates)
    rows = np.split(instance.covers.indices, instance.covers.indptr[1:-1])
    for row, demand in zip(rows, instance.demand.tolist(), strict=True):
        program.linear_constraint(dict.fromkeys(row.tolist(), 1), ">=", demand)
    ours_s = fastest_s(lambda: slack_qubo(instance))
    theirs_s = fastest_s(lambda: QuadraticProgramToQubo().convert(program))
    header("Variables", "Ours, ms", "qiskit-optimization, ms", "Ratio")
    print(
        f"| {slack_qubo(instance).n_variables:,} | {ours_s * 1e3:.2f} | {theirs_s * 1e3:,.0f} "
        f"| {theirs_s / ours_s:,.0f} |"
    )


def main() -> None:
    parts = {part.__name__: part for part in (speed, memory, qubo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--qubits", type=int, nargs="+", default=range(16, 27, 2))
    parser.add_argument("--memory-qubits", type=int, nargs="+", default=[26, 30])
    parser.add_argument("--qokit-python", help="a Python that has QOKit with its C simulator")
    parser.add_argument("--one", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        return one_circuit(args.one)
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    for name in args.parts or parts:
        print(f"\n### {name}\n", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
