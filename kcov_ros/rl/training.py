"""MaskablePPO with the paper's hyperparameters. The only code that needs the `rl` extra."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kcov_ros.coverage.instance import Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.rl.episode import Episode, Slots
from kcov_ros.rl.policy import Policy

try:
    import gymnasium
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv
except ImportError as error:
    raise CannotBeMetError(
        f"Training a ppo policy needs the optional extra `rl` ({error}). Install it with "
        "`pip install sb3-contrib`, or give a trained policy with --policy."
    ) from None

_MAX_SLOTS = 8000  # a rollout's states then take 330 MB
_ROLLOUT_STEPS = 2048  # the library's default, which the paper does not change
_ENVIRONMENTS = 16  # sharing one forward pass among them is several times faster
_CHECKPOINT_STEPS = 10_000


class _OutOfTimeError(Exception):
    pass


class _Environment(gymnasium.Env):
    """A Gymnasium environment in which each episode is on a random one of the instances."""

    def __init__(self, instances: Sequence[Instance], slots: Slots) -> None:
        self.observation_space = gymnasium.spaces.Box(0, np.inf, (slots.features,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(slots.candidates + 1)
        self._episodes = [Episode(instance, slots) for instance in instances]
        self._episode = self._episodes[0]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self._episode = self._episodes[self.np_random.integers(len(self._episodes))]
        self._episode.restart()
        return self._episode.state(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        reward = self._episode.act(int(action))
        return self._episode.state(), reward, self._episode.stopped, False, {}

    def action_masks(self) -> np.ndarray:
        return self._episode.allowed()


def train(
    instances: Sequence[Instance],
    slots: Slots,
    steps: int,
    seed: int,
    monitor: Monitor,
    on_checkpoint: Callable[[Policy], None] = lambda _: None,
) -> Policy:
    """Train for `steps`, rounded up to whole rollouts, or until the monitor expires.

    `on_checkpoint` is given the policy every 10,000 steps.
    """
    model = _model(instances, slots, seed)

    def stop_if_expired(*_: Any) -> None:
        if monitor.expired():
            raise _OutOfTimeError

    def after_step(*_: Any) -> bool:
        stop_if_expired()
        done = model.num_timesteps
        if done % _CHECKPOINT_STEPS < _ENVIRONMENTS:
            on_checkpoint(_policy(model, slots))
        if done % _ROLLOUT_STEPS < _ENVIRONMENTS:
            monitor.report(evaluations=done, detail=f"training ppo, {done:,} of {steps:,} steps")
        return True

    # The library calls nobody back during an update, which takes many seconds on a large site.
    model.policy.optimizer.register_step_post_hook(stop_if_expired)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the same policy on any number of cores
    try:
        with contextlib.suppress(_OutOfTimeError):
            model.learn(steps, callback=after_step)
    finally:
        torch.set_num_threads(threads)
    return _policy(model, slots)


def _model(instances: Sequence[Instance], slots: Slots, seed: int) -> MaskablePPO:
    if sum(slots) > _MAX_SLOTS:
        raise CannotBeMetError(
            f"ppo's state has room for {_MAX_SLOTS:,} candidates and targets together, and this "
            f"needs {sum(slots):,}. Use a wider --spacing, or another solver."
        )
    model = MaskablePPO(
        "MlpPolicy",
        DummyVecEnv([lambda: _Environment(instances, slots)] * _ENVIRONMENTS),
        learning_rate=3e-4,
        n_steps=_ROLLOUT_STEPS // _ENVIRONMENTS,
        batch_size=256,
        gamma=0.99,
        policy_kwargs={"net_arch": [256, 256]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # the default one leaves a folder behind on every run
    return model


def _policy(model: MaskablePPO, slots: Slots) -> Policy:
    actor = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = tuple(
        (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
        for layer in actor
        if isinstance(layer, torch.nn.Linear)
    )
    return Policy(slots, layers, model.num_timesteps)
