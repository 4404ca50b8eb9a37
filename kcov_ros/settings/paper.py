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
    genetic_population: int = setting(200, "Individuals of the genetic solver.", within=(2, 10_000))
    genetic_generations: int = setting(
        300, "Generations of the genetic solver.", within=(1, 1_000_000)
    )
    ppo_policy: str = setting(
        "",
        "A file from `kcov train`. Without one, ppo trains on the instance within the time limit.",
        flag="--policy",
    )
    ppo_steps: int = setting(200_000, "Most training steps of ppo.", within=(1, 1_000_000_000))
    ppo_episodes: int = setting(
        10, "Episodes that ppo plays with its policy; the best is kept.", within=(1, 100_000)
    )
