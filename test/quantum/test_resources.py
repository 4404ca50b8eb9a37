import itertools

import highspy
import numpy as np
import pytest
from helpers.paper import all_bits, radio_map
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm3
from qiskit.quantum_info import Statevector
from scipy import sparse

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import CannotBeMetError
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_bits, slack_qubo
from kcov_ros.quantum.resources import critical_penalty, edge_colours, paper_resources
from kcov_ros.quantum.resources_export import lp_text, qasm_text


@pytest.mark.parametrize(
    ("size", "counts"),
    {
        (2, 2): (18, 8, 38, 270),
        (3, 2): (23, 11, 52, 389),
        (3, 3): (27, 14, 65, 504),
        (4, 2): (28, 14, 66, 508),
        (4, 3): (33, 18, 83, 660),
        (4, 4): (39, 23, 102, 819),
        (5, 2): (33, 17, 80, 627),
        (5, 3): (39, 22, 101, 816),
        (8, 8): (105, 77, 326, 2805),
        (19, 21): (492, 429, 1757, 15_789),
        (28, 31): (1003, 912, 3707, 33_622),
        (40, 45): (1992, 1863, 7535, 68_751),
    }.items(),
)
def test_the_rectangles_have_their_published_counts(size, counts):
    instance = rectangle(*size)
    found = paper_resources(instance, 2)
    assert (instance.n_candidates, instance.n_targets, found.qubits, found.qubo_terms) == counts
    assert found.slack_bits == found.qubits - instance.n_candidates


def test_degree_and_depth_follow_the_papers_formulas():
    instance = rectangle(3, 2)
    hears, bits = instance.covers.toarray(), slack_bits(instance)
    of_candidates = np.count_nonzero(hears.T @ hears, axis=1) - 1 + bits @ hears
    found = paper_resources(instance, 3)
    assert found.max_degree == max(*of_candidates, *(instance.supply + bits - 1)) == 39
    assert (found.zz_rounds, found.logical_depth) == (39, 3 * 39 + 7)


@settings(max_examples=50)
@given(st.sets(st.sampled_from(list(itertools.combinations(range(11), 2))), min_size=1))
def test_no_qubit_is_twice_in_a_round(edges):
    pairs = np.array(sorted(edges))
    colours, degree = edge_colours(pairs), np.bincount(pairs.ravel()).max()
    assert colours.max() + 1 in (degree, degree + 1)
    for colour in set(colours):
        assert np.bincount(pairs[colours == colour].ravel()).max() == 1


def test_the_critical_penalty_of_scenario_g_is_the_papers():
    assert critical_penalty(scenario("g")) == 0.5


@pytest.mark.parametrize("instance", [scenario("c"), scenario("e"), radio_map()])
def test_the_qubo_is_exact_just_above_the_critical_penalty_and_not_below(instance):
    for factor in (0.99, 1.01):
        qubo = slack_qubo(instance, factor * critical_penalty(instance))
        bits = all_bits(qubo.n_variables)
        lowest = bits[qubo.energy(bits).argmin(), : instance.n_candidates]
        assert instance.is_cover(np.flatnonzero(lowest)) == (factor > 1)


def test_enumeration_spans_its_blocks_and_has_a_limit():
    only_the_last_matters = Instance.from_lists([[14]] * 4, 1, 15)
    assert critical_penalty(only_the_last_matters) == 0.25
    assert critical_penalty(rectangle(5, 3)) is None


def test_compiling_adds_routing_and_a_small_device_gives_none():
    found = paper_resources(scenario("g"), 1, device="fez")
    assert found.two_qubit_gates > 2 * found.zz_terms
    assert found.compiled_depth > found.logical_depth
    assert paper_resources(scenario("g"), 1, device="manila").compiled_depth is None


def test_a_qubo_too_large_to_write_out_is_refused():
    with pytest.raises(CannotBeMetError, match="products"):
        paper_resources(Instance.from_lists([list(range(20_000))], 3, 20_000), 2)


def test_highs_reads_the_same_qubo_from_the_lp_file(tmp_path):
    qubo = slack_qubo(radio_map(), 2.5)
    (tmp_path / "qubo.lp").write_text(lp_text(qubo, 6))
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "qubo.lp")) == highspy.HighsStatus.kOk
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    lower = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), qubo.upper().shape)
    assert lp.col_cost_ == pytest.approx(qubo.linear)
    assert lower.T.toarray() == pytest.approx(qubo.upper().toarray())
    assert (lp.offset_, set(lp.col_upper_)) == (qubo.offset, {1})
    assert set(lp.integrality_) == {highspy.HighsVarType.kInteger}


def test_the_openqasm_text_is_the_same_circuit():
    qubo = slack_qubo(scenario("a"))
    angles = {"gamma0": 0.1, "gamma1": 0.2, "beta0": 0.3, "beta1": 0.4}
    read = qasm3.loads(qasm_text(qubo, 2)).assign_parameters(angles)
    read.remove_final_measurements()
    ours = QaoaCircuit(Ising.from_qubo(qubo), np.array([0.1, 0.2]), np.array([0.3, 0.4]))
    assert Statevector(read).equiv(Statevector(ours.to_qiskit(measure=False)))
