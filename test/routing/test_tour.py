from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.progress import Monitor
from kcov_ros.routing import tour
from kcov_ros.routing.exchange import shorter_cover
from kcov_ros.routing.tour import visiting_order
from kcov_ros.solvers.greedy import repair


def length(cost, first, order, last):
    points = [first, *order] + ([] if last is None else [last])
    return cost[points[:-1], points[1:]].sum()


@pytest.mark.parametrize("most_exact", [11, 0])
@pytest.mark.parametrize("last", [0, 1, None])
@pytest.mark.parametrize("count", [2, 3, 7])
def test_small_paths_are_the_shortest(count, last, most_exact, monkeypatch):
    monkeypatch.setattr(tour, "_MOST_EXACT", most_exact)
    points_m = np.random.default_rng(count).uniform(0, 100, (count + 2, 2))
    cost, visits = cdist(points_m, points_m), range(2, count + 2)
    best = min(length(cost, 0, order, last) for order in permutations(visits))
    order = visiting_order(cost, 0, visits, last, Monitor())
    assert sorted(order) == list(visits)
    assert length(cost, 0, order, last) == pytest.approx(best)


@pytest.mark.parametrize(("as_the_paper", "excess"), [(False, 1.01), (True, 1.2)])
def test_a_shuffled_grid_is_toured_in_unit_steps(as_the_paper, excess):
    points_m = np.random.default_rng(0).permutation(np.mgrid[0:10, 0:10].reshape(2, -1).T)
    cost = cdist(points_m, points_m)
    order = visiting_order(cost, 0, range(1, 100), 0, Monitor(), as_the_paper=as_the_paper)
    assert sorted(order) == list(range(1, 100))
    assert length(cost, 0, order, 0) <= 100 * excess


@pytest.mark.parametrize("seed", range(4))
def test_an_exchange_keeps_the_count_and_the_cover_and_shortens_the_tour(seed):
    instance, start_m = rectangle(5, 4), np.zeros(2)
    rng = np.random.default_rng(seed)
    order = rng.permutation(repair(instance, rng.choice(instance.n_candidates, 8, replace=False)))

    found = shorter_cover(instance, order, start_m, 60.0, Monitor(), seed)

    def best_tour_m(selected):
        points_m = np.r_[[start_m], instance.candidates_m[selected]]
        cost = cdist(points_m, points_m)
        return length(cost, 0, visiting_order(cost, 0, range(1, len(cost)), 0, Monitor()), 0)

    assert len(set(found)) == len(order)
    assert instance.is_cover(found)
    assert best_tour_m(found) < best_tour_m(order)
