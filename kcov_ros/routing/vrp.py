"""Vehicle routing by PyVRP: 0.14, or 0.11, which is the last for Python 3.10."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kcov_ros.progress import Monitor


class RouteRequest(NamedTuple):
    """One route from the depot `start` to depot 0, and the points that it visits so far."""

    start: int
    matrix: int
    longest: int
    visits: Sequence[int]


def solve_vrp(
    routes: Sequence[RouteRequest],
    matrices: list[np.ndarray],
    depots: int,
    patience: int,
    monitor: Monitor,
    seed: int,
) -> dict[int, tuple[int, ...]] | None:
    """The visits of each route that is used, by its index. None if they do not fit.

    The first `depots` points are depots. It stops after `patience` steps with no gain.
    """
    import pyvrp
    from pyvrp.stop import NoImprovement

    kinds = [
        pyvrp.VehicleType(start_depot=route.start, profile=route.matrix, max_distance=route.longest)
        for route in routes
    ]
    fleet = kinds, matrices, [np.zeros_like(matrix) for matrix in matrices]
    stagnant = NoImprovement(patience)
    search = _iterated_search if hasattr(pyvrp, "Location") else _genetic_search
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a cap that it cannot meet
        return search(
            pyvrp, routes, fleet, depots, lambda cost: stagnant(cost) or monitor.expired(), seed
        )


def _iterated_search(
    pyvrp: Any,
    routes: Sequence[RouteRequest],
    fleet: tuple[Any, ...],
    depots: int,
    stop: Callable[[Any], bool],
    seed: int,
) -> dict[int, tuple[int, ...]] | None:
    count = len(fleet[1][0])
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * count,
        [pyvrp.Client(point) for point in range(depots, count)],
        [pyvrp.Depot(point) for point in range(depots)],
        *fleet,
    )
    first = [
        pyvrp.Route(data, [point - depots for point in route.visits], index)
        for index, route in enumerate(routes)
        if route.visits
    ]
    result = pyvrp.solve(
        data, stop, seed, collect_stats=False, initial_solution=pyvrp.Solution(data, first)
    )
    if not result.is_feasible():
        return None
    return {
        route.vehicle_type(): tuple(depots + step.idx for step in route if step.is_client())
        for route in result.best.routes()
    }


def _genetic_search(
    pyvrp: Any,
    routes: Sequence[RouteRequest],
    fleet: tuple[Any, ...],
    depots: int,
    stop: Callable[[Any], bool],
    seed: int,
) -> dict[int, tuple[int, ...]] | None:
    """Solve with PyVRP 0.11, which takes no first solution and so may return a worse one."""
    clients = [pyvrp.Client(0, 0)] * (len(fleet[1][0]) - depots)
    data = pyvrp.ProblemData(clients, [pyvrp.Depot(0, 0)] * depots, *fleet)
    result = pyvrp.solve(data, stop, seed, collect_stats=False)
    if not result.is_feasible():
        return None
    return {route.vehicle_type(): tuple(route.visits()) for route in result.best.routes()}
