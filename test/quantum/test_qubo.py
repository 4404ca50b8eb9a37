import numpy as np
import pytest
from helpers.multicover import all_strings, instances, optimal_covers
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_assignment, slack_bits, slack_qubo

small = instances(candidates=6, targets=4, row_size=5)


def minimisers(instance, penalty):
    qubo = slack_qubo(instance, penalty)
    bits = all_strings(qubo.n_variables)
    energy = qubo.energy(bits)
    return {tuple(row) for row in bits[np.isclose(energy, energy.min()), : instance.n_candidates]}


@given(small, st.sampled_from([0.01, 1, 100]))
def test_the_minimisers_are_the_optimal_covers_once_the_penalty_exceeds_the_candidates(
    instance, by
):
    assert minimisers(instance, instance.n_candidates + by) == set(
        map(tuple, optimal_covers(instance))
    )


def test_too_small_a_penalty_is_not_exact():
    assert minimisers(Instance.from_lists([[0, 1]], 1, 2), 0.5) == {(0, 0)}


@given(small, st.data())
def test_the_best_slack_leaves_the_count_and_the_squared_shortfall(instance, data):
    selected = sorted(data.draw(st.sets(st.integers(0, instance.n_candidates - 1))))
    shortfall = np.maximum(instance.demand - instance.depth(selected), 0)
    energy = slack_qubo(instance, 7).energy(slack_assignment(instance, selected))
    assert energy == len(selected) + 7 * shortfall @ shortfall


@given(small)
def test_the_ising_form_has_the_same_energies(instance):
    qubo = slack_qubo(instance)
    ising, bits = Ising.from_qubo(qubo), all_strings(qubo.n_variables)
    np.testing.assert_allclose(ising.energy(bits), qubo.energy(bits), atol=1e-9)
    assert ising.deviation == pytest.approx(qubo.energy(bits).std())


def test_slack_bits_at_the_powers_of_two():
    rows = [list(range(1 + spare)) for spare in (0, 1, 2, 3, 4, 7, 8)]
    assert slack_bits(Instance.from_lists(rows, 1, 9)).tolist() == [0, 1, 2, 2, 3, 3, 4]


@pytest.mark.parametrize(
    ("size", "counts"),
    [
        ((2, 2), (18, 8, 38, 270)),
        ((3, 2), (23, 11, 52, 389)),
        ((3, 3), (27, 14, 65, 504)),
        ((4, 2), (28, 14, 66, 508)),
        ((4, 3), (33, 18, 83, 660)),
        ((4, 4), (39, 23, 102, 819)),
        ((5, 2), (33, 17, 80, 627)),
        ((5, 3), (39, 22, 101, 816)),
        ((40, 45), (1992, 1863, 7535, 68751)),
    ],
)
def test_the_rectangles_have_the_papers_sizes(size, counts):
    instance = rectangle(*size)
    qubo = slack_qubo(instance)
    assert (instance.n_candidates, instance.n_targets, qubo.n_variables, qubo.n_terms) == counts
