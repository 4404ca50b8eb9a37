"""A genetic algorithm on the slack QUBO, with the operators of the paper's Appendix E."""

import numpy as np

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.qubo import slack_assignment
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers._slack import SlackSquares
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.greedy import first_cover

_CROSSOVER_CHANCE = 0.8


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    """Evolve a population of the greedy cover and random bits. `start` is ignored."""
    rng = np.random.default_rng(settings.seed)
    qubo = SlackSquares(instance, settings.penalty or 2.0 * instance.n_candidates)
    population = rng.integers(0, 2, (settings.genetic_population, qubo.n_bits), np.uint8)
    population[0] = slack_assignment(instance, first_cover(instance))
    energies = qubo.energy(population)
    generations = 0
    while generations < settings.genetic_generations and not monitor.expired():
        population = _next_generation(population, energies, rng)
        energies = qubo.energy(population)
        generations += 1
        monitor.report(
            fraction=generations / settings.genetic_generations,
            evaluations=(generations + 1) * len(population),
            energy=float(energies.min()),
        )
    details = {
        "energy": float(energies.min()),
        "penalty": qubo.penalty,
        "generations": generations,
        "stopped": "time limit"
        if generations < settings.genetic_generations
        else "last generation",
    }
    return Solution(qubo.selected(population[energies.argmin()]), details=details)


def _next_generation(
    population: np.ndarray, energies: Floats, rng: np.random.Generator
) -> np.ndarray:
    """Tournaments of two, uniform crossover, mutation at 1/n a bit, and one elite."""
    size, n_bits = population.shape
    one, other = rng.integers(size, size=(2, 2, size))
    mothers, fathers = population[np.where(energies[one] <= energies[other], one, other)]
    from_father = rng.integers(0, 2, population.shape, np.bool_)
    from_father[rng.random(size) >= _CROSSOVER_CHANCE] = False
    children = np.where(from_father, fathers, mothers)
    mutations = rng.binomial(children.size, 1 / n_bits)
    children.ravel()[rng.choice(children.size, mutations, replace=False)] ^= 1
    children[0] = population[energies.argmin()]
    return children
