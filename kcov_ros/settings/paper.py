"""The paper's QAOA and its baselines. The defaults are the paper's."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class PaperSettings(Settings):
    penalty: float = setting(
        0.0,
        "The slack QUBO's lambda. 0 is candidates + 1 for qaoa-paper, and twice the candidates "
        "for anneal and genetic.",
        flag="--penalty",
        within=(0, 1e9),
    )
    paper_layers: int = setting(2, "Depth p of qaoa-paper's circuit.", within=(1, 100))
    paper_shots: int = setting(1024, "Shots per circuit of qaoa-paper.", within=(1, 100_000))
    paper_evaluations: int = setting(
        1, "Most energy evaluations that qaoa-paper's optimiser makes.", within=(1, 100_000)
    )
    paper_optimizer: str = setting(
        "cobyla", "What tunes qaoa-paper's angles.", choices=("cobyla", "spsa")
    )
    paper_cvar: float = setting(
        1.0,
        "qaoa-paper tunes on the mean of this share of the best shots (CVaR); 1 is all of them.",
        within=(0.001, 1),
    )
    paper_slack: str = setting(
        "refit",
        "qaoa-paper ranks its last shots with the slack that suits their waypoints best, or with "
        "the slack bits as measured.",
        choices=("refit", "measured"),
    )
    anneal_start: str = setting(
        "greedy", "The first state of anneal; the paper names none.", choices=("greedy", "random")
    )
    genetic_population: int = setting(200, "Individuals of the genetic solver.", within=(2, 10_000))
    genetic_generations: int = setting(
        300, "Generations of the genetic solver.", within=(1, 1_000_000)
    )
    ppo_policy: str = setting(
        "",
        "A file from `kcov train`. Without one, ppo trains on the instance within the time limit.",
        flag="--policy",
    )
    ppo_steps: int = setting(
        200_000, "Most steps that ppo trains for without a policy.", within=(1, 1_000_000_000)
    )
    ppo_episodes: int = setting(
        10, "Episodes that ppo plays with its policy; the best is kept.", within=(1, 100_000)
    )


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """Settings of `kcov train`. The lattice is for --include, by default the paper's."""

    steps: int = setting(200_000, "Training steps.", flag="--steps", within=(1, 1_000_000_000))
    seed: int = setting(0, "Seed of every random choice.", flag="--seed", within=(0, 2**31 - 1))
    k: int = setting(3, "Waypoints that must hear each place.", flag="--k", within=(1, 1000))
    spacing_m: float = setting(
        55.0, "Lattice spacing for --include.", flag="--spacing", within=(1, 20_000)
    )
    radius_m: float = setting(
        124.886,
        "Ground radius for --include; the default is that of `kcov plan`.",
        flag="--radius",
        within=(1, 20_000),
    )
