import numpy as np
import pytest
from helpers.paper import radio_map

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.rl.episode import Slots
from kcov_ros.rl.policy import Policy, read_policy, write_policy


@pytest.fixture
def path(tmp_path):
    """A policy that takes 1, 2 and 3, and then stops."""
    slots, bias = Slots(6, 5), np.array([0, 99, 99, 99, 0, 0, 50], np.float32)
    hidden = [(np.zeros((2, width), np.float32), np.zeros(2)) for width in (slots.features, 2)]
    write_policy(Policy(slots, (*hidden, (np.zeros((7, 2)), bias)), 10), tmp_path / "policy.npz")
    return tmp_path / "policy.npz"


def rewrite(path, **changes):
    with np.load(path) as arrays:
        kept = dict(arrays)
    np.savez(path, **kept | changes)


def test_a_policy_survives_its_file(path):
    selected = read_policy(path).play(radio_map(), np.random.default_rng(0), Monitor())
    assert selected.tolist() == [1, 2, 3]


def test_a_larger_instance_is_refused(path):
    with pytest.raises(CannotBeMetError, match=r"room for 6 candidates.* has 18 and 8"):
        read_policy(path).play(rectangle(2, 2), np.random.default_rng(0), Monitor())


def test_a_pickle_in_the_file_is_never_run(path, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    rewrite(path, steps=np.array(MakesFolder(), object))
    with pytest.raises(BadInputError, match="not a kcov_ros policy"):
        read_policy(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "changes",
    [{"slots": [7, 5]}, {"slots": [6]}, {"bias2": np.full(7, np.nan)}, {"weight1": np.zeros(2)}],
)
def test_arrays_that_do_not_fit_are_refused(path, changes):
    rewrite(path, **changes)
    with pytest.raises(BadInputError, match="damaged"):
        read_policy(path)


def test_a_damaged_byte_gives_a_message_or_the_same_policy(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for at in rng.integers(len(whole), size=300):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        try:
            assert read_policy(path).layers[2][1].tolist() == [0, 99, 99, 99, 0, 0, 50]
        except BadInputError as error:
            assert "kcov train" in str(error)


def test_a_newer_format_and_a_missing_file_are_named(path):
    rewrite(path, format=2)
    with pytest.raises(BadInputError, match="format 2"):
        read_policy(path)
    with pytest.raises(BadInputError, match="No such file"):
        read_policy(path.with_name("other.npz"))
