"""Appendix D: train the cross-domain and in-domain policies, and validate them as they learn."""

from functools import partial
from pathlib import Path

import numpy as np

from kcov_ros.coverage.instance import Instance
from kcov_ros.experiments import published
from kcov_ros.experiments.paths import closed_tour
from kcov_ros.experiments.plots import panels
from kcov_ros.experiments.tables import ResultTable, beside
from kcov_ros.experiments.training_set import CONFIGURATIONS, configurations
from kcov_ros.experiments.trials import Bench, cpu_s
from kcov_ros.geo.local import LocalSite
from kcov_ros.progress import Monitor
from kcov_ros.rl.episode import Slots
from kcov_ros.rl.policy import Policy, write_policy
from kcov_ros.routing.legs import length_m

_QUICK_STEPS = 2048
_HELD_OUT = 30
_METRICS = ("Feasible %", "Coverage %", "Waypoints", "Path m")

_Curve = dict[int, np.ndarray]  # the metrics at each count of steps


def policy_path(bench: Bench, regime: str) -> Path:
    return bench.out / f"ppo_{regime}.npz"


def run(bench: Bench) -> list[ResultTable]:
    from kcov_ros.rl.training import train  # needs the `rl` extra

    sites = [*map(LocalSite.of, bench.training_sites)]
    rng = np.random.default_rng(bench.settings.seed)
    others = configurations(sites, CONFIGURATIONS, bench.settings.k, None, rng)
    slots = Slots.holding([*others, bench.campus])
    held_out = configurations(sites, 3 if bench.quick else _HELD_OUT, bench.settings.k, slots, rng)
    steps = _QUICK_STEPS if bench.quick else bench.settings.ppo_steps
    table = ResultTable(
        "ppo",
        "PPO training",
        ["Regime", "Steps", *_METRICS, "Training CPU s"],
        note=f"Means over {len(held_out)} held-out instances from the training sites. The state "
        f"has slots for {slots.candidates} candidates and {slots.targets} targets.",
    )
    curves: dict[str, _Curve] = {}
    for regime, instances in (("cross-domain", others), ("in-domain", [*others, bench.campus])):
        curve = curves[regime] = {}
        validate, began_s = partial(_validate, curve, held_out), cpu_s()
        policy = train(instances, slots, steps, bench.settings.seed, bench.monitor, validate)
        seconds = beside(f"{cpu_s() - began_s:.0f}", published.TRAINING_S[regime])
        validate(policy)
        write_policy(policy, policy_path(bench, regime))
        for at, papers in dict(
            zip((min(curve), max(curve)), published.VALIDATION, strict=True)
        ).items():
            cells = [
                beside(f"{ours:.1f}", regime == "cross-domain" and paper)
                for ours, paper in zip(curve[at], papers, strict=True)
            ]
            table.add(regime, f"{at:,}", *cells, seconds if at == policy.steps else "")
    with panels(bench.out / "ppo.png", len(_METRICS), "Validation during training") as each:
        for index, axes in enumerate(each):
            for regime, curve in curves.items():
                axes.plot([*curve], [row[index] for row in curve.values()], "o-", label=regime)
            axes.set(xlabel="Steps", ylabel=_METRICS[index])
    return [table]


def _validate(curve: _Curve, instances: list[Instance], policy: Policy) -> None:
    rng, rows = np.random.default_rng(0), []
    for instance in instances:
        assert instance.candidates_m is not None
        selected = policy.play(instance, rng, Monitor())
        heard = instance.depth(selected) >= instance.demand
        path_m = length_m(closed_tour(instance.candidates_m[selected]))
        rows.append((100 * heard.all(), 100 * heard.mean(), len(selected), path_m))
    curve[policy.steps] = np.array(rows).mean(axis=0)
