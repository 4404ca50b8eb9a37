import numpy as np
import pytest
from helpers.paper import all_bits
from scipy.spatial.distance import pdist

from kcov_ros.experiments.published import SCENARIOS
from kcov_ros.experiments.stand_ins import invented_campus, outline_scenario, scenario
from kcov_ros.experiments.trials import qubits
from kcov_ros.geo.local import LocalSite


@pytest.mark.parametrize(("name", "paper"), SCENARIOS.items())
def test_a_shape_has_all_that_the_paper_says_of_it(name, paper):
    instance = scenario(name)
    selections = map(np.flatnonzero, all_bits(instance.n_candidates))
    covers = [tuple(selected + 1) for selected in selections if instance.is_cover(selected)]
    assert instance.n_candidates == paper.candidates
    assert pdist(instance.candidates_m).min() == pytest.approx(paper.spacing_m)
    assert min(map(len, covers)) == paper.optimum
    assert set(paper.selections) <= set(covers)
    if name == "g":
        assert (instance.n_targets, len(covers)) == (6, 12)


def test_a_site_shrinks_to_a_scenario_that_can_be_simulated():
    instance = outline_scenario(LocalSite.of(invented_campus()))
    assert 12 <= qubits(instance) <= 18
    assert np.all(instance.supply >= 3)
