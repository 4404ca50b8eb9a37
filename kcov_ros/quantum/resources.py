"""What a circuit takes: qubits, terms, depth, and the least penalty that keeps the QUBO exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_bits, slack_qubo

WINDOWS_SIZED = 20  # how many windows to look at for the widest
_MAX_PRODUCTS = 50_000_000
_MAX_ENUMERATION = 2**27  # selections times targets
_MAX_GREEDY_COLOURING = 5_000_000  # pairs of terms that share a qubit
_BLOCK_BITS = 12


@dataclass(frozen=True)
class Resources:
    """A circuit's size. `max_degree` is the paper's Δ*; compiled figures need a device."""

    qubits: int
    slack_bits: int
    qubo_terms: int
    zz_terms: int
    max_degree: int
    zz_rounds: int
    layers: int
    logical_depth: int
    compiled_depth: int | None = None
    two_qubit_gates: int | None = None
    clean_chance: float | None = None  # of a shot with no fault in a gate, wait or measurement
    per_circuit: int | None = None  # how many run side by side
    per_job: int | None = None
    job_device_s: float | None = None
    warning: str | None = None


def require_expandable(instance: Instance) -> None:
    """Refuse a slack QUBO that would not fit in memory, before it is built."""
    products = int(np.square(instance.supply + slack_bits(instance)).sum()) // 2
    if products > _MAX_PRODUCTS:
        raise CannotBeMetError(
            f"The paper's QUBO would take {products:,} products to write out, and the limit is "
            f"{_MAX_PRODUCTS:,}. Use fewer candidates, such as a wider --spacing."
        )


def paper_resources(
    instance: Instance,
    layers: int,
    penalty: float | None = None,
    device: str = "",
    shots: int = 1,
) -> Resources:
    require_expandable(instance)
    qubo = slack_qubo(instance, penalty)
    # Any angles will do that the compiler cannot simplify.
    angles = np.linspace(0.377, 0.777, layers)
    found = job_resources([QaoaCircuit(Ising.from_qubo(qubo), angles, angles)], device, shots)
    return replace(found, slack_bits=int(slack_bits(instance).sum()), qubo_terms=qubo.n_terms)


def widest_resources(
    circuits: Sequence[QaoaCircuit], device: str = "", shots: int = 1
) -> Resources | None:
    """The size of the widest circuit, in a job of its own. None if there is none."""
    return job_resources([max(circuits, key=_size)], device, shots) if circuits else None


def job_resources(circuits: Sequence[QaoaCircuit], device: str, shots: int) -> Resources:
    """The size of the widest of the circuits that share a job."""
    found = _circuit_resources(max(circuits, key=_size))
    return _with_compiled(found, circuits, device, shots) if device else found


def _size(circuit: QaoaCircuit) -> tuple[int, int]:
    return circuit.n_qubits, int(np.count_nonzero(circuit.ising.couplings))


def _circuit_resources(circuit: QaoaCircuit) -> Resources:
    """A circuit's size. Logical depth is the paper's: H, then per layer Z, the ZZ rounds, X."""
    ising, layers = circuit.ising, len(circuit.gammas)
    pairs = ising.pairs[ising.couplings != 0]
    rounds = int(edge_colours(pairs).max(initial=-1)) + 1
    pull = np.bincount(ising.pairs.ravel(), np.repeat(ising.couplings, 2), ising.n_qubits)
    return Resources(
        qubits=ising.n_qubits,
        slack_bits=0,
        qubo_terms=len(pairs) + int(np.count_nonzero(~np.isclose(ising.fields, -pull))),
        zz_terms=len(pairs),
        max_degree=int(np.bincount(pairs.ravel()).max(initial=0)),
        zz_rounds=rounds,
        layers=layers,
        logical_depth=1 + layers * (rounds + 2),
    )


def edge_colours(pairs: Indices) -> Indices:
    """A round for each ZZ term, with no qubit twice in a round: Δ* or Δ* + 1 rounds in all."""
    import rustworkx  # slow to import, and qaoa-paper needs none

    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(map(tuple, pairs.tolist())))
    colourings = [rustworkx.graph_misra_gries_edge_color(graph)]
    if np.square(np.bincount(pairs.ravel())).sum() <= _MAX_GREEDY_COLOURING:
        colourings.append(rustworkx.graph_greedy_edge_color(graph))  # no bound, but often Δ*
    best = min(colourings, key=lambda colours: len(set(colours.values())))
    return np.unique([best[edge] for edge in range(len(pairs))], return_inverse=True)[1]


def critical_penalty(instance: Instance) -> float | None:
    """The paper's λ_crit: above it, the QUBO's minimisers are the optimal covers.

    It is found by trying every selection, and is None where those are too many.
    """
    n = instance.n_candidates
    if 2**n * max(instance.n_targets, 1) > _MAX_ENUMERATION:
        return None
    hears = instance.covers.toarray().T
    low, high = _selections(min(n, _BLOCK_BITS)), _selections(max(n - _BLOCK_BITS, 0))
    low_lack, low_count = instance.demand - low @ hears[:_BLOCK_BITS], low.sum(axis=1)
    least = np.full(n + 1, np.iinfo(np.int64).max)  # the least penalty at each count
    for chosen in high:
        lack = np.maximum(low_lack - chosen @ hears[_BLOCK_BITS:], 0)
        np.minimum.at(least, low_count + chosen.sum(), np.einsum("ij,ij->i", lack, lack))
    optimum = int(np.argmin(least))
    return float(np.max((optimum - np.arange(optimum)) / least[:optimum], initial=0))


def _selections(n: int) -> Indices:
    return np.arange(2**n)[:, None] >> np.arange(n) & 1


def _with_compiled(
    found: Resources, circuits: Sequence[QaoaCircuit], device: str, shots: int
) -> Resources:
    """`found` with the compiled figures of the largest circuit, if the device has room."""
    from kcov_ros.quantum.backends.chip import snapshot_chip
    from kcov_ros.quantum.backends.ledger import depth_warning, job_device_s

    chip = snapshot_chip(device)
    if found.qubits > chip.device.num_qubits:
        return found
    job = chip.compile_job(circuits, Monitor())
    parts = [part for compiled in job for part in compiled.parts]
    largest = max(parts, key=lambda part: part.two_qubit_gates)
    return replace(
        found,
        compiled_depth=largest.alone(chip.device).depth(),
        two_qubit_gates=largest.two_qubit_gates,
        clean_chance=largest.clean_chance,
        per_circuit=len(job[0].parts),
        per_job=len(parts),
        job_device_s=job_device_s(job, shots),
        warning=depth_warning(parts) or None,
    )
