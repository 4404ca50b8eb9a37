"""The paper's learning baseline: a trained policy selects waypoints one at a time."""

from pathlib import Path

import numpy as np

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.progress import Monitor
from kcov_ros.rl.episode import Slots
from kcov_ros.rl.policy import Policy, read_policy
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.greedy import prune

_TRAINING_SHARE = 0.8


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    if settings.ppo_policy:
        policy = read_policy(Path(settings.ppo_policy).expanduser())
        selected = _best_episode(policy, instance, settings, monitor)
        return Solution(selected, details={"training_steps": policy.steps})
    from kcov_ros.rl.training import train  # needs the `rl` extra

    training = monitor.within(_TRAINING_SHARE * monitor.remaining_s())
    policy = train(
        [instance], Slots.holding([instance]), settings.ppo_steps, settings.seed, training
    )
    played = _best_episode(policy, instance, settings, monitor)
    # A policy trained for seconds takes far too many, and nobody should have to fly those.
    selected = prune(instance, played)
    note = f"No --policy was given, so ppo trained on this instance for {policy.steps:,} steps. "
    if len(played):
        note += f"It chose {len(played)} waypoints, less {len(played) - len(selected)} spare ones."
    else:
        note += "It chose nothing, so this is the greedy answer. Raise --time-limit."
    return Solution(selected, details={"training_steps": policy.steps, "notes": [note]})


def _best_episode(
    policy: Policy, instance: Instance, settings: SolverSettings, monitor: Monitor
) -> Indices:
    def shortfall_then_count(selected: Indices) -> tuple[int, int]:
        return np.maximum(instance.demand - instance.depth(selected), 0).sum(), len(selected)

    rng = np.random.default_rng(settings.seed)
    played = []
    for done in range(1, settings.ppo_episodes + 1):
        played.append(policy.play(instance, rng, monitor))
        monitor.report(fraction=done / settings.ppo_episodes, detail="")
        if monitor.expired():
            break
    return min(played, key=shortfall_then_count)
