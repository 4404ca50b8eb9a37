import numpy as np
import pytest
from helpers.multicover import all_strings, instances, optimal_covers, optimum
from hypothesis import given

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.reduce import drop_dominated_targets, reduce
from kcov_ros.progress import Monitor


@given(instances(targets=16))
def test_dropping_targets_keeps_exactly_the_same_covers(instance):
    fewer = drop_dominated_targets(instance)
    bits = all_strings(instance.n_candidates)
    before, after = (
        np.all(bits @ one.covers.toarray().T >= one.demand, axis=1) for one in (instance, fewer)
    )
    assert np.array_equal(before, after)


@given(instances(targets=16))
def test_no_dominated_target_is_left(instance):
    fewer = drop_dominated_targets(instance)
    rows = fewer.covers.toarray()
    implies = np.all(rows[:, None] <= rows, axis=2) & (fewer.demand[:, None] >= fewer.demand)
    assert np.array_equal(implies, np.eye(len(rows), dtype=bool))


def test_a_superset_with_a_higher_demand_stays_and_positions_follow():
    targets_m = np.arange(8.0).reshape(4, 2)
    instance = Instance.from_lists(
        [[0, 1, 2], [0, 1], [0, 1, 2], [3]], [1, 1, 2, 0], 4, None, targets_m
    )
    assert drop_dominated_targets(instance).targets_m.tolist() == [[2, 3], [4, 5]]


@given(instances())
def test_an_optimum_of_the_reduced_instance_is_one_of_the_original(instance):
    reduced = reduce(instance, Monitor())
    lifted = reduced.lift(np.flatnonzero(optimal_covers(reduced.instance)[0]))
    assert instance.is_cover(lifted)
    assert len(lifted) == optimum(instance)


@given(instances())
def test_a_kept_cover_is_still_one(instance):
    cover = np.flatnonzero(optimal_covers(instance)[-1])
    reduced = reduce(instance, Monitor(), cover)
    assert reduced.lift(reduced.project(cover)).tolist() == cover.tolist()


@pytest.mark.parametrize("k", [1, 2, 3])
def test_of_equal_candidates_as_many_stay_as_are_demanded(k):
    reduced = reduce(Instance.from_lists([list(range(6))], k, 6), Monitor())
    assert len(reduced.forced) + reduced.instance.n_candidates == k


def test_with_no_time_nothing_is_reduced():
    instance = Instance.from_lists([[0, 1], [0, 1]], 1, 2)
    assert reduce(instance, Monitor().within(0)).instance is instance
