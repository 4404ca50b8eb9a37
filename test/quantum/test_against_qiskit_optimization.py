"""Our QUBO and Ising form, against the converter that the paper used."""

import numpy as np
import pytest
from helpers.paper import all_bits, radio_map
from qiskit.quantum_info import SparsePauliOp
from qiskit_optimization import QuadraticProgram
from qiskit_optimization.converters import (
    InequalityToEquality,
    IntegerToBinary,
    LinearEqualityToPenalty,
    QuadraticProgramToQubo,
)

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_qubo


def program(instance, explicit_slack=False):
    problem = QuadraticProgram()
    problem.binary_var_list(instance.n_candidates)
    problem.minimize(linear=[1] * instance.n_candidates)
    for row, demand in zip(instance.covers.toarray(), instance.demand.tolist(), strict=True):
        terms = {f"x{i}": 1 for i in np.flatnonzero(row)}
        if explicit_slack:
            for place in range((len(terms) - demand).bit_length()):
                terms[problem.binary_var().name] = -(2**place)
        problem.linear_constraint(terms, "==" if explicit_slack else ">=", demand)
    return problem


@pytest.mark.parametrize("instance", [scenario("g"), rectangle(3, 2), radio_map()])
def test_every_coefficient_agrees(instance):
    theirs = LinearEqualityToPenalty(7.5).convert(program(instance, explicit_slack=True))
    ours = slack_qubo(instance, 7.5)
    square = theirs.objective.quadratic.to_array()
    assert ours.linear == pytest.approx(theirs.objective.linear.to_array() + square.diagonal())
    assert ours.upper().toarray() == pytest.approx(np.triu(square, 1))
    assert ours.offset == pytest.approx(theirs.objective.constant)

    operator, offset = theirs.to_ising()
    ising = Ising.from_qubo(ours)
    terms = [("Z", [qubit], field) for qubit, field in enumerate(ising.fields)]
    terms += [
        ("ZZ", pair, c) for pair, c in zip(ising.pairs.tolist(), ising.couplings, strict=True)
    ]
    assert SparsePauliOp.from_sparse_list(terms, ising.n_qubits).equiv(operator)
    assert ising.offset == pytest.approx(offset)


def test_their_own_slack_takes_as_many_qubits_and_terms():
    problem = program(rectangle(2, 2))
    for step in (InequalityToEquality(), IntegerToBinary(), LinearEqualityToPenalty(19)):
        problem = step.convert(problem)
    ours = slack_qubo(rectangle(2, 2))
    assert ours.n_variables == problem.get_num_vars() == 38
    assert len(ours.pairs) == np.count_nonzero(np.triu(problem.objective.quadratic.to_array(), 1))


def test_their_automatic_conversion_has_the_same_minimisers():
    """It needs no slack bit for a target with one candidate to spare, so the QUBOs differ."""
    instance = scenario("g")
    objective = QuadraticProgramToQubo().convert(program(instance)).objective
    bits = all_bits(objective.linear.to_array().size).astype(float)
    values = bits @ objective.linear.to_array()
    values += np.sum(bits @ objective.quadratic.to_array() * bits, axis=1)
    ours, our_bits = slack_qubo(instance), all_bits(15)
    energies = ours.energy(our_bits)
    lowest = {tuple(row[:7]) for row in our_bits[energies == energies.min()]}
    assert lowest == {tuple(row[:7]) for row in bits[values == values.min()]}
    assert (len(lowest), energies.min()) == (4, values.min() + objective.constant)
