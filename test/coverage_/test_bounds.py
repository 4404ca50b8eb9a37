import math

import numpy as np
import pytest
from helpers.multicover import instances, optimum, random_map
from hypothesis import given
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from kcov_ros.coverage.bounds import components, lower_bound
from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.progress import Monitor


@given(instances(candidates=12, targets=20))
def test_the_bound_is_valid_with_any_amount_of_time(instance):
    hurried = lower_bound(instance, Monitor().within(0))
    assert instance.demand.max() <= hurried <= lower_bound(instance, Monitor()) <= optimum(instance)


@pytest.mark.parametrize(
    "instance", [rectangle(8, 8), rectangle(19, 21), random_map(0, 80, 300, 9)]
)
def test_the_bound_reaches_that_of_the_linear_program(instance):
    ones = np.ones(instance.n_candidates)
    relaxed = linprog(ones, -instance.covers, -instance.demand, bounds=(0, 1)).fun
    assert lower_bound(instance, Monitor()) == math.ceil(relaxed - 1e-6)


def test_each_component_is_rounded_up_by_itself():
    """The relaxation of a triangle takes half of each corner."""
    rows = [[first + i, first + (i + 1) % 3] for first in (0, 3) for i in range(3)]
    assert lower_bound(Instance.from_lists(rows, 1, 6), Monitor()) == 4


@given(instances(candidates=30, targets=15, row_size=3))
def test_components_agree_with_scipy(instance):
    ours = components(instance)
    theirs = connected_components(instance.covers.T @ instance.covers)[1]
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
