import numpy as np
import pytest
from helpers.paper import radio_map

from kcov_ros.coverage.instance import Instance
from kcov_ros.rl.episode import Episode, Slots


def test_the_state_is_that_of_the_appendix():
    candidates_m = np.array([[0.0, 0.0], [10.0, 0.0], [20.0, 5.0]])
    instance = Instance.from_lists([[0, 1], [1, 2]], 2, 3, candidates_m, candidates_m[:2])
    episode = Episode(instance, Slots(4, 3))
    episode.act(0)
    episode.act(1)
    waypoints = [[0, 0, 1, 0, 1], [0.5, 0, 1, 0.5, 1], [1, 1, 0, 0.5, 1], [0] * 5]
    targets = [[0, 0, 0, 1, 1], [0.5, 0, 0.5, 0.5, 1], [0] * 5]
    expected = [*np.ravel(waypoints + targets), 3 / 4, 2 / 3, 2 / 4, 1 / 2]
    assert episode.state() == pytest.approx(expected)
    assert episode.allowed().tolist() == [False, False, True, False, True]


@pytest.mark.parametrize(
    ("actions", "rewards"),
    [([1, 2, 3, 0, 6], [0.5, 0.5, 0, -1, 50]), ([1, 2, 6], [0.5, 0.5, -100]), ([6], [-100])],
)
def test_rewards_count_only_coverage_that_is_needed(actions, rewards):
    episode = Episode(radio_map(), Slots(6, 5))
    assert [episode.act(action) for action in actions] == rewards
    assert episode.stopped
    assert np.isfinite(episode.state()).all()
