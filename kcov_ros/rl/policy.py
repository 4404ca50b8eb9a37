"""A trained actor, and its file.

The file is a NumPy archive of plain arrays. Stable-Baselines3's own files hold pickles, which run
code when they are loaded.
"""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.progress import Monitor
from kcov_ros.rl.episode import Episode, Slots

_FORMAT = 1
_LAYERS = 3
_MAX_BYTES = 1 << 28

Layer = tuple[NDArray[np.float32], NDArray[np.float32]]


@dataclass(frozen=True, eq=False)
class Policy:
    """The actor network: a weight matrix and a bias for each layer, with tanh between."""

    slots: Slots
    layers: tuple[Layer, ...]
    steps: int

    def logits(self, state: NDArray[np.float32]) -> NDArray[np.float32]:
        for weight, bias in self.layers[:-1]:
            state = np.tanh(weight @ state + bias)
        weight, bias = self.layers[-1]
        return weight @ state + bias

    def play(self, instance: Instance, rng: np.random.Generator, monitor: Monitor) -> Indices:
        """The candidates selected in one episode with sampled actions. They may not be a cover."""
        if not self.slots.hold(instance):
            raise CannotBeMetError(
                f"The policy has room for {self.slots.candidates} candidates and "
                f"{self.slots.targets} targets, and this instance has {instance.n_candidates} and "
                f"{instance.n_targets}. Train with larger --slots, or plan as the paper does, with "
                "--coverage lattice --spacing 55."
            )
        episode = Episode(instance, self.slots)
        while not (episode.stopped or monitor.expired()):
            logits = np.where(episode.allowed(), self.logits(episode.state()), -np.inf)
            episode.act(int(np.argmax(logits + rng.gumbel(size=len(logits)))))  # a softmax draw
        return episode.selected


def write_policy(policy: Policy, path: Path) -> None:
    arrays: dict = {"format": _FORMAT, "slots": policy.slots, "steps": policy.steps}
    for index, (weight, bias) in enumerate(policy.layers):
        arrays |= {f"weight{index}": weight, f"bias{index}": bias}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


def read_policy(path: Path) -> Policy:
    remedy = "Make one with `kcov train`."
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError("too large")
        with np.load(path, allow_pickle=False) as arrays:
            if (version := int(arrays["format"])) > _FORMAT:
                raise BadInputError(
                    f"{path} is a policy of format {version}, and this version reads format "
                    f"{_FORMAT}. Update kcov_ros."
                )
            layers = tuple(
                (arrays[f"weight{i}"].astype(np.float32), arrays[f"bias{i}"].astype(np.float32))
                for i in range(_LAYERS)
            )
            policy = Policy(Slots(*map(int, arrays["slots"])), layers, int(arrays["steps"]))
        _check_layers(policy)
    except OSError as error:
        raise BadInputError(f"Cannot read the policy {path}: {error.strerror}. {remedy}") from None
    except BadInputError:
        raise
    except Exception:  # zipfile and NumPy raise a dozen kinds on damaged bytes
        raise BadInputError(f"{path} is not a kcov_ros policy, or is damaged. {remedy}") from None
    return policy


def _check_layers(policy: Policy) -> None:
    width = policy.slots.features
    for weight, bias in policy.layers:
        if weight.shape != (len(bias), width) or not np.isfinite(weight.sum(axis=1) + bias).all():
            raise ValueError("a layer does not fit the one before")
        width = len(bias)
    if width != policy.slots.candidates + 1:
        raise ValueError("the last layer does not fit the actions")
